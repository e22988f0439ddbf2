"""Typed events. Listeners hear each one at once, in the order in which they have subscribed."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar

from leitwarte.kernel.alarms import Alarms

Event = TypeVar("Event")


class Events:
    def __init__(self, alarms: Alarms) -> None:
        self._alarms = alarms
        self._listeners: dict[type, list[Callable[[Any], object]]] = defaultdict(list)

    def subscribe(self, kind: type[Event], listener: Callable[[Event], object]) -> None:
        self._listeners[kind].append(listener)

    def publish(self, event: object) -> None:
        """A listener that fails is an alarm, and reaches neither the publisher nor the others."""
        for number, listener in enumerate(self._listeners[type(event)], start=1):
            with self._alarms.contained(f"listener {number} to {type(event).__name__}"):
                listener(event)


@dataclass(frozen=True)
class InterlockMoved:
    """An operator has set or released an interlock, or has changed the mode."""

    name: str
    is_for_one_asset: bool = False


@dataclass(frozen=True)
class ModeChanged:
    """It comes after `InterlockMoved`, once the approvals that carry over are in place."""


@dataclass(frozen=True)
class BusConnected:
    """What was announced while the bus was away has reached nobody."""


@dataclass(frozen=True)
class PlanWanted:
    """Something has changed that plans rest on."""

    reason: str


@dataclass(frozen=True)
class SwitchesReported:
    """A device tells how switches stand, by their names in the grid model."""

    device_id: str
    closed: Mapping[str, bool]
    time: datetime
