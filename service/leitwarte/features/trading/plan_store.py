"""Plans, their orders and fills, and the metered slots in the ledger. Every method blocks."""

import json
import sqlite3
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal

from leitwarte.control.metering import MeteredSlot
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.ledger.packing import pack, unpack
from leitwarte.kernel.ledger.records import DAEMON, audit_entry, time_of
from leitwarte.model.market import Fill, Order
from leitwarte.model.plan import Plan, is_by_asset, plan_of
from leitwarte.model.slots import Slots

_FAR = datetime(9000, 1, 1, tzinfo=UTC)
_APPROVED = "EXISTS (SELECT 1 FROM approvals WHERE mandate = 'plan-' || plans.id)"


def pack_plan(plan: Plan) -> tuple[bytes, bytes]:
    """What holds for the whole site, and what each asset does."""
    head = {
        "day": plan.day.isoformat(),
        "start": plan.slots.start.isoformat(),
        "concept": plan.concept,
        "gap": plan.gap,
        "notes": plan.notes,
    }
    assets = {"asset_ids": plan.asset_ids, "absent": sorted(plan.absent)}
    arrays = {"net_kw": plan.net_kw} | plan.arrays()
    return (
        pack(head, {name: array for name, array in arrays.items() if not is_by_asset(name)}),
        pack(assets, {name: array for name, array in arrays.items() if is_by_asset(name)}),
    )


def unpack_plan(number: int, head: bytes, assets: bytes) -> Plan:
    found = unpack(head) | unpack(assets)
    facts = {
        "id": number,
        "day": date.fromisoformat(found.pop("day")),
        "slots": Slots(datetime.fromisoformat(found.pop("start")), len(found.pop("net_kw"))),
        "asset_ids": tuple(found.pop("asset_ids")),
        "concept": found.pop("concept", "profit"),
        "gap": found.pop("gap"),
        "notes": tuple(found.pop("notes")),
        "absent": frozenset(found.pop("absent")),
    }
    return plan_of(facts, found)


def insert_orders(orders: Sequence[Order], sql: sqlite3.Connection, now: datetime) -> None:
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


class PlanStore:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    # Plans

    def last_plan_id(self) -> int:
        return int(self._ledger.read("SELECT coalesce(max(id), 0) FROM plans")[0][0])

    def add_plan(self, plan: Plan, orders: Sequence[Order], reason: str, now: datetime) -> None:
        """Assets' rows are kept for a day's last plan and its last approved one."""
        head, assets = pack_plan(plan)
        day = plan.day.isoformat()
        with self._ledger.transaction() as sql:
            sql.execute(
                "UPDATE plans SET assets = NULL WHERE day = ?1 AND assets IS NOT NULL AND id IS NOT"
                f" (SELECT max(id) FROM plans WHERE day = ?1 AND {_APPROVED})",
                (day,),
            )
            sql.execute(
                "INSERT INTO plans VALUES (?, ?, ?, ?, ?, ?)",
                (plan.id, day, now.timestamp(), reason, head, assets),
            )
            insert_orders(orders, sql, now)

    def last_plan(self, day: date, approved: bool = False) -> Plan | None:
        rows = self._ledger.read(
            "SELECT id, head, assets FROM plans WHERE day = ? AND assets IS NOT NULL"
            f" AND {_APPROVED if approved else 'TRUE'} ORDER BY id DESC LIMIT 1",
            day.isoformat(),
        )
        return unpack_plan(*rows[0]) if rows else None

    def plan_time(self, plan_id: int) -> datetime | None:
        """When it was stored. It waits for no writer."""
        rows = self._ledger.glance("SELECT created FROM plans WHERE id = ?", plan_id)
        return time_of(rows[0][0]) if rows else None

    def plan_count(self, day: date) -> int:
        return int(
            self._ledger.read("SELECT count(*) FROM plans WHERE day = ?", day.isoformat())[0][0]
        )

    # Orders and fills

    def orders(self, since: datetime, until: datetime = _FAR) -> list[Order]:
        rows = self._ledger.read(
            "SELECT * FROM orders WHERE end > ? AND end <= ? ORDER BY rowid",
            since.timestamp(),
            until.timestamp(),
        )
        return [
            Order(
                id=key,
                market=market,
                start=time_of(start),
                end=time_of(end),
                p_kw=Decimal(p_kw),
                expected_eur_per_mwh=Decimal(price),
                closes=time_of(closes),
                mandate=mandate,
                placed=placed is not None,
                simulated=bool(simulated),
            )
            for key, market, start, end, p_kw, price, closes, mandate, simulated, placed in rows
        ]

    def fills(self, since: datetime, until: datetime = _FAR) -> list[Fill]:
        rows = self._ledger.read(
            "SELECT fills.id, order_id, fills.p_kw, price_eur_per_mwh FROM fills"
            " JOIN orders ON orders.id = order_id WHERE end > ? AND end <= ? ORDER BY fills.rowid",
            since.timestamp(),
            until.timestamp(),
        )
        return [Fill(key, order, Decimal(kw), Decimal(price)) for key, order, kw, price in rows]

    def add_orders(self, orders: Sequence[Order], now: datetime) -> None:
        with self._ledger.transaction() as sql:
            insert_orders(orders, sql, now)

    def mark_placed(self, orders: Iterable[Order], now: datetime) -> None:
        with self._ledger.transaction() as sql:
            rows = [(now.timestamp(), order.id) for order in orders]
            sql.executemany("UPDATE orders SET placed = ? WHERE id = ?", rows)

    def add_fills(self, fills: Iterable[Fill], now: datetime) -> None:
        """A fill that is there already counts once."""
        rows = [
            (fill.id, fill.order_id, str(fill.p_kw), str(fill.price_eur_per_mwh), now.timestamp())
            for fill in fills
        ]
        with self._ledger.transaction() as sql:
            sql.executemany("INSERT OR IGNORE INTO fills VALUES (?, ?, ?, ?, ?)", rows)

    # Metering

    def save_metered(self, metered: Iterable[MeteredSlot]) -> None:
        with self._ledger.transaction() as sql:
            for slot in metered:
                sql.execute(
                    "INSERT OR REPLACE INTO metered VALUES (?, ?, ?, ?, ?)",
                    (
                        slot.start.timestamp(),
                        slot.seconds,
                        slot.net_kw,
                        slot.complete,
                        json.dumps(slot.load_kw),
                    ),
                )

    def metered(self, since: datetime) -> list[MeteredSlot]:
        rows = self._ledger.read("SELECT * FROM metered WHERE start >= ?", since.timestamp())
        return [
            MeteredSlot(time_of(start), seconds, net_kw, bool(complete), json.loads(load_kw))
            for start, seconds, net_kw, complete, load_kw in rows
        ]
