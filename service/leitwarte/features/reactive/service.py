"""The reactive power market as the rest of the daemon sees it."""

import asyncio
import hmac
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial

from leitwarte.billing.tariffs import Terms
from leitwarte.control.arbiter import Arbiter, Claimant
from leitwarte.features.grid.public import grid_of
from leitwarte.features.reactive.bidder import Bidder
from leitwarte.features.reactive.buyer import Buyer
from leitwarte.features.reactive.dispatch import Dispatch
from leitwarte.features.reactive.gauges import Gauges
from leitwarte.features.reactive.month import Bookkeeper, Month, month_before
from leitwarte.features.reactive.peers import PeerChannel, PeerMessage
from leitwarte.features.reactive.setup import Setup
from leitwarte.features.reactive.store import OWN, Order, Store
from leitwarte.kernel.approvals import Proposal
from leitwarte.kernel.cycle import Cycle
from leitwarte.kernel.evidence import number
from leitwarte.kernel.feature import Services
from leitwarte.kernel.inbox import Message
from leitwarte.kernel.jobs import every
from leitwarte.kernel.ledger import LedgerError
from leitwarte.kernel.parts import LivePart
from leitwarte.kernel.secrets import hashed
from leitwarte.markets.reactive.band import MonthBefore, Quarter
from leitwarte.markets.reactive.messages import Ack, Offer, Remittance, Setpoint, read_body
from leitwarte.markets.reactive.opf import Goal
from leitwarte.model.errors import InputError
from leitwarte.model.fields import Json
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import UNBOUNDED, Claim, Rank
from leitwarte.model.slots import SLOT, iso, slot_start

_OUTRANKED_KVAR = 0.01


