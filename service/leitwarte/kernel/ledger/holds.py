"""The levers' part of the ledger. Each method that writes is one transaction, with its audit."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from leitwarte.kernel.ledger.records import Ledger, audit_entry
from leitwarte.model.settings import Mode

Interlock = Literal["emergency stop", "local control", "out of service"]


class Hold(NamedTuple):
    """Who has pulled a lever, when, and why."""

    actor: str
    since: datetime
    reason: str


class ChosenMode(NamedTuple):
    mode: Mode
    file_mode: Mode
    """What the site file said at the time. Once it says something else, the choice is void."""
    hold: Hold


def _hold(actor: str, since_s: float, reason: str) -> Hold:
    return Hold(actor, datetime.fromtimestamp(since_s, UTC), reason)


class HoldRecords:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def holds(self, interlock: Interlock) -> dict[str, Hold]:
        """By asset, or under an empty key for the whole site."""
        query = "SELECT subject, actor, since, reason FROM holds WHERE lever = ? ORDER BY rowid"
        return {subject: _hold(*rest) for subject, *rest in self._ledger.read(query, interlock)}

    def pull(self, interlock: Interlock, hold: Hold, asset_id: str = "") -> None:
        with self._ledger.transaction() as sql:
            sql.execute(
                "INSERT OR REPLACE INTO holds VALUES (?, ?, ?, ?, ?)",
                (interlock, asset_id, hold.actor, hold.since.timestamp(), hold.reason),
            )
            audit_entry(sql, hold.since, hold.actor, interlock, **_details(hold, asset_id))

    def release(self, interlock: Interlock, by: Hold, asset_id: str = "") -> None:
        with self._ledger.transaction() as sql:
            sql.execute("DELETE FROM holds WHERE lever = ? AND subject = ?", (interlock, asset_id))
            audit_entry(sql, by.since, by.actor, f"{interlock} released", **_details(by, asset_id))

    def chosen_mode(self) -> ChosenMode | None:
        rows = self._ledger.read("SELECT * FROM chosen_mode")
        return ChosenMode(rows[0][0], rows[0][1], _hold(*rows[0][2:])) if rows else None

    def choose_mode(self, chosen: ChosenMode, before: Mode, approved: Iterable[str] = ()) -> None:
        """`approved` are the mandates that go on as if the same person had approved them."""
        (actor, since, reason), kept = chosen.hold, sorted(approved)
        with self._ledger.transaction() as sql:
            sql.execute("DELETE FROM chosen_mode")
            sql.execute(
                "INSERT INTO chosen_mode VALUES (?, ?, ?, ?, ?)",
                (chosen.mode, chosen.file_mode, actor, since.timestamp(), reason),
            )
            rows = [(mandate, since.timestamp()) for mandate in kept]
            sql.executemany("INSERT OR IGNORE INTO approvals VALUES (?, ?)", rows)
            details = {"mode": chosen.mode, "before": before, "approved": kept}
            audit_entry(sql, since, actor, "mode", reason=reason, **details)

    def approved_at(self, mandate: str) -> datetime:
        query = "SELECT time FROM approvals WHERE mandate = ?"
        return datetime.fromtimestamp(self._ledger.read(query, mandate)[0][0], UTC)


def _details(hold: Hold, asset_id: str) -> dict[str, str]:
    return {"reason": hold.reason} | ({"asset": asset_id} if asset_id else {})
