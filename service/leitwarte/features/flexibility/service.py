"""The flexibility market as the rest of the daemon sees it."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leitwarte.control.arbiter import Arbiter, Claimant
from leitwarte.features.flexibility.delivery import Delivery
from leitwarte.features.flexibility.order_entry import OrderEntry
from leitwarte.features.flexibility.rounds import Rounds
from leitwarte.features.flexibility.store import Store
from leitwarte.features.forecasts.public import series_of
from leitwarte.features.grid.public import InjectionsChanged, LookAheadUpdated
from leitwarte.features.trading.public import trading_of
from leitwarte.kernel.cycle import Cycle
from leitwarte.kernel.evidence import span
from leitwarte.kernel.feature import Services
from leitwarte.kernel.jobs import every
from leitwarte.kernel.ledger import LedgerError
from leitwarte.kernel.parts import LivePart
from leitwarte.markets.flexibility.admission import Admission
from leitwarte.markets.flexibility.contracts import Contract
from leitwarte.markets.flexibility.dispatch import binds_plan, broken_at, limits_for
from leitwarte.markets.flexibility.terms import VPP
from leitwarte.model.fields import Json
from leitwarte.model.flexibility_settings import FlexibilitySettings
from leitwarte.model.limits import PowerLimit
from leitwarte.model.phases import TrafficLight
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim, Override, Rank
from leitwarte.model.site import some_of
from leitwarte.model.slots import Slots, iso, slot_start

RECENT = timedelta(hours=24)


class FlexibilityService(LivePart):
    rank = Rank.CONTRACT

    def __init__(self, services: Services, light: TrafficLight) -> None:
        site, clock, approvals = services.site, services.clock, services.approvals
        self._services, self.site, self.clock, self.light = services, site, clock, light
        self.settings = settings = site.flexibility or FlexibilitySettings()
        self._changed, self._lock = False, asyncio.Lock()
        keeps = timedelta(hours=settings.metering_hours) + RECENT
        self.store = store = Store(services.ledger, clock, keeps, self._note_change)
        self.book = book = store.book
        self._delivery = Delivery(
            site=site,
            book=book,
            light=light,
            plans=trading_of(services.features).plans,
            series=series_of(services.features),
            readings=services.readings,
            approvals=approvals,
            tallies=store.tallies(),
            now=clock.now(),
        )
        self.rounds = Rounds(
            site, settings, store, light, self._delivery, services.alarms, approvals, self.trade
        )
        admission = Admission(site, settings, book, light)
        self.order_entry = OrderEntry(
            approvals.interlocks, clock, store, light, admission, self._lock
        )
        self.claimants = [self]
        trading = services.jobs.add("flexibility", self.trade, every(5))
        services.events.subscribe(LookAheadUpdated, lambda event: trading.start())

    def observe(self, cycle: Cycle) -> None:
        self._delivery.observe(cycle.fleet)

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> Iterable[Claim]:
        return self._delivery.claims(fleet, arbiter)

    async def trade(self) -> None:
        """One round of verification, settlement, requests, own bids, matching and calls."""
        async with self._lock:
            with suppress(LedgerError):  # it has its own alarm, and the next round tries again
                if await self.rounds.run(self.clock.now()):
                    self._changed = True
        if self._changed:  # only now, so that a shortfall is seen together with its replacement
            self._changed = False
            self._services.events.publish(InjectionsChanged())
            self._services.request_plan("flexibility")

    def _note_change(self) -> None:
        self._changed = True

    def called_kw(self, now: datetime) -> float:
        """What tracking adds to the position: the planned assets' mean change in this slot."""
        own = [
            each
            for each in self.book.in_slot(slot_start(now))
            if each.calls and each.quantity == "p" and each.point in self.site.planned_assets
        ]
        called_kw = sum(float(each.called_mean) * self.rounds.cover.trust(each) for each in own)
        return called_kw + sum(self._delivery.head_start_kw.values())

    def changes_kva(self, slots: Slots) -> Mapping[str, NDArray[np.complex128]]:
        """The change of injection that calls and schedules can be counted on to make."""
        changes: dict[str, NDArray[np.complex128]] = defaultdict(
            lambda: np.zeros(slots.count, np.complex128)
        )
        for at, start in enumerate(slots):
            for each in (each for each in self.book.in_slot(start) if each.called):
                amount = float(each.called) * self.rounds.cover.trust(each)
                changes[each.point][at] += amount if each.quantity == "p" else 1j * amount
        return dict(changes)

    def plan_limits(self) -> Sequence[PowerLimit]:
        now = self.clock.now()
        own = [
            each
            for each in self.book.coming(now)
            if each.provider == VPP and binds_plan(self.site, each)
        ]
        if not own:
            return ()
        return list(limits_for(own, self._delivery.baselines(now, own[-1].end)))

    def broken_by(self, asset_id: str, p_kw: float, until: datetime) -> list[int]:
        """The contracts that an own asset could not keep if it were held at this power."""
        coming = self.book.coming(self.clock.now())
        own = (each for each in coming if each.point == asset_id and each.start < until)
        return [each.id for each in broken_at(own, p_kw)]

    def breach_by(self, override: Override) -> str | None:
        broken = self.broken_by(override.asset_id, override.p_kw, override.end)
        return f"contract {some_of([str(each) for each in broken])}" if broken else None

    def own_contracts(self) -> list[Contract]:
        """Those that the site's own assets are still to deliver."""
        coming = self.book.coming(self.clock.now())
        return [each for each in coming if each.provider == VPP and not each.overridden]

    def promised_mandates(self) -> list[str]:
        return [each.mandate for each in self.own_contracts()]

    def evidence(self, claimant: Claimant, claim: Claim, now: datetime) -> Iterator[Json]:
        for each in (self.book.contracts[int(key)] for key in claim.causes):
            yield (
                {"kind": "contract", "id": each.id, "product": each.product, "buyer": each.buyer}
                | {"violation": each.stage, "quantity": each.quantity, "baseline": each.baseline}
                | {"called": float(each.called), "price_eur_per_mwh": f"{each.price_eur_per_mwh:f}"}
                | span(each.start, each.end)
            )

    def capabilities(self, sees_grid: bool) -> list[str]:
        return ["flexibility"] if self.settings.enabled else []

    def has_party(self, party_id: str) -> bool:
        return party_id in self.book.participants

    def timeline(self) -> list[dict[str, Any]]:
        now = self.clock.now()
        recent = (each for each in self.book.contracts.values() if each.end > now - RECENT)
        return [
            {
                "id": each.id,
                "product": each.product,
                "point": each.point,
                "start": iso(each.start),
                "end": iso(each.end),
                "p_kw": float(each.amount) if each.quantity == "p" else 0.0,
                "q_kvar": float(each.amount) if each.quantity == "q" else 0.0,
                "state": each.state(now),
                "stage": each.stage,
                "eur": round(float(each.expected_eur), 4),
            }
            for each in sorted(recent, key=lambda each: (each.start, each.id))
        ]
