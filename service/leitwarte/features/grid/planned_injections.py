"""What the rest of the daemon means to do, in the terms that the grid side works with."""

import math
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from leitwarte.features.forecasts.public import series_of
from leitwarte.features.grid.contributions import HoldsContracts, SchedulesAssets
from leitwarte.features.trading.public import trading_of
from leitwarte.forecast.outlook import Outlook
from leitwarte.grid.light import Light
from leitwarte.grid.placement import Factors, Powers
from leitwarte.grid.prospect import Knowledge, commanded_kw, factors_of, horizon
from leitwarte.grid.watch import GridWatch, Moment
from leitwarte.kernel.feature import Services
from leitwarte.model.authority import Authority
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.slots import Floats, Slots, local_day, slot_start
from leitwarte.planning.timetable import trades


class PlannedInjections:
    def __init__(self, services: Services) -> None:
        self.site, self.overrides, self.interlocks = (
            services.site,
            services.overrides,
            services.interlocks,
        )
        self._features, self._setpoints = services.features, services.setpoints
        self._allows, self.series = services.approvals.allows, series_of(services.features)
        trading = trading_of(services.features)
        self.plans, self.trader = trading.plans, trading.trader
        self.agreed_kw: Mapping[str, float] = {}
        """The targets and caps of the plan in force, with what contracts change, now."""
        self._planned_kw: Mapping[str, float] = {}
        self._factors = Factors()
        self._basis: tuple[object, ...] = ()

    def changes_kva(self, slots: Slots) -> Mapping[str, Powers]:
        """What the markets' contracts change, by point and slot."""
        total_kva: dict[str, Powers] = {}
        for market in self._features.offering(HoldsContracts):
            for point, kva in market.changes_kva(slots).items():
                total_kva[point] = total_kva[point] + kva if point in total_kva else kva
        return total_kva

    def scheduled_kw(self, slots: Slots) -> Mapping[str, Floats]:
        """The markets' caps and targets, by asset and slot. NaN leaves an asset alone."""
        markets = self._features.offering(SchedulesAssets)
        return {key: kw for each in markets for key, kw in each.scheduled_kw(slots).items()}

    def moment(
        self, snapshot: Snapshot, fleet: FleetState, expected_kw: Mapping[str, float], light: Light
    ) -> Moment:
        now, slots = fleet.time, Slots(slot_start(fleet.time), 1)
        self._follow_slot(now, slots)
        changes = self.changes_kva(slots)
        scheduled = ((key, p_kw.item()) for key, p_kw in self.scheduled_kw(slots).items())
        intended_kw = {**self._planned_kw, **{k: kw for k, kw in scheduled if not math.isnan(kw)}}
        for key in changes.keys() & intended_kw.keys():
            intended_kw[key] += changes[key].real.item()
        self.agreed_kw = dict(intended_kw)
        for key, override in self.overrides.in_force(now).items():
            if self._allows(override.authority):
                intended_kw[key] = override.p_kw
        others = {key: kva for key, kva in changes.items() if key not in self.site.assets}
        assumed_kw = {**intended_kw, **expected_kw}
        for key, asked_kw in self._setpoints.asked_kw.items():
            is_cap = key in self.site.renewables
            assumed_kw[key] = min(asked_kw, assumed_kw.get(key, asked_kw)) if is_cap else asked_kw
        bought_kva = light.at_buses(others, slots.count)[0]
        is_sent = self.interlocks.mode == "automatic"
        return Moment(snapshot, fleet, self._factors, assumed_kw, intended_kw, bought_kva, is_sent)

    def _follow_slot(self, now: datetime, slots: Slots) -> None:
        followed = self.plans.followed(now)
        if followed and not self._allows(Authority(followed[0].mandate)):
            followed = None
        basis = (slots, id(self.series.current), followed)
        if basis == self._basis:
            return
        self._basis, self._planned_kw = basis, {}
        outlook = Outlook(self.site, self.series.current, slots)
        self._factors = Factors(*(each.item() for each in factors_of(self.site, outlook)))
        if followed:
            plan, slot = followed
            found = ((k, commanded_kw(plan, a)[slot].item()) for k, a in self.site.assets.items())
            self._planned_kw = {key: p_kw for key, p_kw in found if not math.isnan(p_kw)}

    def basis(self, now: datetime) -> list[object]:
        """It changes when the outlook does."""
        plans = [*self.plans.latest.values(), *self.plans.approved.values()]
        overrides = [each.id for each in self.overrides.in_force(now).values()]
        held = (overrides, self.interlocks.mode, self.interlocks.suspended, self.interlocks.halted)
        return [slot_start(now), id(self.series.current), [plan.id for plan in plans], held]

    def knowledge(
        self, fleet: FleetState, expected_kw: Mapping[str, float], watch: GridWatch, light: Light
    ) -> Knowledge:
        slots = horizon(self.site, fleet)
        changes = self.changes_kva(slots)
        own_kw = {
            **fleet.p_kw,
            **{k: fleet.available_kw[k] for k in self.site.renewables & fleet.available_kw.keys()},
        }
        for key in own_kw.keys() & changes.keys() - self.site.renewables:
            own_kw[key] -= changes[key][0].real
        at_rest = np.zeros(slots.count)
        return Knowledge(
            fleet,
            self.series.current,
            expected_kw,
            plans=list((self.plans.latest | self.plans.approved).values()),
            curtails=self.interlocks.mode != "observe" and not self.interlocks.suspended,
            overrides=self.overrides.in_force(fleet.time),
            own_kw=own_kw | watch.relief.held_back_kw,
            residual_kva=watch.observer.residual_kva,
            source_pu=watch.seen.estimate.source_pu if watch.seen else None,
            bought_kva=light.at_buses(changes, slots.count)
            if any(map(np.any, changes.values()))
            else None,
            scheduled_kw={
                **self.scheduled_kw(slots),
                **dict.fromkeys(fleet.out_of_service, at_rest),
            },
        )

    def is_settled(self, start: datetime, now: datetime) -> bool:
        """False for a slot of a day that is still to be bid for."""
        site, day = self.site, local_day(start, self.site.zone)
        bids = trades(site, self.interlocks.mode)
        to_come = bids and "day_ahead" in site.series and day > local_day(now, site.zone)
        return not to_come or self.trader.book.has_bid(day)
