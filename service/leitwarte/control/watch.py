"""From raw readings to what control and planning can count on."""

import math
from collections.abc import Container, Mapping
from datetime import datetime

from leitwarte.control.arbiter import clamp
from leitwarte.control.charge import Charges
from leitwarte.control.obedience import Obedience
from leitwarte.control.weather import RenewablePower
from leitwarte.model.assets import Asset
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.site import Site

_NEARLY_EMPTY = 0.05


def _plausible_kw(asset: Asset) -> tuple[float, float]:
    """Far outside its rating, or with the wrong sign, a reading is a sensor's fault."""
    gives, takes = not asset.is_consumer, asset.range_kw[0] < 0
    return -(1.5 if takes else 0.1) * asset.rated_kw, (1.5 if gives else 0.1) * asset.rated_kw


class FleetWatch:
    def __init__(self, site: Site, last_soc: Mapping[str, float]) -> None:
        self._site = site
        self._obedience, self._charges = Obedience(site), Charges(site, last_soc)
        self._renewables = RenewablePower(site)
        self._plausible_kw = {key: _plausible_kw(asset) for key, asset in site.assets.items()}
        self._dispatchable = [a for a in site.assets.values() if a.id not in site.renewables]
        self._ramps_kw_per_min = {
            asset.id: asset.max_ramp_kw_per_min
            for asset in self._dispatchable
            if asset.max_ramp_kw_per_min < math.inf
        }
        self._last: datetime | None = None

    def assess(
        self,
        snapshot: Snapshot,
        asked_kw: Mapping[str, float],
        expected_kw: Mapping[str, float],
        halted: Container[str] = (),
        limited: Container[str] = (),
    ) -> FleetState:
        """`asked_kw` holds the setpoints in force, `expected_kw` the forecasts for now.

        The `halted` were sent to zero without a ramp, so theirs starts where they are. The
        setpoints of the `limited` are bounds.
        """
        step_s = self._step_s(snapshot.time)
        p_kw, implausible = {}, set()
        for key, reading in snapshot.readings.items():
            low_kw, high_kw = self._plausible_kw[key]
            if (power_kw := reading.p_kw) is not None and low_kw <= power_kw <= high_kw:
                p_kw[key] = power_kw
            else:
                implausible.add(key)
        # A battery that is out of sight is taken to do as it is asked.
        soc = self._charges.update(snapshot, step_s, {**asked_kw, **p_kw})
        available_kw = self._renewables.available_kw(snapshot, p_kw, asked_kw, expected_kw)
        disobedient = self._obedience.offenders(snapshot, p_kw, asked_kw, limited)
        derated_kw = self._obedience.derated_kw()
        for asset in self._dispatchable:
            limits_kw = (self._reported_kw(asset, snapshot, soc), derated_kw.get(asset.id))
            if known_kw := [limit_kw for limit_kw in limits_kw if limit_kw is not None]:
                available_kw[asset.id] = min(asset.rated_kw, *known_kw)
        return FleetState(
            snapshot.time,
            p_kw,
            soc,
            available_kw,
            disobedient,
            implausible=frozenset(implausible),
            weak=frozenset({*derated_kw, *self._renewables.tripped}),
            soc_estimated=self._charges.estimated(snapshot),
            reach_kw=self._reach_kw(step_s, p_kw, asked_kw, halted),
        )

    def _step_s(self, now: datetime) -> float:
        """The time since the last cycle, unless the clock has jumped."""
        last, self._last = self._last, now
        step_s = (now - last).total_seconds() if last else self._site.site.cycle_s
        return clamp(step_s, 0.0, self._site.site.setpoint_ttl_s)

    @staticmethod
    def _reported_kw(asset: Asset, snapshot: Snapshot, soc: Mapping[str, float]) -> float | None:
        reading = snapshot.readings.get(asset.id)
        if reading is None or reading.available_kw is None:
            return None
        if (store := asset.storage) and soc[asset.id] <= store.soc_min + _NEARLY_EMPTY:
            return None  # some report what they could discharge, which would keep them empty
        return abs(reading.available_kw)

    def _reach_kw(
        self,
        step_s: float,
        p_kw: Mapping[str, float],
        asked_kw: Mapping[str, float],
        halted: Container[str],
    ) -> dict[str, tuple[float, float]]:
        reach_kw = {}
        for key, ramp_kw_per_min in self._ramps_kw_per_min.items():
            from_kw = p_kw.get(key)
            if key not in halted:
                from_kw = asked_kw.get(key, from_kw)
            if from_kw is not None:
                step_kw = ramp_kw_per_min * step_s / 60
                reach_kw[key] = (from_kw - step_kw, from_kw + step_kw)
        return reach_kw
