"""Notes in the state folder for acts that must outlast a restart even if the ledger fails.

A mark's name is what counts: even a full disk has room for an empty file. Where there is room, it
also says who has acted, when and why.
"""

import json
import os
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from leitwarte.kernel.ledger.holds import Hold


def set_mark(path: Path, by: Hold) -> None:
    """Blocks until it is on disk. Raises `OSError`."""
    path.touch(0o600)
    with suppress(OSError), path.open("w", encoding="utf-8") as file:
        json.dump({"actor": by.actor, "since": by.since.isoformat(), "reason": by.reason}, file)
        file.flush()
        os.fsync(file.fileno())
    _sync(path.parent)


def read_mark(path: Path, otherwise: Hold) -> Hold:
    """Who has set it, or `otherwise` if there was no room to say so."""
    try:
        found = json.loads(path.read_text("utf-8"))
        return Hold(found["actor"], datetime.fromisoformat(found["since"]), found["reason"])
    except (OSError, ValueError, KeyError, TypeError):
        return otherwise


def remove_mark(path: Path) -> None:
    """Blocks until it is gone from the disk. Raises `OSError`."""
    with suppress(FileNotFoundError):
        path.unlink()
        _sync(path.parent)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
