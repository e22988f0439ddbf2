"""Decides what to plan and when, and turns each plan into commitments."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import partial

from leitwarte.features.forecasts.public import SeriesStore
from leitwarte.features.trading.auction_watch import AuctionWatch, no_bid
from leitwarte.features.trading.plan_store import insert_orders
from leitwarte.features.trading.plans import Plans
from leitwarte.features.trading.situation import SituationWatch, after
from leitwarte.features.trading.solver import Solver
from leitwarte.features.trading.trader import Trader
from leitwarte.forecast.prices import Estimate
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.approvals import Approvals, Commitment, Proposal
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.events import Events
from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.authority import Authority
from leitwarte.model.errors import InputError
from leitwarte.model.market import MARKETS, Market, Order
from leitwarte.model.plan import SLOT_ARRAYS, Plan
from leitwarte.model.series import Series
from leitwarte.model.settings import PRODUCTS, Auction, Mode
from leitwarte.model.site import Site, some_of
from leitwarte.model.slots import Slots, local_day, slot_start
from leitwarte.planning.fleet import Situation
from leitwarte.planning.orders import capacity_orders, nil_bid, orders_for
from leitwarte.planning.outcome import NoPlanError
from leitwarte.planning.prepare import auction_problem, gate_problem, rest_of_day_problem
from leitwarte.planning.problem import QUICK, THOROUGH, Effort, Problem
from leitwarte.planning.timetable import Round, rounds_of, trades
from leitwarte_adapters.history import History

log = logging.getLogger(__name__)

ROUTINE = "quarter-hour"
RETRY_S = 60
LAST_CALL = timedelta(minutes=15)  # before the auction's gate


@dataclass(frozen=True)
class PlanCommitted:
    """A plan is in the ledger, or has been approved."""

    plan: Plan


@dataclass(frozen=True)
class _Draft:
    """A problem, and what it takes to turn its plan into orders."""

    problem: Problem
    auction: Auction | None = None
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    binds: bool = False
    """Whether even a plan that trades nothing becomes the day's position."""


