"""The one interface to a market, and a simulated exchange behind it."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple, Protocol

from leitwarte.model.book import Book
from leitwarte.model.market import Fill, Order, rules_for
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import Slots, local_day


class Answers(NamedTuple):
    fills: list[Fill]
    faults: list[str]


class Exchange(Protocol):
    """Calls may block. Both may be repeated after a crash, and must then have no second effect."""

    def place(self, orders: Sequence[Order]) -> None:
        """Place one batch of orders."""

    def collect(self, book: Book, now: datetime, prices: Mapping[str, Series]) -> Answers:
        """The fills that `book` does not hold yet. `prices` are those published so far."""


class SimulatedExchange:
    """Clears against the published prices: auctions at their gate, continuous trading at once."""

    def __init__(self, site: Site) -> None:
        self._market, self._zone = site.market, site.zone

    def place(self, orders: Sequence[Order]) -> None:
        """It needs no record of its own: the book says what has been placed."""

    def collect(self, book: Book, now: datetime, prices: Mapping[str, Series]) -> Answers:
        fills: list[Fill] = []
        for order in book.unanswered():
            due = order.market == "intraday" or now >= order.closes
            if due and order.simulated and order.placed and order.needs_answer:
                series = prices.get(order.position or order.market, Series.empty())
                price = series.slot_means(Slots.between(order.start, order.end)).mean()
                if not math.isnan(price):  # else it waits: an estimate clears nothing
                    fills += self._cleared(order, Decimal(f"{price:.6f}"))
        return Answers(fills, [])

    def _cleared(self, order: Order, price: Decimal) -> list[Fill]:
        """A reserve bid wins if it asks no more than the series' price."""
        p_kw = order.p_kw * self._share(order)
        if order.product:
            rules = rules_for(self._market, local_day(order.start, self._zone))
            reserve = rules.reserve(order.product)
            if order.expected_eur_per_mwh > price:
                p_kw = Decimal(0)
            elif p_kw != order.p_kw and reserve.step_kw:
                p_kw -= p_kw % Decimal(str(reserve.step_kw))
            if reserve.pricing == "pay-as-bid":
                price = order.expected_eur_per_mwh
        fill = Fill(order.id, order.id, p_kw, round(price, 2))
        if p_kw == order.p_kw:
            return [fill]
        return [fill, order.closing_fill()] if p_kw else [order.closing_fill()]

    def _share(self, order: Order) -> Decimal:
        start = order.start.astimezone(self._zone).time()
        for cut in self._market.simulated_cuts:
            if cut.market == order.market and cut.start in (None, start):
                return Decimal(str(cut.fill_percent)) / 100
        return Decimal(1)
