"""What a later feature can add to planning and tracking, by having these methods."""

from collections.abc import Sequence
from datetime import datetime
from typing import Protocol, runtime_checkable

from leitwarte.model.limits import PowerLimit


@runtime_checkable
class LimitsPlans(Protocol):
    def plan_limits(self) -> Sequence[PowerLimit]:
        """What plans must keep to."""


@runtime_checkable
class ShiftsPosition(Protocol):
    def called_kw(self, now: datetime) -> float:
        """What it has called of the planned assets, on top of the position."""
