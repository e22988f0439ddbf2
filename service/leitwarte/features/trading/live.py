"""Joins planning, the exchange, tracking, reserve and settlement to the daemon."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from typing import Self

from apscheduler.triggers.cron import CronTrigger

from leitwarte.control.arbiter import Claimant
from leitwarte.control.metering import SlotMeter
from leitwarte.features.forecasts.public import KEEPS, series_of
from leitwarte.features.trading.calls import CallService
from leitwarte.features.trading.contributions import LimitsPlans, ShiftsPosition
from leitwarte.features.trading.delivery import DeliveryRecord
from leitwarte.features.trading.evidence import TradingEvidence
from leitwarte.features.trading.messages import CALLS_TOPIC, FREQUENCY_TOPIC
from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.features.trading.planner import ROUTINE, PlanCommitted, Planner
from leitwarte.features.trading.plans import Plans, Response, Schedule
from leitwarte.features.trading.reserve import Frequency, ReserveService
from leitwarte.features.trading.schedules import Schedules
from leitwarte.features.trading.situation import SituationWatch
from leitwarte.features.trading.solver import Solver
from leitwarte.features.trading.store import TradingStore
from leitwarte.features.trading.trader import Trader
from leitwarte.kernel.cycle import Cycle
from leitwarte.kernel.events import InterlockMoved, ModeChanged, PlanWanted
from leitwarte.kernel.feature import Services
from leitwarte.kernel.jobs import every
from leitwarte.kernel.metrics import Metric
from leitwarte.kernel.parts import LivePart
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.fields import Json
from leitwarte.model.limits import PowerLimit
from leitwarte.model.setpoints import Claim
from leitwarte.model.settings import PRODUCTS
from leitwarte.model.slots import SLOT, SLOT_S, iso, local_day
from leitwarte.planning.timetable import Round, coming_rounds

REPLAN_AHEAD_OF_GATE_S = 120


class Trading(LivePart):
    def __init__(self, services: Services) -> None:
        self._services = services
        site, clock, ledger, alarms = (
            services.site,
            services.clock,
            services.ledger,
            services.alarms,
        )
        series, now = series_of(services.features), clock.now()
        self.store = store = TradingStore(ledger)
        plan_store = PlanStore(ledger)
        self.meter = SlotMeter(site, plan_store.metered(now - KEEPS))
        self.trader = trader = Trader(services, series)
        self.plans = plans = Plans(site, plan_store, services.interlocks, services.overrides, now)
        self.calls = calls = CallService(services, store, plans, trader)
        frequency = Frequency(site, clock, services.hurry)
        self.reserve = ReserveService(site, alarms, plans, trader, calls, frequency)
        self.schedule = Schedule(
            site, plans, trader, self.meter, called_kw=self._called_kw, response=self._response
        )
        self.delivery = DeliveryRecord(services, store, calls, self.reserve, self.schedule)
        self._situation = SituationWatch(site, clock, self.meter, trader, calls, self._plan_limits)
        self.planner = Planner(
            site=site,
            clock=clock,
            ledger=ledger,
            history=services.history,
            alarms=alarms,
            approvals=services.approvals,
            events=services.events,
            series=series,
            trader=trader,
            plans=plans,
            watch=self._situation,
            solver=Solver(site.planning.deadline_s),
        )
        self.explanations = TradingEvidence(plans, trader, calls, self.reserve)
        self.claimants = [self.schedule, calls, self.reserve]
        self._ended_early = services.overrides.ended_early
        self._opened: set[tuple[str, date]] = set()
        self._add_jobs()
        self._listen()

    def _add_jobs(self) -> None:
        services, add = self._services, self._services.jobs.add
        site, bid_at = services.site, services.site.market.day_ahead_bid_at
        grace_s = 60 + site.site.cycle_s
        last_call_s = -(60 * site.market.intraday_lead_minutes + REPLAN_AHEAD_OF_GATE_S) % SLOT_S
        daily = CronTrigger(
            hour=bid_at.hour, minute=bid_at.minute, second=bid_at.second, timezone=site.zone
        )
        schedules = Schedules(
            site=site,
            clock=services.clock,
            store=self.store,
            alarms=services.alarms,
            plans=self.plans,
            trader=self.trader,
            interlocks=services.interlocks,
        )
        add("gates", self._watch_gates, every(60))
        self._issuing = add("schedule", schedules.keep_up, every(300))
        add("settlement", self.delivery.close_slot, every(SLOT_S))
        self._planning = add("planning", self._replan)
        add("day-ahead", partial(self._ask_for_plan, "day-ahead gate"), daily, grace_s)
        add("intraday", partial(self._ask_for_plan, ROUTINE), every(SLOT_S, last_call_s), grace_s)
        self._settling_up = add("exchange", self._settle_up, every(2))
        add("old orders", self.trader.drop_old_orders, every(6 * 3600))

    def _listen(self) -> None:
        bus, events = self._services.bus, self._services.events
        receive_call = self._services.inbox.open("calls", self.calls.take_message)
        bus.listen(CALLS_TOPIC, partial(receive_call, CALLS_TOPIC))
        bus.listen(FREQUENCY_TOPIC, self.reserve.frequency.on_message, durable=False)
        events.subscribe(PlanWanted, lambda event: self._request_plan(event.reason))
        events.subscribe(PlanCommitted, lambda event: self._issuing.start())
        events.subscribe(ModeChanged, lambda event: self.planner.follow_mode())
        events.subscribe(InterlockMoved, self._on_interlock)

    # Its life

    def succeed(self, old: Self) -> None:
        self.planner.count = old.planner.count
        self.reserve.frequency.latest = old.reserve.frequency.latest

    async def save(self) -> None:
        now = self._services.clock.now()
        self.meter.forget_before(now - KEEPS)
        recent = [
            replace(slot, load_kw=dict(slot.load_kw))
            for slot in self.meter.slots.values()
            if now - slot.start < 3 * SLOT
        ]
        if recent:
            await LEDGER_THREAD.run(self.plans.store.save_metered, recent)
        await self.delivery.save()

    async def close(self) -> None:
        await self.planner.solver.stop()

    # In the cycle

    def observe(self, cycle: Cycle) -> None:
        self.meter.add(cycle.fleet)
        self.delivery.observe(cycle)

    def follow_up(self, cycle: Cycle) -> None:
        now, elapsed_s = cycle.time, self._services.clock.elapsed_s()
        overrides, followed = self._services.overrides.in_force(now), self.plans.followed(now)
        news = self._situation.news(cycle.fleet, overrides, cycle.expected_kw, followed, elapsed_s)
        if self.planner.retry_at_s is not None and elapsed_s >= self.planner.retry_at_s:
            self.planner.retry_at_s = None
            news.append("retry")
        if self._ended_early is not (ended := self._services.overrides.ended_early):
            self._ended_early = ended  # their assets have no plan, even if others are still unheard
            news.append("override")
        for reason in news:
            self._request_plan(reason)

    def _called_kw(self, now: datetime) -> float:
        return sum(each.called_kw(now) for each in self._services.features.offering(ShiftsPosition))

    def _response(self, now: datetime) -> Response:
        return replace(self.reserve.response, called_kwh=self.delivery.called_kwh(now))

    # Planning

    def _plan_limits(self) -> list[PowerLimit]:
        others = self._services.features.offering(LimitsPlans)
        return [*self.calls.limits(), *(limit for each in others for limit in each.plan_limits())]

    def _request_plan(self, reason: str) -> None:
        self.planner.reasons.add(reason)
        if self._services.last_cycle.has_run:  # the first round waits for the first readings
            self._planning.start()

    async def _ask_for_plan(self, reason: str) -> None:
        self._request_plan(reason)

    async def _replan(self) -> None:
        await self.planner.replan()
        self._services.hurry()

    async def _settle_up(self) -> None:
        await self.trader.settle_up()
        await self.planner.check_auctions()  # gates also close between two plans

    async def _watch_gates(self) -> None:
        """The day-ahead auction has a trigger of its own."""
        now = self._services.clock.now()
        rounds = (each for each in self.coming_rounds() if each.is_open(now))
        opened = {(each.name, each.day) for each in rounds if each.name != "day_ahead"}
        for name, _ in opened - self._opened:
            self._request_plan(f"{name} gate")
        self._opened = opened

    def _on_interlock(self, event: InterlockMoved) -> None:
        if self._services.interlocks.suspended:
            self.planner.withdraw_proposals()
        self._settling_up.start()
        if not event.is_for_one_asset:  # which the next cycle notices, and only then can plan for
            self._request_plan(event.name)

    # What it tells

    def coming_rounds(self) -> list[Round]:
        services = self._services
        return coming_rounds(services.site, services.interlocks.mode, services.clock.now())

    def promised_mandates(self) -> Iterator[str]:
        now = self._services.clock.now()
        yield from (award.mandate for award in self.trader.book.promised(now))
        yield from (call.mandate for call in self.calls.calls if now < call.end)

    def source_of(self, claimant: Claimant, claim: Claim) -> str:
        if claimant is self.schedule:
            return "schedule"
        return "grid_order" if claimant is self.calls else "reserve"

    def evidence(self, claimant: Claimant, claim: Claim, now: datetime) -> Iterable[Json]:
        if claimant is self.schedule:
            return self.explanations.of_schedule(claim, now)
        if claimant is self.calls:
            return self.explanations.of_redispatch(claim)
        return self.explanations.of_reserve(claim, now)

    def evidence_basis(self, now: datetime) -> object:
        return self.explanations.basis(now)

    def status(self, sees_grid: bool) -> Json:
        plan = self.plans.latest.get(
            local_day(self._services.clock.now(), self._services.site.zone)
        )
        gate = None
        if rounds := self.coming_rounds():
            first = rounds[0]
            gate = {"name": first.name, "day": first.day.isoformat(), "closes": iso(first.closes)}
        return {
            "exchange": self._services.site.market.exchange,
            "plan_id": plan.id if plan else None,
            "money_today": self.delivery.money_today(),
            "next_gate": gate,
        }

    def capabilities(self, sees_grid: bool) -> list[str]:
        return ["reserve"] if any(each in self._services.site.series for each in PRODUCTS) else []

    def metrics(self) -> list[Metric]:
        return [Metric("plans_total", "Plans made", self.planner.count)]
