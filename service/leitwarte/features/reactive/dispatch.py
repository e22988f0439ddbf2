"""Clears the running quarter-hour again and again, so that the coupling point meets its goal."""

import asyncio
import copy
from collections.abc import Mapping
from datetime import datetime

from leitwarte.features.reactive.buyer import Buyer
from leitwarte.features.reactive.gauges import Gauges
from leitwarte.features.reactive.setup import Setup
from leitwarte.features.reactive.store import OWN, Clearing, Order, Store
from leitwarte.grid.flow import FlowError
from leitwarte.markets.reactive.curves import Curve
from leitwarte.markets.reactive.offers import capped
from leitwarte.markets.reactive.opf import Goal, Optimum
from leitwarte.markets.reactive.scene import Calculator
from leitwarte.markets.reactive.trust import Trust
from leitwarte.model.slots import slot_start

_MOVED_KVAR = 1.0


class Dispatch:
    def __init__(self, setup: Setup, store: Store, gauges: Gauges, buyer: Buyer) -> None:
        self._setup, self._store, self._gauges, self._buyer = setup, store, gauges, buyer
        self._calculator = Calculator(setup.settings)
        self.trust, self._slot = Trust(setup.response), slot_start(gauges.time)
        parties = (*setup.sellers, *setup.asset_bids)
        found = {key: store.latest_order(key, gauges.time) for key in parties}
        self._orders = {key: order for key, order in found.items() if order}
        self._stepped_s, self._stepped_from = 0.0, self._orders
        self._recorded_kvar: dict[str, float | None] = {}
        self.advice_kvar: Mapping[str, float] = {}
        """What would be ordered if the mode allowed it."""
        self.clearing: Clearing | None = None

    def orders(self, now: datetime) -> dict[str, Order]:
        return {key: each for key, each in self._orders.items() if each.time <= now < each.expires}

    async def clear(
        self, goal: Goal, until: datetime, is_binding: bool, now: datetime
    ) -> str | None:
        """Returns why nothing was ordered. Raises `LedgerError`."""
        slot, gauges = slot_start(now), copy.copy(self._gauges)  # as they stand now
        if slot != self._slot:
            self._slot, self.trust.reach_kvar = slot, {}

        def solve() -> tuple[Optimum, bool]:
            scene = gauges.scene(slot, self._curves(gauges, now, is_ramped=is_binding))
            return self._calculator.dispatch(scene, goal, self.trust.offset_kvar)

        try:
            found, is_safe = await asyncio.to_thread(solve)
        except FlowError as error:
            return str(error)
        self.clearing = _clearing(found, now)
        if not is_safe:
            return f"no dispatch keeps the limits of {', '.join(found.broken[:8])}"
        self.advice_kvar = {} if is_binding else found.q_kvar
        if is_binding:
            # A child without a setpoint is told so, and its answer shows when it is back.
            free = dict.fromkeys(self._setup.children.keys() & gauges.offers(slot).keys())
            await self._order(free | dict(found.q_kvar), until, now)
            self.trust.note(found.q_kvar, now)
        return None

    def rest(self, now: datetime) -> None:
        """While there is no clearing. The last setpoints run out by themselves."""
        self.advice_kvar = {}
        if not self.orders(now):
            self.trust, self.clearing = Trust(self._setup.response), None

    def _curves(self, gauges: Gauges, now: datetime, is_ramped: bool) -> dict[str, Curve]:
        slot, settings = slot_start(now), self._setup.settings
        offers, usable, curves = gauges.offers(slot), gauges.usable(slot), {}
        absent = {key for key in self._setup.children if self._buyer.absence(key, now)}
        for key in absent:
            self.trust.forget(key)
        # A clearing right after another, for a new goal, takes its place on the ramps.
        if abs(now.timestamp() - self._stepped_s) >= self._setup.clear_s / 2:
            self._stepped_s, self._stepped_from = now.timestamp(), self.orders(now)
            self.trust.judge(usable, gauges.metered_kvar, now)
        for key, whole in usable.items():
            if offers[key].is_audited or key in absent:
                continue
            affordable = capped(whole, offers[key].base_kvar, settings.price_cap_eur_per_mvarh)
            if (curve := self.trust.narrowed(key, affordable)) is None:
                continue
            last_kvar, seconds = gauges.metered_kvar[key], self._setup.clear_s
            if (order := self._stepped_from.get(key)) and order.q_kvar is not None:
                last_kvar, seconds = order.q_kvar, (now - order.time).total_seconds()
            half_kvar = (whole.high_kvar - whole.low_kvar) / 2
            step_kvar = half_kvar * settings.ramp_percent_per_min / 100 * seconds / 60
            ramped = curve.within(last_kvar - step_kvar, last_kvar + step_kvar)
            curves[key] = ramped if is_ramped else curve
        return curves

    async def _order(
        self, q_kvar: Mapping[str, float | None], until: datetime, now: datetime
    ) -> None:
        store, slot = self._store, slot_start(now)
        orders = {key: Order(q, now, until) for key, q in q_kvar.items()}
        ended = {key: Order(None, now, now) for key in self._orders.keys() - orders.keys()}
        moved = {
            key: order.q_kvar
            for key, order in (orders | ended).items()
            if _has_moved(self._recorded_kvar.get(key), order.q_kvar)
        }
        changes = [store.orders.put(slot, key, order) for key, order in (orders | ended).items()]
        await store.commit([*changes, store.clearings.put(slot, OWN, self.clearing)], now, moved)
        self._orders, self._recorded_kvar = orders, self._recorded_kvar | moved
        self._buyer.tell(orders, now)


def _clearing(found: Optimum, now: datetime) -> Clearing:
    powers = round(found.coupling_kvar, 3), round(found.shortfall_kvar, 3) + 0.0
    return Clearing(now, *powers, found.cost_eur_per_h, found.converged, found.broken)


def _has_moved(before: float | None, after: float | None) -> bool:
    if before is None or after is None:
        return before is not after
    return abs(after - before) >= _MOVED_KVAR
