"""What a market on the grid tells it, by having these methods, and what it hears from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from leitwarte.model.fields import Json
from leitwarte.model.slots import Floats, Slots

if TYPE_CHECKING:
    from leitwarte.grid.placement import Powers


@runtime_checkable
class HoldsContracts(Protocol):
    def changes_kva(self, slots: Slots) -> Mapping[str, "Powers"]:
        """What its contracts change, by point and slot."""

    def timeline(self) -> list[Json]:
        """Its recent and coming contracts."""


@runtime_checkable
class SchedulesAssets(Protocol):
    def scheduled_kw(self, slots: Slots) -> Mapping[str, Floats]:
        """Its caps and targets, by asset and slot. NaN leaves an asset alone."""


@dataclass(frozen=True)
class InjectionsChanged:
    """A market publishes this when the look-ahead no longer fits what it has agreed."""


@dataclass(frozen=True)
class LookAheadUpdated:
    """The expected violations, and the limits on plans, have been worked out anew."""
