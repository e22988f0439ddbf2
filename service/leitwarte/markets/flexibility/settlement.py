"""Verifies delivery against the contract's baseline, and works out the money."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from decimal import Decimal

from leitwarte.markets.flexibility.book import Book, by_delivery, total
from leitwarte.markets.flexibility.contracts import MWH_PER_KW, Contract, Settlement, Verdict
from leitwarte.markets.flexibility.terms import ZERO
from leitwarte.model.flexibility_settings import FlexibilitySettings
from leitwarte.model.money import money
from leitwarte.model.slots import SLOT

WATT = Decimal("0.001")


def settled(settings: FlexibilitySettings, book: Book, now: datetime) -> Iterator[Contract]:
    """The contracts that have ended and have their values, or have waited for them in vain."""
    deadline = timedelta(hours=settings.metering_hours)
    for group in by_delivery(each for each in book.unsettled.values() if each.end <= now):
        results = _verified(settings, book, group)
        for contract, result in zip(group, results, strict=True):
            if result.verdict != "unverified" or contract.end + deadline <= now:
                yield contract.model_copy(update={"settlement": result})


def _verified(
    settings: FlexibilitySettings, book: Book, group: Sequence[Contract]
) -> Iterator[Settlement]:
    """The contracts at a point share its measured change in proportion to what they were owed."""
    owed = [_owed(book, contract) for contract in group]
    values = book.metered.get((group[0].point, group[0].start))
    measured = values.of(group[0].quantity) if values else None
    all_owed = total(amount for amount in owed if amount)
    for contract, amount in zip(group, owed, strict=True):
        if amount == 0:
            verdict: Verdict = "overridden" if contract.overridden else "not_called"
            reservation_eur = money(contract.reservation_eur)
            yield Settlement(
                verdict=verdict, owed=ZERO, delivered=None, reservation_eur=reservation_eur
            )
        elif amount is None or measured is None or None in owed:
            yield Settlement(verdict="unverified", owed=amount, delivered=None)
        else:
            change = Decimal(str(measured)) - Decimal(str(contract.baseline))
            share = min(max(change / all_owed, ZERO), Decimal(1)) if all_owed else Decimal(1)
            yield _priced(settings, contract, amount, share)


def _owed(book: Book, contract: Contract) -> Decimal | None:
    called = contract.called_mean.quantize(WATT)
    if not called or contract.voltage is None:
        return called
    engaged = _engaged(book, contract, contract.start)
    return None if engaged is None else called if engaged else ZERO


def _engaged(book: Book, contract: Contract, start: datetime) -> bool | None:
    """Whether the voltage asked the controller to act. Within the hysteresis, the past decides."""
    assert contract.voltage is not None
    while (values := book.metered.get((contract.point, start))) and values.u_v is not None:
        if contract.voltage.engaged(values.u_v, contract.amount > 0, was_engaged=False):
            return True
        if not contract.voltage.engaged(values.u_v, contract.amount > 0, was_engaged=True):
            return False
        start -= SLOT
        if not any(each.voltage and each.called for each in book.at(contract.point, start)):
            return False
    return None


def _priced(
    settings: FlexibilitySettings, contract: Contract, owed: Decimal, share: Decimal
) -> Settlement:
    tolerance = Decimal(str(settings.shortfall_tolerance_percent)) / 100
    short = share < 1 - tolerance and not contract.overridden
    full_eur = abs(owed) * MWH_PER_KW * contract.price_eur_per_mwh
    penalty = Decimal(str(settings.shortfall_penalty_percent)) / 100 if short else ZERO
    return Settlement(
        verdict="overridden" if contract.overridden else "short" if short else "delivered",
        owed=owed,
        delivered=(owed * share).quantize(WATT) + 0,
        reservation_eur=money(contract.reservation_eur * (share if short else 1)),
        energy_eur=money(full_eur * share),
        penalty_eur=money(full_eur * (1 - share) * penalty),
    )


class TrackRecord:
    """How much of a point's coming contracts can be expected, given its last verified delivery."""

    REMEMBERED = timedelta(hours=4)

    def __init__(self, book: Book) -> None:
        self._last: dict[str, tuple[datetime, float]] = {}
        for contract in sorted(book.contracts.values(), key=lambda each: each.start):
            result = contract.settlement
            if result and result.verdict == "delivered":
                self._last.pop(contract.point, None)
            elif result and result.verdict == "short" and result.owed:
                assert result.delivered is not None
                self._last[contract.point] = (contract.end, float(result.delivered / result.owed))

    def share(self, point: str, start: datetime) -> float:
        ended, share = self._last.get(point, (start, 1.0))
        return share if start < ended + self.REMEMBERED else 1.0

    def short_points(self, now: datetime) -> list[str]:
        return sorted(point for point in self._last if self.share(point, now) < 1)
