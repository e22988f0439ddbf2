"""PV and wind plants of one cost. Tracking moves them as one, however many they are."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import filterfalse, islice

from leitwarte.control.arbiter import Arbiter
from leitwarte.control.sharing import BATCH, Mover, shift
from leitwarte.model.capabilities import NOTHING_KW
from leitwarte.model.readings import FleetState


@dataclass(frozen=True)
class Tier:
    planned_kw: Mapping[str, float]
    curtailed: bool
    """Whether the plan holds their sum down. If not, they run free."""

    def as_one(self, fleet: FleetState, arbiter: Arbiter, offsets_kw: Mapping[str, float]) -> Mover:
        """Those that can be steered, as one asset."""
        steerable = list(self._steerable(fleet))
        claimed = [
            _mover(k, fleet, arbiter) for k in filter(arbiter.claimed.__contains__, steerable)
        ]
        low_kw = sum(mover.low_kw for mover in claimed)
        free_kw = sum(map(fleet.available_kw.__getitem__, steerable))
        free_kw -= sum(fleet.available_kw[mover.asset_id] - mover.high_kw for mover in claimed)
        if not self.curtailed:
            return Mover("tier", free_kw, low_kw, free_kw)
        planned_kw = sum(map(self.planned_kw.__getitem__, steerable))
        planned_kw += sum(offsets_kw.get(mover.asset_id, 0.0) for mover in claimed)
        return Mover("tier", max(min(planned_kw, free_kw), low_kw), low_kw, free_kw)

    def capped(self, whole: Mover, fleet: FleetState, arbiter: Arbiter) -> Iterator[Mover]:
        """The plants that need a cap, so that together they give what `whole` does."""
        movers = (_mover(key, fleet, arbiter) for key in self._steerable(fleet))
        if self.curtailed and whole.p_kw < NOTHING_KW:  # also those that are still in the dark
            yield from (Mover(mover.asset_id, 0.0, 0.0, mover.high_kw) for mover in movers)
            return
        change_kw = whole.p_kw - whole.high_kw
        while change_kw < -NOTHING_KW and (batch := list(islice(movers, BATCH))):
            change_kw = shift(batch, change_kw)
            yield from (mover for mover in batch if mover.p_kw < mover.high_kw - NOTHING_KW)

    def _steerable(self, fleet: FleetState) -> Iterator[str]:
        reporting = filter(fleet.p_kw.__contains__, self.planned_kw)
        return filterfalse(fleet.disobedient.__contains__, reporting)


def _mover(key: str, fleet: FleetState, arbiter: Arbiter) -> Mover:
    low_kw, high_kw = arbiter.range_kw(key)
    free_kw = min(fleet.available_kw[key], high_kw)
    return Mover(key, free_kw, min(low_kw, free_kw), free_kw)
