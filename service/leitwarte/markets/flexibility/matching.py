"""Turns requests and offers into contracts, in the order of price per unit of relief."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import ROUND_CEILING, Decimal
from typing import NamedTuple

from leitwarte.markets.flexibility.book import Book, total
from leitwarte.markets.flexibility.contracts import MWH_PER_KW, Call, Contract
from leitwarte.markets.flexibility.light import ban, blocked, relief_per_unit
from leitwarte.markets.flexibility.terms import (
    DSO,
    VPP,
    BuyerTerms,
    Product,
    Quantity,
    ReliefTerms,
    Request,
    VoltageTerms,
)
from leitwarte.model.flexibility_settings import FlexibilitySettings
from leitwarte.model.phases import Stage, TrafficLight
from leitwarte.model.slots import SLOT

STEP = Decimal("0.1")  # kW or kvar
CRUMB = 0.02  # of the need: less than this is not worth a top-up
WEAKEST = 0.05  # relief per kW below which a purchase rests on too little
NOTHING_KW = 1e-6

Trust = Callable[[Contract], float]
"""The share of a contract that can be counted on."""


class Bid(NamedTuple):
    """What is left of an offer in one quarter-hour."""

    provider: str
    offer: str
    point: str
    product: Product
    start: datetime
    quantity: Quantity
    amount: Decimal
    baseline: float
    price_eur_per_mwh: Decimal
    reservation_eur_per_kw: Decimal

    @property
    def full_price_eur_per_mwh(self) -> Decimal:
        """With the reservation, if all of it is called."""
        return self.price_eur_per_mwh + self.reservation_eur_per_kw / MWH_PER_KW


@dataclass(frozen=True)
class Demand:
    """What a request still lacks."""

    request: Request
    stage: Stage | None
    open_kw: Mapping[datetime, float]

    def worth(self, point: str, quantity: Quantity, amount: Decimal) -> float:
        """How much of the request one kW or kvar in this direction meets."""
        terms = self.request.terms
        if isinstance(terms, BuyerTerms):
            fits = quantity == terms.quantity and amount * terms.amount > 0
            return float(fits and (not terms.points or point in terms.points))
        assert self.stage is not None
        # Q relieves a branch only until its reactive flow is zero, which the market cannot see.
        if quantity == "q" and self.stage.kind not in ("overvoltage", "undervoltage"):
            return 0.0
        relief = relief_per_unit(self.stage, point, quantity, amount)
        return relief if relief >= WEAKEST else 0.0

    def takes(self, product: Product) -> bool:
        if product == "voltage_support" and self.stage and "voltage" not in self.stage.kind:
            return False
        return self.request.terms.product in (None, product)


def rounded_up(amount: float) -> Decimal:
    return Decimal(f"{amount:.6f}").quantize(STEP, ROUND_CEILING)


def precedence(stage: Stage) -> tuple[int, float]:
    """Small areas go before the large ones that gain by them too, then large needs."""
    return len(stage.points), -max(stage.need_kw.values(), default=0.0)


def worth_buying(open_kw: float, need_kw: float) -> bool:
    return open_kw > max(CRUMB * need_kw, NOTHING_KW)


@dataclass(frozen=True)
class Cover:
    """How much of what is wanted the contracts in a book provide."""

    book: Book
    light: TrafficLight
    trust: Trust

    def called_kw(self, stage: Stage, start: datetime) -> float:
        """The net relief of all calls and schedules, whoever bought them and for whatever."""
        return sum(self.relief_kw(stage, each, each.called) for each in self.book.in_slot(start))

    def contracted_kw(self, stage: Stage, start: datetime) -> float:
        held = self.callable(stage, start)
        uncalled_kw = sum(self.relief_kw(stage, each, each.amount - each.called) for each in held)
        return self.called_kw(stage, start) + uncalled_kw

    def callable(self, stage: Stage, start: datetime) -> Iterator[Contract]:
        """The DSO's reservations that would help and may be called."""
        for each in self.book.in_slot(start):
            spare = each.called != each.amount and not (each.called_by_hand or each.overridden)
            if spare and each.buyer == DSO and self.relief_kw(stage, each, each.amount) > 0:
                change = (each.point, each.quantity, each.amount)
                if not blocked(self.light, *change, start, each.end):
                    yield each

    def relief_kw(self, stage: Stage, contract: Contract, amount: Decimal) -> float:
        relief = relief_per_unit(stage, contract.point, contract.quantity, contract.amount)
        if not relief or not amount:
            return 0.0
        return relief * float(abs(amount)) * (self.trust(contract) if relief > 0 else 1.0)

    def open_kw(self, request: Request, stage: Stage | None, start: datetime) -> float:
        """What the request lacks in this quarter-hour, if that is more than a crumb."""
        terms = request.terms
        if stage and request.automatic:
            need_kw = stage.need_kw.get(start, 0.0)
            open_kw = need_kw - self.contracted_kw(stage, start)
            return open_kw if start in stage.need_kw and worth_buying(open_kw, need_kw) else 0.0
        bought = [each for each in self.book.bought_for(request, start) if not each.overridden]
        if isinstance(terms, ReliefTerms):
            assert stage is not None
            need_kw = float(terms.relief_kw) if stage.overlaps(start, start + SLOT) else 0.0
            open_kw = need_kw - sum(self.relief_kw(stage, each, each.amount) for each in bought)
            return open_kw if worth_buying(open_kw, need_kw) else 0.0
        # A buyer that has bought must not find itself bound a second time.
        return float(abs(terms.amount) - total(abs(each.amount) for each in bought))


