"""What has happened in the grid during the last day, and what is coming, as spans of time."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from leitwarte.features.grid.contributions import HoldsContracts
from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.errors import UNAVAILABLE
from leitwarte.kernel.threads import HISTORY_READS, REQUEST_THREADS, BusyError
from leitwarte.model.fields import Json
from leitwarte.model.slots import SLOT, iso

if TYPE_CHECKING:
    from leitwarte.features.grid.side import GridSide

PAST = timedelta(days=1)
_FORESEEN = timedelta(days=2)  # how much earlier a violation may have had its last change
_MOST_CHANGES = 100_000


async def timeline(daemon: Daemon, side: "GridSide") -> Json:
    now, forecast = daemon.clock.now(), side.watch.forecast
    start, unsaved = now - PAST, list(side.publisher.unsaved)
    contracts = [
        each for market in daemon.features.offering(HoldsContracts) for each in market.timeline()
    ]

    try:
        rows = await HISTORY_READS.run(daemon.history.read, "grid", None, start, now + SLOT)
    except (*UNAVAILABLE, BusyError):  # it has its own alarm, and the rest is in the ledger
        rows = []

    def read() -> Json:
        saved = side.records.changes(0, (start - _FORESEEN).timestamp(), _MOST_CHANGES)
        changes = {each["number"]: each for each in (*saved, *unsaved)}
        return {
            "phases": phase_spans(rows, now),
            "violations": [
                each for each in violation_spans(changes.values()) if each["end"] > iso(start)
            ],
            "interventions": intervention_spans(side.records.curtailments(start, now + SLOT)),
        }

    end = forecast.slots.end if forecast else now
    found = await REQUEST_THREADS.run(read)
    return {"start": iso(start), "end": iso(end), **found, "contracts": contracts}


def phase_spans(rows: Sequence[tuple[datetime, Json]], now: datetime) -> list[Json]:
    """A record stands until the next one, but no longer than a slot: after that there is a gap."""
    spans: list[Json] = []
    for at, (time, fields) in enumerate(rows):
        end = min(rows[at + 1][0] if at + 1 < len(rows) else now, time + SLOT)
        if spans and (spans[-1]["phase"], spans[-1]["end"]) == (fields["phase"], iso(time)):
            spans[-1]["end"] = iso(end)
        else:
            spans.append({"phase": fields["phase"], "start": iso(time), "end": iso(end)})
    return spans


def violation_spans(changes: Iterable[Json]) -> list[Json]:
    """A span for each phase that a violation has had. An open one's last runs to its end."""
    spans: list[Json] = []
    running: dict[str, Json] = {}
    for change in changes:
        last = running.pop(change["id"], None)
        if last and last["phase"] != change["phase"]:
            last["end"], last = change["time"], None
        if change["phase"] != "green":
            if last is None:
                spans.append(last := {"start": change["time"]})
            last |= {name: change[name] for name in ("id", "element", "kind", "phase")}
            last |= {"due": change["start"], "end": max(change["end"], change["time"])}
            running[change["id"]] = last
    return spans


def intervention_spans(curtailments: Iterable[Json]) -> list[Json]:
    """For each violation, the runs of slots in which its caps have kept energy back."""
    spans: list[Json] = []
    running: dict[str, Json] = {}
    for row in curtailments:
        last = running.get(row["violation"])
        if last is None or last["end"] < row["start"]:
            last = {"violation": row["violation"], "start": row["start"], "energy_kwh": 0.0}
            last["assets"] = set()
            running[row["violation"]] = last
            spans.append(last)
        last["end"] = iso(datetime.fromisoformat(row["start"]) + SLOT)
        last["energy_kwh"] += abs(row["energy_kwh"])
        last["assets"].add(row["asset"])
    return [each | {"assets": sorted(each["assets"])} for each in spans]
