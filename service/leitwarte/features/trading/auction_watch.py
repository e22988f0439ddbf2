"""The alarms `auction` and `auction:…`: a bid has a flaw, or its gate has closed without it.

A missed gate is worked out from the ledger alone, so a restart or a reload finds it again.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.kernel.ledger.records import DAEMON
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.book import Book
from leitwarte.model.market import OrderMarket
from leitwarte.model.settings import Mode
from leitwarte.model.site import Site
from leitwarte.model.slots import local_day
from leitwarte.planning.timetable import RESERVE_AUCTIONS, Round, rounds_of

DAY = timedelta(days=1)
_ALARM_KEYS = {"day_ahead": "auction"} | {name: f"auction:{name}" for name in RESERVE_AUCTIONS}

# Two kinds of row in the ledger's table `holds`, which keeps what stands until it is lifted.
_BIDDING, _EMPTY_BID = "bidding", "empty bid"


class _Bidding(NamedTuple):
    """Where the site has been bidding in one auction, and since when. It owes no earlier gate."""

    exchange: str
    since: datetime


def no_bid(auction: Round) -> str:
    return f"no {auction.name.replace('_', '-')} bid for {auction.day}"


def _subject(auction: Round) -> str:
    return f"{auction.day} {auction.name}"


@lru_cache(maxsize=1)
def _placed(book: Book, zone: ZoneInfo) -> set[tuple[date, OrderMarket]]:
    orders = book.orders.values()
    return {(local_day(order.start, zone), order.market) for order in orders if order.placed}


class AuctionWatch:
    """Watches the day-ahead auction and those for reserve. Intraday trades can be made up."""

    def __init__(self, site: Site, ledger: Ledger, alarms: Alarms, book: Book) -> None:
        self._site, self._ledger, self._alarms = site, ledger, alarms
        self._flaws: dict[str, str] = {}
        query = "SELECT subject, reason, since FROM holds WHERE lever = ?"
        self._empty_bids = {subject for subject, _, _ in ledger.read(query, _EMPTY_BID)}
        self._bidding = {
            name: _Bidding(exchange, datetime.fromtimestamp(since_s, UTC))
            for name, exchange, since_s in ledger.read(query, _BIDDING)
        }
        self._saved = dict(self._bidding), set(self._empty_bids)
        # In a ledger without such rows, recent bids show which auctions the site was in.
        if not self._bidding and (alive_s := ledger.read("SELECT alive FROM site")[0][0]):
            last_seen = _Bidding(site.market.exchange, datetime.fromtimestamp(alive_s, UTC))
            markets = {order.market for order in book.orders.values()}
            names = (name for name in _ALARM_KEYS if any(m.startswith(name) for m in markets))
            self._bidding = dict.fromkeys(names, last_seen)

    def note_flaws(self, auction: Round, flaws: Sequence[str]) -> None:
        """What is wrong with the latest attempt to bid; nothing if it is sound."""
        self._flaws[_subject(auction)] = "; ".join(flaws)

    def note_bid(self, auction: Round, is_empty: bool) -> None:
        """To choose to offer nothing counts as a bid, though it leaves no order."""
        (self._empty_bids.add if is_empty else self._empty_bids.discard)(_subject(auction))

    async def check(self, now: datetime, mode: Mode, book: Book) -> None:
        """Raise or clear each auction's alarm. One for a missed gate stands until the next bid."""
        site, today = self._site, local_day(now, self._site.zone)
        rounds = [*rounds_of(site, mode, today), *rounds_of(site, mode, today + DAY)]
        for name, key in _ALARM_KEYS.items():
            own = [each for each in rounds if each.name == name]
            exchange = site.market.exchange if own else "none"
            if name not in self._bidding or self._bidding[name].exchange != exchange:
                self._bidding[name] = _Bidding(exchange, now)
            faults = (
                [self._missed(own, now, book), self._flaws.get(_subject(own[-1]))] if own else []
            )
            self._alarms.report(key, "; ".join(filter(None, faults)) or None)
        first = today.isoformat()
        self._flaws = {subject: text for subject, text in self._flaws.items() if subject > first}
        self._empty_bids = {subject for subject in self._empty_bids if subject > first}
        if (state := (dict(self._bidding), set(self._empty_bids))) != self._saved:
            with suppress(LedgerError):  # it has its own alarm, and the next check tries again
                await LEDGER_THREAD.run(self._save, *state, now)
                self._saved = state

    def _missed(self, rounds: Sequence[Round], now: datetime, book: Book) -> str | None:
        """Words for the last gate that has closed, unless there is a bid for it or a later one."""
        zone = self._site.zone
        for auction in reversed(rounds):
            placed = ((auction.day, market) in _placed(book, zone) for market in auction.markets)
            if any(placed) or _subject(auction) in self._empty_bids:
                break
            if self._bidding[auction.name].since < auction.closes <= now:
                gate = f"its gate closed at {auction.closes.astimezone(zone):%Y-%m-%d %H:%M}"
                outcome = "" if auction.products else ", so that day follows prices"
                return f"{no_bid(auction)}: {gate}{outcome}"
        return None

    def _save(self, bidding: dict[str, _Bidding], empty_bids: set[str], now: datetime) -> None:
        rows = [
            (_BIDDING, name, DAEMON, each.since.timestamp(), each.exchange)
            for name, each in bidding.items()
        ]
        rows += [(_EMPTY_BID, subject, DAEMON, now.timestamp(), "") for subject in empty_bids]
        with self._ledger.transaction() as sql:
            sql.execute("DELETE FROM holds WHERE lever IN (?, ?)", (_BIDDING, _EMPTY_BID))
            sql.executemany("INSERT INTO holds VALUES (?, ?, ?, ?, ?)", rows)
