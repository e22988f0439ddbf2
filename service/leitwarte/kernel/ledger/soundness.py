"""Whether a ledger is there and whole, judged before anything is written to it."""

import json
import sqlite3
import zlib
from functools import partial
from pathlib import Path

from leitwarte.model.errors import InputError
from leitwarte_adapters.history.database import file_damage, find_damage, snapshot_of

RESTORE = "put a backup in its place with `leitwarte restore SITE ARCHIVE`"

# What only a daemon with a ledger, or a restore, writes. The lock, the first token and a
# backtest's results may all come before the ledger.
_WRITTEN_AFTER_THE_LEDGER = (
    "history*.sqlite",
    "decisions.sqlite",
    "emergency-stop",
    "modbus/*",
    "schedules/*",
    "before-restore-*",
)

# A value too long for its page goes on in pages of its own. SQLite's check cannot tell what the
# last of those should hold, but zlib and JSON can.
_LONG_BYTES = 400
_COMPRESSED_COLUMNS = {"head", "assets", "points", "content"}
_JSON_COLUMNS = {"record", "details", "facts", "slots", "statement", "load_kw", "redispatch"}
_JSON_COLUMNS |= {"subjects", "told", "closed", "limits"}

# A ledger only grows, and devices wait for the start. Above this size, it decodes recent rows only.
THOROUGH_UP_TO_BYTES = 50_000_000
_RECENT_ROWS = 2000


def _ways_out(ledger: Path) -> str:
    return (
        f"To go on, {RESTORE}. To start afresh instead, with no stop, overrides, users or trades, "
        f"move everything out of {ledger.parent}."
    )


def refuse_if_lost(ledger: Path) -> None:
    """Raise `InputError` if there is no ledger, though its folder shows that there was one."""
    folder, log = ledger.parent, Path(f"{ledger}-wal")
    # Listed first, so that a first start that goes on meanwhile is not taken for a loss.
    found = (path for pattern in _WRITTEN_AFTER_THE_LEDGER for path in folder.glob(pattern))
    traces = {path.relative_to(folder).parts[0] for path in found}
    if _size(log) and not _size(ledger):
        traces.add(log.name)
    if traces and (lack := absence(ledger)):
        raise InputError(
            f"{ledger} is {lack}, but this site has run before: its folder holds "
            f"{', '.join(sorted(traces))}. {_ways_out(ledger)}"
        )


def absence(ledger: Path) -> str | None:
    """Says "missing" or "empty" of a file that holds no ledger, not even a damaged one."""
    if not _size(ledger):
        return "empty" if ledger.exists() else "missing"
    try:
        with snapshot_of(ledger) as sql:
            return None if sql.execute("SELECT 1 FROM sqlite_master").fetchone() else "empty"
    except (sqlite3.Error, UnicodeDecodeError, OSError):
        return None  # whoever opens it names the cause


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def refuse_if_damaged(ledger: Path) -> None:
    """Raise `InputError` if the file is there and damaged. Every page is read."""
    check = partial(ledger_damage, quick=_size(ledger) > THOROUGH_UP_TO_BYTES)
    if ledger.exists() and (damage := file_damage(ledger, check)):
        raise InputError(
            f"{ledger}: the ledger cannot be opened: it is damaged {damage}. {_ways_out(ledger)}"
        )


def ledger_damage(sql: sqlite3.Connection, quick: bool = False) -> str | None:
    """Where the ledger is damaged, in words that follow "damaged"; None if it is whole."""
    if damage := find_damage(sql, quick):
        return damage
    columns = sql.execute(
        "SELECT tables.name, columns.name FROM sqlite_master AS tables,"
        " pragma_table_info(tables.name) AS columns WHERE tables.type = 'table'"
    ).fetchall()
    for table, column in columns:
        is_encoded = column in _COMPRESSED_COLUMNS | _JSON_COLUMNS
        if is_encoded and (row := _torn_row(sql, table, column, quick)):
            return f"in the table {table}: `{column}` of row {row} cannot be decoded"
    return None


def _torn_row(sql: sqlite3.Connection, table: str, column: str, recent_only: bool) -> int | None:
    is_json, value = column in _JSON_COLUMNS, f"CAST([{column}] AS BLOB)"
    # SQLite's test of JSON is the quicker, but it also refuses NaN, which Python writes.
    suspect = f"NOT json_valid([{column}])" if is_json else "TRUE"
    query = f"SELECT rowid, {value} FROM [{table}] WHERE length({value}) > ? AND {suspect}"
    if recent_only:
        query += f" AND rowid > (SELECT max(rowid) FROM [{table}]) - {_RECENT_ROWS}"
    for row, content in sql.execute(query, (_LONG_BYTES,)):
        try:
            json.loads(content) if is_json else zlib.decompress(content)
        except (ValueError, zlib.error):
            return int(row)
    return None
