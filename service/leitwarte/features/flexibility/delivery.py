"""The side of the market that runs in the cycle: own assets' setpoints, and metering."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from leitwarte.control.arbiter import Arbiter, clamp
from leitwarte.features.forecasts.public import SeriesStore
from leitwarte.features.trading.public import Plans
from leitwarte.kernel.approvals import Approvals
from leitwarte.kernel.readings import Readings
from leitwarte.markets.flexibility.baselines import Baselines
from leitwarte.markets.flexibility.book import Book
from leitwarte.markets.flexibility.contracts import Contract
from leitwarte.markets.flexibility.dispatch import claims_for
from leitwarte.markets.flexibility.light import must_stop
from leitwarte.markets.flexibility.metering import DeliveryMeter, Tally
from leitwarte.markets.flexibility.terms import DSO, VPP
from leitwarte.model.phases import TrafficLight
from leitwarte.model.plan import Plan
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, SLOT_S, Slots, slot_start

HEAD_START_S = 60
Q_AT_REST = 0.02  # of an asset's reactive range: less is noise around zero


class Delivery:
    def __init__(
        self,
        site: Site,
        book: Book,
        light: TrafficLight,
        plans: Plans,
        series: SeriesStore,
        readings: Readings,
        approvals: Approvals,
        tallies: Iterable[Tally],
        now: datetime,
    ) -> None:
        self._site, self._book, self._light, self._approvals = site, book, light, approvals
        self._plans, self._series, self._readings = plans, series, readings
        self._stale_after = timedelta(seconds=site.site.stale_after_s)
        self._started = now
        self.fleet = FleetState(now)
        self.meter = DeliveryMeter(self._stale_after, tallies)
        self._held: set[str] = set()
        self._head_start_s = max(site.site.cycle_s, min(site.control.response_s, HEAD_START_S))
        self.head_start_kw: dict[str, float] = {}
        """What starting early adds to the mean power of the present quarter-hour."""

    def observe(self, fleet: FleetState) -> None:
        self.fleet = fleet
        self._measure(fleet)

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> list[Claim]:
        claimed = filter(arbiter.claimed.__contains__, fleet.p_kw)
        self._held = {key for key in claimed if len(set(arbiter.range_kw(key))) == 1}
        return [*claims_for(self._site, self.called(fleet.time)), *self._head_start(fleet)]

    def _head_start(self, fleet: FleetState) -> list[Claim]:
        """Relief must be there when its quarter-hour begins, and assets take a moment."""
        next_start = slot_start(fleet.time) + SLOT
        left_s = (next_start - fleet.time).total_seconds()
        if left_s > self._head_start_s:
            self.head_start_kw = {}
            return []
        relief = [each for each in self.called(next_start) if each.buyer == DSO]
        claims = list(claims_for(self._site, relief))
        for claim in claims:
            if (p_kw := self.fleet.p_kw.get(key := claim.asset_id)) is not None:
                step_kw = clamp(p_kw, claim.low_kw, claim.high_kw) - p_kw
                if step_kw and key in self._site.planned_assets:
                    self.head_start_kw.setdefault(key, step_kw * left_s / SLOT_S)
        return claims

    def called(self, now: datetime) -> list[Contract]:
        """What own assets are to deliver. Red and black stop it at once, before any round has."""
        return [
            each
            for each in self._book.in_slot(slot_start(now))
            if each.called and self.steerable(each) and not must_stop(self._light, each)
        ]

    def steerable(self, contract: Contract) -> bool:
        """Whether it is for an own asset whose setpoints mode and levers let pass."""
        key = contract.point
        if contract.provider != VPP or key not in self._site.assets or key in self.fleet.halted:
            return False
        is_cap = key in self._site.renewables and contract.quantity == "p" and contract.amount < 0
        if self._approvals.interlocks.suspended and not (is_cap and contract.buyer == DSO):
            return False
        return self._approvals.allows(contract.authority)

    def failing(self) -> set[str]:
        """Own assets that are silent or do not obey. After a start they get time to report."""
        silent = self._site.assets.keys() - self.fleet.p_kw.keys()
        warm = self.fleet.time - self._started > self._stale_after
        return {*self.fleet.disobedient, *(silent if warm else ())}

    def fit(self) -> set[str]:
        """Own assets that may be sold: they report, obey, and no higher rank holds them."""
        if self._approvals.interlocks.suspended:
            return set()
        return self.fleet.p_kw.keys() - self.fleet.disobedient.keys() - self._held

    def plans(self) -> list[Plan]:
        return list((self._plans.latest | self._plans.approved).values())

    def baselines(self, now: datetime, until: datetime) -> Baselines:
        resting_kw = {
            each.point: each.baseline for each in self.called(now) if each.quantity == "p"
        }
        slots = Slots.between(slot_start(now), until)
        return Baselines(
            self._site, slots, self.plans(), self._series.current, self.fleet, resting_kw
        )

    def resting_kvar(self, now: datetime) -> dict[str, float]:
        found = {}
        for key in self.fleet.p_kw:
            if (q_kvar := self._readings.latest[key].q_kvar) is not None:
                found[key] = q_kvar * (abs(q_kvar) > Q_AT_REST * self._site.assets[key].limit_kvar)
        return found | {
            each.point: each.baseline for each in self.called(now) if each.quantity == "q"
        }

    def _measure(self, fleet: FleetState) -> None:
        for start, seconds in self.meter.spans(fleet.time):
            for point in {each.point for each in self._book.in_slot(start)}:
                self.meter.add(point, start, seconds, self._values(point, fleet))

    def _values(self, key: str, fleet: FleetState) -> dict[str, float | None]:
        if key in fleet.p_kw:
            return {"p_kw": fleet.p_kw[key], "q_kvar": self._readings.latest[key].q_kvar}
        point = self._book.points.get(key)
        if (
            not point
            or not point.meter
            or self._readings.quality(point.meter, fleet.time) != "good"
        ):
            return {}
        sample = self._readings.latest[point.meter]
        values = {
            "p_kw": sample.p_kw,
            "q_kvar": sample.q_kvar,
            "u_v": sample.u_pu and point.nominal_v and sample.u_pu * point.nominal_v,
        }
        return {name: value for name, value in values.items() if value is None or abs(value) <= 1e6}
