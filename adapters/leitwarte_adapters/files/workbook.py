"""The sheets of an Excel workbook."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

from leitwarte_adapters.files.archives import ZIP_SIGNATURE, open_zip, read_member
from leitwarte_adapters.files.grid import CellGrid
from leitwarte_adapters.files.limits import MAX_CELLS, MAX_COLUMNS
from leitwarte_adapters.files.source import Source, listed, quoted

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_COLUMN_LETTERS = re.compile(rb"""r=["']([A-Za-z]+)\d""")
_ROW_NUMBER = re.compile(rb"""r=["'][A-Za-z]*(\d{1,18})""")


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP_SIGNATURE, _XLS_SIGNATURE))


def read_sheets(content: bytes, source: Source) -> dict[str, CellGrid]:
    """The sheet that the options name, or else all visible ones."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if content.startswith(ZIP_SIGNATURE):
        _check_extent(content, source)
    source.row_word = "row"
    with _reporting_damage(source):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    if wanted := source.options.sheet:
        names = [name for name in book.sheet_names if name.casefold() == wanted.casefold()]
        if not names:
            raise source.error(f"has no sheet {quoted(wanted)}, only {listed(book.sheet_names)}")
    with _reporting_damage(source):
        return {
            name: CellGrid(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in names
        }


def _check_extent(content: bytes, source: Source) -> None:
    """Sheets are loaded as full rectangles, so one far-off cell could exhaust the memory."""
    cells = 0
    with open_zip(content, source) as archive:
        for member in archive.infolist():
            xml = read_member(archive, member)
            if member.filename.endswith(".bin") and "worksheets/" in member.filename:
                raise source.error("is a binary workbook; save it as .xlsx or CSV")
            if b"<!DOCTYPE" in xml[:4096]:
                raise source.error("declares XML entities, which are not expanded")
            if b"sheetData" in xml:
                columns = max(map(_column_number, set(_COLUMN_LETTERS.findall(xml))), default=0)
                source.check_limit(columns, MAX_COLUMNS, "columns")
                cells += columns * max(map(int, set(_ROW_NUMBER.findall(xml))), default=0)
                source.check_limit(cells, MAX_CELLS, "cells")


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = number * 26 + letter - ord("A") + 1
    return number


@contextmanager
def _reporting_damage(source: Source) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in the library's Rust code is no Exception
        raise source.error(f"is no readable Excel workbook: {error}") from None
