"""How much of each contract the market counts on."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from leitwarte.features.flexibility.delivery import Delivery
from leitwarte.markets.flexibility.book import Book, by_delivery
from leitwarte.markets.flexibility.contracts import Contract
from leitwarte.markets.flexibility.dispatch import effective_share
from leitwarte.markets.flexibility.settlement import TrackRecord
from leitwarte.markets.flexibility.terms import VPP
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT

NOTABLE = 0.05  # every new plan moves the shares a little, and must not call for the next

_Key = tuple[str, datetime, str]


class Prospects:
    """A provider's shortfall shows in its values; an own asset's shows before it happens."""

    def __init__(self, site: Site, book: Book, delivery: Delivery, soon: timedelta) -> None:
        self._site, self._book, self._delivery, self._soon = site, book, delivery, soon
        self.record = TrackRecord(book)
        self._out: set[tuple[str, datetime]] = set()
        self._shares: dict[_Key, float] = {}
        self._told: dict[_Key, float] = {}

    def trust(self, contract: Contract) -> float:
        if (contract.point, contract.start) in self._out:
            return 0.0
        share = self._shares.get((contract.point, contract.start, contract.quantity), 1.0)
        return share * self.record.share(contract.point, contract.start)

    def barred(self, point: str, start: datetime) -> bool:
        """Whether it has fallen short, so that nothing more is bought there."""
        return (point, start) in self._out or self.record.share(point, start) < 1

    def short_points(self, now: datetime) -> list[str]:
        return sorted({*self.record.short_points(now), *(point for point, _ in self._out)})

    def review(self, now: datetime) -> None:
        coming = (each for each in self._book.coming(now) if not each.overridden)
        own, failing = [each for each in coming if each.provider == VPP], self._delivery.failing()
        # An inverter that sleeps at night is no reason to doubt tomorrow's contract.
        self._out = {
            (each.point, each.start)
            for each in own
            if not self._delivery.steerable(each)
            or (each.point in failing and each.start <= now + self._soon)
        }
        moved = [each for each in own if each.quantity == "p" and each.point in self._site.assets]
        self._shares = dict(self._effective(moved, now)) if moved else {}

    def has_news(self, now: datetime) -> bool:
        """Whether calls count for notably more or less than when this was last true."""
        called = (each for each in self._book.coming(now) if each.called)
        shares: dict[_Key, float] = {(e.point, e.start, e.quantity): self.trust(e) for e in called}
        news = any(abs(share - self._told.get(key, 1.0)) > NOTABLE for key, share in shares.items())
        if news:
            self._told = shares
        return news

    def _effective(self, own: list[Contract], now: datetime) -> Iterator[tuple[_Key, float]]:
        baselines, assets = self._delivery.baselines(now, own[-1].end), self._site.assets
        expected_kw = {key: baselines.p_kw(assets[key]).tolist() for key in {e.point for e in own}}
        for group in by_delivery(own):
            point, start = group[0].point, group[0].start
            at = (start - baselines.slots.start) // SLOT
            yield (point, start, "p"), effective_share(group, expected_kw[point][at])
