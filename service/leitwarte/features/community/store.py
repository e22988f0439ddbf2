"""The market's part of the ledger. Every method blocks."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, NamedTuple, TypeVar

from leitwarte.features.community.records import Outcome, Record
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.ledger.records import audit_entry
from leitwarte.model.slots import Slots

Kind = TypeVar("Kind", bound=Record)

REFUND = ""


class Due(NamedTuple):
    start: datetime
    member: str
    """Or `REFUND`, for the day that begins at `start`."""


class Audit(NamedTuple):
    time: datetime
    actor: str
    action: str
    details: dict[str, Any]


class Store:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def read(self, kind: type[Kind], slots: Slots) -> list[Kind]:
        rows = self._ledger.read(
            "SELECT record FROM community_records WHERE kind = ? AND slot >= ? AND slot < ? "
            "ORDER BY slot, key",
            kind.kind,
            slots.start.timestamp(),
            slots.end.timestamp(),
        )
        return [kind.model_validate_json(text) for (text,) in rows]

    def at(self, kind: type[Kind], start: datetime) -> dict[str, Kind]:
        return {each.key: each for each in self.read(kind, Slots(start, 1))}

    def write(
        self,
        records: Iterable[Record],
        due: Iterable[Due] = (),
        done: Iterable[Due] = (),
        audit: Audit | None = None,
    ) -> None:
        """All or nothing. An outcome is final: writing a second one fails."""
        with self._ledger.transaction() as sql:
            for record in records:
                verb = "INSERT" if isinstance(record, Outcome) else "REPLACE"
                sql.execute(
                    f"{verb} INTO community_records VALUES (?, ?, ?, ?)",
                    (record.kind, record.start.timestamp(), record.key, record.model_dump_json()),
                )
            sql.executemany("REPLACE INTO community_due VALUES (?, ?)", _rows(due))
            sql.executemany("DELETE FROM community_due WHERE slot = ? AND member = ?", _rows(done))
            if audit:
                audit_entry(sql, *audit[:2], f"community {audit.action}", **audit.details)

    def due(self) -> list[Due]:
        rows = self._ledger.read("SELECT slot, member FROM community_due ORDER BY slot, member")
        return [Due(datetime.fromtimestamp(start_s, UTC), member) for start_s, member in rows]

    def last_outcome(self, until: datetime) -> datetime | None:
        query = "SELECT max(slot) FROM community_records WHERE kind = ? AND slot <= ?"
        ((start_s,),) = self._ledger.read(query, Outcome.kind, until.timestamp())
        return None if start_s is None else datetime.fromtimestamp(start_s, UTC)


def _rows(entries: Iterable[Due]) -> list[tuple[float, str]]:
    return [(start.timestamp(), member) for start, member in entries]
