"""The ledger's SQLite file: its format, and transactions that survive a kill or a power cut."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from leitwarte.kernel.ledger.soundness import RESTORE, refuse_if_damaged, refuse_if_lost
from leitwarte.model.errors import InputError
from leitwarte_adapters.history.database import is_damage

LEDGER_FILE = "ledger.sqlite"

# The scripts in formats/N take format N - 1 to format N. A released folder never changes.
FORMAT = 1
_FORMATS = Path(__file__).parent / "formats"


def _migration(from_format: int) -> Iterator[str]:
    for number in range(from_format + 1, FORMAT + 1):
        for script in sorted((_FORMATS / str(number)).glob("*.sql")):
            yield from script.read_text().split(";\n")


def _prepare(sql: sqlite3.Connection, path: Path, site: str) -> None:
    version = sql.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT:
        raise InputError(f"{path}: format {version} is from a newer Leitwarte; upgrade it")
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
        sql.execute(f"PRAGMA {pragma}").fetchall()
    if version < FORMAT:
        with sql:
            sql.execute("BEGIN IMMEDIATE")
            for statement in _migration(version):
                sql.execute(statement)
            sql.execute(f"PRAGMA user_version = {FORMAT}")
            if version == 0:
                sql.execute("INSERT INTO site (name) VALUES (?)", (site,))
    if (owner := sql.execute("SELECT name FROM site").fetchall()[0][0]) != site:
        raise InputError(f"{path}: it belongs to the site {owner}; choose another state_dir")


def _lacks_room(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


class LedgerError(Exception):
    """The ledger cannot be written or read, so nothing new may be committed to."""


class Database:
    """The ledger's file. It refuses to open one that is damaged, or to replace one that is lost.

    Safe to call from any thread. Calls block, so the daemon makes them off its event loop.
    """

    def __init__(self, path: Path, site: str) -> None:
        self._lock = threading.Lock()
        self._idle_readers: list[sqlite3.Connection] = []
        self._closed = False
        self._path, self._site = Path(path), site
        self.fault: str | None = None
        self._damage: str | None = None
        """Met while it was open. Unlike a lack of room, it does not pass."""
        refuse_if_lost(self._path)
        try:
            self._connection, self._writable = self._open()
        except (sqlite3.Error, OSError) as error:
            hint = "; is the disk full?" if _lacks_room(error) else ""
            raise InputError(f"{path}: the ledger cannot be opened: {error}{hint}") from None

    def _open(self) -> tuple[sqlite3.Connection, bool]:
        """On a full disk there is no room for the journal, but all can be read without one."""
        try:
            refuse_if_damaged(self._path)
            return self._connect("mode=rwc"), True
        except sqlite3.Error as error:
            journal = Path(f"{self._path}-wal")
            if not _lacks_room(error) or (journal.exists() and journal.stat().st_size):
                raise
            self.fault = f"the ledger cannot be written: {error}"
            return self._connect("immutable=1"), False

    def _connect(self, options: str) -> sqlite3.Connection:
        address = f"{self._path.absolute().as_uri()}?{options}"
        connection = sqlite3.connect(
            address, uri=True, isolation_level=None, check_same_thread=False
        )
        try:
            _prepare(connection, self._path, self._site)
        except BaseException:
            connection.close()
            raise
        return connection

    def read(self, query: str, *parameters: object) -> list[Any]:
        """What is committed. It neither waits for a writer nor holds one up, however long it is."""
        try:
            with self._reader() as sql:
                return sql.execute(query, parameters).fetchall()
        except sqlite3.DatabaseError as error:
            raise LedgerError(self._explain(error, "read")) from error

    def glance(self, query: str, *parameters: object) -> list[Any]:
        """A read that is small enough to be made on the event loop."""
        return self.read(query, *parameters)

    @contextmanager
    def _reader(self) -> Iterator[sqlite3.Connection]:
        if not self._writable:  # without a journal, or once closed, there is no other connection
            with self._lock:
                yield self._connection
            return
        try:
            sql = self._idle_readers.pop()
        except IndexError:
            address = f"{self._path.absolute().as_uri()}?mode=ro"
            sql = sqlite3.connect(address, uri=True, check_same_thread=False)
        try:
            yield sql
        finally:
            if self._writable:
                self._idle_readers.append(sql)
            else:
                sql.close()

    def _explain(self, error: sqlite3.Error, verb: str) -> str:
        if not is_damage(error):
            return f"the ledger cannot be {verb}: {error}"
        self.fault = self._damage = f"{self._path} is damaged ({error}): stop, and {RESTORE}"
        return self._damage

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All of it is on disk when the block ends, or none of it is and `LedgerError` says why."""
        with self._lock:
            try:
                if not self._writable and not self._closed:
                    reopened = self._connect("mode=rwc")
                    self._connection.close()
                    self._connection, self._writable = reopened, True
                with self._connection:
                    self._connection.execute("BEGIN IMMEDIATE")
                    yield self._connection
            except sqlite3.DatabaseError as error:
                self.fault = self._explain(error, "written")
                raise LedgerError(self.fault) from error
            self.fault = self._damage

    def checkpoint(self) -> None:
        """Moves what is committed from the log into the file: SQLite passes over a damaged log."""
        with self._lock, suppress(sqlite3.Error):  # the next transaction reports a failing disk
            if self._writable:
                self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def close(self) -> None:
        with self._lock:
            self._writable, self._closed = False, True
            readers, self._idle_readers = self._idle_readers, []
            for sql in readers:
                sql.close()
            self._connection.close()