class Matcher:
    """One round. Its contracts go into the cover's book, which is a draft of the real one."""

    def __init__(
        self,
        settings: FlexibilitySettings,
        cover: Cover,
        now: datetime,
        own_bids: Callable[[Book, Demand], Iterable[Bid]],
        barred: Callable[[str, datetime], bool],
    ) -> None:
        self._settings, self._cover, self._now = settings, cover, now
        self._book, self._light = cover.book, cover.light
        self._own_bids, self._barred = own_bids, barred
        self._smallest = Decimal(str(settings.smallest_kw))
        self._offers = sorted(self._book.standing_offers(now), key=lambda offer: offer.received)

    def contracts(self) -> Iterator[Contract]:
        earliest = self._now + timedelta(minutes=self._settings.gate_minutes)
        for request, stage in self._in_order():
            starts = [start for start in request.terms.slots if start >= earliest]
            lacking = ((start, self._cover.open_kw(request, stage, start)) for start in starts)
            if open_kw := {start: kw for start, kw in lacking if kw > NOTHING_KW}:
                yield from self._meet(Demand(request, stage, open_kw))
            if stage and request.automatic:
                needs_kw = {start: kw for start, kw in stage.need_kw.items() if start in starts}
                yield from self._undercut(Demand(request, stage, needs_kw), stage)

    def _in_order(self) -> list[tuple[Request, Stage | None]]:
        """The DSO first, then the other buyers as they came."""
        yellow = {stage.id: stage for stage in self._light.stages if stage.phase == "yellow"}
        requests = sorted(self._book.open_requests(self._now), key=lambda each: each.received)
        relief = [(each, yellow[each.stage]) for each in requests if each.stage in yellow]
        relief.sort(key=lambda pair: (pair[0].automatic, *precedence(pair[1])))
        return [*relief, *((each, None) for each in requests if each.stage is None)]

    def _meet(self, demand: Demand) -> Iterator[Contract]:
        ranked: dict[datetime, list[tuple[float, float, Bid]]] = {key: [] for key in demand.open_kw}
        cap = float(demand.request.terms.max_eur_per_mwh)
        for bid in (*self._offered(demand), *self._own_bids(self._book, demand)):
            worth = demand.worth(bid.point, bid.quantity, bid.amount)
            if worth and (price := float(bid.full_price_eur_per_mwh) / worth) <= cap:
                ranked[bid.start].append((price, worth, bid))
        for start, open_kw in demand.open_kw.items():
            for _, worth, bid in sorted(ranked[start], key=lambda each: (each[0], -each[1])):
                if open_kw <= NOTHING_KW:
                    break
                size = min(self._wanted(demand, open_kw / worth), abs(bid.amount))
                if size >= self._smallest and self._may_sell(bid):
                    contract = self._contract(demand.request, bid, size.copy_sign(bid.amount))
                    self._book.enter([contract])
                    open_kw -= worth * float(size)
                    yield contract

    def _undercut(self, whole: Demand, stage: Stage) -> Iterator[Contract]:
        """Own bids are there before any provider can answer, but cost nothing until the call."""
        priced = [
            (float(bid.full_price_eur_per_mwh) / worth, worth, bid)
            for bid in self._offered(whole)
            if (worth := whole.worth(bid.point, bid.quantity, bid.amount))
        ]
        cover = self._cover
        for price, worth, bid in sorted(priced, key=lambda each: (each[0], -each[1])):
            dearer_kw = sum(
                cover.relief_kw(stage, each, each.amount - each.called)
                for each in cover.callable(stage, bid.start)
                if each.provider == VPP and each.stage == stage.id
                if float(each.price_eur_per_mwh) > price * cover.relief_kw(stage, each, Decimal(1))
            )
            if not dearer_kw:
                continue
            need_kw = whole.open_kw[bid.start]
            open_kw = min(need_kw - cover.contracted_kw(stage, bid.start), 0.0) + dearer_kw
            size = min(self._wanted(whole, open_kw / worth), abs(bid.amount))
            if worth_buying(open_kw, need_kw) and size >= self._smallest and self._may_sell(bid):
                contract = self._contract(whole.request, bid, size.copy_sign(bid.amount))
                self._book.enter([contract])
                yield contract

    def _wanted(self, demand: Demand, size: float) -> Decimal:
        """The DSO would rather have a little too much; others get no more than they asked for."""
        return (
            max(rounded_up(size), self._smallest) if demand.stage else Decimal(str(round(size, 6)))
        )

    def _offered(self, demand: Demand) -> Iterator[Bid]:
        for offer in self._offers:
            if offer.provider == demand.request.buyer or not demand.takes(offer.product):
                continue
            if not demand.worth(offer.point, offer.quantity, offer.amount):
                continue
            reservation = offer.reservation_eur_per_kw / offer.slots.count
            for start in (each for each in demand.open_kw if offer.start <= each < offer.end):
                if left := offer.amount - self._book.sold_of(offer, start):
                    yield Bid(
                        provider=offer.provider,
                        offer=offer.id,
                        point=offer.point,
                        product=offer.product,
                        start=start,
                        quantity=offer.quantity,
                        amount=left,
                        baseline=offer.baseline,
                        price_eur_per_mwh=offer.price_eur_per_mwh,
                        reservation_eur_per_kw=reservation,
                    )

    def _may_sell(self, bid: Bid) -> bool:
        # One meter cannot show two opposite changes.
        sold = self._book.at(bid.point, bid.start, bid.quantity)
        if any(each.amount * bid.amount < 0 and not each.overridden for each in sold):
            return False
        change = (bid.point, bid.quantity, bid.amount)
        return not (
            self._barred(bid.point, bid.start)
            or ban(self._light, *change, bid.start, bid.start + SLOT)
        )

    def _contract(self, request: Request, bid: Bid, amount: Decimal) -> Contract:
        return Contract(
            **bid._replace(amount=amount)._asdict(),
            id=self._book.last_contract + 1,
            buyer=request.buyer,
            request=request.terms.id,
            stage=request.stage,
            voltage=self._voltage_terms(request, bid),
            calls=(Call(self._now, amount),) if bid.product == "cell_balancing" else (),
        )

    def _voltage_terms(self, request: Request, bid: Bid) -> VoltageTerms | None:
        if bid.product != "voltage_support":
            return None
        nominal_v = self._book.points[bid.point].nominal_v
        assert nominal_v is not None
        return request.terms.voltage or VoltageTerms(
            target_v=nominal_v,
            upper_percent=self._settings.voltage_band_percent,
            lower_percent=self._settings.voltage_band_percent,
            hysteresis_percent=self._settings.voltage_hysteresis_percent,
        )
