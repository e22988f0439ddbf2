"""One member in one quarter-hour: from its devices to orders, and from fills to setpoints."""

from collections.abc import Mapping, Sequence
from datetime import datetime, time
from typing import NamedTuple

import numpy as np

from leitwarte.control.arbiter import clamp
from leitwarte.features.community.records import Setting
from leitwarte.forecast.outlook import Outlook, corrected_kw, error_weights
from leitwarte.grid.model import GridModel
from leitwarte.grid.resources import GUARANTEED_KW, guaranteed_kw
from leitwarte.markets.community import storage
from leitwarte.markets.community.agents import Decision, View, as_orders
from leitwarte.markets.community.book import Book
from leitwarte.markets.community.terms import LEAST_KWH, Member, Order, Rules
from leitwarte.model.assets import Asset
from leitwarte.model.community_settings import MemberSettings
from leitwarte.model.readings import FleetState
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, SLOT_H, SLOT_S, Floats

DEMAND = "(demand)"  # no member can give an order this id


class Known(NamedTuple):
    """The members' devices at a gate. Nothing in it changes afterwards."""

    start: datetime
    model: GridModel
    fleet: FleetState
    outlook: Outlook
    """From the quarter-hour of `fleet.time` on."""
    free_kw: Mapping[str, float]
    """What each asset last did without a setpoint."""


class Shares(NamedTuple):
    """What the devices are to do, in kWh. The battery discharges when positive."""

    pv_kwh: float
    battery_kwh: float
    flexible_kwh: float


def wanted_kw(site: Site, load: Asset, outlook: Outlook, free_kw: Mapping[str, float]) -> Floats:
    """By slot, as a positive power. One of which nothing is known is not taken to be off."""
    slots = outlook.slots
    if load.daily_energy_kwh is not None:
        zone_times = (start.astimezone(site.zone).time() for start in slots)
        return np.where([load.may_run_at(at) for at in zone_times], _even_kw(load), 0.0)
    assumed_kw = abs(free_kw.get(load.id, min(load.rated_kw, GUARANTEED_KW)))
    forecast_kw = (
        outlook.forecast_kw(load) if load.forecast_series else np.full(slots.count, np.nan)
    )
    return np.nan_to_num(forecast_kw, nan=assumed_kw)


