"""The answer to "why?", put together from the notes that held at a moment."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from leitwarte.model.errors import InputError
from leitwarte.model.fields import Json
from leitwarte.model.site import Site
from leitwarte.model.slots import iso
from leitwarte_adapters.history import HistoryReader, HistoryUnavailableError, Recalled, recall

SITE = ""
"""The key of the note on what all assets share. An asset's make-up has its id as key."""

_READING = ("p_kw", "q_kvar", "soc", "available_kw")
_SETPOINT = ("p_kw", "q_kvar", "fallback_kw")
_ASKED = ("low_kw", "high_kw", "q_kvar", "wish_kw")
_CLOCKS_DIFFER = timedelta(seconds=2)


def figures_key(asset_id: str) -> str:
    return f"{asset_id}/figures"


def recalled(site: Site, history: HistoryReader, key: str, time: datetime, now: datetime) -> Json:
    """Blocks. It needs no daemon, and a history that cannot be reached costs only the reading."""
    if time > now + _CLOCKS_DIFFER:
        raise InputError(f"at: {iso(time)} lies in the future; it is {iso(now)}")
    found = recall(site.site.state_dir, (SITE, key, figures_key(key)), time)
    if found.notes is None:
        is_old = (now - time) / timedelta(days=1) > site.history.retention_days
        return answer(key, time, found._replace(trimmed=found.trimmed or is_old), None)
    reading, start = None, time - timedelta(seconds=site.site.stale_after_s)
    with suppress(HistoryUnavailableError):
        if rows := history.read("asset", key, start, time + timedelta(microseconds=1)):
            reading = reading_json(*rows[-1])
    return answer(key, time, found, reading)


def reading_json(time: datetime, fields: Mapping[str, object]) -> Json:
    return {"time": iso(time), **{name: fields.get(name) for name in _READING}}


def answer(key: str, time: datetime, found: Recalled, reading: Json | None) -> Json:
    """It has the same keys in every state."""
    told: Json = {"asset": key, "time": iso(time), "state": "not_in_site"}
    told |= dict.fromkeys(("mode", "fault", "setpoint", "winner", "decided_on", "evidence_time"))
    told |= {"claims": [], "levers": [], "reading": None, "last_cycle": None}
    if found.notes is None:
        if found.trimmed:
            return told | {"state": "beyond_retention"}
        last = found.last_written
        return told | {"state": "not_running", "last_cycle": iso(last) if last else None}
    if key not in found.notes:
        return told
    (_, about_site), (noted, make_up) = found.notes[SITE], found.notes[key]
    told |= {"state": make_up["state"], "fault": make_up["fault"], "reading": reading}
    told |= {"mode": about_site["mode"], "levers": about_site["levers"]}
    if not make_up["claims"]:
        return told
    _, (decided_on, setpoint, *asked) = found.notes[figures_key(key)]
    told["claims"] = claims = claims_json(make_up["claims"], asked)
    for claim in claims:
        if claim["source"] == "schedule":
            claim["evidence"] = [*claim["evidence"], *about_site["trades"]]
    if decided_on:
        told["decided_on"] = dict(zip(("time", *_READING, "hz"), decided_on, strict=True))
    if setpoint:
        is_sent = make_up["state"] == "sent"
        told["setpoint"] = dict(zip(_SETPOINT, setpoint, strict=True)) | {"sent": is_sent}
    return told | {"winner": winner_of(claims), "evidence_time": iso(noted)}


def claims_json(claims: Sequence[Json], asked: Sequence[Sequence[float | None]]) -> list[Json]:
    """Each claim's make-up with its powers, in the order of their rank."""
    joined = [
        claim
        | dict(zip(_ASKED, powers, strict=True))
        | {"lost_to": None if claim["lost_to"] is None else claims[claim["lost_to"]]["source"]}
        for claim, powers in zip(claims, asked, strict=True)
    ]
    return sorted(joined, key=lambda claim: claim["rank"])


def winner_of(claims: Sequence[Json]) -> Json | None:
    """The claim that has settled the active power, or else the reactive power."""
    deciding = (c for quantity in ("p_kw", "q_kvar") for c in claims if quantity in c["decides"])
    return next(deciding, None)
