"""Alarms, and what each channel has been told, as the ledger holds them."""

import json
import sqlite3
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from leitwarte.kernel.alarms.alarm import Acknowledgement, Alarm, Shelf
from leitwarte.kernel.alarms.board import KEPT
from leitwarte.kernel.alarms.news import Told
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.ledger.records import time_of


def read_alarms(ledger: Ledger) -> list[Alarm]:
    """The recent ones and the last of each key, oldest first."""
    rows = ledger.read(
        "SELECT * FROM alarms WHERE id > (SELECT max(id) FROM alarms) - ?"
        " OR id IN (SELECT max(id) FROM alarms GROUP BY key) ORDER BY id",
        KEPT,
    )
    return [_alarm(*row) for row in rows]


def write_alarms(sql: sqlite3.Connection, alarms: Iterable[Alarm]) -> None:
    sql.executemany(
        "INSERT OR REPLACE INTO alarms VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", map(_row, alarms)
    )


def read_told(ledger: Ledger) -> dict[str, dict[str, Told]]:
    return {
        name: {key: Told(*facts) for key, facts in json.loads(told).items()}
        for name, told in ledger.read("SELECT name, told FROM alarm_channels")
    }


def write_told(sql: sqlite3.Connection, told: Mapping[str, Mapping[str, Told]]) -> None:
    sql.execute("DELETE FROM alarm_channels")
    rows = [(name, json.dumps(facts)) for name, facts in told.items()]
    sql.executemany("INSERT INTO alarm_channels VALUES (?, ?)", rows)


def _row(alarm: Alarm) -> tuple[Any, ...]:
    return (
        alarm.id,
        alarm.key,
        alarm.message,
        alarm.raised.timestamp(),
        alarm.cleared and alarm.cleared.timestamp(),
        alarm.unconfirmed,
        alarm.count,
        json.dumps(sorted(alarm.subjects)),
        _packed(alarm.acknowledgement),
        _packed(alarm.shelf),
    )


def _alarm(*row: Any) -> Alarm:
    number, key, message, raised, cleared, unconfirmed, count, subjects, seen, shelf = row
    return Alarm(
        id=number,
        key=key,
        message=message,
        raised=time_of(raised),
        cleared=cleared and time_of(cleared),
        unconfirmed=bool(unconfirmed),
        count=count,
        subjects=frozenset(json.loads(subjects)),
        acknowledgement=seen and Acknowledgement(*_unpacked(seen)),
        shelf=shelf and Shelf(*_unpacked(shelf)),
    )


def _packed(deed: Acknowledgement | Shelf | None) -> str | None:
    return None if deed is None else json.dumps(deed, default=datetime.timestamp)


def _unpacked(text: str) -> tuple[str, datetime, Any]:
    actor, seconds, words = json.loads(text)
    return actor, time_of(seconds), words
