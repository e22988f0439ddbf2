"""A delivery day's money. Positive is income; what cannot be known yet is None, never zero."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from leitwarte.model.book import Book
from leitwarte.model.calls import GridCall
from leitwarte.model.delivery import SlotRecord
from leitwarte.model.market import ENERGY_PRODUCT_OF, slot_eur
from leitwarte.model.money import CENT, money
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, SLOT_H, SLOT_S, Slots, iso

Part = Literal[
    "day_ahead",
    "intraday",
    "local",
    "fees",
    "capacity",
    "capacity_not_held",
    "activation",
    "redispatch",
    "premium",
    "imbalance",
]
PARTS: tuple[Part, ...] = get_args(Part)
ZERO = Decimal(0)


class OfficialReading(NamedTuple):
    """A slot as the metering operator states it. It replaces the site's own measurement."""

    net_kwh: Decimal
    premium_eur: Decimal | None


@dataclass(frozen=True)
class DayFacts:
    book: Book
    calls: Sequence[GridCall]
    records: Mapping[datetime, SlotRecord]
    official: Mapping[datetime, OfficialReading]
    series: Mapping[str, Series]
    """Published values only."""
    answers_since: datetime
    """An order for an earlier delivery can no longer be answered, and was not traded."""


@dataclass
class _Line:
    start: datetime
    eur: dict[Part, Decimal | None] = field(default_factory=lambda: dict.fromkeys(PARTS, ZERO))
    position_kwh: Decimal | None = None
    called_kwh: Decimal = ZERO
    net_kwh: Decimal | None = None
    imbalance_kwh: Decimal | None = None
    missing: set[str] = field(default_factory=set)

    def add(self, part: Part, *factors: Decimal | str) -> None:
        """Add the factors' product. One that is text names what is missing."""
        if ZERO in factors:
            return
        product = Decimal(1)
        for factor in factors:
            if isinstance(factor, str):
                self.missing.add(factor)
                self.eur[part] = None
            else:
                product *= factor
        if (so_far := self.eur[part]) is not None:
            self.eur[part] = so_far + product

    def as_json(self) -> dict[str, Any]:
        energies = ("position_kwh", "called_kwh", "net_kwh", "imbalance_kwh")
        return {
            "start": iso(self.start),
            **{name: _text(getattr(self, name), "0.001") for name in energies},
            "eur": {part: _text(eur, "0.000001") for part, eur in self.eur.items()},
        }


