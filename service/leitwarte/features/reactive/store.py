"""The market's records, by quarter-hour and party. A commitment counts once the ledger has it."""

import asyncio
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from pydantic import TypeAdapter

from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.ledger.records import audit_entry
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.markets.reactive.band import Quarter
from leitwarte.markets.reactive.curves import Curve
from leitwarte.markets.reactive.messages import Offer
from leitwarte.markets.reactive.offers import Bid
from leitwarte.markets.reactive.settlement import Statement, Tally
from leitwarte.model.slots import SLOT, slot_start

Record = TypeVar("Record")
OWN = ""
"""The party of what concerns the site itself."""


@dataclass(frozen=True)
class Admitted:
    """A provider's offer for one quarter-hour."""

    bid: Bid
    time: datetime
    base_kvar: float = 0.0
    p_kw: float | None = None
    is_audited: bool = False
    """It gets no setpoint, so that the meter shows its true base case."""

    @cached_property
    def curve(self) -> Curve:
        return self.bid.curve()


@dataclass(frozen=True)
class OwnBid:
    time: datetime
    state: Literal["none", "unsent", "sent", "accepted", "refused"]
    reason: str | None = None
    offer: Offer | None = None
    points: tuple[tuple[float, float, float], ...] = ()
    """Of the sweep: price, kvar and cost."""
    failed_prices: tuple[float, ...] = ()
    fit_error_eur_per_h: float | None = None
    source_pu: tuple[float, ...] = ()


@dataclass(frozen=True)
class Order:
    """A setpoint, to a provider or from the parent."""

    q_kvar: float | None
    time: datetime
    expires: datetime


@dataclass(frozen=True)
class Clearing:
    """The latest of a quarter-hour."""

    time: datetime
    coupling_kvar: float
    shortfall_kvar: float
    cost_eur_per_h: float
    converged: bool
    broken: tuple[str, ...]


class Change(NamedTuple):
    repository: "Repository[Any]"
    slot: datetime
    party: str
    record: object
    """None removes it."""


class Repository(Generic[Record]):
    """The records of one kind. Those from `since` on are at hand, all of them in the ledger."""

    def __init__(self, ledger: Ledger, kind: str, model: type[Record], since: datetime) -> None:
        self._ledger, self.kind, self.adapter = ledger, kind, TypeAdapter(model)
        self.slots: dict[datetime, dict[str, Record]] = {}
        for slot, party, record in self.between(since, datetime.max.replace(tzinfo=UTC)):
            self.slots.setdefault(slot, {})[party] = record

    def at(self, slot: datetime) -> Mapping[str, Record]:
        return self.slots.get(slot, {})

    def put(self, slot: datetime, party: str, record: Record | None) -> Change:
        """Nothing changes until it is committed."""
        return Change(self, slot, party, record)

    def everything(self) -> list[tuple[datetime, str, Record]]:
        slots = sorted(self.slots.items())
        return [(slot, *each) for slot, records in slots for each in records.items()]

    def between(
        self, start: datetime, end: datetime, party: str | None = None
    ) -> list[tuple[datetime, str, Record]]:
        """Blocks."""
        rows = self._ledger.read(
            "SELECT slot, party, record FROM reactive_records WHERE kind = ? AND slot >= ? "
            "AND slot < ? AND party = coalesce(?, party) ORDER BY slot, party",
            self.kind,
            start.timestamp(),
            end.timestamp(),
            party,
        )
        return [
            (datetime.fromtimestamp(slot_s, UTC), key, self.adapter.validate_json(text))
            for slot_s, key, text in rows
        ]


class Store:
    def __init__(self, ledger: Ledger, now: datetime) -> None:
        self._ledger, self._lock = ledger, asyncio.Lock()
        slot, ever = slot_start(now) - SLOT, datetime.fromtimestamp(0, UTC)
        self.offers = Repository(ledger, "offer", Admitted, slot)
        self.bids = Repository(ledger, "bid", OwnBid, slot)
        self.orders = Repository(ledger, "order", Order, slot)
        self.clearings = Repository(ledger, "clearing", Clearing, slot)
        self.quarters = Repository(ledger, "quarter", Quarter, slot)
        self.payments = Repository(ledger, "payment", Statement, slot)
        self.receipts = Repository(ledger, "receipt", Statement, slot)
        self.tallies = Repository(ledger, "tally", Tally, ever)
        """Until they are settled."""
        self.untold = Repository(ledger, "untold", Statement, ever)
        """Payments that a child has not acknowledged."""

    async def commit(
        self,
        changes: Iterable[Change],
        now: datetime,
        moved_kvar: Mapping[str, float | None] | None = None,
        audit: tuple[str, str] | None = None,
    ) -> None:
        """One transaction; `audit` is actor and action. `LedgerError` leaves all as it was."""
        async with self._lock:
            changes = list(changes)
            rows = [
                (
                    repository.kind,
                    slot.timestamp(),
                    party,
                    record and repository.adapter.dump_json(record),
                )
                for repository, slot, party, record in changes
            ]
            if rows:
                await LEDGER_THREAD.run(self._write, rows, now, moved_kvar or {}, audit)
            for repository, slot, party, record in changes:
                if record is not None:
                    repository.slots.setdefault(slot, {})[party] = record
                elif repository.slots.get(slot, {}).pop(party, None) and not repository.slots[slot]:
                    del repository.slots[slot]

    def latest_order(self, party: str, now: datetime) -> Order | None:
        slot = slot_start(now)
        return self.orders.at(slot).get(party) or self.orders.at(slot - SLOT).get(party)

    def forget_before(self, slot: datetime) -> None:
        for repository in vars(self).values():
            if isinstance(repository, Repository) and repository not in (self.tallies, self.untold):
                repository.slots = {
                    start: each for start, each in repository.slots.items() if start >= slot
                }

    def _write(
        self,
        rows: list[tuple[str, float, str, Any]],
        now: datetime,
        moved_kvar: Mapping[str, float | None],
        audit: tuple[str, str] | None,
    ) -> None:
        with self._ledger.transaction() as sql:
            sql.executemany(
                "INSERT OR REPLACE INTO reactive_records VALUES (?, ?, ?, ?)",
                [(*key, text.decode()) for *key, text in rows if text],
            )
            sql.executemany(
                "DELETE FROM reactive_records WHERE kind = ? AND slot = ? AND party = ?",
                [key for *key, text in rows if not text],
            )
            sql.executemany(
                "INSERT INTO reactive_setpoints VALUES (?, ?, ?)",
                [(now.timestamp(), *each) for each in moved_kvar.items()],
            )
            if audit:
                audit_entry(sql, now, *audit, slots=len(rows))
