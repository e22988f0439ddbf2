"""The buffer between the event loop and a store."""

import logging
import threading
from collections import deque
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from time import monotonic

from .embedded import EmbeddedReader, EmbeddedStore
from .journal import Journal
from .points import (
    KEY_TAGS,
    HistoryReader,
    HistoryStatus,
    Moment,
    Point,
    Row,
    Store,
    Value,
    storable_fields,
    storable_text,
    to_microseconds,
)
from .settings import InfluxSettings
from .spool import BATCH_POINTS

BUFFER_POINTS = 250_000
FLUSH_BUDGET_S = 2.0
CLOSE_BUDGET_S = 4.0
THIN_BUDGET_S = 120.0

log = logging.getLogger(__name__)

_Record = tuple[str, str | None, datetime, dict[str, Value | None]]


class History:
    """`record` belongs to one thread and never blocks. All else may be called from any thread."""

    def __init__(self, store: Store, journal: Journal, retention_days: float | None) -> None:
        self.journal = journal
        """Beside the points, and on this machine wherever they go."""
        self._store = store
        self._retention_days = retention_days
        self._buffer: deque[_Record] = deque()
        self._unaccepted: list[Point] = []
        self._overflowed = 0
        self._malformed = 0
        self._crash: str | None = None
        self._closed = False
        self._store_lock = threading.Lock()

    def record(
        self, measurement: str, key: str | None, time: datetime, fields: Mapping[str, Value | None]
    ) -> None:
        """Note a point for the next flush. A full buffer loses its oldest."""
        buffer = self._buffer
        buffer.append((measurement, key, time, {**fields}))
        if len(buffer) > BUFFER_POINTS:
            buffer.popleft()
            self._overflowed += 1

    def flush(self) -> None:
        """Store what was recorded, and work off some backlog. Failures show in `status`."""
        with self._store_lock:
            if not self._closed:
                self._flush(FLUSH_BUDGET_S)

    def status(self) -> HistoryStatus:
        stored = self._store.status()
        return HistoryStatus(
            fault=self._crash or stored.fault or self.journal.fault,
            written=stored.written,
            pending=stored.pending + len(self._unaccepted) + len(self._buffer),
            dropped=stored.dropped + self._overflowed,
            refused=stored.refused + self._malformed,
        )

    def read(self, measurement: str, key: str | None, start: datetime, end: datetime) -> list[Row]:
        """The stored points from `start` up to, but without, `end`, oldest first."""
        return self._store.read(measurement, key, start, end)

    def read_moment(self, measurement: str, time: datetime) -> Moment:
        """The points of all keys that bear exactly this time."""
        return self._store.read_moment(measurement, time)

    def thin(self, now: datetime) -> None:
        """Reduce embedded points past the retention to quarter-hour means."""
        if self._retention_days is None or self._retention_days > now.toordinal() - 2:
            return
        before = now - timedelta(days=self._retention_days)
        deadline = monotonic() + THIN_BUDGET_S
        while monotonic() < deadline:
            with self._store_lock:
                if self._closed or not self._store.thin_some(before):
                    return
                # The lock is not fair, so a waiting flush might not get its turn.
                self._flush(FLUSH_BUDGET_S)

    def close(self) -> None:
        """Flush a last time. What InfluxDB does not take in time stays in the spool."""
        self.journal.close()
        with self._store_lock:
            if not self._closed:
                self._closed = True
                self._flush(CLOSE_BUDGET_S)
                self._store.close()

    def _flush(self, budget_s: float) -> None:
        try:
            self._hand_over()
            self._store.deliver(budget_s)
        except Exception as error:  # control must outlive any defect in keeping its history
            if self._crash is None:
                log.exception("The history could not be flushed")
            self._crash = f"the history failed with {type(error).__name__}; see the log"
        else:
            self._crash = None

    def _hand_over(self) -> None:
        remaining = len(self._buffer)
        while remaining or self._unaccepted:
            if not self._unaccepted:
                count = min(remaining, BATCH_POINTS)
                remaining -= count
                self._unaccepted = self._take(count)
            if self._unaccepted and not self._store.accept(self._unaccepted):
                return
            self._unaccepted = []

    def _take(self, count: int) -> list[Point]:
        points: list[Point] = []
        for _ in range(count):
            measurement, key, time, fields = self._buffer.popleft()
            try:
                if measurement not in KEY_TAGS:
                    raise ValueError("there is no such measurement")
                if kept := storable_fields(fields):
                    key = storable_text(key) if key else ""
                    points.append((measurement, key, to_microseconds(time), kept))
            except (TypeError, ValueError, OverflowError, AttributeError) as error:
                if not self._malformed:
                    log.warning("A point of %r for %r was refused: %s", measurement, key, error)
                self._malformed += 1
        return points


def open_history(
    site: str,
    state_dir: Path,
    influx: InfluxSettings | None,
    retention_days: float | None,
    spool_limit_bytes: int,
) -> History:
    """Open a site's history for writing. It needs neither the server nor room on the disk."""
    journal = Journal(state_dir)
    if influx is None:
        return History(EmbeddedStore(site, state_dir), journal, retention_days)
    from .influx import InfluxStore

    return History(InfluxStore(site, state_dir, influx, spool_limit_bytes), journal, retention_days)


def open_reader(site: str, state_dir: Path, influx: InfluxSettings | None) -> HistoryReader:
    """Read a site's history from any process, whether or not its daemon runs."""
    if influx is None:
        return EmbeddedReader(site, state_dir)
    from .influx_server import InfluxServer

    return InfluxServer(site, influx)
