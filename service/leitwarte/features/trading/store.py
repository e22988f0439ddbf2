"""Calls, deliveries, schedules and settlements in the ledger. Every method blocks."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from leitwarte.billing.settlement import OfficialReading
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.ledger.records import audit_entry, time_of
from leitwarte.model.calls import GridCall, Redispatch
from leitwarte.model.delivery import SlotRecord
from leitwarte.model.slots import iso
from leitwarte.planning.operator_schedule import Row


class IssuedSchedule(NamedTuple):
    day: date
    version: int
    issued: datetime
    slots: list[Row]


def _amount(text: str | None) -> Decimal | None:
    return None if text is None else Decimal(text)


def _text(amount: Decimal | None) -> str | None:
    return None if amount is None else str(amount)


class TradingStore:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    # Calls

    def add_call(
        self, call: GridCall, message: str, cut: Iterable[GridCall], actor: str, now: datetime
    ) -> None:
        """`cut` are the calls that it replaces, with their new ends."""
        shares = json.dumps(asdict(call.redispatch)) if call.redispatch else None
        with self._ledger.transaction() as sql:
            sql.execute(
                "INSERT INTO calls VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (
                    call.id,
                    call.kind,
                    call.p_kw,
                    call.start.timestamp(),
                    call.end.timestamp(),
                    call.mandate,
                    _text(call.price_eur_per_mwh),
                    shares,
                    message,
                    now.timestamp(),
                ),
            )
            ends = [(each.end.timestamp(), each.id) for each in cut]
            sql.executemany("UPDATE calls SET end = ? WHERE id = ?", ends)
            if not call.kind.startswith("afrr"):  # one every few seconds would drown the audit
                details = {"kind": call.kind, "p_kw": call.p_kw, "until": iso(call.end)}
                audit_entry(sql, now, actor, "call", call=call.id, **details)

    def end_call(self, call: GridCall, actor: str, now: datetime) -> None:
        with self._ledger.transaction() as sql:
            sql.execute("UPDATE calls SET end = ? WHERE id = ?", (call.end.timestamp(), call.id))
            audit_entry(sql, now, actor, "call withdrawn", call=call.id)

    def message_of(self, call_id: str) -> str | None:
        rows = self._ledger.read("SELECT message FROM calls WHERE id = ?", call_id)
        return str(rows[0][0]) if rows else None

    def calls(self, since: datetime, until: datetime) -> list[GridCall]:
        rows = self._ledger.read(
            "SELECT id, kind, p_kw, start, end, mandate, price_eur_per_mwh, redispatch FROM calls"
            " WHERE end > ? AND start < ? ORDER BY rowid",
            since.timestamp(),
            until.timestamp(),
        )
        return [
            GridCall(
                id=key,
                kind=kind,
                p_kw=p_kw,
                start=time_of(start),
                end=time_of(end),
                mandate=mandate,
                price_eur_per_mwh=_amount(price),
                redispatch=Redispatch(**json.loads(shares)) if shares else None,
            )
            for key, kind, p_kw, start, end, mandate, price, shares in rows
        ]

    # What was delivered

    def save_records(self, records: Iterable[SlotRecord]) -> None:
        rows = [
            (each.start.timestamp(), json.dumps(vars(each) | {"start": None})) for each in records
        ]
        with self._ledger.transaction() as sql:
            sql.executemany("INSERT OR REPLACE INTO deliveries VALUES (?, ?)", rows)

    def records(self, since: datetime, until: datetime) -> dict[datetime, SlotRecord]:
        query = "SELECT start, record FROM deliveries WHERE start >= ? AND start < ?"
        return {
            time_of(start): SlotRecord(**json.loads(record) | {"start": time_of(start)})
            for start, record in self._ledger.read(query, since.timestamp(), until.timestamp())
        }

    def first_record(self) -> datetime | None:
        start = self._ledger.read("SELECT min(start) FROM deliveries")[0][0]
        return None if start is None else time_of(start)

    def add_official(
        self, readings: Mapping[datetime, OfficialReading], actor: str, now: datetime
    ) -> None:
        rows = [(start.timestamp(), *map(_text, reading)) for start, reading in readings.items()]
        with self._ledger.transaction() as sql:
            sql.executemany("INSERT OR REPLACE INTO official_readings VALUES (?, ?, ?)", rows)
            span = {"first": iso(min(readings)), "last": iso(max(readings))}
            audit_entry(sql, now, actor, "official readings", count=len(rows), **span)

    def official(self, since: datetime, until: datetime) -> dict[datetime, OfficialReading]:
        query = "SELECT * FROM official_readings WHERE start >= ? AND start < ?"
        rows = self._ledger.read(query, since.timestamp(), until.timestamp())
        return {time_of(at): OfficialReading(Decimal(kwh), _amount(eur)) for at, kwh, eur in rows}

    # Schedules

    def add_schedule(self, schedule: IssuedSchedule) -> None:
        day, version, issued, slots = schedule
        with self._ledger.transaction() as sql:
            sql.execute(
                "INSERT INTO schedules VALUES (?, ?, ?, ?, FALSE)",
                (day.isoformat(), version, issued.timestamp(), json.dumps(slots)),
            )

    def schedule(self, day: date, version: int | None = None) -> IssuedSchedule | None:
        """Without a version, the latest."""
        rows = self._ledger.read(
            "SELECT version, issued, slots FROM schedules WHERE day = ?1"
            " AND version = coalesce(?2, version) ORDER BY version DESC LIMIT 1",
            day.isoformat(),
            version,
        )
        found = (IssuedSchedule(day, n, time_of(at), json.loads(slots)) for n, at, slots in rows)
        return next(found, None)

    def unwritten_schedules(self, day: date) -> list[int]:
        query = "SELECT version FROM schedules WHERE day = ? AND NOT written ORDER BY version"
        return [version for (version,) in self._ledger.read(query, day.isoformat())]

    def mark_written(self, day: date, version: int) -> None:
        with self._ledger.transaction() as sql:
            query = "UPDATE schedules SET written = TRUE WHERE day = ? AND version = ?"
            sql.execute(query, (day.isoformat(), version))

    # Settlements

    def keep_statement(self, day: date, statement: Mapping[str, Any], now: datetime) -> int:
        """Returns its version, which is new only if it differs from the last."""
        text = json.dumps(statement)
        last = self._ledger.read(
            "SELECT version, statement FROM settlements WHERE day = ?"
            " ORDER BY version DESC LIMIT 1",
            day.isoformat(),
        )
        version, before = last[0] if last else (0, None)
        if text != before:
            version += 1
            with self._ledger.transaction() as sql:
                sql.execute(
                    "INSERT INTO settlements VALUES (?, ?, ?, ?, ?)",
                    (day.isoformat(), version, now.timestamp(), statement["provisional"], text),
                )
        return int(version)

    def settled_days(self, since: date) -> dict[date, bool]:
        """Whether each day's latest statement is provisional."""
        query = "SELECT day, provisional FROM settlements WHERE day >= ? ORDER BY day, version"
        rows = self._ledger.read(query, since.isoformat())
        return {date.fromisoformat(day): bool(provisional) for day, provisional in rows}
