"""Packed downloads: gzip, and ZIP with one file in it."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from leitwarte_adapters.files.limits import MAX_FILE_BYTES, MAX_UNPACKED_BYTES
from leitwarte_adapters.files.source import Source, listed

ZIP_SIGNATURE = b"PK\x03\x04"
_GZIP_SIGNATURE = b"\x1f\x8b"
_CHUNK_BYTES = 1 << 20
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError)


def unpack(content: bytes, source: Source) -> bytes:
    """The file inside an archive. Workbooks and everything else come back as they are."""
    if content.startswith(_GZIP_SIGNATURE):
        with _reporting_damage(source), gzip.open(io.BytesIO(content)) as file:
            unpacked = io.BytesIO()  # one read up to the limit would reserve all of it
            while unpacked.tell() <= MAX_FILE_BYTES and (chunk := file.read(_CHUNK_BYTES)):
                unpacked.write(chunk)
        source.check_limit(unpacked.tell(), MAX_FILE_BYTES, "bytes when unpacked")
        content = unpacked.getvalue()
    elif content.startswith(ZIP_SIGNATURE):
        with open_zip(content, source) as archive:
            if "[Content_Types].xml" not in archive.namelist():
                return _only_member(archive, source)
    return content


@contextmanager
def open_zip(content: bytes, source: Source) -> Iterator[zipfile.ZipFile]:
    with _reporting_damage(source), zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        source.check_limit(size, MAX_UNPACKED_BYTES, "bytes when unpacked")
        if any(m.compress_type > zipfile.ZIP_DEFLATED for m in archive.infolist()):
            raise source.error("the archive uses an unusual compression; unpack it first")
        yield archive


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Read no more than the stated size. A member that is really larger fails its checksum."""
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _only_member(archive: zipfile.ZipFile, source: Source) -> bytes:
    if "mimetype" in archive.namelist():
        raise source.error("is an OpenDocument file; save it as .xlsx or CSV")
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.startswith("__MACOSX/")
    ]
    if len(members) != 1:
        names = listed(member.filename for member in members)
        raise source.error(f"the archive holds {len(members)} files ({names}); unpack it first")
    source.check_limit(members[0].file_size, MAX_FILE_BYTES, "bytes when unpacked")
    return read_member(archive, members[0])


@contextmanager
def _reporting_damage(source: Source) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise source.error(f"is damaged, cut short or encrypted: {error}") from None
