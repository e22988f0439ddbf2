"""The auctions in which a site bids for a delivery day, in the order of their gates."""

from datetime import date, datetime, timedelta
from typing import NamedTuple

from leitwarte.model.market import Gates, OrderMarket
from leitwarte.model.settings import PRODUCTS, Auction, Mode, Product
from leitwarte.model.site import Site
from leitwarte.model.slots import local_day
from leitwarte.planning.concepts import sells_reserve

RESERVE_AUCTIONS = ("fcr", "afrr", "mfrr")


class Round(NamedTuple):
    """One auction, and the time in which the site bids for it."""

    name: str
    day: date
    opens: datetime
    closes: datetime
    products: tuple[Product, ...] = ()
    intraday: Auction | None = None

    @property
    def markets(self) -> tuple[OrderMarket, ...]:
        """The markets that its orders name."""
        return self.products or (self.intraday or "day_ahead",)

    def is_open(self, now: datetime) -> bool:
        return self.opens <= now < self.closes


def trades(site: Site, mode: Mode) -> bool:
    return mode != "observe" and site.market.exchange != "none"


def rounds_of(site: Site, mode: Mode, day: date) -> list[Round]:
    if not trades(site, mode) or not site.planned_assets:
        return []
    market, gates = site.market, Gates.of_day(day, site.market, site.zone)
    ahead, rounds = timedelta(minutes=market.bid_ahead_minutes), []
    offered = [name for name in PRODUCTS if name in site.series and sells_reserve(market)]
    for kind in RESERVE_AUCTIONS:
        if products := tuple(name for name in offered if name.startswith(kind)):
            closes = gates.reserve_closes[products[0]]
            rounds.append(Round(kind, day, closes - ahead, closes, products))
    if market.concept != "regional":
        if "day_ahead" in site.series:
            rounds.append(Round("day_ahead", day, gates.bid_at, gates.auction_closes))
        if "intraday" in site.series and market.intraday:
            for name, (closes, _) in gates.intraday_auctions.items():
                rounds.append(Round(name, day, closes - ahead, closes, intraday=name))
    return sorted(rounds, key=lambda each: each.closes)


def coming_rounds(site: Site, mode: Mode, now: datetime) -> list[Round]:
    """Those whose gates have not closed, the next one first."""
    days = (local_day(now, site.zone) + timedelta(days=ahead) for ahead in range(3))
    rounds = (each for day in days for each in rounds_of(site, mode, day) if now < each.closes)
    return sorted(rounds, key=lambda each: each.closes)
