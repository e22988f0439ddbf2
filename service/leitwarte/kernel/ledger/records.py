"""What the kernel keeps in the ledger. Each method that writes is one transaction."""

import json
import sqlite3
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from leitwarte.kernel.ledger import chain
from leitwarte.kernel.ledger.database import Database
from leitwarte.model.setpoints import Override
from leitwarte.model.slots import iso

Write = Callable[[sqlite3.Connection, datetime], None]

DAEMON = "daemon"
_OWN_KEYS = ("id", "time", "actor", "action")


def time_of(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def audit_entry(
    sql: sqlite3.Connection, now: datetime, actor: str, action: str, **details: Any
) -> None:
    chain.append(sql, now.timestamp(), actor, action, json.dumps(details))


class Ledger(Database):
    # What operators do

    def add_override(self, override: Override) -> Override:
        """Returns it with its number."""
        _, asset, p_kw, q_kvar, start, end, reason, actor = override
        with self.transaction() as sql:
            number = sql.execute(
                "INSERT INTO overrides VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                (asset, p_kw, q_kvar, start.timestamp(), end.timestamp(), reason, actor),
            ).lastrowid
            details = {"asset": asset, "p_kw": p_kw, "q_kvar": q_kvar, "until": iso(end)}
            audit_entry(sql, start, actor, "override", reason=reason, **details)
        assert number is not None
        return override._replace(id=number)

    def end_overrides(self, asset_id: str, last_id: int, actor: str, now: datetime) -> None:
        """Ends the asset's overrides up to that number."""
        with self.transaction() as sql:
            sql.execute(
                "UPDATE overrides SET end = ?2 WHERE asset = ?1 AND end > ?2 AND id <= ?3",
                (asset_id, now.timestamp(), last_id),
            )
            audit_entry(sql, now, actor, "override ended", asset=asset_id)

    def overrides(self, now: datetime) -> list[Override]:
        """Those that have not ended, oldest first, with any that may have replaced them."""
        return self._overrides("id >= (SELECT min(id) FROM overrides WHERE end > ?)", now)

    def overrides_ended_early(self, since: datetime) -> list[Override]:
        """Those that an operator has ended since then."""
        endings = "SELECT time FROM audit WHERE action = 'override ended'"
        return self._overrides(f"end > ? AND end IN ({endings})", since)

    def _overrides(self, condition: str, time: datetime) -> list[Override]:
        rows = self.read(
            "SELECT id, asset, p_kw, q_kvar, start, end, reason, actor FROM overrides"
            f" WHERE {condition} ORDER BY id",
            time.timestamp(),
        )
        return [
            Override(number, asset, p_kw, q_kvar, time_of(start), time_of(end), reason, actor)
            for number, asset, p_kw, q_kvar, start, end, reason, actor in rows
        ]

    def approve(self, mandate: str, actor: str, now: datetime, write: Write | None = None) -> None:
        """`write` stores what the approval commits to, in the same transaction."""
        with self.transaction() as sql:
            sql.execute("INSERT OR IGNORE INTO approvals VALUES (?, ?)", (mandate, now.timestamp()))
            audit_entry(sql, now, actor, "approval", proposal=mandate)
            if write:
                write(sql, now)

    def approvals(self) -> set[str]:
        return {mandate for (mandate,) in self.read("SELECT mandate FROM approvals")}

    def note(self, now: datetime, actor: str, action: str, **details: Any) -> None:
        with self.transaction() as sql:
            audit_entry(sql, now, actor, action, **details)

    def audit(
        self, limit: int, actions: Sequence[str] = ("*",), hidden: Sequence[str] = ()
    ) -> list[dict[str, Any]]:
        """Newest first: those whose action fits a glob pattern of `actions`, and none `hidden`."""
        shown, left_out = (" OR ".join(["action GLOB ?"] * len(each)) for each in (actions, hidden))
        rows = self.read(
            "SELECT id, time, actor, action, details FROM audit"
            f" WHERE ({shown}) AND NOT ({left_out or 'FALSE'}) ORDER BY id DESC LIMIT ?",
            *actions,
            *hidden,
            limit,
        )
        return [
            {"id": number, "time": iso(time_of(time)), "actor": actor, "action": action}
            | {key: value for key, value in json.loads(details).items() if key not in _OWN_KEYS}
            for number, time, actor, action, details in rows
        ]

    # The running state

    def save_state(self, now: datetime, soc: Mapping[str, float]) -> None:
        """Always writes, so that it also shows whether the ledger can be written."""
        with self.transaction() as sql:
            sql.execute("UPDATE site SET alive = ?", (now.timestamp(),))
            sql.executemany("INSERT OR REPLACE INTO charges VALUES (?, ?)", soc.items())
        self.checkpoint()

    def change_steered(self, added: Iterable[str], removed: Iterable[str]) -> None:
        with self.transaction() as sql:
            sql.executemany("DELETE FROM steered WHERE asset = ?", zip(removed))
            sql.executemany("INSERT OR IGNORE INTO steered VALUES (?)", zip(added))

    def steered(self) -> set[str]:
        return {asset for (asset,) in self.read("SELECT asset FROM steered")}

    def charges(self) -> dict[str, float]:
        return dict(self.read("SELECT asset, soc FROM charges"))
