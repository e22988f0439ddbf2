"""The energy that the planned assets deliver in each slot, from their readings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from leitwarte.model.assets import Asset
from leitwarte.model.readings import FleetState
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, slot_start

DARK = 0.05  # of a PV plant's rating


def is_dark(asset: Asset, expected_kw: Mapping[str, float]) -> bool:
    """Whether it is a PV plant whose inverter may well have switched off."""
    return (
        asset.weather == "sun" and expected_kw.get(asset.id, asset.rated_kw) < DARK * asset.rated_kw
    )


@dataclass
class MeteredSlot:
    start: datetime
    seconds: float = 0.0
    """How much of the slot was measured."""
    net_kw: float = 0.0
    """The mean over that time."""
    complete: bool = True
    """Whether every planned asset was read throughout that time."""
    load_kw: dict[str, float] = field(default_factory=dict)


class SlotMeter:
    def __init__(self, site: Site, earlier: Iterable[MeteredSlot] = ()) -> None:
        self._planned = site.planned_assets.keys()
        self._loads = [key for key, asset in site.planned_assets.items() if asset.is_consumer]
        self._longest_step = timedelta(seconds=site.site.stale_after_s)
        self._last: datetime | None = None
        self.slots = {slot.start: slot for slot in earlier}

    def add(self, fleet: FleetState) -> None:
        """Count the present readings for the time since the last call."""
        since, self._last = self._last, fleet.time
        measured_kw = [p_kw for key, p_kw in fleet.p_kw.items() if key in self._planned]
        if since is None or not measured_kw or fleet.time - since > self._longest_step:
            return
        while since < fleet.time:
            start = slot_start(since)
            until = min(fleet.time, start + SLOT)
            slot = self.slots.setdefault(start, MeteredSlot(start))
            step_s = (until - since).total_seconds()
            slot.seconds += step_s
            weight = step_s / slot.seconds
            slot.net_kw += weight * (sum(measured_kw) - slot.net_kw)
            slot.complete &= len(measured_kw) == len(self._planned)
            for key in self._loads:
                if key in fleet.p_kw:
                    mean_kw = slot.load_kw.get(key, fleet.p_kw[key])
                    slot.load_kw[key] = mean_kw + weight * (fleet.p_kw[key] - mean_kw)
            since = until

    def required_kw(
        self, position_kw: float, now: datetime, shortest_s: float, called_kwh: float = 0.0
    ) -> float:
        """The power from now on with which the slot's energy meets the position.

        Time that was not measured counts as on target. The error is spread over at least
        `shortest_s`, so that a slot's last seconds do not swing the assets. `called_kwh` is the
        part of the energy so far that was given for calls, and so is no error.
        """
        start = slot_start(now)
        slot = self.slots.get(start, MeteredSlot(start))
        left_s = max((start + SLOT - now).total_seconds(), shortest_s)
        missing_kws = (position_kw - slot.net_kw) * slot.seconds + 3600 * called_kwh
        return position_kw + missing_kws / left_s

    def forget_before(self, moment: datetime) -> None:
        self.slots = {start: slot for start, slot in self.slots.items() if start >= moment}
