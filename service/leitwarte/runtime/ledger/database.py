"""The ledger's SQLite file: its format, and transactions that survive a kill or a power cut."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from leitwarte.model.errors import InputError
from leitwarte.runtime.ledger.soundness import RESTORE, refuse_if_damaged, refuse_if_lost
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
        self._lock, self._glance_lock = threading.Lock(), threading.Lock()
        self._onlooker: sqlite3.Connection | None = None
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
        with self._lock:
            try:
                return self._connection.execute(query, parameters).fetchall()
            except sqlite3.DatabaseError as error:
                raise LedgerError(self._explain(error, "read")) from error

    def _explain(self, error: sqlite3.Error, verb: str) -> str:
        if not is_damage(error):
            return f"the ledger cannot be {verb}: {error}"
        self.fault = self._damage = f"{self._path} is damaged ({error}): stop, and {RESTORE}"
        return self._damage

    def glance(self, query: str, *parameters: object) -> list[Any]:
        """A small read that waits for no writer, and so may be made on the event loop."""
        if not self._writable:
            return self.read(query, *parameters)
        with self._glance_lock:
            try:
                self._onlooker = self._onlooker or sqlite3.connect(
                    f"{self._path.absolute().as_uri()}?mode=ro", uri=True, check_same_thread=False
                )
                return self._onlooker.execute(query, parameters).fetchall()
            except sqlite3.Error as error:
                raise LedgerError(self._explain(error, "read")) from error

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All of it is on disk when the block ends, or none of it is and `LedgerError` says why."""
        with self._lock:
            try:
                if not self._writable:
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

    def close(self) -> None:
        with self._lock, self._glance_lock:
            if self._onlooker:
                self._onlooker.close()
            self._connection.close()
