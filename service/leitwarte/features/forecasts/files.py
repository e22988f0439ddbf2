"""Measurements and providers' forecasts from files, row by row at the measurements' times."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from leitwarte.forecast.resampling import interval_means
from leitwarte.forecast.trial import Rows
from leitwarte.model.errors import InputError
from leitwarte.model.series import Series
from leitwarte.model.slots import Floats
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.files import ReadOptions, SeriesData, read_series
from leitwarte_adapters.files.source import Source
from leitwarte_adapters.files.zones import find_zone


class ForecastFiles:
    def __init__(self, target_file: Path, target: str, options: ReadOptions) -> None:
        self._target_file, self._options = target_file, options
        self.notes: list[str] = []
        self.target = self._read(target_file, target)

    def rows(self, file: Path, providers: Sequence[str], capacity: str | None) -> Rows:
        """`capacity` is a number, or a column beside the target."""
        read = {name: self._read(file, name) for name in providers}
        columns = [each.column for each in read.values()]
        if len(set(columns)) < len(columns):
            raise InputError("--providers: two of them are the same column")
        if file == self._target_file and self.target.column in columns:
            raise InputError(f"--providers: {self.target.column!r} is the target itself")
        try:
            zone = find_zone(self._options.timezone or self.target.zone, Source(str(file)))
        except BadInputError:  # the stamps carry their own offsets
            zone = ZoneInfo("Europe/Berlin")
        starts_s = self.target.starts_s.tolist()
        return Rows(
            np.array([datetime.fromtimestamp(start_s, zone).toordinal() for start_s in starts_s]),
            np.array([self._like_target(each) for each in read.values()]).T,
            self.target.values,
            None if capacity is None else self._capacity(capacity),
        )

    def _read(self, file: Path, column: str) -> SeriesData:
        data = read_series(file, replace(self._options, column=column))
        self.notes += [line for note in data.notes if (line := f"{file}: {note}") not in self.notes]
        return data

    def _like_target(self, data: SeriesData) -> Floats:
        """At the target's times and, where both name one, in its unit."""
        target, values, kw_per_unit = self.target, data.values, np.ones(1)
        energy = (data.unit or "").endswith("Wh") and "/" not in (data.unit or "")
        if data.unit and target.unit and (energy or data.unit != target.unit):
            values = data.power_kw()
            kw_per_unit = replace(target, values=np.ones(len(target.values))).power_kw()
        series = Series(data.starts_s, data.ends_s, values)
        return interval_means(series, target.starts_s, target.ends_s) / kw_per_unit

    def _capacity(self, given: str) -> Floats:
        try:
            values = np.full(len(self.target.values), float(given))
        except ValueError:
            values = self._like_target(self._read(self._target_file, given))
        known = np.flatnonzero(~np.isnan(values))
        if not len(known) or not 0 < values[known].min() <= values[known].max() < math.inf:
            raise InputError(f"--capacity: {given!r} must be above 0 throughout")
        return np.asarray(np.interp(np.arange(len(values)), known, values[known]))
