"""A solver's answer, before it is checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from leitwarte.model.settings import Product
from leitwarte.model.slots import Floats
from leitwarte.planning.problem import Headroom


@dataclass(frozen=True, eq=False)
class Schedules:
    """What some assets do, in a row each."""

    p_kw: Floats
    held_kw: Mapping[Headroom, Floats]


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, not yet checked. Rows are in the order of the problem's assets."""

    units: Schedules
    stores: Schedules
    trades_kw: Sequence[Floats]
    bids_kw: Mapping[Product, Floats]
    objective_eur: float = 0.0
    bound_eur: float = 0.0
    keeps_small_trades: bool = False
    """Whether trades below a venue's `least_kw` must stay, since an extension rests on them."""

    @property
    def missed_eur(self) -> float:
        """What a better plan could earn more, at most."""
        return max(self.bound_eur - self.objective_eur, 0.0)

    @property
    def gap(self) -> float:
        return min(self.missed_eur / max(abs(self.objective_eur), 1.0), 1e6)
