"""What the ledger holds. Each method that writes is one transaction."""

import json
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from leitwarte.control.metering import MeteredSlot
from leitwarte.kernel.ledger import chain
from leitwarte.kernel.ledger.database import Database
from leitwarte.kernel.ledger.packing import pack_plan, pack_series, unpack_plan, unpack_series
from leitwarte.model.market import Fill, Order
from leitwarte.model.plan import Plan
from leitwarte.model.series import Series
from leitwarte.model.setpoints import Override
from leitwarte.model.slots import iso

DAEMON = "daemon"
_OWN_KEYS = ("id", "time", "actor", "action")
_FAR = datetime(9000, 1, 1, tzinfo=UTC)
_APPROVED = "EXISTS (SELECT 1 FROM approvals WHERE mandate = 'plan-' || plans.id)"


class Arrival(NamedTuple):
    """One delivery of a series."""

    key: str
    definition: str
    """A digest of the series' settings. Arrivals under other settings are not used."""
    source: str
    digest: str
    issued: datetime
    series: Series


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def audit_entry(
    sql: sqlite3.Connection, now: datetime, actor: str, action: str, **details: Any
) -> None:
    chain.append(sql, now.timestamp(), actor, action, json.dumps(details))


def _insert_orders(sql: sqlite3.Connection, orders: Sequence[Order], now: datetime) -> None:
    for order in orders:
        times = (order.start.timestamp(), order.end.timestamp())
        amounts = (str(order.p_kw), str(order.expected_eur_per_mwh))
        terms = (order.closes.timestamp(), order.mandate, order.simulated)
        sql.execute(
            "INSERT INTO orders VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, NULL)",
            (order.id, order.market, *times, *amounts, *terms),
        )
    if orders:
        first = orders[0]
        audit_entry(
            sql, now, DAEMON, "orders", market=first.market, plan=first.mandate, count=len(orders)
        )