class ReactiveService(LivePart):
    rank = Rank.CONTRACT

    def __init__(self, services: Services) -> None:
        grid = grid_of(services.features)
        assert grid is not None
        self._services, self._side = services, grid.side
        clock, alarms = services.clock, services.alarms
        self.clock = clock
        self.setup = setup = Setup(services.site, self._side.topologies.normal)
        self.store = store = Store(services.ledger, clock.now())
        self.may_send = partial(services.approvals.allows, setup.authority)
        receive = services.inbox.open("peers' messages", self._take_message)
        self.channel = channel = PeerChannel(
            setup, clock, alarms, services.bus, self.may_send, receive
        )
        self.gauges = gauges = Gauges(setup, store, clock.now())
        self.buyer = Buyer(setup, store, channel, alarms)
        self.bidder: Bidder | None = None
        if setup.settings.parent:
            self.bidder = Bidder(setup, clock, store, channel, gauges, alarms)
        self.dispatch = Dispatch(setup, store, gauges, self.buyer)
        self.goal: Goal | None = None
        self.hindrance: str | None = "nothing has been measured yet"
        """Why the coupling point does not follow its goal."""
        self.month_before: MonthBefore | None = None
        """Only under a tariff by the month."""
        self._summed_until: datetime | None = None
        self._claimed_kvar: dict[str, float] = {}
        self._bookkeeper = Bookkeeper(setup, store, services.history.read)
        self._month: tuple[object, Month] | None = None
        self._month_lock = asyncio.Lock()
        self.claimants = [self]
        self._rounds = services.jobs.add("reactive round", self.run_round, every(setup.clear_s))
        if self.bidder:
            services.jobs.add("reactive bid", self.bid, every(setup.clear_s))
        proposal = Proposal(setup.authority, "trading reactive power", lapses=None)
        services.approvals.propose(proposal.mandate, proposal)

    def observe(self, cycle: Cycle) -> None:
        now, fleet, decisions = cycle.time, cycle.fleet, self._services.last_cycle.decisions
        claimed_kvar, self._claimed_kvar = self._claimed_kvar, {}  # nothing stays if this fails
        for key, q_kvar in claimed_kvar.items():
            decided_kvar = decisions[key].q_kvar if key in decisions else None
            if decided_kvar is not None and abs(decided_kvar - q_kvar) > _OUTRANKED_KVAR:
                self.dispatch.trust.stops_at(key, decided_kvar, q_kvar)
        orders = self.dispatch.orders(now) if self.may_send() else {}
        ordered_kvar = {
            key: order.q_kvar
            for key, order in orders.items()
            if order.q_kvar is not None or not self.buyer.absence(key, now)
            if key not in fleet.halted
        }
        self.gauges.read(cycle.snapshot, fleet, self._side.watch.seen, ordered_kvar)
        self._claimed_kvar = {
            key: q_kvar
            for key, q_kvar in ordered_kvar.items()
            if key in self.setup.asset_bids and q_kvar is not None
        }

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> list[Claim]:
        return [
            Claim(key, *UNBOUNDED, "reactive power market", self.setup.authority, q_kvar=q_kvar)
            for key, q_kvar in self._claimed_kvar.items()
        ]

    def source_of(self, claimant: Claimant, claim: Claim) -> str:
        return "reactive_market"

    def evidence(self, claimant: Claimant, claim: Claim, now: datetime) -> Iterator[Json]:
        if clearing := self.dispatch.clearing:
            yield {
                "kind": "reactive_clearing",
                "time": iso(clearing.time),
                "coupling_kvar": number(clearing.coupling_kvar),
                "cost_eur_per_h": number(clearing.cost_eur_per_h),
            }

    def capabilities(self, sees_grid: bool) -> list[str]:
        return ["reactive"] if sees_grid else []

    def has_party(self, party_id: str) -> bool:
        return party_id in self.setup.providers

    def party_with_token(self, token_hash: str) -> str | None:
        """The secret that the site file names for a provider is a token too."""
        secrets = self.setup.secrets.items()
        return next(
            (k for k, each in secrets if hmac.compare_digest(token_hash, hashed(each))), None
        )

    async def run_round(self) -> None:
        """Clears, saves what has been metered, and settles what is over."""
        now, store = self.clock.now(), self.store
        with suppress(LedgerError):  # it has its own alarm, and without it no setpoint is renewed
            await self._clear(now)
            running = [store.tallies.put(*each) for each in store.tallies.everything()]
            running += [store.quarters.put(*each) for each in store.quarters.everything()]
            await store.commit(running, now)
            await self.buyer.settle(slot_start(self.gauges.time), now)
            store.forget_before(slot_start(now) - SLOT)
        self.buyer.watch(now)
        if self.bidder:
            self.bidder.watch(now)

    async def bid(self) -> None:
        assert self.bidder is not None
        with suppress(LedgerError):
            await self.bidder.offer(self._emergency())

    async def _take_message(self, message: Message) -> None:
        if (received := self.channel.unseal(message)) is None:
            return
        try:
            refusal = await self._act_on(received)
        except InputError as error:
            refusal = str(error)
        except LedgerError:  # without an answer, the sender tries again
            return
        if not (isinstance(received.body, dict) and received.body.get("kind") == "ack"):
            clearing = self.dispatch.clearing if received.header.id.startswith("setpoint") else None
            self.channel.answer(
                received.header, refusal, clearing.shortfall_kvar if clearing else None
            )

    def terms(self, now: datetime) -> Terms | None:
        """Raises `InputError` if the contract has no tariff for now."""
        contract = self.setup.contract
        return contract.terms(contract.groups[0], slot_start(now)) if contract else None

    def quarter(self, now: datetime) -> Quarter:
        return self.store.quarters.at(slot_start(now)).get(OWN, Quarter())

    async def month(self) -> Month:
        """Worked out anew each minute, and when money has moved."""
        async with self._month_lock:
            now, store = self.clock.now(), self.store
            counts = [
                len(repository.everything()) for repository in (store.payments, store.receipts)
            ]
            basis = now.timestamp() // 60, counts
            if self._month is None or self._month[0] != basis:
                self._month = basis, await asyncio.to_thread(self._bookkeeper.month, now)
            return self._month[1]

    async def _act_on(self, received: PeerMessage) -> str | None:
        """Returns why a sound message is declined."""
        header, now, bidder = received.header, self.clock.now(), self.bidder
        body = read_body(header, received.body, received.arrived)
        is_from_child = header.sender in self.setup.children
        if is_from_child and isinstance(body, Offer):
            await self.buyer.take_offer(header, body, received.arrived)
        elif isinstance(body, Ack):
            await (bidder if bidder and not is_from_child else self.buyer).take_ack(
                header, body, now
            )
        elif bidder and not is_from_child and isinstance(body, Remittance):
            await bidder.take_payment(header, body.statement, now)
        elif bidder and not is_from_child and isinstance(body, Setpoint):
            if await bidder.take_setpoint(header, body, now):
                self._rounds.start()
            return self._emergency() or self.gauges.doubt
        else:
            raise InputError(f"{header.sender} may send no {body.kind} here")
        return None

    async def _clear(self, now: datetime) -> None:
        self.goal, until, fault = None, now + self.setup.response, self.gauges.doubt
        order = self.bidder.order(now) if self.bidder else None
        if self.bidder and order is None:
            self.hindrance, fault = "there is no setpoint from the parent", None
        elif fault is None:
            try:
                await self._sum_month(now)
                self.goal = Goal() if self._emergency() else self._goal(order, now)
            except InputError as error:
                fault = str(error)
        if self.goal:
            until = min(until, order.expires) if order else until
            fault = await self.dispatch.clear(self.goal, until, self.may_send(), now)
            self.hindrance = self._emergency()
            self._services.hurry()
        else:
            self.dispatch.rest(now)
        self.hindrance = fault or self.hindrance
        self._services.alarms.report("reactive", fault and f"no reactive power is bought: {fault}")

    async def _sum_month(self, now: datetime) -> None:
        slot, terms, contract = slot_start(now), self.terms(now), self.setup.contract
        if contract is None or terms is None or terms.tariff.period != "month":
            self.month_before = self._summed_until = None
        elif self._summed_until != slot:
            self.month_before = await asyncio.to_thread(month_before, contract, self.store, slot)
            self._summed_until = slot

    def _goal(self, order: Order | None, now: datetime) -> Goal:
        settings, kva = self.setup.settings, self.gauges.coupling_kva
        if (terms := self.terms(now)) and kva is not None:
            elapsed_h = (now - slot_start(now)).total_seconds() / 3600
            margin, rate = settings.band_margin_percent / 100, settings.eur_per_currency_unit or 1.0
            return self.quarter(now).goal(terms, kva, elapsed_h, margin, rate, self.month_before)
        q_kvar = order.q_kvar if order else settings.setpoint_kvar
        return Goal() if q_kvar is None else Goal.setpoint(q_kvar)

    def _emergency(self) -> str | None:
        """Then the grid's own limits are all that reactive power serves."""
        now, stages = self.clock.now(), self._side.light.stages
        is_red = any(stage.phase == "red" and stage.start <= now for stage in stages)
        return "the grid is in the red phase" if is_red else None
