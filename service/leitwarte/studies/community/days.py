"""Days of the profile year, and their spot prices."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

import numpy as np

from leitwarte.features.forecasts.sources import as_series
from leitwarte.model.errors import InputError
from leitwarte.model.series import Series
from leitwarte.model.slots import Floats, Slots
from leitwarte_adapters.files import ReadOptions, read_series

PER_DAY = 96
YEAR_DAYS = 366
SHIFT_EUR_PER_MWH = 120.0
"""The published study adds this, so that no band reaches below zero."""
_GENERATED = "generated"
_WINTER_TIME = timezone(timedelta(hours=1))


class Days(NamedTuple):
    """Counted from 0, and both included."""

    first: int
    last: int

    @classmethod
    def parse(cls, text: str) -> "Days":
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-–]\s*(\d{1,9})\s*)?", text)
        if not match:
            raise InputError(f"--days: {text!r} is no range of day numbers like 141-145")
        days = cls(int(match[1]), int(match[2] or match[1]))
        if days.first > days.last:
            raise InputError(f"--days: {days} ends before it begins")
        if days.last >= YEAR_DAYS:
            raise InputError(f"--days: {days} is outside the profiles' days, 0 to {YEAR_DAYS - 1}")
        return days

    def __str__(self) -> str:
        return f"{self.first}-{self.last}"

    @property
    def numbers(self) -> range:
        return range(self.first, self.last + 1)

    @property
    def intervals(self) -> int:
        return len(self.numbers) * PER_DAY

    @property
    def rows(self) -> slice:
        """With the day after, which agents look into."""
        return slice(self.first * PER_DAY, min(self.last + 2, YEAR_DAYS) * PER_DAY)


WINDOWS = (Days(1, 5), Days(141, 145), Days(28, 32), Days(250, 254))
"""Most net load, most energy, prices least like net load, and the widest prices."""


@dataclass(frozen=True, eq=False)
class Prices:
    origin: str
    series: Series
    is_native: bool

    @classmethod
    def read(cls, path: Path, column: str | None, is_native: bool) -> "Prices":
        options = ReadOptions(column=column, name="day_ahead", default_column="DE-LU")
        data = read_series(path, options)
        return cls(f'{path.name}, column "{data.column}"', as_series("day_ahead", data), is_native)

    @classmethod
    def generated(cls, sun: Floats, seed: int, is_native: bool) -> "Prices":
        """Hourly, with a morning and an evening peak, a dip under the sun, and seeded noise."""
        random = np.random.default_rng([seed, 1])
        hour = np.arange(YEAR_DAYS * 24) % 24
        peaks = 35 * np.exp(-((hour - 7.5) ** 2) / 5) + 55 * np.exp(-((hour - 19) ** 2) / 7)
        level = random.normal(90, 12, YEAR_DAYS).repeat(24)
        swing = random.lognormal(0.2, 0.3, YEAR_DAYS).repeat(24)
        values = level + swing * (peaks - 110 * sun.reshape(-1, 4).mean(axis=1))
        starts_s = int(_new_year(2016).timestamp()) + 3600 * np.arange(len(hour))
        series = Series(starts_s, starts_s + 3600, values + random.normal(0, 3, len(hour)))
        return cls(_GENERATED, series, is_native)

    @property
    def note(self) -> str:
        origin = self.origin if self.origin == _GENERATED else f"from {self.origin}"
        changed = f"; as published, floored at 0 and raised by {SHIFT_EUR_PER_MWH:g} EUR/MWh"
        return f"Prices are {origin}{'' if self.is_native else changed}."

    def check(self, windows: Iterable[Days]) -> None:
        for days in windows:
            self._of(days)

    def spot_eur_per_mwh(self, days: Days) -> Floats:
        """The same days of the first year that has them all, and up to one more day."""
        values = self._of(days)
        if self.is_native:
            return values
        return np.maximum(_interpolated(values), 0) + SHIFT_EUR_PER_MWH

    def _of(self, days: Days) -> Floats:
        edges_s = (self.series.starts_s[0], self.series.ends_s[-1])
        first, last = (datetime.fromtimestamp(int(each), UTC).year for each in edges_s)
        gaps = []
        for year in range(first, last + 1):
            starts = (_new_year(year) + timedelta(day) for day in range(days.first, days.last + 2))
            by_day = [self.series.slot_means(Slots(start, PER_DAY)) for start in starts]
            values = np.concatenate(by_day)[: days.rows.stop - days.rows.start]
            missing = np.isnan(values)
            if not missing[: days.intervals].any():
                return values[: missing.argmax() if missing.any() else None]
            slots = Slots(_new_year(year) + timedelta(days.first), days.intervals)
            gaps.append((missing.sum(), slots.describe(missing[: days.intervals], _WINTER_TIME)))
        begin, end = (datetime.fromtimestamp(int(each), _WINTER_TIME) for each in edges_s)
        raise InputError(
            f"{self.origin}: no price for {min(gaps)[1]}, which is in days {days}; it runs from "
            f"{begin:%Y-%m-%d} (day {begin.timetuple().tm_yday - 1}) to {end:%Y-%m-%d}"
        )


def _new_year(year: int) -> datetime:
    return datetime(year, 1, 1, tzinfo=_WINTER_TIME).astimezone(UTC)


def _interpolated(values: Floats) -> Floats:
    """Hourly prices become straight lines from hour to hour. Quarter-hourly ones stay."""
    hourly = values[::4]
    if not np.allclose(values, hourly.repeat(4)[: len(values)]):
        return values
    return np.interp(np.arange(len(values)), np.arange(0, len(values), 4), hourly)