def _even_kw(load: Asset) -> float:
    assert load.daily_energy_kwh is not None
    starts = (time(minute // 60, minute % 60) for minute in range(0, 24 * 60, 15))
    return load.daily_energy_kwh / (SLOT_H * sum(map(load.may_run_at, starts)))


class Home:
    def __init__(
        self, terms: MemberSettings, member: Member, known: Known, rules: Rules, prices: Floats
    ) -> None:
        """`prices` has the rows spot, buying and selling."""
        self._terms, self._member, self._known = terms, member, known
        self._row = (known.start - known.outlook.slots.start) // SLOT
        self._loads_kw = {key: self._load_kw(key) for key in terms.controllable}
        """The legal minimum of what each wants, and all of it."""
        firm_kw = sum(least_kw for least_kw, _ in self._loads_kw.values())
        flexible_kw = sum(all_kw for _, all_kw in self._loads_kw.values()) - firm_kw
        firm_kw += self._load_kw(terms.household)[1] if terms.household else 0.0
        spot, buy, sell = prices
        battery, soc = self._battery()
        self.view = View(
            bands=rules.bands(spot[0].item()),
            attitude=member.attitude,
            load_kwh=firm_kw * SLOT_H,
            pv_kwh=self._pv_kwh(),
            spot_eur_per_mwh=spot,
            buy_eur_per_mwh=buy,
            sell_eur_per_mwh=sell,
            battery=battery,
            soc=soc,
            flexible_kwh=flexible_kw * SLOT_H,
        )
        self.orders: list[Order] = []
        self._own_battery_kwh: float | None = None
        """As its agent has decided; None without one."""

    def follow(self, decision: Decision) -> None:
        """Raises an `InputError`. What is beyond the connection limit is not ordered."""
        book, orders = Book([self._member], self.view.bands), []
        room_kwh = dict.fromkeys(("buy", "sell"), self._member.connection_kw * SLOT_H)
        wishes = as_orders(self._member, decision, must_serve=True)
        for wish in sorted(wishes, key=lambda order: not order.must_serve):
            if (energy_kwh := min(wish.energy_kwh, room_kwh[wish.side])) > LEAST_KWH:
                book.place(order := wish._replace(energy_kwh=energy_kwh))
                room_kwh[wish.side] -= energy_kwh
                orders.append(wish if wish.must_serve else order)
        bought_kwh = sum(order.energy_kwh for order in orders if order.must_serve)
        self.orders = orders + self._demand(decision.own_battery_kwh + bought_kwh)
        self._own_battery_kwh = decision.own_battery_kwh

    def take(self, own: Sequence[Order]) -> None:
        """The member's own orders, but for those that a new spot price has put out of band."""
        bands = self.view.bands
        valid = [order for order in own if bands.of(order.side).holds(order.limit_eur_per_mwh)]
        self.orders = valid + self._demand(0.0)

    def shares(self, filled_kwh: Mapping[tuple[str, str], float]) -> Shares:
        """What brings the home to its traded position. The battery acts before any loss."""
        view = self.view
        sold_kwh = {
            order.id: filled_kwh[order.member, order.id] * (1 if order.side == "sell" else -1)
            for order in self.orders
        }
        lack_kwh = sum(sold_kwh.values()) - view.surplus_kwh
        if self._own_battery_kwh is None:
            battery_kwh = clamp(lack_kwh, *view.battery.range_kwh(view.soc)) if view.battery else 0
        else:
            traded = (kwh for key, kwh in sold_kwh.items() if key.startswith("battery-"))
            battery_kwh = self._own_battery_kwh + sum(traded)
        lack_kwh -= battery_kwh
        return Shares(
            clamp(view.pv_kwh + lack_kwh, 0, view.pv_kwh),
            battery_kwh,
            clamp(view.flexible_kwh - lack_kwh, 0, view.flexible_kwh),
        )

    def unserved_kwh(self, shares: Shares) -> float:
        return self.view.pv_kwh - shares.pv_kwh + self.view.flexible_kwh - shares.flexible_kwh

    def settings(self, shares: Shares, is_tight: bool) -> dict[str, Setting]:
        """Where the grid has room, PV may exceed its forecast up to the connection limit."""
        view, terms, assets = self.view, self._terms, self._known.model.site.assets
        found, battery_kw = {}, shares.battery_kwh / SLOT_H
        if terms.battery and view.battery:
            found[terms.battery] = Setting(battery_kw)
        if terms.pv:
            cap_kw = shares.pv_kwh / SLOT_H
            if not is_tight and shares.pv_kwh > view.pv_kwh - LEAST_KWH:
                used_kw = (view.load_kwh + shares.flexible_kwh) / SLOT_H - battery_kw
                cap_kw = max(cap_kw, terms.connection_kw + used_kw)
            if cap_kw < assets[terms.pv].range_kw[1]:  # a battery without control stops charging
                found[terms.pv] = Setting(cap_kw, max(cap_kw + min(battery_kw, 0), 0))
        is_dimmed = shares.flexible_kwh < view.flexible_kwh - LEAST_KWH
        served = shares.flexible_kwh / view.flexible_kwh if is_dimmed else 1.0
        for key, (least_kw, all_kw) in self._loads_kw.items():
            p_kw = -least_kw - served * (all_kw - least_kw)
            if is_dimmed and all_kw > least_kw:
                found[key] = Setting(p_kw, p_kw)
            elif assets[key].daily_energy_kwh:
                found[key] = Setting(p_kw)
        return found

    def _demand(self, covered_kwh: float) -> list[Order]:
        """The must-serve order for the firm demand that nothing else covers."""
        view, member = self.view, self._member
        if (lack_kwh := view.load_kwh - view.pv_kwh - covered_kwh) <= LEAST_KWH:
            return []
        low, high = view.bands.buy
        prices = (high, low + view.attitude * (high - low))
        return [Order(DEMAND, member.id, member.bus, "buy", lack_kwh, *prices, must_serve=True)]

    def _load_kw(self, key: str) -> tuple[float, float]:
        known = self._known
        load = known.model.site.assets[key]
        if key in known.fleet.halted:
            return 0.0, 0.0
        all_kw = wanted_kw(known.model.site, load, known.outlook, known.free_kw)[self._row].item()
        return min(
            all_kw, max(guaranteed_kw(known.model, load) or 0.0, -load.running_range_kw[1])
        ), all_kw

    def _pv_kwh(self) -> float:
        """Its forecast, corrected by what it could give now. What is unknown is not offered."""
        if self._terms.pv is None or self._terms.pv in self._known.fleet.halted:
            return 0.0
        fleet, outlook = self._known.fleet, self._known.outlook
        plant = self._known.model.site.assets[self._terms.pv]
        now_kw = fleet.available_kw.get(plant.id)
        p_kw = (
            outlook.forecast_kw(plant)[: self._row + 1]
            if plant.forecast_series
            else np.array([np.nan])
        )
        if np.isnan(p_kw).any():
            return (self._known.free_kw.get(plant.id, 0.0) if now_kw is None else now_kw) * SLOT_H
        if now_kw is not None:
            rows = np.arange(len(p_kw))
            at = (fleet.time - outlook.slots.start).total_seconds() / SLOT_S - 0.5
            weights = error_weights(outlook.slots, fleet.time)[rows]
            expected_kw = float(np.interp(at, rows, p_kw))
            p_kw = corrected_kw(p_kw, expected_kw, now_kw, weights, plant.range_kw[1])
        return max(float(p_kw[-1]), 0.0) * SLOT_H

    def _battery(self) -> tuple[storage.Battery | None, float]:
        """With its charge at the start of delivery. One that cannot be steered is left out."""
        fleet, key = self._known.fleet, self._terms.battery
        if key is None or key not in fleet.p_kw or key not in fleet.soc:
            return None, 0.0
        if key in fleet.disobedient or key in fleet.halted:
            return None, 0.0
        asset = self._known.model.site.assets[key].storage
        assert asset is not None
        battery = storage.Battery(
            capacity_kwh=asset.capacity_kwh,
            rated_kw=asset.rated_kw,
            charge_efficiency=asset.charge_efficiency,
            discharge_efficiency=asset.discharge_efficiency,
            wear_eur_per_mwh=asset.cost_eur_per_mwh,
            soc_min=asset.soc_min,
            soc_max=asset.soc_max,
        )
        hours = max((self._known.start - fleet.time).total_seconds(), 0) / 3600
        return battery, clamp(battery.soc_after(fleet.soc[key], fleet.p_kw[key] * hours), 0, 1)
