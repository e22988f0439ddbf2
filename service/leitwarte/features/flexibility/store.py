"""The market's book, which changes only after the ledger has."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from leitwarte.kernel.clock import Clock
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.ledger.records import audit_entry
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.markets.flexibility.book import Book, Record
from leitwarte.markets.flexibility.contracts import Contract
from leitwarte.markets.flexibility.metering import Tally
from leitwarte.markets.flexibility.terms import Metered, Offer, Participant, Point, Request
from leitwarte.model.slots import SLOT, iso

_TABLES: dict[type[Record], str] = {
    Participant: "flexibility_participants",
    Point: "flexibility_points",
    Offer: "flexibility_offers",
    Request: "flexibility_requests",
    Contract: "flexibility_contracts",
    Metered: "flexibility_values",
}

Message = TypeVar("Message", Offer, Request)


def _key_and_end(record: Record) -> tuple[str | int, datetime | None]:
    match record:
        case Offer():
            return f"{record.provider}/{record.id}", record.end
        case Request():
            return f"{record.buyer}/{record.terms.id}", record.terms.end
        case Metered():
            return f"{record.point}/{iso(record.start)}", record.start + SLOT
        case Contract():
            return record.id, record.end if record.settlement else None
        case _:
            return record.id, None


class Store:
    def __init__(
        self, ledger: Ledger, clock: Clock, keeps: timedelta, on_contracts: Callable[[], None]
    ) -> None:
        self._ledger, self.clock, self._keeps = ledger, clock, keeps
        self._on_contracts = on_contracts
        since_s = (clock.now() - keeps).timestamp()
        self.book = Book(
            (
                kind.model_validate_json(text)
                for kind, table in _TABLES.items()
                for (text,) in ledger.read(
                    f"SELECT record FROM {table} WHERE end IS NULL OR end >= ? ORDER BY rowid",
                    since_s,
                )
            ),
            ledger.read("SELECT coalesce(max(key), 0) FROM flexibility_contracts")[0][0],
        )

    async def commit(
        self, records: Sequence[Record], actor: str, action: str | None, **details: Any
    ) -> None:
        """One transaction with its audit entry. `LedgerError` leaves the book as it was."""
        if records:
            await LEDGER_THREAD.run(self._write, records, self.clock.now(), actor, action, details)
            self.book.enter(records)
            if any(isinstance(each, Contract) and not each.settlement for each in records):
                self._on_contracts()

    def _write(
        self,
        records: Sequence[Record],
        now: datetime,
        actor: str,
        action: str | None,
        details: dict[str, Any],
    ) -> None:
        with self._ledger.transaction() as sql:
            for record in records:
                key, end = _key_and_end(record)
                sql.execute(
                    f"INSERT OR REPLACE INTO {_TABLES[type(record)]} VALUES (?, ?, ?)",
                    (key, end and end.timestamp(), record.model_dump_json(exclude_defaults=True)),
                )
            if action:
                audit_entry(sql, now, actor, f"flexibility {action}", **details)

    async def find(self, kind: type[Message], owner: str, name: str) -> Message | None:
        """However old it is: an id is never used twice."""
        query = f"SELECT record FROM {_TABLES[kind]} WHERE key = ?"
        rows = await asyncio.to_thread(self._ledger.read, query, f"{owner}/{name}")
        return kind.model_validate_json(rows[0][0]) if rows else None

    def contracts_between(self, start: datetime, end: datetime) -> list[Contract]:
        """Those whose quarter-hour ends after `start` and by `end`. Blocks."""
        rows = self._ledger.read(
            "SELECT record FROM flexibility_contracts WHERE end IS NULL OR end > ? AND end <= ?",
            start.timestamp(),
            end.timestamp(),
        )
        contracts = (Contract.model_validate_json(text) for (text,) in rows)
        return [each for each in contracts if start < each.end <= end]

    def forget_old(self) -> None:
        self.book.forget_before(self.clock.now() - self._keeps)

    def tallies(self) -> list[Tally]:
        return [
            Tally(point, datetime.fromtimestamp(start_s, UTC), *rest)
            for point, start_s, *rest in self._ledger.read("SELECT * FROM flexibility_tallies")
        ]

    def save_tallies(self, tallies: Iterable[Tally]) -> None:
        """So that a restart within a quarter-hour does not lose its measurement. Blocks."""
        rows = [(point, start.timestamp(), *rest) for point, start, *rest in tallies]
        with self._ledger.transaction() as sql:
            sql.execute("DELETE FROM flexibility_tallies")
            sql.executemany("INSERT INTO flexibility_tallies VALUES (?, ?, ?, ?, ?)", rows)
