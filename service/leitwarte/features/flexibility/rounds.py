"""One round of the market, step by step."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from leitwarte.features.flexibility.advice import Advice
from leitwarte.features.flexibility.delivery import Delivery
from leitwarte.features.flexibility.prospects import Prospects
from leitwarte.features.flexibility.store import Store
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.approvals import Approvals
from leitwarte.kernel.ledger.records import DAEMON
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.markets.flexibility import dso
from leitwarte.markets.flexibility.bidding import Bidder
from leitwarte.markets.flexibility.book import Book, total
from leitwarte.markets.flexibility.contracts import Contract
from leitwarte.markets.flexibility.light import ban
from leitwarte.markets.flexibility.matching import Bid, Cover, Demand, Matcher, worth_buying
from leitwarte.markets.flexibility.metering import means
from leitwarte.markets.flexibility.settlement import TrackRecord, settled
from leitwarte.model.flexibility_settings import FlexibilitySettings
from leitwarte.model.money import money
from leitwarte.model.phases import TrafficLight
from leitwarte.model.site import Site, some_of
from leitwarte.model.slots import SLOT, slot_start

REVIEW_EVERY_S = 30  # without news; phases, charges and the time still move
BID_HORIZON = timedelta(hours=24)  # past the last request: prices and reserve for making it up
VALUES_EXPECTED_IN = timedelta(hours=24)


class Rounds:
    def __init__(
        self,
        site: Site,
        settings: FlexibilitySettings,
        store: Store,
        light: TrafficLight,
        delivery: Delivery,
        alarms: Alarms,
        approvals: Approvals,
        on_approval: Callable[[], Awaitable[None]],
    ) -> None:
        assert site.grid is not None
        self._site, self._settings, self._store, self._book = site, settings, store, store.book
        self._light, self._delivery, self._alarms = light, delivery, alarms
        self._advice, self._interlocks = Advice(site, approvals, on_approval), approvals.interlocks
        self._advice.propose_delivery(self._book.unsettled.values())
        self._gate = timedelta(minutes=settings.gate_minutes)
        self._call_lead = timedelta(
            minutes=site.grid.reaction_minutes + settings.call_ahead_minutes
        )
        self._prospects = Prospects(site, self._book, delivery, self._call_lead)
        self._seen: object = None
        self._seen_needs: object = None
        self._seen_plans: object = None
        self._tidied: datetime | None = None
        self._tallies_saved = False
        self.cover = Cover(self._book, light, self._prospects.trust)
        self.suggested: list[Contract] = []
        """What would be bought, were it not for the mode."""

    async def run(self, now: datetime) -> bool:
        """Says whether calls count for more or less than before."""
        needs = [
            (s.id, s.phase, s.start, s.end, s.blocks, dict(s.need_kw)) for s in self._light.stages
        ]
        plans = [plan.id for plan in self._delivery.plans()]
        measured_until = self._delivery.fleet.time
        times = (now.timestamp() // REVIEW_EVERY_S, slot_start(measured_until))
        interlocks = (
            self._interlocks.mode,
            self._interlocks.suspended,
            self._delivery.fleet.halted,
        )
        if (
            needs,
            plans,
            times,
            interlocks,
            self._book.version,
            self._advice.approved,
        ) == self._seen:
            return False
        # A new plan changes what contracts count for at once, but the needs only a little later.
        needs_lag = plans != self._seen_plans and needs == self._seen_needs and bool(needs)
        self._seen_needs, self._seen_plans = needs, plans
        await self._verify(now)
        self._alarm_unverified(min(now, measured_until))
        await self._commit(list(dso.stops(self._book, self._light, now)), "overridden")
        self._prospects.review(now)
        if not needs_lag:
            await self._buy_and_call(now)
            self._seen = (
                needs,
                plans,
                times,
                interlocks,
                self._book.version,
                self._advice.approved,
            )
        self._report(now)
        return self._prospects.has_news(now)

    async def _buy_and_call(self, now: datetime) -> None:
        if self._settings.enabled:
            raised = list(dso.requests_to_record(self._settings, self._book, self._light, now))
            for request in raised:
                action = "request withdrawn" if request.withdrawn else "request"
                details = {"request": request.terms.id, "stage": request.stage}
                await self._store.commit([request], DAEMON, action, **details)
            await self._match(now)
        if self._interlocks.mode != "observe":
            released = list(dso.releases(self._book, self._light, now, self._gate))
            await self._commit(released, "release")
            for stage in dso.due_stages(self._light, now, self._call_lead):
                await self._commit(list(dso.calls(self.cover, stage, now)), "call", stage=stage.id)

    async def _commit(self, contracts: Sequence[Contract], action: str, **details: str) -> None:
        numbers = [each.id for each in contracts]
        await self._store.commit(contracts, DAEMON, action, contracts=numbers, **details)
        if contracts:
            self._prospects.review(self._store.clock.now())

    async def _verify(self, now: datetime) -> None:
        meter = self._delivery.meter
        finished = meter.finished()
        fresh = [row for row in means(finished) if (row.point, row.start) not in self._book.metered]
        await self._store.commit(fresh, DAEMON, None)
        meter.drop(finished)
        if meter.tallies or self._tallies_saved:
            await LEDGER_THREAD.run(self._store.save_tallies, list(meter.tallies.values()))
            self._tallies_saved = bool(meter.tallies)
        if done := list(settled(self._settings, self._book, now)):
            eur = money(total(each.expected_eur for each in done))
            await self._commit(done, "settlement", amount_eur=str(eur))
            self._prospects.record = TrackRecord(self._book)
        if self._tidied != slot_start(now):
            self._tidied = slot_start(now)
            self._store.forget_old()

    async def _match(self, now: datetime) -> None:
        self.suggested = drafts = await self._drafts(now)
        if self._interlocks.mode == "advise":
            drafts = self._advice.approved_of(drafts)
        if self._interlocks.mode == "observe" or not drafts:
            return
        first = self._book.last_contract + 1
        contracts = [
            each.model_copy(
                update={"id": number, "mandate": each.mandate or f"flexibility-{first}"}
            )
            for number, each in enumerate(drafts, first)
        ]
        await self._commit(contracts, "contracts")
        self._advice.propose_delivery(contracts)
        self.suggested = []

    async def _drafts(self, now: datetime) -> list[Contract]:
        requests = self._book.open_requests(now)
        if not requests:
            return []
        until = max(each.terms.end for each in requests) + BID_HORIZON
        bidder = Bidder(
            self._settings,
            self._delivery.baselines(now, until),
            self._delivery.fit(),
            self._delivery.resting_kvar(now),
        )

        def own_bids(book: Book, demand: Demand) -> Iterable[Bid]:
            return bidder.bids(book, demand) if self._settings.own_bids else ()

        cover = replace(self.cover, book=self._book.draft(now))
        matcher = Matcher(self._settings, cover, now, own_bids, self._prospects.barred)
        drafts = await asyncio.to_thread(list, matcher.contracts())
        return [  # the light may have changed meanwhile
            each
            for each in drafts
            if not ban(self._light, each.point, each.quantity, each.amount, each.start, each.end)
        ]

    def _report(self, now: datetime) -> None:
        short = self._prospects.short_points(now)
        self._alarm("shortfall", "contracted flexibility is not delivered in full at", short)
        unmet = [
            stage.id
            for stage in dso.due_stages(self._light, now, self._call_lead)
            if stage.phase == "yellow" and self._settings.enabled
            if any(
                now < start + SLOT and worth_buying(kw - self.cover.contracted_kw(stage, start), kw)
                for start, kw in stage.need_kw.items()
            )
        ]
        self._alarm("unmet", "too little flexibility has been bought for", unmet)

    def _alarm_unverified(self, now: datetime) -> None:
        """Values that the daemon reads are missed at once, a provider's after a day."""
        found = set()
        for each in self._book.unsettled.values():
            point = self._book.points.get(each.point)
            patience = VALUES_EXPECTED_IN if point and not point.meter else timedelta(0)
            patience = min(patience, timedelta(hours=self._settings.metering_hours / 2))
            if each.end + patience <= now:
                found.add(each.point)
        self._alarm(
            "unverified", "delivery cannot be verified, for want of values, at", sorted(found)
        )

    def _alarm(self, name: str, message: str, names: list[str]) -> None:
        self._alarms.report(f"flexibility:{name}", f"{message} {some_of(names)}" if names else None)
