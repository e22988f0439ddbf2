"""The assets as the solver sees them, given what is known of their state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from leitwarte.forecast.outlook import Outlook, corrected_kw, error_weights
from leitwarte.model.assets import Asset, BaseAsset, Battery, Biomass, Load, Renewable
from leitwarte.model.limits import PowerLimit
from leitwarte.model.market import rules_for
from leitwarte.model.readings import FleetState
from leitwarte.model.reserve import Award, Call
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT_H, Floats, Slots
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
    """Turns each asset into a unit or a store, and notes what had to be left out."""

    def __init__(
        self,
        site: Site,
        day: date,
        outlook: Outlook,
        hours: Floats,
        situation: Situation,
        caution: Caution,
    ) -> None:
        self._site, self._day, self._outlook, self._hours = site, day, outlook, hours
        self._situation, self._caution = situation, caution
        self._rules = rules_for(site.market, day)
        self._weights = error_weights(outlook.slots, situation.fleet.time)
        self._zero = np.zeros(outlook.slots.count)
        self.units: list[Unit] = []
        self.stores: list[Store] = []
        self.notes: list[str] = []
        self.forecast_gaps: dict[str, str] = {}
        for asset in site.planned_assets.values():
            self._add(asset)

    def _add(self, asset: Asset) -> None:
        if asset.id in self._situation.absent:
            self.units.append(Unit(asset.id, "absent", self._zero, self._zero, 0.0))
        elif isinstance(asset, Battery):
            self.stores.append(self._store(asset))
        elif isinstance(asset, Biomass):
            self.units.append(self._biomass(asset))
        elif isinstance(asset, Renewable):
            self.units.append(self._renewable(asset))
        else:
            self.units.append(self._load(asset))

    def _held_kw(self, asset: BaseAsset) -> Floats | None:
        """The asset's fixed power in each slot that is mostly held, and NaN in the others."""
        if asset.id not in self._situation.held:
            return None
        power_kw, until = self._situation.held[asset.id]
        held = [start + timedelta(minutes=7.5) < until for start in self._outlook.slots]
        return np.where(held, np.clip(power_kw, *asset.range_kw), np.nan)

    def _bounds(self, asset: BaseAsset, low_kw: Floats, high_kw: Floats) -> tuple[Floats, Floats]:
        held_kw = self._held_kw(asset)
        if held_kw is None:
            return low_kw, high_kw
        if isinstance(asset, Renewable):
            held_kw = np.minimum(held_kw, high_kw)
        free = np.isnan(held_kw)
        return np.where(free, low_kw, held_kw), np.where(free, high_kw, held_kw)

    def _limit_kw(self, asset: Asset) -> float:
        return min(asset.rated_kw, self._situation.fleet.available_kw.get(asset.id, np.inf))

    def _forecast_kw(self, asset: Renewable | Load) -> Floats:
        forecast_kw = self._outlook.forecast_kw(asset)
        if (missing := np.isnan(forecast_kw)).any():
            key = self._site.forecast_of(asset)[0]
            if key not in self.forecast_gaps:
                self.forecast_gaps[key] = self._outlook.slots.describe(missing, self._site.zone)
            # Nothing is sold on a forecast that is not there; the gap is named instead.
            forecast_kw = np.where(missing, 0.0, forecast_kw)
        return forecast_kw

    def _renewable(self, asset: Renewable) -> Unit:
        available_kw = self._forecast_kw(asset)
        measured_kw = self._situation.fleet.available_kw.get(asset.id)
        expected_kw = self._situation.expected_kw.get(asset.id)
        if measured_kw is not None and expected_kw is not None:
            available_kw = corrected_kw(
                available_kw, expected_kw, measured_kw, self._weights, asset.range_kw[1]
            )
        held = asset.id in self._situation.held
        sold_kw = available_kw if held else available_kw * self._caution.sold_share
        percent = self._caution.reserve_reliability_percent
        low_kw, high_kw = self._bounds(asset, self._zero, sold_kw)
        return Unit(
            id=asset.id,
            kind="renewable",
            low_kw=low_kw,
            high_kw=high_kw,
            cost_eur_per_mwh=asset.cost_eur_per_mwh,
            weather_driven=not held,
            premium_eur_per_mwh=asset.premium_eur_per_mwh,
            products=asset.prequalified,
            reach=(1.0, 1.0, 1.0),
            firm_share=self._outlook.firm_share(asset, percent) if percent else 1.0,
            spare_kw=available_kw - sold_kw,
        )

    def _biomass(self, asset: Biomass) -> Unit:
        high = self._limit_kw(asset)
        low = min(asset.min_kw, high)
        initial_kw = self._situation.initial_kw.get(asset.id, 0.5 * asset.rated_kw)
        ramp_kw = 15 * (asset.ramp_kw_per_min or np.inf)
        ramps = ramp_kw < high - low and asset.id not in self._situation.held
        low_kw, high_kw = self._bounds(asset, self._zero + low, self._zero + high)
        return Unit(
            id=asset.id,
            kind="biomass",
            low_kw=low_kw,
            high_kw=high_kw,
            cost_eur_per_mwh=asset.cost_eur_per_mwh,
            ramp_kw_per_slot=ramp_kw if ramps else None,
            initial_kw=min(max(initial_kw, low), high),
            premium_eur_per_mwh=asset.premium_eur_per_mwh,
            products=asset.prequalified,
            reach=self._reach(asset, high - low),
        )

    def _reach(self, asset: Biomass, span_kw: float) -> tuple[float, float, float]:
        ramp_kw_per_s = (asset.ramp_kw_per_min or np.inf) / 60
        fcr_kw, afrr_kw, mfrr_kw = (
            min(ramp_kw_per_s * rules.activation_s, asset.rated_kw)
            for rules in (self._rules.fcr, self._rules.afrr, self._rules.mfrr)
        )
        # Rounded, so that plants which differ only in size can be planned as one.
        fcr, afrr, mfrr = (
            round(min(kw / span_kw, 1.0), 10) if span_kw > 0 else 0.0
            for kw in (asset.fcr_share * fcr_kw, afrr_kw, mfrr_kw)
        )
        return fcr, afrr, mfrr

    def _store(self, battery: Battery) -> Store:
        soc, limit_kw = self._situation.soc.get(battery.id, battery.soc), self._limit_kw(battery)
        forced_kw = self._held_kw(battery)
        if forced_kw is None:
            return Store(battery, soc, self._zero + limit_kw, self._zero + np.nan)
        # It holds that power until it is full or empty.
        can_give_kwh = max(soc - battery.soc_min, 0) * battery.capacity_kwh
        can_take_kwh = max(battery.soc_max - soc, 0) * battery.capacity_kwh
        given_kwh = np.clip(
            np.cumsum(np.clip(forced_kw, -limit_kw, limit_kw) * self._hours),
            -can_take_kwh / battery.charge_efficiency,
            can_give_kwh * battery.discharge_efficiency,
        )
        forced_kw = np.diff(given_kwh, prepend=0) / self._hours
        return Store(battery, soc, self._zero + limit_kw, forced_kw)

    def _load(self, load: Load) -> Unit:
        if load.energy_kwh is None:
            fixed_kw = -self._forecast_kw(load)
            low_kw, high_kw = self._bounds(load, fixed_kw, fixed_kw)
            return Unit(load.id, "load", low_kw, high_kw, -load.cost_eur_per_mwh)
        runs = self._window(load, self._outlook.slots)
        most = self._limit_kw(load)
        low_kw, high_kw = self._bounds(load, -most * runs, -min(load.min_kw, most) * runs)
        wanted_kwh = min(0.0, self._consumed_elsewhere_kwh(load) - load.energy_kwh)
        energy_kwh = float(np.clip(wanted_kwh, low_kw @ self._hours, high_kw @ self._hours))
        if energy_kwh - wanted_kwh > 0.01 * load.energy_kwh:
            self.notes.append(f"{load.id} will get {energy_kwh - wanted_kwh:.0f} kWh too little")
        return Unit(load.id, "load", low_kw, high_kw, -load.cost_eur_per_mwh, energy_kwh=energy_kwh)

    def _window(self, load: Load, slots: Slots) -> Floats:
        zone = self._site.zone
        return np.array([load.may_run_at(start.astimezone(zone).time()) for start in slots], float)

    def _consumed_elsewhere_kwh(self, load: Load) -> float:
        """The day's energy outside the planned time: as measured, else spread evenly."""
        assert load.energy_kwh is not None
        day = Slots.of_day(self._day, self._site.zone)
        window = self._window(load, day)
        even_kw = window * load.energy_kwh / max(window.sum() * SLOT_H, SLOT_H)
        consumed_kwh = 0.0
        for start, assumed_kw in zip(day, even_kw.tolist(), strict=True):
            index = self._outlook.slots.index(start)
            hours = SLOT_H if index is None else SLOT_H - self._hours[index]
            consumed_kwh -= hours * self._situation.load_kw.get(start, {}).get(load.id, -assumed_kw)
        return consumed_kwh
