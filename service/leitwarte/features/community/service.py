"""The community market as the rest of the daemon sees it."""

import asyncio
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache

import numpy as np

from leitwarte.control.arbiter import Arbiter, Claimant
from leitwarte.features.community import auction, figures
from leitwarte.features.community.accounts import Accounts
from leitwarte.features.community.homes import Known, wanted_kw
from leitwarte.features.community.metering import Meters
from leitwarte.features.community.order_entry import OrderEntry
from leitwarte.features.community.records import Metered, Outcome, Record, Tally
from leitwarte.features.community.setup import Setup, price_at
from leitwarte.features.community.store import Store
from leitwarte.features.forecasts.public import series_of
from leitwarte.features.grid.public import InjectionsChanged, grid_of, load_network, parse_network
from leitwarte.forecast.outlook import Outlook
from leitwarte.grid.network import Network
from leitwarte.grid.resources import guaranteed_kw
from leitwarte.kernel.approvals import Proposal
from leitwarte.kernel.cycle import Cycle
from leitwarte.kernel.evidence import MOST_TRADES, number, slot_span
from leitwarte.kernel.feature import Services
from leitwarte.kernel.jobs import every
from leitwarte.kernel.ledger import LedgerError
from leitwarte.kernel.parts import LivePart
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.markets.community.terms import Order
from leitwarte.model.errors import InputError
from leitwarte.model.fields import Json
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim, Rank
from leitwarte.model.slots import SLOT, Floats, Slots, iso, slot_start

LATEST_CLEARING = timedelta(minutes=1)  # into delivery
_LONGEST_GAP = timedelta(days=31)
_MISSED = "the daemon did not clear it in time"
_NOT_BEGUN = "the market had not begun"
_TIME_TO_CLEAR_S = 15


