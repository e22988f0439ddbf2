"""The flexibility market as the rest of the daemon sees it."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leitwarte.control.arbiter import Arbiter
from leitwarte.features.flexibility.delivery import Delivery
from leitwarte.features.flexibility.order_entry import OrderEntry
from leitwarte.features.flexibility.rounds import Rounds
from leitwarte.features.flexibility.store import Store
from leitwarte.features.forecasts.series import SeriesStore
from leitwarte.features.trading.plans import Plans
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.approvals import Approvals
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.kernel.readings import Readings
from leitwarte.markets.flexibility.admission import Admission
from leitwarte.markets.flexibility.dispatch import binds_plan, broken_at, limits_for
from leitwarte.markets.flexibility.terms import VPP
from leitwarte.model.flexibility_settings import FlexibilitySettings
from leitwarte.model.limits import PowerLimit
from leitwarte.model.phases import TrafficLight
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim, Rank
from leitwarte.model.site import Site
from leitwarte.model.slots import Slots, iso, slot_start

RECENT = timedelta(hours=24)


class FlexibilityService:
    rank = Rank.CONTRACT

    def __init__(
        self,
        site: Site,
        clock: Clock,
        ledger: Ledger,
        alarms: Alarms,
        approvals: Approvals,
        plans: Plans,
        series: SeriesStore,
        readings: Readings,
        light: TrafficLight,
        on_change: Callable[[], None],
    ) -> None:
        self.site, self.clock, self.light = site, clock, light
        self.settings = settings = site.flexibility or FlexibilitySettings()
        self._on_change, self._changed, self._lock = on_change, False, asyncio.Lock()
        keeps = timedelta(hours=settings.metering_hours) + RECENT
        self.store = store = Store(ledger, clock, keeps, self._note_change)
        self.book = book = store.book
        self._delivery = Delivery(
            *(site, book, light, plans, series, readings),
            *(approvals, store.tallies(), clock.now()),
        )
        self.rounds = Rounds(
            site, settings, store, light, self._delivery, alarms, approvals, self.trade
        )
        admission = Admission(site, settings, book, light)
        self.order_entry = OrderEntry(
            approvals.interlocks, clock, store, light, admission, self._lock
        )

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
            self._on_change()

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

    def limits(self) -> Sequence[PowerLimit]:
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
