"""What the ledger holds of the grid side. Each method that writes is one transaction."""

import json
import zlib
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from leitwarte.features.grid.stored import cap_facts, cap_of, violation_of
from leitwarte.grid.caps import Cap
from leitwarte.grid.curtailment import Entry
from leitwarte.grid.violations import Violation
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.ledger.records import DAEMON, audit_entry, time_of
from leitwarte.model.fields import Json
from leitwarte.model.slots import iso


class TopologyVersion(NamedTuple):
    version: int
    time: datetime
    actor: str
    site_digest: str
    """Of the site file's model. When that is edited, it replaces any uploaded one."""
    digest: str
    closed: Mapping[str, tuple[bool, float]]
    """Each reported state, and its time in Unix seconds."""
    limits: Json


class Unsaved(NamedTuple):
    """What has changed since the last save."""

    topologies: Sequence[TopologyVersion]
    changes: Sequence[Json]
    violations: Mapping[str, Json]
    last_number: int
    caps: Sequence[Cap]
    curtailed_kwh: Mapping[Entry, float]


class GridRecords:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def save(self, unsaved: Unsaved, now: datetime) -> None:
        with self._ledger.transaction() as sql:
            for each in unsaved.topologies:
                texts = json.dumps(each.closed), json.dumps(each.limits)
                sql.execute(
                    "INSERT INTO grid_topologies VALUES (?, ?, ?, ?, ?, ?, ?)",
                    (each.version, each.time.timestamp(), *each[2:5], *texts),
                )
                audit_entry(sql, each.time, each.actor, "topology", version=each.version)
            for change in unsaved.changes:
                time = datetime.fromisoformat(change["time"]).timestamp()
                row = change["number"], time, change["id"], json.dumps(change)
                sql.execute("INSERT INTO grid_changes VALUES (?, ?, ?, ?)", row)
            sql.execute("DELETE FROM grid_violations")
            rows = [(key, json.dumps(facts)) for key, facts in unsaved.violations.items()]
            sql.executemany("INSERT INTO grid_violations VALUES (?, ?)", rows)
            sql.execute(
                "REPLACE INTO grid_counters VALUES ('violation', ?)", (unsaved.last_number,)
            )
            held = {key for (key,) in sql.execute("SELECT asset FROM grid_caps")}
            sql.execute("DELETE FROM grid_caps")
            for cap in unsaved.caps:
                sql.execute(
                    "INSERT INTO grid_caps VALUES (?, ?)",
                    (cap.asset_id, json.dumps(cap_facts(cap))),
                )
                if cap.asset_id not in held:
                    details = {"asset": cap.asset_id, "violation": cap.cause, "reason": cap.reason}
                    audit_entry(sql, cap.since, DAEMON, "grid cap", **details)
            for key in sorted(held - {cap.asset_id for cap in unsaved.caps}):
                audit_entry(sql, now, DAEMON, "grid cap released", asset=key)
            sql.executemany(
                "INSERT INTO grid_curtailments VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT"
                " (start, asset, cause, basis) DO UPDATE SET energy_kwh = energy_kwh + ?6",
                [
                    (entry.asset_id, entry.start.timestamp(), *entry[2:], kwh)
                    for entry, kwh in unsaved.curtailed_kwh.items()
                ],
            )

    def add_model(self, digest: str, content: bytes) -> None:
        with self._ledger.transaction() as sql:
            sql.execute("REPLACE INTO grid_models VALUES (?, ?)", (digest, zlib.compress(content)))

    def model(self, digest: str) -> bytes:
        rows = self._ledger.read("SELECT content FROM grid_models WHERE digest = ?", digest)
        return zlib.decompress(rows[0][0])

    def topologies(self, limit: int) -> list[TopologyVersion]:
        """Newest first."""
        query = "SELECT * FROM grid_topologies ORDER BY version DESC LIMIT ?"
        return [
            TopologyVersion(
                version=version,
                time=time_of(time),
                actor=actor,
                site_digest=site_digest,
                digest=digest,
                closed={key: (state, at) for key, (state, at) in json.loads(closed).items()},
                limits=json.loads(limits),
            )
            for version, time, actor, site_digest, digest, closed, limits in self._ledger.read(
                query, limit
            )
        ]

    def set_point(self, point: str, bus: int | None, actor: str, now: datetime) -> None:
        with self._ledger.transaction() as sql:
            sql.execute("DELETE FROM grid_points WHERE id = ?", (point,))
            if bus is not None:
                sql.execute("INSERT INTO grid_points VALUES (?, ?)", (point, bus))
            audit_entry(sql, now, actor, "metering point", point=point, bus=bus)

    def points(self) -> dict[str, int]:
        return dict(self._ledger.read("SELECT id, bus FROM grid_points"))

    def violations(self) -> list[Violation]:
        """Their areas are still to be formed."""
        rows = self._ledger.read("SELECT id, facts FROM grid_violations ORDER BY rowid")
        return [violation_of(key, json.loads(facts)) for key, facts in rows]

    def last_numbers(self) -> tuple[int, int]:
        """Of violations, and of changes."""
        violation, change = self._ledger.read(
            "SELECT (SELECT value FROM grid_counters WHERE name = 'violation'),"
            " (SELECT max(number) FROM grid_changes)"
        )[0]
        return violation or 0, change or 0

    def caps(self) -> list[Cap]:
        return [
            cap_of(json.loads(text)) for (text,) in self._ledger.read("SELECT facts FROM grid_caps")
        ]

    def changes(self, after: int, since_s: float, limit: int) -> list[Json]:
        rows = self._ledger.read(
            "SELECT stage FROM grid_changes WHERE number > ? AND time >= ? ORDER BY number LIMIT ?",
            after,
            since_s,
            limit,
        )
        return [json.loads(stage) for (stage,) in rows]

    def curtailments(self, start: datetime, end: datetime) -> list[Json]:
        rows = self._ledger.read(
            "SELECT * FROM grid_curtailments WHERE start >= ? AND start < ? ORDER BY start, asset",
            start.timestamp(),
            end.timestamp(),
        )
        return [
            {"asset": asset, "start": iso(time_of(at)), "violation": cause, "reason": reason}
            | {"basis": basis, "energy_kwh": round(energy_kwh, 6)}
            for asset, at, cause, reason, basis, energy_kwh in rows
        ]
