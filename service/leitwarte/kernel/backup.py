"""A site's state as one archive, taken while its daemon runs, and put back while none does."""

import json
import logging
import os
import shutil
import tarfile
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from leitwarte.kernel.interlocks import OUT_OF_SERVICE, STOP
from leitwarte.kernel.ledger import LEDGER_FILE, Ledger, LedgerError
from leitwarte.kernel.ledger.records import DAEMON, audit_entry
from leitwarte.kernel.ledger.soundness import absence, ledger_damage, refuse_if_lost
from leitwarte.kernel.state_dir import DEVICE_NOTES_DIR, locked
from leitwarte.model.errors import InputError
from leitwarte.model.site import Site
from leitwarte.model.slots import iso
from leitwarte_adapters.history.database import (
    DISK_ERRORS,
    Check,
    copy_database,
    file_damage,
    find_damage,
    snapshot_of,
)
from leitwarte_adapters.history.embedded import HISTORY_FILE
from leitwarte_adapters.history.journal import JOURNAL_FILE
from leitwarte_adapters.history.spool import SPOOL_FILE

log = logging.getLogger(__name__)

FORMAT = 1
_MANIFEST = "backup.json"
_REPLACED = "before-restore-"
_HISTORY_FILES = (HISTORY_FILE, SPOOL_FILE, JOURNAL_FILE)

Warn = Callable[[str], None]


class _Present(NamedTuple):
    """The rows of the present ledger that are newer than any backup's, and must stay."""

    users: list[Any]
    stops: list[Any]
    steered: list[Any]


def existing_ledger(site: Site) -> Path:
    """The site's ledger, for a command that must not create one."""
    ledger = site.site.state_dir / LEDGER_FILE
    refuse_if_lost(ledger)
    if absence(ledger):
        raise InputError(f"{ledger.parent} holds no ledger: this site has never run")
    return ledger


def history_damage(folder: Path) -> dict[str, str]:
    """Words for each damaged database beside the ledger, by its name. Reads them all whole."""
    present = (name for name in _HISTORY_FILES if (folder / name).exists())
    found = {name: file_damage(folder / name) for name in present}
    return {name: f"{name} is damaged {damage}" for name, damage in found.items() if damage}


def back_up(site: Site, archive: Path, now: datetime, warn: Warn = log.warning) -> list[str]:
    """Check each database, and copy it as it was at one moment. Returns the names in the archive.

    A damaged ledger is an error. A damaged history is left out, so that the ledger is still saved.
    """
    state_dir, ledger = site.site.state_dir, existing_ledger(site)
    if archive.exists():
        raise InputError(f"{archive} exists already; nothing was written")
    try:
        with TemporaryDirectory(dir=archive.parent, prefix=".backup-") as name:
            copy = Path(name, "state")
            if damage := _checked_copy(ledger, copy, ledger_damage):
                raise InputError(f"{ledger} is damaged {damage}. No archive was written.")
            for history in (state_dir / each for each in _HISTORY_FILES):
                if history.exists() and (damage := _checked_copy(history, copy, find_damage)):
                    warn(f"{history} is damaged {damage}. The archive is without it.")
            if (state_dir / DEVICE_NOTES_DIR).exists():
                shutil.copytree(state_dir / DEVICE_NOTES_DIR, copy / DEVICE_NOTES_DIR)
            manifest = {"format": FORMAT, "site": site.name, "created": iso(now)}
            (copy / _MANIFEST).write_text(json.dumps(manifest))
            return _pack(copy, archive)
    except DISK_ERRORS as error:
        raise InputError(f"{archive} cannot be written: {error}") from None


def _checked_copy(database: Path, folder: Path, check: Check) -> str | None:
    """Copy the database into the folder if it is whole. Otherwise, say where it is damaged."""
    copy = folder / database.name
    try:
        copy_database(database, copy)
        damage = file_damage(copy, check)
    except DISK_ERRORS:
        if not (damage := file_damage(database, check)):
            raise
    if damage:
        copy.unlink(missing_ok=True)
    return damage


def _pack(folder: Path, archive: Path) -> list[str]:
    files, draft = sorted(folder.iterdir()), folder.with_name("archive")
    with draft.open("wb") as file:
        with tarfile.open(fileobj=file, mode="w:gz", compresslevel=3) as tar:
            for path in files:
                tar.add(path, path.name)
        file.flush()
        os.fsync(file.fileno())
    draft.chmod(0o600)
    draft.rename(archive)
    return [path.name for path in files]