@dataclass
class Planner:
    site: Site
    clock: Clock
    ledger: Ledger
    history: History
    alarms: Alarms
    approvals: Approvals
    events: Events
    series: SeriesStore
    trader: Trader
    plans: Plans
    watch: SituationWatch
    solver: Solver
    reasons: set[str] = field(default_factory=set)
    """Why the next round of planning is wanted."""
    retry_at_s: float | None = None
    count: int = 0

    def __post_init__(self) -> None:
        self._auctions = AuctionWatch(self.site, self.ledger, self.alarms, self.trader.book)

    @property
    def _mode(self) -> Mode:
        return self.approvals.interlocks.mode

    async def check_auctions(self) -> None:
        await self._auctions.check(self.clock.now(), self._mode, self.trader.book)

    async def replan(self) -> None:
        """One round: the rest of today, then tomorrow. After a failure the last plans stay."""
        reasons, self.reasons, self.retry_at_s = self.reasons, set(), None
        await self.check_auctions()
        site = self.site
        priced = site.market.concept == "regional" or site.series.keys() & set(MARKETS)
        if not site.planned_assets or not priced:
            return
        today = local_day(self.clock.now(), site.zone)
        self.plans.forget_before(today - timedelta(days=1))
        if self.approvals.interlocks.suspended:  # its release asks for the next plan
            return
        fault = None
        for plan_day in (self._plan_today, self._plan_tomorrow):
            try:
                async with self.approvals.lock:
                    await plan_day(today, ", ".join(sorted(reasons)))
            except NoPlanError as error:
                fault = f"{error}; the last valid plan stays"
                self.retry_at_s = self.clock.elapsed_s() + RETRY_S
            except LedgerError:  # it has its own alarm
                self.retry_at_s = self.clock.elapsed_s() + RETRY_S
        self.alarms.report("solver", fault)
        await self.check_auctions()

    async def _plan_today(self, today: date, reason: str) -> None:
        now = self.clock.now()
        # Around a position, the stored plan beats one made before the assets have reported.
        blind = not self.watch.warm and self.trader.book.position_kw(slot_start(now)) is not None
        if self.plans.followed(now) and (blind or self._frozen(today)):
            return
        try:
            draft = await self._rest_of(today, self.watch.situation(now))
        except InputError as error:
            self.alarms.report("prices", f"today cannot be planned: {error}")
            return
        self.alarms.report("prices", "; ".join(draft.problem.gaps) or None)
        await self._commit(draft, QUICK, reason)

    async def _plan_tomorrow(self, today: date, reason: str) -> None:
        now, day = self.clock.now(), today + timedelta(days=1)
        if not self.watch.warm or self.trader.book.awaits_auction(day, now) or self._frozen(day):
            return
        situation = after(self.watch.situation(now), self.plans.latest.get(today))
        due = self._round_due(day, now)
        if due and not due.intraday:
            await self._bid(due, situation, reason)
            return
        # With no news, once an hour is enough for a day that has not begun.
        if reason == ROUTINE and day in self.plans.latest and now.minute < 45 and not due:
            return
        try:
            draft = await self._rest_of(day, situation)
        except InputError:
            return  # its prices are not known yet
        await self._commit(draft, QUICK, reason)

    def _round_due(self, day: date, now: datetime) -> Round | None:
        rounds = rounds_of(self.site, self._mode, day)
        return next((each for each in rounds if each.is_open(now) and not self._bid_in(each)), None)

    def _bid_in(self, auction: Round) -> bool:
        return any(self.trader.book.has_bid(auction.day, market) for market in auction.markets)

    async def _bid(self, auction: Round, situation: Situation, reason: str) -> None:
        day = auction.day
        spare = auction.closes - LAST_CALL - situation.fleet.time
        if situation.absent and spare > timedelta(0):  # they may be back before it is too late
            self.retry_at_s = self.clock.elapsed_s() + spare.total_seconds()
            return
        basis = await asyncio.to_thread(self.series.for_bidding, day)
        try:
            problem = await asyncio.to_thread(self._problem_of, auction, basis.series, situation)
        except InputError as error:
            self._auctions.note_flaws(auction, [f"{no_bid(auction)}: {'; '.join(error.faults)}"])
            return
        flaws = list(problem.gaps)
        if problem.absent:
            flaws.append(f"the bid for {day} leaves out {some_of(sorted(problem.absent))}")
        if unpriced := [name for name in auction.products if name in problem.unpriced]:
            flaws.append(f"{some_of([*unpriced])}: no price and no estimate for part of {day}")
        if not auction.products and self.site.planned_kw < (lot_kw := self.site.market.lot_kw):
            flaws.append(f"{no_bid(auction)}: the assets cannot fill a lot of {lot_kw:g} kW")
        self._auctions.note_flaws(auction, flaws)
        # With a flaw, to sell nothing is no choice, and must not hold the assets at zero all day.
        draft = _Draft(problem, estimates=basis.estimates, binds=not auction.products and not flaws)
        orders = await self._commit(draft, THOROUGH, f"auction, {reason}")
        if auction.products and orders is not None:
            self._auctions.note_bid(auction, is_empty=not orders and not flaws)

    def _problem_of(
        self, auction: Round, series: Mapping[str, Series], situation: Situation
    ) -> Problem:
        site, day = self.site, auction.day
        if not auction.products:
            return auction_problem(site, series, day, situation)
        # Reserve competes with the later reserve auctions and one energy market. With both, the
        # plan would count on the spread between them, which the day-ahead bid never takes.
        later = PRODUCTS[PRODUCTS.index(auction.products[-1]) + 1 :]
        energy: Market = "day_ahead" if "day_ahead" in site.series else "intraday"
        return gate_problem(site, series, day, situation, auction.products, (*later, energy))

    def _frozen(self, day: date) -> bool:
        """Without intraday correction, the plan behind a position is final."""
        traded = self.trader.book.has_auction_result(day) and day in self.plans.latest
        if not traded or self.site.market.intraday:
            return False
        # It must still be planned again to hold reserve and to serve calls.
        return not (self.trader.book.promised(self.clock.now()) or self.watch.calls.for_planning())

    async def _rest_of(self, day: date, situation: Situation) -> _Draft:
        site, series, book = self.site, self.series.current, self.trader.book
        may_trade = trades(site, self._mode) and site.market.intraday and self.watch.warm
        due = self._round_due(day, situation.fleet.time)
        auction = due.intraday if due and may_trade else None
        slots = Slots.of_day(day, site.zone)
        if any(slots.index(award.start) is not None for award in situation.awards):
            # Reserve needs a plan even before any price is out. Trades rest on real prices only.
            expected = (await asyncio.to_thread(self.series.for_bidding, day)).series
            series = series | {key: expected[key] for key in expected.keys() & {"day_ahead"}}
        if auction and site.market.exchange == "files":  # a real auction finds its own price
            series = (await asyncio.to_thread(self.series.for_bidding, day)).series
        problem = await asyncio.to_thread(
            rest_of_day_problem, site, series, day, situation, book, may_trade, auction
        )
        return _Draft(problem, auction)

    async def _commit(self, draft: _Draft, effort: Effort, reason: str) -> list[Order] | None:
        """Solve, write the plan and its orders to the ledger, and only then act on them."""
        problem = draft.problem
        solved = await self.solver.solve(problem, effort)
        now, day = self.clock.now(), problem.day
        solved = replace(solved, id=await asyncio.to_thread(self.plans.store.last_plan_id) + 1)
        batch = f"{now:%Y%m%dT%H%M%S}-{solved.id}"
        # A gate takes capacity or energy, never both.
        orders = capacity_orders(solved, problem, self.site, batch, draft.estimates)
        orders = orders or orders_for(solved, problem, self.site, batch, draft.auction)
        if draft.binds and not orders:
            orders = [nil_bid(solved, self.site, batch)]
        if any(order.closes <= now for order in orders):
            self.retry_at_s = self.clock.elapsed_s()  # a gate has closed while it was solving
            return None
        if self.approvals.interlocks.suspended:
            return None
        plan = solved.continuing(self.plans.latest.get(day))
        advised = self._mode == "advise"
        self.approvals.withdraw(_subject(day))  # its orders rest on the position as it was
        await LEDGER_THREAD.run(
            self.plans.store.add_plan, plan, () if advised else orders, reason, now
        )
        if advised:
            self._propose(plan, orders)
        elif orders:
            await self.trader.take_up(orders)
        self.plans.latest[day] = plan
        self.count += 1
        self._record(solved)
        details = {"plan": plan.id, "day": day, "reason": reason, "orders": len(orders)}
        log.info("planned", extra=details)
        self.events.publish(PlanCommitted(plan))
        return orders

    def follow_mode(self) -> None:
        """In `advise` mode, the plans as they stand are put up for approval until new ones are."""
        self.withdraw_proposals()
        self.plans.approved.clear()
        for plan in self.plans.latest.values() if self._mode == "advise" else ():
            if plan.mandate in self.approvals.granted:
                self.plans.approved[plan.day] = plan
            else:
                self._propose(plan, ())

    def withdraw_proposals(self) -> None:
        for day in self.plans.latest:
            self.approvals.withdraw(_subject(day))

    def _propose(self, plan: Plan, orders: Sequence[Order]) -> None:
        held_back = (each for each in self.trader.book.unanswered() if not each.placed)
        count = len(orders) + sum(each.mandate == plan.mandate for each in held_back)
        summary = f"plan for {plan.day}: {plan.profit_eur.sum():.2f} EUR, {count} orders"
        lapses = min((order.closes for order in orders), default=plan.slots.end)
        shown = [order.as_json() for order in orders]
        proposal = Proposal(
            authority=Authority(plan.mandate),
            summary=summary,
            lapses=lapses,
            commitment=Commitment(shown, partial(insert_orders, orders)) if orders else None,
            on_approval=partial(self._follow, plan, orders),
        )
        self.approvals.propose(_subject(plan.day), proposal)

    async def _follow(self, plan: Plan, orders: Sequence[Order]) -> None:
        await self.trader.take_up(orders)
        self.plans.approved[plan.day] = plan
        self.events.publish(PlanCommitted(plan))

    def _record(self, plan: Plan) -> None:
        columns = {name: getattr(plan, name).tolist() for name in ("net_kw", *SLOT_ARRAYS)}
        for slot, start in enumerate(plan.slots):
            self.history.record(
                "plan", None, start, {name: columns[name][slot] for name in columns}
            )


def _subject(day: date) -> str:
    return f"plan for {day}"
