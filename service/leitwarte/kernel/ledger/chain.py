"""The audit log's hash chain: each entry's hash covers the entry and the hash before it."""

import json
import sqlite3
from contextlib import closing
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from leitwarte.model.errors import InputError

_TRIGGERS = {"audit_no_update", "audit_no_delete", "audit_only_append"}
_COLUMNS = "id, time, actor, action, details, hash"
_NUMBERS_GIVEN = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'audit'"


class Head(NamedTuple):
    """An entry's number and hash, which vouch for all entries up to it."""

    number: int
    digest: str

    def __str__(self) -> str:
        return f"{self.number}:{self.digest}"


_START = Head(0, "0" * 64)


class Verdict(NamedTuple):
    entries: int
    head: Head
    faults: list[str]


def _digest(previous: object, *entry: object) -> str:
    # `default` is for a blob that someone has put in place of text.
    return sha256(json.dumps([previous, *entry], default=repr).encode()).hexdigest()


def _numbers_given(sql: sqlite3.Connection) -> int:
    """SQLite remembers them, so a cut tail leaves a gap that later entries do not close."""
    return int(sql.execute(_NUMBERS_GIVEN).fetchone()[0])


def _missing(first: int, last: int) -> str:
    return f"entries {first} to {last} are missing" if last > first else f"entry {first} is missing"


def append(sql: sqlite3.Connection, time_s: float, actor: str, action: str, details: str) -> None:
    """Within a write transaction, so that no other process can append in between."""
    last = sql.execute("SELECT id, hash FROM audit ORDER BY id DESC LIMIT 1").fetchone() or _START
    entry = (max(last[0], _numbers_given(sql)) + 1, time_s, actor, action, details)
    sql.execute("INSERT INTO audit VALUES (?, ?, ?, ?, ?, ?)", (*entry, _digest(last[1], *entry)))


def verify(path: Path, kept: Head | None = None) -> Verdict:
    """Reads the log as it is at one moment, and holds up no writer. `kept` is an earlier head."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as sql:
            sql.text_factory = lambda text: text.decode(errors="surrogateescape")
            sql.execute("BEGIN")
            verdict = _follow(sql, kept)
            triggers = sql.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'")
            for name in sorted(_TRIGGERS - {name for (name,) in triggers}):
                verdict.faults.append(f"the trigger {name} is gone, so the log is not append-only")
            return verdict
    except sqlite3.Error as error:
        raise InputError(f"{path}: the audit log cannot be read: {error}") from None


def _follow(sql: sqlite3.Connection, kept: Head | None) -> Verdict:
    head, count, faults = _START, 0, []
    is_reached = kept in (None, head)
    for *entry, digest in sql.execute(f"SELECT {_COLUMNS} FROM audit ORDER BY id"):
        number, expected = entry[0], head.number + 1
        if number > expected:
            faults.append(_missing(expected, number - 1))
        elif digest != _digest(head.digest, *entry):
            faults.append(f"entry {number} does not fit its hash: it was edited, moved or inserted")
        head, count = Head(number, str(digest)), count + 1
        is_reached = is_reached or head == kept
    if (given := _numbers_given(sql)) > head.number:
        faults.append(f"{_missing(head.number + 1, given)} at the end")
    if kept and not is_reached:
        cause = "its tail was cut" if head.number < kept.number else "it was rewritten"
        faults.append(f"the log does not hold the kept head, entry {kept.number}: {cause}")
    return Verdict(count, head, faults)
