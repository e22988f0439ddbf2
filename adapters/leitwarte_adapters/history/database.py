"""Opening, checking and copying SQLite files, such as the embedded history and the spool."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from leitwarte_adapters.errors import BadInputError

FORMAT_VERSION = 1
# SQLite's message quotes a damaged schema, and Python then fails to decode the message.
DISK_ERRORS = (sqlite3.Error, OSError, UnicodeDecodeError)

Check = Callable[[sqlite3.Connection], str | None]


def open_for_writing(path: Path, setup: str) -> sqlite3.Connection:
    """Open the file, and run `setup` if it is new. Transactions must be begun explicitly."""
    path.parent.mkdir(parents=True, exist_ok=True)
    database = sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)
    try:
        if not format_version(database, path):
            database.executescript(f"{setup}; PRAGMA user_version = {FORMAT_VERSION}")
        # A kill loses nothing. A power cut can lose the last commits, but never the file.
        database.executescript("""
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = NORMAL;
            PRAGMA journal_size_limit = 4194304;
        """)
    except BaseException:
        database.close()
        raise
    return database


def format_version(database: sqlite3.Connection, path: Path) -> int:
    """Zero for a file that has not been set up."""
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT_VERSION:
        raise BadInputError(
            f"{path} has format version {version}, but this Leitwarte knows only version "
            f"{FORMAT_VERSION}. Upgrade Leitwarte, or move the file away."
        )
    return version


@contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    with database:
        database.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def snapshot(path: Path) -> Iterator[sqlite3.Connection]:
    """A file of the history as it is at this moment, read-only."""
    with snapshot_of(path) as database:
        format_version(database, path)
        yield database


@contextmanager
def snapshot_of(path: Path) -> Iterator[sqlite3.Connection]:
    """Any SQLite file as it is at this moment, read-only."""
    # Even a read-only connection leaves a write-ahead log behind, unless the file is immutable.
    at_rest = not path.with_name(f"{path.name}-wal").exists()
    modified_ns = path.stat().st_mtime_ns
    address = f"{path.resolve().as_uri()}?mode=ro&immutable={at_rest:d}"
    with closing(sqlite3.connect(address, uri=True, isolation_level=None)) as database:
        database.execute("BEGIN")
        database.execute("PRAGMA user_version").fetchall()  # the first read fixes the moment
        yield database
    if at_rest and path.stat().st_mtime_ns != modified_ns:
        raise sqlite3.OperationalError("a daemon began to write meanwhile; try again")


def copy_database(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with snapshot_of(source) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)


def is_damage(error: BaseException) -> bool:
    """Whether the error says that the file is damaged, and not just out of reach."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    codes = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return code in codes or isinstance(error, UnicodeDecodeError)


def find_damage(database: sqlite3.Connection, quick: bool = False) -> str | None:
    """Where the database is damaged, in words that follow "damaged"; None if it is whole.

    A `quick` check reads every page too, but does not compare the indexes with their tables.
    """
    check = "quick_check" if quick else "integrity_check"
    try:
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
    except DISK_ERRORS as error:
        return _in_the_schema(error)
    if not (finding := _first_finding(database, check)):
        return None
    for (table,) in tables:
        if in_table := _first_finding(database, check, table):
            return f"in the table {table}: {in_table}"
    return f"outside its tables: {finding}"


def file_damage(path: Path, check: Check = find_damage) -> str | None:
    """As `find_damage`, for a file that a daemon may be writing to. It reads the whole file."""
    try:
        with snapshot_of(path) as database:
            return check(database)
    except DISK_ERRORS as error:
        return _in_the_schema(error)


def _in_the_schema(error: Exception) -> str:
    """Raises the error again unless it is one of damage."""
    if not is_damage(error):
        raise error
    cause = "it is no text" if isinstance(error, UnicodeDecodeError) else error
    return f"in the table of contents, which begins on page 1, or is cut short: {cause}"


def _first_finding(database: sqlite3.Connection, check: str, table: str = "") -> str | None:
    # With no limit, a later error would hide the first finding, which names the page.
    query = f"SELECT * FROM pragma_{check}{'(?)' if table else ''} LIMIT 1"
    try:
        ((finding,),) = database.execute(query, [table] if table else []).fetchall()
    except DISK_ERRORS as error:
        if not is_damage(error):
            raise
        return str(error)
    lines = (line for line in finding.splitlines() if not line.startswith("***"))
    return None if finding == "ok" else next(lines, finding)