class CommunityService(LivePart):
    rank = Rank.SCHEDULE

    def __init__(self, services: Services) -> None:
        grid, self._series = grid_of(services.features), series_of(services.features)
        assert grid is not None
        self._services, self.side, self.clock = services, grid.side, services.clock
        self.setup = setup = Setup(services.site)
        self.store = store = Store(services.ledger)
        self.order_entry = OrderEntry(
            setup, self.clock, store, self._series, lambda: self.side.watch.model
        )
        self.accounts, self._auctioneer = Accounts(setup, store), auction.Auctioneer(setup, store)
        around = Slots(slot_start(self.clock.now()) - 2 * SLOT, 5)
        self._meters = Meters(setup, store.read(Tally, around))
        self._outcomes = {each.start: each for each in store.read(Outcome, around)}
        self._free_kw: dict[str, float] = {}
        self._settling = asyncio.Lock()
        self._settled_for: object = None
        self._started = self.clock.now()
        self.claimants = [self]
        summary = f"Run the community market for {len(setup.members)} members"
        services.approvals.propose("community", Proposal(setup.authority, summary, lapses=None))
        services.jobs.add("community clearing", self.clear, every(5))
        services.jobs.add("community settlement", self.settle, every(10))

    def observe(self, cycle: Cycle) -> None:
        fleet = cycle.fleet
        self._meters.add(cycle.snapshot, fleet)
        free = fleet.p_kw.keys() - self._services.setpoints.asked_kw.keys()
        self._free_kw |= {key: fleet.p_kw[key] for key in self.setup.site.members_assets & free}

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> Iterator[Claim]:
        outcome, authority = self._outcomes.get(slot_start(fleet.time)), self.setup.authority
        if outcome is None or (self._is_binding and not outcome.binding):
            return
        site, reason = self.setup.site, "community trades"
        for key, (p_kw, lasting_kw) in outcome.settings.items():
            if key not in site.members_assets:
                continue
            is_cap, lasting = key in site.renewables, None
            if lasting_kw is not None:
                lasting = (-math.inf, lasting_kw) if is_cap else (lasting_kw, math.inf)
            yield Claim(key, 0.0 if is_cap else p_kw, p_kw, reason, authority, lasting_kw=lasting)

    def evidence(self, claimant: Claimant, claim: Claim, now: datetime) -> Iterator[Json]:
        outcome, members = self.outcome_at(slot_start(now)), self.setup.members.items()
        member = next((key for key, each in members if claim.asset_id in each.assets), None)
        own = [e for e in outcome.trades if member in (e.buyer, e.seller)] if outcome else []
        for trade in sorted(own, key=lambda each: -each.energy_kwh)[:MOST_TRADES]:
            price = trade.seller_eur_per_mwh if trade.seller == member else trade.buyer_eur_per_mwh
            yield (
                {"kind": "community_trade", "buyer": trade.buyer, "seller": trade.seller}
                | {"energy_kwh": number(trade.energy_kwh), "price_eur_per_mwh": number(price)}
                | slot_span(now)
            )

    def capabilities(self, sees_grid: bool) -> list[str]:
        return ["community"] if sees_grid else []

    def has_party(self, party_id: str) -> bool:
        return party_id in self.setup.members

    def scheduled_kw(self, slots: Slots) -> Mapping[str, Floats]:
        """For the grid side: the members' caps and targets, and NaN where an asset runs free.

        The market admits only what fits, so before a gate just the firm demand is certain.
        """
        if not self._is_binding:
            return {}
        found = {key: np.full(slots.count, np.nan) for key in self.setup.site.members_assets}
        first_open = 1
        for start, outcome in self._outcomes.items():
            if (row := slots.index(start)) is not None:
                first_open = max(first_open, row + 1)
                for key in outcome.settings.keys() & found.keys() if outcome.binding else ():
                    found[key][row] = outcome.settings[key].p_kw
        if first_open < slots.count:
            outlook = Outlook(self.setup.site, self._series.current, slots)
            is_open = np.isfinite(outlook.values(self.setup.settings.price))
            is_open[:first_open] = False
            for key, firm_kw in self._firm_kw(outlook):
                found[key][is_open] = firm_kw[is_open]
        return found

    async def clear(self) -> None:
        """Closes the gates that are due. Nothing acts on an outcome before it is in the ledger."""
        now, alarms = self.clock.now(), self._services.alarms
        running = slot_start(now)
        with suppress(LedgerError):  # it has its own alarm, and the next round tries again
            for start in Slots.between(running, self.setup.next_open(now)):
                if start not in self._outcomes and not self._awaits_readings(start, now):
                    await self._close(start, now)
        self._outcomes = {k: v for k, v in self._outcomes.items() if abs(k - running) <= 2 * SLOT}
        last = self._outcomes[max(self._outcomes)] if self._outcomes else None
        fault = None
        if last and last.cause not in (None, _NOT_BEGUN):
            fault = f"no community market from {iso(last.start)}: {last.cause}"
        alarms.report("community:clearing", fault)
        faults = [f"{key}: {each}" for key, each in self._auctioneer.agent_faults.items()]
        fault = f"zero-intelligence stands in for {'; '.join(faults[:3])}"
        alarms.report("community:agent", fault if faults else None)

    async def settle(self) -> None:
        """Saves the tallies, and settles whenever a quarter-hour has ended or prices have come."""
        async with self._settling:
            now, series = self._services.last_cycle.fleet.time, self._series.current
            with suppress(LedgerError):
                if tallies := list(self._meters.unsaved.values()):
                    await LEDGER_THREAD.run(self.store.write, tallies)
                self._meters.mark_saved(tallies, now)
                if self._settled_for != (basis := (slot_start(now), id(series))):
                    wait = await asyncio.to_thread(self.accounts.settle, now, series)
                    self._services.alarms.report("community:settlement", wait)
                    self._settled_for = basis

    async def hand_in(self, values: list[Metered], actor: str) -> None:
        async with self._settling:
            await asyncio.to_thread(self.order_entry.hand_in, values, actor)
            self._settled_for = None
        await self.settle()

    def replay(self, slots: Slots) -> list[tuple[datetime, str | None]]:
        """Blocks."""
        return list(auction.replay(self.store, slots, cache(self._network_of)))

    def outcome_at(self, start: datetime) -> Outcome | None:
        return self._outcomes.get(start)

    def spot_eur_per_mwh(self, start: datetime) -> float | None:
        return price_at(self._series.current, self.setup.settings.price, start)

    @property
    def _is_binding(self) -> bool:
        return self._services.approvals.allows(self.setup.authority)

    def _awaits_readings(self, start: datetime, now: datetime) -> bool:
        """Just after a start the devices are unheard, and a clearing would leave them out."""
        timing = self.setup.site.site
        is_fresh = (now - self._started).total_seconds() < timing.stale_after_s
        return is_fresh and (start - now).total_seconds() > timing.cycle_s + _TIME_TO_CLEAR_S

    async def _close(self, start: datetime, now: datetime) -> None:
        placed = await self.order_entry.close(start)
        last = await asyncio.to_thread(self.store.last_outcome, start)
        if last == start:  # the clock has been set back
            self._outcomes[start] = (await asyncio.to_thread(self.store.at, Outcome, start))[""]
            return
        binding, records = self._is_binding, list[Record]()
        missed = Slots.between(max(last + SLOT, start - _LONGEST_GAP), start) if last else ()
        outcomes = [self._void(each, binding, _MISSED) for each in missed]
        try:
            if now - start > LATEST_CLEARING:
                # Before the very first gate nobody owes anything, and nothing was metered.
                binding = binding and last is not None
                raise InputError(_MISSED if last else _NOT_BEGUN)
            records, outcome = await self._auction(start, placed, binding)
        except InputError as error:
            outcome = self._void(start, binding, str(error))
        outcomes.append(outcome)
        due = [entry for each in outcomes for entry in self.accounts.due_for(each)]
        await LEDGER_THREAD.run(self.store.write, [*records, *outcomes], due)
        self._outcomes[start] = outcome
        self._services.events.publish(InjectionsChanged())
        figures.record(self._services.history, outcome)

    async def _auction(
        self, start: datetime, placed: list[Order], binding: bool
    ) -> tuple[list[Record], Outcome]:
        account_eur = await asyncio.to_thread(self.accounts.account_eur, start, binding)
        if (spot := self.spot_eur_per_mwh(start)) is None:
            raise InputError(f"series.{self.setup.settings.price} has no price for it")
        services, model = self._services, self.side.watch.model
        slots = Slots.between(
            min(slot_start(services.last_cycle.fleet.time), start), start + timedelta(days=1)
        )
        outlook = Outlook(services.site, self._series.current, slots)
        known = Known(start, model, services.last_cycle.fleet, outlook, dict(self._free_kw))
        grid = auction.grid_at_gate(self.setup, self.side, start, spot, float(account_eur))
        return await asyncio.to_thread(self._auctioneer.run, grid, known, placed, binding)

    def _void(self, start: datetime, binding: bool, cause: str) -> Outcome:
        nodes = self.setup.nodes(self.side.watch.model)
        return Outcome(start=start, binding=binding, nodes=nodes, cause=cause)

    def _firm_kw(self, outlook: Outlook) -> Iterator[tuple[str, Floats]]:
        site, model = self.setup.site, self.side.watch.model
        for key in site.members_assets:
            firm_kw = np.zeros(outlook.slots.count)
            if (load := site.assets[key]).is_consumer:
                least_kw = guaranteed_kw(model, load) or 0.0
                firm_kw -= np.minimum(wanted_kw(site, load, outlook, self._free_kw), least_kw)
            yield key, firm_kw

    def _network_of(self, digest: str) -> Network:
        assert self.setup.site.grid is not None
        if (network := load_network(self.setup.site.grid.source)).digest == digest:
            return network
        try:
            return parse_network(self.side.records.model(digest), "the uploaded model")
        except LookupError:
            raise InputError("it was cleared on a model file that has changed since") from None
