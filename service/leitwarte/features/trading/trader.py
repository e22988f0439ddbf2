"""Takes orders from the ledger to the exchange, and fills from the exchange to the ledger."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from itertools import groupby

from leitwarte.features.forecasts.public import SeriesStore
from leitwarte.features.trading.exchange import Exchange, SimulatedExchange
from leitwarte.features.trading.file_exchange import FileExchange
from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.kernel.feature import Services
from leitwarte.kernel.ledger import LedgerError
from leitwarte.model.authority import Authority
from leitwarte.model.book import Book
from leitwarte.model.market import ENERGY_PRODUCT_OF, Fill, Order
from leitwarte.model.site import Site, some_of
from leitwarte.model.slots import local_day
from leitwarte.planning.orders import energy_bids

BOOK_KEEPS = timedelta(days=3)
ANSWER_EXPECTED_IN = timedelta(hours=2)


def open_exchange(site: Site) -> Exchange | None:
    if site.market.exchange == "none":
        return None
    if site.market.exchange == "files":
        return FileExchange(site.market.exchange_dir)
    return SimulatedExchange(site)


def binding_trades(
    site: Site, orders: list[Order], fills: list[Fill]
) -> tuple[list[Order], list[Fill]]:
    """A rehearsal's trades must not carry over to a real exchange."""
    if site.market.exchange != "simulated":
        orders = [order for order in orders if not order.simulated]
    known = {order.id for order in orders}
    return orders, [fill for fill in fills if fill.order_id in known]


class Trader:
    def __init__(self, services: Services, series: SeriesStore) -> None:
        self._site, self._clock = services.site, services.clock
        self._store = PlanStore(services.ledger)
        self._alarms, self._on_news = services.alarms, services.request_plan
        self._allows, self._series = services.approvals.allows, series
        self._exchange = open_exchange(services.site)
        self._lock = asyncio.Lock()
        self._cut_short: list[Order] = []
        self._obliged: set[str] = set()
        """The fills whose balancing energy bids, if any, are in the book."""
        self.book = self._read_book()

    async def take_up(self, orders: Sequence[Order]) -> None:
        """These orders are in the ledger now."""
        async with self._lock:
            self.book = self.book.extended(orders)
        await self.settle_up()

    async def drop_old_orders(self) -> None:
        async with self._lock:
            self.book = await asyncio.to_thread(self._read_book)
            self._obliged &= self.book.fills.keys()

    async def settle_up(self) -> None:
        """Place what is recorded but not placed, and record what has been filled."""
        if self._exchange is None:
            return
        async with self._lock:
            now = self._clock.now()
            try:
                fills, faults = await asyncio.to_thread(self._exchange_news, self._exchange, now)
            except LedgerError:
                return  # it has its own alarm, and the exchange will repeat itself
            except OSError as error:
                fills, faults = [], [f"the exchange cannot be used: {error}"]
        overdue = [
            order.id
            for order in self.book.unanswered()
            if order.needs_answer
            and timedelta(0)
            < now - min(order.start, order.closes + ANSWER_EXPECTED_IN)
            < timedelta(1)
        ]
        if overdue:
            faults.append(f"no answer to the orders {some_of(overdue)}; they count as not traded")
        closed = (self.book.orders[fill.order_id] for fill in fills if not fill.p_kw)
        self._cut_short = [
            order for order in (*self._cut_short, *closed) if order.p_kw and now < order.end
        ]
        # To lose in a reserve auction is everyday business.
        self._cut_short = [each for each in self._cut_short if not (each.product and each.placed)]
        if self._cut_short:  # the next regular plan deals with it; one at once would only insist
            faults.append(f"not filled in full: {some_of([each.id for each in self._cut_short])}")
        self._alarms.report("exchange", "; ".join(faults[:5]) or None)
        answered = (self.book.orders[fill.order_id] for fill in fills)
        if any(order.needs_answer and order.market != "intraday" for order in answered):
            self._on_news("auction result")

    def _exchange_news(self, exchange: Exchange, now: datetime) -> tuple[list[Fill], list[str]]:
        lapsed = self._place(now)
        fills, faults = exchange.collect(self.book, now, self._series.current)
        if fills := lapsed + fills:
            self._store.add_fills(fills, now)
            self.book = self.book.extended(fills=fills)
        if bids := self._energy_bids_due(now):
            self._store.add_orders(bids, now)
            self.book = self.book.extended(bids)
            self._place(now)
        self._obliged.update(self.book.fills)
        return fills, faults

    def _place(self, now: datetime) -> list[Fill]:
        """Returns the closing fills of the orders for which it is too late, and of nil bids."""
        unplaced = [order for order in self.book.unanswered() if not order.placed]
        still_open = (order for order in unplaced if order.closes > now)
        for _, batch in groupby(still_open, key=lambda order: order.batch):
            if self._hand_over(orders := list(batch)):
                self._store.mark_placed(orders, now)
                self.book = self.book.extended(replace(order, placed=True) for order in orders)
        return [
            order.closing_fill()
            for order in self.book.unanswered()
            if (not order.p_kw if order.placed else order.closes <= now)
        ]

    def _hand_over(self, orders: Sequence[Order]) -> bool:
        """Only if the mode allows it. That holds for a nil bid too, but no exchange sees one."""
        assert self._exchange is not None
        is_allowed = all(self._allows(Authority(order.mandate)) for order in orders)
        if is_allowed and any(order.p_kw for order in orders):
            self._exchange.place(orders)
        return is_allowed

    def _energy_bids_due(self, now: datetime) -> list[Order]:
        """Their ids follow from the award's, so that a restart finds them or makes them up."""
        book, bids = self.book, []
        if len(self._obliged) == len(book.fills):
            return []
        parts: Counter[str] = Counter()
        expected = cache(self._series.for_bidding)
        for fill in book.fills.values():
            order = book.orders[fill.order_id]
            if order.market in ENERGY_PRODUCT_OF and fill.p_kw and now < order.end:
                parts[order.id] += 1
                batch = f"{order.id}-energy{parts[order.id]}"
                if fill.id not in self._obliged and f"{batch}-1" not in book.orders:
                    series = expected(local_day(order.start, self._site.zone)).series
                    bids += energy_bids(self._site, order, fill, batch, series)
        return bids

    def _read_book(self) -> Book:
        since = self._clock.now() - BOOK_KEEPS
        trades = binding_trades(self._site, self._store.orders(since), self._store.fills(since))
        return Book(self._site.market, self._site.zone).extended(*trades)