def restore(site: Site, archive: Path, now: datetime, warn: Warn = log.warning) -> Path | None:
    """Put the archive's state in place. What was there is set aside, not deleted: returns where."""
    state_dir = site.site.state_dir
    try:
        with locked(state_dir), TemporaryDirectory(dir=state_dir, prefix=".restore-") as name:
            unpacked = Path(name)
            _unpack(archive, unpacked, site)
            for file, damage in history_damage(unpacked).items():
                warn(f"{archive}: its {damage}. The rest is restored without it.")
                (unpacked / file).unlink()
            present = _present_rows(state_dir / LEDGER_FILE, warn)
            with closing(Ledger(unpacked / LEDGER_FILE, site.name)) as ledger:
                _carry_over(ledger, present, site, now)
            return _swap(state_dir, unpacked, now)
    except (*DISK_ERRORS, LedgerError) as error:
        raise InputError(f"{archive} cannot be restored to {state_dir}: {error}") from None


def _swap(state_dir: Path, unpacked: Path, now: datetime) -> Path | None:
    """The old ledger goes first and the new one comes last, so no daemon starts on half a state."""
    present = sorted(state_dir.glob("*.sqlite*"), key=lambda path: path.name != LEDGER_FILE)
    aside = state_dir / f"{_REPLACED}{now:%Y%m%dT%H%M%S%f}"
    for path in present:
        aside.mkdir(exist_ok=True)
        path.rename(aside / path.name)
    # The notes on Modbus devices stay, if there are any: they are newer than the backup's.
    for path in sorted(unpacked.iterdir(), key=lambda path: path.name == LEDGER_FILE):
        if path.name != _MANIFEST and not (state_dir / path.name).exists():
            path.rename(state_dir / path.name)
    return aside if present else None


def _present_rows(ledger: Path, warn: Warn) -> _Present | None:
    with suppress(*DISK_ERRORS):
        if not absence(ledger):
            with snapshot_of(ledger) as sql:
                stops = "SELECT * FROM holds WHERE lever IN (?, ?)"
                return _Present(
                    users=sql.execute("SELECT * FROM users").fetchall(),
                    stops=sql.execute(stops, (STOP, OUT_OF_SERVICE)).fetchall(),
                    steered=sql.execute("SELECT asset FROM steered").fetchall(),
                )
    warn(
        f"No users can be read from {ledger}, so they are as in the backup. "
        "A token that was revoked since then works again."
    )
    return None


def _carry_over(restored: Ledger, present: _Present | None, site: Site, now: datetime) -> None:
    """No revoked token comes back to life, no stop is lifted, and no device is left steered."""
    steered = [(key,) for key in site.assets]
    present = present or _Present(users=[], stops=[], steered=steered)
    with restored.transaction() as sql:
        sql.executemany("REPLACE INTO users VALUES (?, ?, ?, ?, ?, ?)", present.users)
        sql.executemany("REPLACE INTO holds VALUES (?, ?, ?, ?, ?)", present.stops)
        sql.executemany("REPLACE INTO steered VALUES (?)", present.steered)
        if site.site.mode == "observe":  # or a mode that was chosen before the backup would hold
            sql.execute("DELETE FROM chosen_mode")
        audit_entry(sql, now, DAEMON, "restore", users_kept=len(present.users))


def _unpack(archive: Path, folder: Path, site: Site) -> None:
    """Unpack and check everything before the present state is touched."""
    try:
        with tarfile.open(archive) as tar:
            for member in tar:
                _extract(tar, member, folder)
            while tar.fileobj and tar.fileobj.read(2**20):  # gzip's checksum comes at the very end
                pass
        manifest = json.loads((folder / _MANIFEST).read_text())
        if manifest["format"] > FORMAT:
            raise InputError(f"{archive}: format {manifest['format']} is from a newer Leitwarte")
        if manifest["site"] != site.name:
            raise InputError(f"{archive} is a backup of {manifest['site']}, not of {site.name}")
        if lack := absence(folder / LEDGER_FILE):
            raise InputError(f"{archive}: its {LEDGER_FILE} is {lack}")
        if damage := file_damage(folder / LEDGER_FILE, ledger_damage):
            raise InputError(f"{archive}: its {LEDGER_FILE} is damaged {damage}")
    except InputError:
        raise
    except (OSError, EOFError, tarfile.TarError, zlib.error, ValueError, KeyError) as error:
        cause = str(error).splitlines()[0].rstrip(":")
        raise InputError(f"{archive} is no backup that can be read: {cause}") from None


def _extract(tar: tarfile.TarFile, member: tarfile.TarInfo, folder: Path) -> None:
    """Plain files only, and only into the folder."""
    target = (folder / member.name).resolve()
    if not target.is_relative_to(folder.resolve()) or not (member.isfile() or member.isdir()):
        raise ValueError(f"it holds {member.name!r}")
    if source := tar.extractfile(member):
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            shutil.copyfileobj(source, file)
