"""What a grid operator calls for: activations of reserve, and redispatch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Literal

from leitwarte.model.authority import Authority
from leitwarte.model.slots import SLOT, Slots, slot_start

CallKind = Literal[
    "afrr_up", "afrr_down", "mfrr_up", "mfrr_down", "redispatch_up", "redispatch_down"
]


@dataclass(frozen=True)
class Redispatch:
    """How a call was shared out when it came. Each sequence runs over the call's slots."""

    baseline_kw: Mapping[str, Sequence[float]]
    """What each asset was to do without it."""
    bound_kw: Mapping[str, Sequence[float]]
    """The least that it may give now if the call is upward, or else the most."""
    cost_eur_per_mwh: Sequence[float]
    """Negative where the site saves more than it loses."""


@dataclass(frozen=True)
class GridCall:
    id: str
    kind: CallKind
    p_kw: float
    """Without a sign."""
    start: datetime
    end: datetime
    """Earlier than it was sent with, if it has been replaced or withdrawn."""
    mandate: str
    price_eur_per_mwh: Decimal | None = None
    """What the site is paid, in either direction."""
    redispatch: Redispatch | None = None

    @property
    def authority(self) -> Authority:
        """Redispatch protects the grid. An activation acts under the bid that won its capacity."""
        if self.kind.startswith("redispatch"):
            return Authority.protective(self.mandate, side="vpp")
        return Authority(self.mandate)

    @property
    def sign(self) -> int:
        return 1 if self.kind.endswith("_up") else -1

    @property
    def slots(self) -> Slots:
        first = slot_start(self.start)
        return Slots(first, -((first - self.end) // SLOT))

    def slot_at(self, moment: datetime) -> int:
        return (moment - slot_start(self.start)) // SLOT

    def hours_within(self, start: datetime, end: datetime) -> float:
        return max((min(end, self.end) - max(start, self.start)).total_seconds(), 0) / 3600
