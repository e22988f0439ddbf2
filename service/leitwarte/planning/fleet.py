"""The assets as the solver sees them, given what is known of their state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from leitwarte.forecast.outlook import Outlook, corrected_kw, error_weights
from leitwarte.model.assets import Asset
from leitwarte.model.limits import PowerLimit
from leitwarte.model.market import ReserveRules, rules_for
from leitwarte.model.readings import FleetState
from leitwarte.model.reserve import Award, Call
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT_H, Floats, Slots
from leitwarte.planning.blocks.units import power_block
from leitwarte.planning.problem import Store, Unit

STUCK_FOR = timedelta(hours=1)  # how long an asset that ignores setpoints is expected to go on


@dataclass(frozen=True)
class Situation:
    """Where planning starts from. What is not given is taken from the site file."""

    fleet: FleetState
    absent: Mapping[str, datetime] = field(default_factory=dict)
    """Assets that cannot be counted on, and when they might be back."""
    held: Mapping[str, tuple[float, datetime]] = field(default_factory=dict)
    """Assets that the schedule does not command: their power, and until when."""
    soc: Mapping[str, float] = field(default_factory=dict)
    initial_kw: Mapping[str, float] = field(default_factory=dict)
    load_kw: Mapping[datetime, Mapping[str, float]] = field(default_factory=dict)
    """The loads' measured mean power in each slot so far."""
    expected_kw: Mapping[str, float] = field(default_factory=dict)
    """What the forecasts say of this moment."""
    limits: Sequence[PowerLimit] = ()
    """They outrank the position and the final charge. Assets that are not planned count as 0."""
    awards: Sequence[Award] = ()
    """Reserve that must be held. It outranks the position, and limits outrank it."""
    calls: Sequence[Call] = ()
    """They add to the position, where there is one, and close their slots to trading."""

    def expecting_returns(self) -> "Situation":
        """Around a position, a short silence must not have a whole day bought back."""
        idle = {key: (0.0, back) for key, back in self.absent.items()}
        return replace(self, absent={}, held={**self.held, **idle})


class Caution(NamedTuple):
    """How far the forecasts of PV and wind are trusted."""

    sold_share: Floats
    reserve_reliability_percent: float
    """Zero trusts them whole."""


class FleetInputs:
    """Has each asset state itself as a unit or a store, and notes what had to be left out.

    Its attributes and methods are what a kind's `planned_as` works with. Arrays run over the slots.
    """

    def __init__(
        self,
        site: Site,
        day: date,
        outlook: Outlook,
        hours: Floats,
        situation: Situation,
        caution: Caution,
    ) -> None:
        self._site, self._day = site, day
        self.outlook, self.hours, self.situation, self.caution = outlook, hours, situation, caution
        self._rules = rules_for(site.market, day)
        self._weights = error_weights(outlook.slots, situation.fleet.time)
        self.zero = np.zeros(outlook.slots.count)
        self.units: list[Unit] = []
        self.stores: list[Store] = []
        self.notes: list[str] = []
        self.forecast_gaps: dict[str, str] = {}
        for asset in site.planned_assets.values():
            if asset.id in situation.absent:
                idle = Unit(asset.id, power_block, self.zero, self.zero, 0.0, poolable=True)
                self.units.append(idle)
            elif isinstance(planned := asset.planned_as(self), Store):
                self.stores.append(planned)
            else:
                self.units.append(planned)

    def held_kw(self, asset: Asset) -> Floats | None:
        """The asset's fixed power in each slot that is mostly held, and NaN in the others."""
        if asset.id not in self.situation.held:
            return None
        power_kw, until = self.situation.held[asset.id]
        held = [start + timedelta(minutes=7.5) < until for start in self.outlook.slots]
        return np.where(held, np.clip(power_kw, *asset.range_kw), np.nan)

    def bounds(self, asset: Asset, low_kw: Floats, high_kw: Floats) -> tuple[Floats, Floats]:
        """These bounds, but pinned where the asset is held, as by an override."""
        held_kw = self.held_kw(asset)
        if held_kw is None:
            return low_kw, high_kw
        if asset.weather:
            held_kw = np.minimum(held_kw, high_kw)
        free = np.isnan(held_kw)
        return np.where(free, low_kw, held_kw), np.where(free, high_kw, held_kw)

    def limit_kw(self, asset: Asset) -> float:
        """Its rating, or less if it is known to be able to do no more."""
        return min(asset.rated_kw, self.situation.fleet.available_kw.get(asset.id, np.inf))

    def forecast_kw(self, asset: Asset) -> Floats:
        """What its forecast says it could give or will take, as a positive power."""
        forecast_kw = self.outlook.forecast_kw(asset)
        if (missing := np.isnan(forecast_kw)).any():
            key = self._site.forecast_of(asset)[0]
            if key not in self.forecast_gaps:
                self.forecast_gaps[key] = self.outlook.slots.describe(missing, self._site.zone)
            # Nothing is sold on a forecast that is not there; the gap is named instead.
            forecast_kw = np.where(missing, 0.0, forecast_kw)
        return forecast_kw

    def available_kw(self, asset: Asset) -> Floats:
        """Its forecast, corrected by what the weather is measured to allow now."""
        forecast_kw = self.forecast_kw(asset)
        measured_kw = self.situation.fleet.available_kw.get(asset.id)
        expected_kw = self.situation.expected_kw.get(asset.id)
        if measured_kw is None or expected_kw is None:
            return forecast_kw
        return corrected_kw(forecast_kw, expected_kw, measured_kw, self._weights, asset.range_kw[1])

    def reach(self, asset: Asset, span_kw: float) -> tuple[float, float, float]:
        """`Unit.reach`, for an asset whose bounds lie `span_kw` apart."""

        def share(rules: ReserveRules, is_fcr: bool = False) -> float:
            reach_kw = asset.reserve_reach_kw(rules.activation_s, is_fcr)
            # Rounded, so that plants which differ only in size can be planned as one.
            return round(min(reach_kw / span_kw, 1.0), 10) if span_kw > 0 else 0.0

        return share(self._rules.fcr, is_fcr=True), share(self._rules.afrr), share(self._rules.mfrr)

    def may_run(self, asset: Asset, slots: Slots | None = None) -> Floats:
        """1 in the slots in which it may run, and 0 in the others."""
        zone, starts = self._site.zone, self.outlook.slots if slots is None else slots
        return np.array([asset.may_run_at(at.astimezone(zone).time()) for at in starts], float)

    def drawn_elsewhere_kwh(self, consumer: Asset, daily_kwh: float) -> float:
        """Its energy of this day outside the planned time: as measured, else an even share."""
        day = Slots.of_day(self._day, self._site.zone)
        window = self.may_run(consumer, day)
        even_kw = window * daily_kwh / max(window.sum() * SLOT_H, SLOT_H)
        drawn_kwh = 0.0
        for start, assumed_kw in zip(day, even_kw.tolist(), strict=True):
            index = self.outlook.slots.index(start)
            hours = SLOT_H if index is None else SLOT_H - self.hours[index]
            drawn_kwh -= hours * self.situation.load_kw.get(start, {}).get(consumer.id, -assumed_kw)
        return drawn_kwh
