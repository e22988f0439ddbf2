"""The plans that the daemon holds, and the claims that follow from them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta

from leitwarte.control.arbiter import Arbiter
from leitwarte.control.metering import SlotMeter
from leitwarte.control.schedule import SlotSchedule
from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.features.trading.trader import Trader
from leitwarte.kernel.interlocks import Interlocks
from leitwarte.kernel.overrides import Overrides
from leitwarte.model.plan import Plan
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim, Override, Rank
from leitwarte.model.site import Site
from leitwarte.model.slots import local_day, slot_start

SHORTEST_CORRECTION_S = 30


class Plans:
    """Each day's latest plan and, for `advise` mode, its latest approved one."""

    def __init__(
        self,
        site: Site,
        store: PlanStore,
        interlocks: Interlocks,
        overrides: Overrides,
        now: datetime,
    ) -> None:
        self._site, self.store, self._overrides = site, store, overrides
        self._pruned: dict[date, tuple[Plan, Sequence[Override], Plan]] = {}
        self.latest: dict[date, Plan] = {}
        self.approved: dict[date, Plan] = {}
        today = local_day(now, site.zone)
        for day in (today, today + timedelta(days=1)):
            if plan := store.last_plan(day):
                self.latest[day] = plan
            if interlocks.mode == "advise" and (plan := store.last_plan(day, approved=True)):
                # One that was approved before the mode last changed has been overtaken since.
                chosen = interlocks.chosen
                if not chosen or chosen.hold.since <= interlocks.records.approved_at(plan.mandate):
                    self.approved[day] = plan

    def followed(self, now: datetime) -> tuple[Plan, int] | None:
        """The plan in force and its present slot."""
        day = local_day(now, self._site.zone)
        plan = self.approved.get(day) or self.latest.get(day)
        slot = plan.slots.index(now) if plan else None
        return None if plan is None or slot is None else (self._less_ended_overrides(plan), slot)

    def _less_ended_overrides(self, plan: Plan) -> Plan:
        """A plan takes an override as given. Once that is ended, it must not carry it on."""
        if not (ended := self._overrides.ended_early):
            return plan
        known = self._pruned.get(plan.day)
        if known is None or known[0] is not plan or known[1] is not ended:
            made = self.store.plan_time(plan.id)
            freed = {each.asset_id for each in ended if made and each.start <= made < each.end}
            pruned = replace(plan, absent=plan.absent | freed) if freed else plan
            known = self._pruned[plan.day] = plan, ended, pruned
        return known[2]

    def latest_for(self, asset_id: str, start: datetime) -> tuple[Plan, tuple[int, int]] | None:
        """The latest plan that has this asset and slot, and their place in its arrays."""
        plan = self.latest.get(local_day(start, self._site.zone))
        if plan and asset_id in plan.rows and (slot := plan.slots.index(start)) is not None:
            return plan, (plan.rows[asset_id], slot)
        return None

    def forget_before(self, day: date) -> None:
        for plans in (self.latest, self.approved, self._pruned):
            for past in [each for each in plans if each < day]:
                del plans[past]


@dataclass(frozen=True)
class Response:
    """What reserve and redispatch ask for in one cycle, on top of the schedule."""

    p_kw: float = 0.0
    offsets_kw: Mapping[str, float] = field(default_factory=dict)
    """The part of it that is due from each holder of reserve."""
    steady: bool = False
    """Whether the slot's energy is left uncorrected, lest that work against a call."""
    called_kwh: float = 0.0
    """The energy in this slot so far that is no error of the schedule's."""


class Schedule:
    """The last claimant: the plan, corrected to meet the position where there is one."""

    rank = Rank.SCHEDULE

    def __init__(
        self,
        site: Site,
        plans: Plans,
        trader: Trader,
        meter: SlotMeter,
        called_kw: Callable[[datetime], float],
        response: Callable[[datetime], Response],
    ) -> None:
        """`called_kw` is what contracts have called on top of the position, at a given time."""
        self._site, self._plans, self._trader, self._meter = site, plans, trader, meter
        self._called_kw, self._response = called_kw, response
        self.contracted_kw = 0.0
        """What contracts had called in the last cycle."""
        self.baseline_kw: float | None = None
        """What it last tracked, less the response. None where it only follows the plan."""
        self._layout: SlotSchedule | None = None
        self._claims: list[Claim] = []
        self._claimed_for: datetime | None = None

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> Iterable[Claim]:
        followed = self._plans.followed(fleet.time)
        self.contracted_kw = self._called_kw(fleet.time)
        self.baseline_kw = None
        if followed is None:
            return ()
        if self._layout is None or (self._layout.plan, self._layout.slot) != followed:
            self._layout = SlotSchedule(self._site, *followed)
        # Nothing counts on an asset that does not obey. Asking on shows when it does again, but
        # what it was asked suits this slot only.
        start, faulty = slot_start(fleet.time), fleet.disobedient.keys() & fleet.p_kw.keys()
        unheeded = [
            claim if start == self._claimed_for else self._layout.at_rest(claim)
            for claim in self._claims
            if claim.asset_id in faulty
        ]
        self._claims = [*self._steered(self._layout, fleet, arbiter), *unheeded]
        self._claimed_for = start
        return self._claims

    def _steered(
        self, layout: SlotSchedule, fleet: FleetState, arbiter: Arbiter
    ) -> Iterable[Claim]:
        position_kw = self._trader.book.position_kw(slot_start(fleet.time))
        response = self._response(fleet.time)
        layout.offsets_kw = response.offsets_kw
        if position_kw is None or not self._site.control.tracking:
            return layout.follow(fleet, arbiter)
        self.baseline_kw = position_kw + self.contracted_kw
        if not response.steady:
            shortest_s = max(self._site.site.cycle_s, SHORTEST_CORRECTION_S)
            self.baseline_kw = self._meter.required_kw(
                self.baseline_kw, fleet.time, shortest_s, response.called_kwh
            )
        return layout.track(fleet, arbiter, self.baseline_kw + response.p_kw)
