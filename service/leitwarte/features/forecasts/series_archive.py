"""The long history of the series that price estimates and settlement rest on. Calls block."""

import threading
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from leitwarte.forecast.prices import ESTIMATED
from leitwarte.forecast.resampling import slot_starts_s, slot_values
from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT_S, Slots, slot_start

_AHEAD = timedelta(days=400)  # a file may reach far into the future, and is not read again


class SeriesArchive:
    """One value a slot, so that a year of hourly deliveries need not be replayed at a start."""

    def __init__(self, site: Site, ledger: Ledger) -> None:
        self._ledger = ledger
        self._keeps = timedelta(days=site.price_estimate.history_days + 1)
        self._lock = threading.RLock()
        self._loaded: dict[str, Series] = {}
        self.keys = [key for key in (*ESTIMATED, "imbalance") if key in site.series]
        self.keys += [key for key in site.weather_levels if key and self.keys]

    def read(self, key: str, definition: str, now: datetime) -> Series:
        with self._lock:
            if key not in self._loaded:
                rows = self._ledger.read(
                    "SELECT start, value FROM series_archive"
                    " WHERE series = ? AND definition = ? AND start >= ? ORDER BY start",
                    key,
                    definition,
                    (now - self._keeps).timestamp(),
                )
                starts, values = np.array(rows, float).reshape(-1, 2).T.copy()
                starts_s = starts.astype(np.int64)
                self._loaded[key] = Series(starts_s, starts_s + SLOT_S, values)
            return self._loaded[key]

    def add(self, key: str, definition: str, series: Series, now: datetime) -> bool:
        """Take in newer values, and say whether any differed."""
        if key not in self.keys or not len(series.values):
            return False
        start = slot_start(now - self._keeps)
        end_s = min(int(series.ends_s[-1]), (now + _AHEAD).timestamp())
        with self._lock:
            kept = self.read(key, definition, now)
            end_s = max([end_s, start.timestamp(), *kept.ends_s[-1:].tolist()])
            slots = Slots(start, int(end_s - start.timestamp()) // SLOT_S)
            old, new = slot_values(kept, slots), slot_values(series, slots)
            differs = ~np.isnan(new) & (new != old)
            if not differs.any():
                return False
            self._loaded[key] = Series.of_slots(slots, np.where(differs, new, old))
            rows = zip(slot_starts_s(slots)[differs].tolist(), new[differs].tolist(), strict=True)
            # History is no commitment, and the ledger has its own alarm.
            with suppress(LedgerError), self._ledger.transaction() as sql:
                sql.executemany(
                    "INSERT OR REPLACE INTO series_archive VALUES (?, ?, ?, ?)",
                    ((key, definition, *row) for row in rows),
                )
            return True
