"""A group of plants' track record in the ledger. Calls block."""

import hashlib
import sqlite3
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta, tzinfo

import numpy as np

from leitwarte.forecast.firm import FIRST_RESERVE_GATE
from leitwarte.forecast.groups import PlantGroup
from leitwarte.forecast.outcomes import Outcome
from leitwarte.forecast.resampling import slot_starts_s
from leitwarte.forecast.track_record import FIRM_DAYS, TrackRecord
from leitwarte.kernel.ledger import Ledger
from leitwarte.model.series import Series
from leitwarte.model.slots import SLOT, SLOT_S, Floats, Slots, local_day, local_moment, slot_start

_SLOTS_AHEAD = 4
_USED, _PROMISED = "used", "promised"


class ForecastRecords:
    """Other plants, or a provider under other settings, begin a record of their own."""

    def __init__(
        self,
        group: PlantGroup,
        zone: tzinfo,
        ledger: Ledger,
        definition: Callable[[str], str | None],
    ) -> None:
        self._group, self._zone, self._ledger = group, zone, ledger
        plants = sorted((plant.id, plant.rated_kw) for plant in group.plants)
        self._key = (group.name, hashlib.sha256(repr(plants).encode()).hexdigest()[:16])
        self._sources = {name: f"{name}:{definition(name)}" for name in group.settings.providers}
        self._used, self._promised = (f"{r}:{definition(group.name)}" for r in (_USED, _PROMISED))

    def add_statements(
        self, sql: sqlite3.Connection, series: Mapping[str, Series], now: datetime
    ) -> None:
        """Only of slots that have not begun, so that no revision can rewrite what was said."""
        group, today = self._group, local_day(now, self._zone)

        def add(source: str, name: str, slots: Slots, if_known: str = "REPLACE") -> None:
            said_kw = group.said_kw(name, series, slots)
            given = ~np.isnan(said_kw)
            rows = zip(slot_starts_s(slots)[given].tolist(), said_kw[given].tolist(), strict=True)
            sql.executemany(
                f"INSERT OR {if_known} INTO forecast_statements VALUES (?, ?, ?, ?, ?)",
                ((*self._key, source, *row) for row in rows),
            )

        coming = Slots(slot_start(now) + SLOT, _SLOTS_AHEAD)
        for name, source in (*self._sources.items(), (group.name, self._used)):
            add(source, name, coming)
        tomorrow = Slots.of_day(today + timedelta(days=1), self._zone)
        bid = now >= local_moment(today, FIRST_RESERVE_GATE, self._zone)
        add(self._promised, group.name, tomorrow, "IGNORE" if bid else "REPLACE")

    def add_outcomes(self, sql: sqlite3.Connection, outcomes: Iterable[Outcome]) -> None:
        sql.executemany(
            "INSERT OR REPLACE INTO forecast_outcomes VALUES (?, ?, ?, ?, ?)",
            ((*self._key, int(o.start.timestamp()), o.p_kw, o.standstill) for o in outcomes),
        )

    def read(self, now: datetime) -> TrackRecord:
        days = max(FIRM_DAYS, self._group.settings.train_days + 32)
        slots = Slots(slot_start(now) - timedelta(days=days), 96 * days)

        def said_kw(source: str) -> Floats:
            return self._column(slots, "p_kw", "forecast_statements", source)

        providers_kw = np.array([said_kw(source) for source in self._sources.values()])
        return TrackRecord(
            self._group,
            self._zone,
            slots,
            providers_kw.reshape(-1, slots.count).T,
            used_kw=said_kw(self._used),
            promised_kw=said_kw(self._promised),
            measured_kw=self._column(slots, "p_kw", "forecast_outcomes"),
            standstill=self._column(slots, "standstill", "forecast_outcomes") == 1,
        )

    def _column(self, slots: Slots, column: str, table: str, *source: str) -> Floats:
        start_s, end_s = int(slots.start.timestamp()), int(slots.end.timestamp())
        rows = self._ledger.read(
            f"SELECT start, {column} FROM {table} WHERE series = ? AND plants = ?"
            f" AND start >= ? AND start < ? {'AND source = ?' if source else ''}",
            *self._key,
            start_s,
            end_s,
            *source,
        )
        starts_s, found = np.array(rows, float).reshape(-1, 2).T
        values = np.full(slots.count, np.nan)
        values[((starts_s - start_s) // SLOT_S).astype(int)] = found
        return values
