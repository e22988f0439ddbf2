"""What a group of plants could give in each slot, as far as its readings show it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from leitwarte.forecast.groups import PlantGroup
from leitwarte.forecast.plants import before_losses_kw
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.slots import SLOT, SLOT_S, slot_start

_AT_CAP = 0.01  # of the rating
_STANDING = 0.001  # of the rating


@dataclass(frozen=True)
class Outcome:
    start: datetime
    p_kw: float
    standstill: bool
    """A plant gave nothing for a time and did not say what it could: calm, night or a trip."""


class OutcomeMeter:
    """A slot counts only if every plant showed its free power in every cycle of it."""

    def __init__(self, group: PlantGroup, longest_step_s: float) -> None:
        self._plants, self._longest_step_s = group.plants, longest_step_s
        # Plain numbers, as every cycle reads them for every plant
        self._limits = [
            (plant.id, plant.rated_kw, None if plant.is_consumer else plant.range_kw[1])
            for plant in group.plants
        ]
        self._last: datetime | None = None
        self._start: datetime | None = None
        self._seconds, self._standstill = 0.0, False
        self._energy_kws = np.zeros(len(self._plants))
        self.finished: list[Outcome] = []

    def observe(self, snapshot: Snapshot, fleet: FleetState, asked_kw: Mapping[str, float]) -> None:
        """Count the present readings for the time since the last call."""
        since, self._last = self._last, fleet.time
        if since is None or not 0 <= (fleet.time - since).total_seconds() <= self._longest_step_s:
            self._start = None
            return
        free = self._free_kw(snapshot, fleet, asked_kw)
        if free is None:
            self._start = None
            return
        while since < fleet.time:
            start = slot_start(since)
            until = min(fleet.time, start + SLOT)
            if start != self._start:
                self._start, self._seconds, self._standstill = start, 0.0, False
                self._energy_kws[:] = 0
            step_s = (until - since).total_seconds()
            self._seconds += step_s
            self._energy_kws += np.multiply(free[0], step_s)
            self._standstill |= free[1]
            if until == start + SLOT and self._seconds > SLOT_S - 1e-3:
                self._finish(start)
            since = until

    def _free_kw(
        self, snapshot: Snapshot, fleet: FleetState, asked_kw: Mapping[str, float]
    ) -> tuple[list[float], bool] | None:
        """Each plant's power if nothing held it back, and whether one stands still."""
        powers_kw, standstill = [], False
        for key, rated_kw, limit_kw in self._limits:
            if (p_kw := fleet.p_kw.get(key)) is None:
                return None
            if limit_kw is None:  # a load
                if key in asked_kw:
                    return None
                p_kw = -p_kw
            elif (said_kw := snapshot.readings[key].available_kw) is not None:
                p_kw = min(said_kw, rated_kw)
            else:
                cap_kw = min(asked_kw[key], limit_kw) if key in asked_kw else limit_kw
                if cap_kw < rated_kw and p_kw >= cap_kw - _AT_CAP * rated_kw:
                    return None
                standstill |= p_kw <= _STANDING * rated_kw
            powers_kw.append(p_kw if p_kw > 0 else 0.0)
        return powers_kw, standstill

    def _finish(self, start: datetime) -> None:
        # Forecasts are of the power before losses, which the outlook takes off again.
        means_kw = zip(self._plants, (self._energy_kws / SLOT_S).tolist(), strict=True)
        total_kw = sum(before_losses_kw(plant, p_kw) for plant, p_kw in means_kw)
        self.finished.append(Outcome(start, total_kw, bool(self._standstill)))