def settle(site: Site, day: date, facts: DayFacts, now: datetime) -> dict[str, Any]:
    """The slots of `day` that have ended, as JSON with money as decimal text."""
    whole = Slots.of_day(day, site.zone)
    slots = Slots(whole.start, min(max((now - whole.start) // SLOT, 0), whole.count))
    lines = _Settler(site, slots, facts).lines()
    known = {
        part: money(sum((line.eur[part] or ZERO for line in lines), ZERO), CENT) for part in PARTS
    }
    open_parts = {part for line in lines for part, eur in line.eur.items() if eur is None}
    missing = [
        f"{what}: {slots.describe(np.array([what in line.missing for line in lines]), site.zone)}"
        for what in sorted({what for line in lines for what in line.missing})
    ]
    known_eur = _text(sum(known.values(), ZERO), "0.01")
    return {
        "day": day.isoformat(),
        "until": iso(slots.end),
        "provisional": bool(missing) or slots != whole,
        "missing": missing,
        "total_eur": None if missing else known_eur,
        "known_eur": known_eur,
        "parts_eur": {
            part: None if part in open_parts else _text(eur, "0.01") for part, eur in known.items()
        },
        "slots": [line.as_json() for line in lines],
    }


class _Settler:
    def __init__(self, site: Site, slots: Slots, facts: DayFacts) -> None:
        self._site, self._facts = site, facts
        self._lines = {start: _Line(start) for start in slots}
        self._values = {
            name: dict(zip(slots, series.slot_means(slots).tolist(), strict=True))
            for name, series in facts.series.items()
        }
        self._has_premium = any(
            asset.market_premium_eur_per_mwh for asset in site.planned_assets.values()
        )
        self._sold_kwh: dict[datetime, Decimal] = defaultdict(Decimal)
        self._bids: dict[tuple[str, datetime], Decimal] = {}

    def lines(self) -> list[_Line]:
        self._trades()
        self._bids_and_open_orders()
        for line in self._lines.values():
            record = self._record(line.start)
            official = self._facts.official.get(line.start)
            own_kwh = record.for_whole_slot(record.net_kwh)
            line.net_kwh = official.net_kwh if official else _decimal(own_kwh)
            line.called_kwh = _exact(record.contracted_kwh)
        for call in self._facts.calls:
            for line in self._within(call.slots):
                self._call(line, call)
        for line in self._lines.values():
            self._premium(line)
            self._energy(line)
        return list(self._lines.values())

    def _trades(self) -> None:
        book = self._facts.book
        awarded: dict[tuple[datetime, str], list[Decimal]] = defaultdict(lambda: [ZERO, ZERO])
        for fill in book.fills.values():
            order = book.orders[fill.order_id]
            earned, fee = slot_eur(order, fill, self._site.market)
            for line in self._within(Slots.between(order.start, order.end)):
                line.add(order.position or "capacity", earned)
                line.add("fees", -fee)
                if order.position:
                    self._sold_kwh[line.start] += fill.p_kw / 4
                elif order.product and fill.p_kw:
                    awarded[line.start, order.product][0] += fill.p_kw / 4
                    awarded[line.start, order.product][1] += earned
        for (start, product), (due_kwh, earned) in awarded.items():
            record = self._record(start)
            unheld = record.unheld_kwh.get(product, 0.0) / float(due_kwh)
            unheld += max(1 - record.seconds / SLOT_S, 0.0)  # no daemon, no reserve
            self._lines[start].add("capacity_not_held", -earned, _exact(min(unheld, 1.0)))

    def _bids_and_open_orders(self) -> None:
        book = self._facts.book
        for order in book.orders.values():
            if order.placed and not order.needs_answer:
                for start in Slots.between(order.start, order.end):
                    self._bids[order.market, start] = order.expected_eur_per_mwh
        for order in book.unanswered():
            if order.placed and order.needs_answer and order.end > self._facts.answers_since:
                for line in self._within(Slots.between(order.start, order.end)):
                    line.add(order.position or "capacity", "answer from the exchange")

    def _call(self, line: _Line, call: GridCall) -> None:
        """Only what is proven is paid. Redispatch changes the position by all that was ordered."""
        asked_kwh = call.p_kw * call.hours_within(line.start, line.start + SLOT)
        proof = self._record(line.start).proof(call.id, asked_kwh)
        line.called_kwh += call.sign * _exact(asked_kwh if call.redispatch else proof.delivered_kwh)
        price: Decimal | str | None = call.price_eur_per_mwh
        if price is None and call.redispatch:
            price = _exact(call.redispatch.cost_eur_per_mwh[call.slot_at(line.start)])
        if price is None:
            markets = (market for name, market in ENERGY_PRODUCT_OF.items() if name == call.kind)
            price = self._bids.get((next(markets), line.start), "price of a call")
        part: Part = "redispatch" if call.redispatch else "activation"
        line.add(part, _exact(proof.delivered_kwh) / 1000, price)
        if _exact(proof.unknown_kwh) and line.net_kwh is None:
            line.add(part, "measurement")

    def _premium(self, line: _Line) -> None:
        if not self._has_premium:
            return
        record, official = self._record(line.start), self._facts.official.get(line.start)
        earned = official.premium_eur if official else None
        if earned is None:
            earned = _decimal(record.for_whole_slot(record.premium_eur))
        market = "day_ahead" if "day_ahead" in self._site.series else "intraday"
        price = self._value(market, line.start)
        paid = price if isinstance(price, str) else Decimal(price >= 0)
        line.add("premium", "measurement" if earned is None else earned, paid)

    def _energy(self, line: _Line) -> None:
        """Without a position the energy is someone else's to settle, unless it is sold locally."""
        market = self._site.market
        if self._facts.book.position_kw(line.start) is not None:
            line.position_kwh = self._sold_kwh[line.start]
        elif market.concept == "regional":
            sold_kwh = self._sold_locally_kwh(line)
            line.add("local", sold_kwh, _exact(market.local_tariff_eur_per_mwh) / 1000)
            if isinstance(sold_kwh, str):
                line.add("imbalance", sold_kwh)
                return
            line.position_kwh = sold_kwh
        else:
            return
        if line.net_kwh is not None:
            line.imbalance_kwh = line.net_kwh - line.position_kwh - line.called_kwh
        mwh = "measurement" if line.imbalance_kwh is None else line.imbalance_kwh / 1000
        line.add("imbalance", mwh, self._value("imbalance", line.start))

    def _sold_locally_kwh(self, line: _Line) -> Decimal | str:
        if line.net_kwh is None:
            return "measurement"
        sold_kwh, load = line.net_kwh - line.called_kwh, self._site.market.regional_load
        if load is None:
            return sold_kwh
        load_kw = self._value(load, line.start)
        return load_kw if isinstance(load_kw, str) else min(sold_kwh, abs(load_kw) * _exact(SLOT_H))

    def _value(self, name: str, start: datetime) -> Decimal | str:
        value = self._values.get(name, {}).get(start, np.nan)
        return f"series.{name}" if np.isnan(value) else _exact(value)

    def _record(self, start: datetime) -> SlotRecord:
        return self._facts.records.get(start) or SlotRecord(start)

    def _within(self, slots: Slots) -> list[_Line]:
        return [self._lines[start] for start in slots if start in self._lines]


def _exact(value: float) -> Decimal:
    return Decimal(f"{value:.6f}")


def _decimal(value: float | None) -> Decimal | None:
    return None if value is None else _exact(value)


def _text(value: Decimal | None, unit: str) -> str | None:
    return None if value is None else f"{money(value, Decimal(unit)):f}"
