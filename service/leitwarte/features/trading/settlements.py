"""Settles each day from the ledger, and again whenever more of it is known."""

import threading
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any

from leitwarte.billing.settlement import DayFacts, settle
from leitwarte.features.forecasts.public import SeriesStore
from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.features.trading.store import TradingStore
from leitwarte.features.trading.trader import BOOK_KEEPS, binding_trades
from leitwarte.model.book import Book
from leitwarte.model.site import ENERGY_PRICES, Site
from leitwarte.model.slots import Slots, local_day

DAY = timedelta(days=1)
REVISITED_DAYS = 90  # imbalance prices take weeks


@dataclass
class Settlements:
    """Every method blocks."""

    site: Site
    plan_store: PlanStore
    store: TradingStore
    series: SeriesStore
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def statement(self, day: date, now: datetime) -> dict[str, Any] | None:
        """None for a day before the first on record. Once it has ended, it has a `version`."""
        first, slots = self.store.first_record(), Slots.of_day(day, self.site.zone)
        if slots.end <= (first or now):
            return None
        with self._lock:
            statement = settle(self.site, day, self._facts(slots, now), now)
            version = self.store.keep_statement(day, statement, now) if slots.end <= now else None
        return statement | {"version": version}

    def revisit(self, now: datetime) -> None:
        """The past days that are unsettled, or for which a price or a fill may have come."""
        today = local_day(now, self.site.zone)
        days = [today - timedelta(days=back) for back in range(1, REVISITED_DAYS + 1)]
        provisional = self.store.settled_days(days[-1])
        for day in days:
            awaited = provisional.get(day) and "imbalance" in self.site.series
            may_change = day not in provisional or awaited or today - day <= BOOK_KEEPS + DAY
            if may_change and self.statement(day, now) is None:
                return

    def _facts(self, slots: Slots, now: datetime) -> DayFacts:
        site, span = self.site, (slots.start, slots.end)
        trades = binding_trades(site, self.plan_store.orders(*span), self.plan_store.fills(*span))
        names = [name for name in (*ENERGY_PRICES, site.market.regional_load) if name]
        return DayFacts(
            Book(site.market, site.zone).extended(*trades),
            self.store.calls(*span),
            self.store.records(*span),
            self.store.official(*span),
            {name: self.series.with_past(name) for name in names},
            now - BOOK_KEEPS,
        )