class Ledger(Database):
    # Plans

    def last_plan_id(self) -> int:
        return int(self.read("SELECT coalesce(max(id), 0) FROM plans")[0][0])

    def add_plan(self, plan: Plan, orders: Sequence[Order], reason: str, now: datetime) -> None:
        """Assets' rows are kept for a day's last plan and its last approved one."""
        head, assets = pack_plan(plan)
        day = plan.day.isoformat()
        with self.transaction() as sql:
            sql.execute(
                "UPDATE plans SET assets = NULL WHERE day = ?1 AND assets IS NOT NULL AND id IS NOT"
                f" (SELECT max(id) FROM plans WHERE day = ?1 AND {_APPROVED})",
                (day,),
            )
            sql.execute(
                "INSERT INTO plans VALUES (?, ?, ?, ?, ?, ?)",
                (plan.id, day, now.timestamp(), reason, head, assets),
            )
            _insert_orders(sql, orders, now)

    def last_plan(self, day: date, approved: bool = False) -> Plan | None:
        rows = self.read(
            "SELECT id, head, assets FROM plans WHERE day = ? AND assets IS NOT NULL"
            f" AND {_APPROVED if approved else 'TRUE'} ORDER BY id DESC LIMIT 1",
            day.isoformat(),
        )
        return unpack_plan(*rows[0]) if rows else None

    def plan_time(self, plan_id: int) -> datetime | None:
        """When it was stored. It waits for no writer."""
        rows = self.glance("SELECT created FROM plans WHERE id = ?", plan_id)
        return _time(rows[0][0]) if rows else None

    def plan_count(self, day: date) -> int:
        return int(self.read("SELECT count(*) FROM plans WHERE day = ?", day.isoformat())[0][0])

    # Orders and fills

    def orders(self, since: datetime, until: datetime = _FAR) -> list[Order]:
        rows = self.read(
            "SELECT * FROM orders WHERE end > ? AND end <= ? ORDER BY rowid",
            *(since.timestamp(), until.timestamp()),
        )
        return [
            Order(
                *(key, market, _time(start), _time(end), Decimal(p_kw), Decimal(price)),
                *(_time(closes), mandate, placed is not None, bool(simulated)),
            )
            for key, market, start, end, p_kw, price, closes, mandate, simulated, placed in rows
        ]

    def fills(self, since: datetime, until: datetime = _FAR) -> list[Fill]:
        rows = self.read(
            "SELECT fills.id, order_id, fills.p_kw, price_eur_per_mwh FROM fills"
            " JOIN orders ON orders.id = order_id WHERE end > ? AND end <= ? ORDER BY fills.rowid",
            *(since.timestamp(), until.timestamp()),
        )
        return [Fill(key, order, Decimal(kw), Decimal(price)) for key, order, kw, price in rows]

    def add_orders(self, orders: Sequence[Order], now: datetime) -> None:
        with self.transaction() as sql:
            _insert_orders(sql, orders, now)

    def mark_placed(self, orders: Iterable[Order], now: datetime) -> None:
        with self.transaction() as sql:
            rows = [(now.timestamp(), order.id) for order in orders]
            sql.executemany("UPDATE orders SET placed = ? WHERE id = ?", rows)

    def add_fills(self, fills: Iterable[Fill], now: datetime) -> None:
        """A fill that is there already counts once."""
        rows = [
            (fill.id, fill.order_id, str(fill.p_kw), str(fill.price_eur_per_mwh), now.timestamp())
            for fill in fills
        ]
        with self.transaction() as sql:
            sql.executemany("INSERT OR IGNORE INTO fills VALUES (?, ?, ?, ?, ?)", rows)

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
            Override(number, asset, p_kw, q_kvar, _time(start), _time(end), reason, actor)
            for number, asset, p_kw, q_kvar, start, end, reason, actor in rows
        ]

    def approve(self, mandate: str, orders: Sequence[Order], actor: str, now: datetime) -> None:
        with self.transaction() as sql:
            sql.execute("INSERT OR IGNORE INTO approvals VALUES (?, ?)", (mandate, now.timestamp()))
            audit_entry(sql, now, actor, "approval", proposal=mandate)
            _insert_orders(sql, orders, now)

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
            *(*actions, *hidden, limit),
        )
        return [
            {"id": number, "time": iso(_time(time)), "actor": actor, "action": action}
            | {key: value for key, value in json.loads(details).items() if key not in _OWN_KEYS}
            for number, time, actor, action, details in rows
        ]

    # Series

    def add_arrival(self, arrival: Arrival) -> None:
        end_s, points = int(arrival.series.ends_s[-1]), pack_series(arrival.series)
        with self.transaction() as sql:
            sql.execute(
                "INSERT INTO arrivals VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                (*arrival[:4], arrival.issued.timestamp(), end_s, points),
            )

    def arrivals(self, since: datetime) -> list[Arrival]:
        """Those that reach past `since`, in the order of their issue."""
        rows = self.read(
            "SELECT series, definition, source, digest, issued, points FROM arrivals"
            " WHERE end > ? ORDER BY issued, id",
            since.timestamp(),
        )
        return [
            Arrival(key, definition, source, digest, _time(issued), unpack_series(points))
            for key, definition, source, digest, issued, points in rows
        ]

    def arrival_log(self, limit: int) -> list[dict[str, Any]]:
        query = "SELECT series, source, issued, end FROM arrivals ORDER BY id DESC LIMIT ?"
        return [
            {"series": key, "source": source, "issued": iso(_time(issued)), "end": iso(_time(end))}
            for key, source, issued, end in self.read(query, limit)
        ]

    # The running state

    def save_state(self, now: datetime, soc: Mapping[str, float]) -> None:
        """Always writes, so that it also shows whether the ledger can be written."""
        with self.transaction() as sql:
            sql.execute("UPDATE site SET alive = ?", (now.timestamp(),))
            sql.executemany("INSERT OR REPLACE INTO charges VALUES (?, ?)", soc.items())
        self.checkpoint()

    def save_metered(self, metered: Iterable[MeteredSlot]) -> None:
        with self.transaction() as sql:
            for slot in metered:
                sql.execute(
                    "INSERT OR REPLACE INTO metered VALUES (?, ?, ?, ?, ?)",
                    (
                        *(slot.start.timestamp(), slot.seconds, slot.net_kw, slot.complete),
                        json.dumps(slot.load_kw),
                    ),
                )

    def change_steered(self, added: Iterable[str], removed: Iterable[str]) -> None:
        with self.transaction() as sql:
            sql.executemany("DELETE FROM steered WHERE asset = ?", zip(removed))
            sql.executemany("INSERT OR IGNORE INTO steered VALUES (?)", zip(added))

    def steered(self) -> set[str]:
        return {asset for (asset,) in self.read("SELECT asset FROM steered")}

    def charges(self) -> dict[str, float]:
        return dict(self.read("SELECT asset, soc FROM charges"))

    def metered(self, since: datetime) -> list[MeteredSlot]:
        rows = self.read("SELECT * FROM metered WHERE start >= ?", since.timestamp())
        return [
            MeteredSlot(_time(start), seconds, net_kw, bool(complete), json.loads(load_kw))
            for start, seconds, net_kw, complete, load_kw in rows
        ]
