"""Tells of each change of a stage, by MQTT and for the API's log."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

from leitwarte.model.fields import Json
from leitwarte.model.limits import PowerLimit
from leitwarte.model.phases import Phase, Stage
from leitwarte.model.site import Site
from leitwarte.model.slots import iso

Announce = Callable[[str, bytes, bool], None]  # topic's tail, payload, retained


def finite(values: Iterable[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]


def stage_json(site: Site, stage: Stage) -> Json:
    return {
        **{name: getattr(stage, name) for name in ("id", "element", "kind", "phase")},
        "start": iso(stage.start),
        "end": iso(stage.end),
        "blocks": stage.blocks._asdict(),
        "assets": [key for key in stage.points if key in site.assets],
        "metering_points": [key for key in stage.points if key not in site.assets],
    }


def limit_json(limit: PowerLimit) -> Json:
    most_kw = finite(limit.most_kw.round(3).tolist())
    return {
        "id": limit.id,
        "weights": {key: round(weight, 4) for key, weight in limit.weights.items()},
        "slots": [
            {"start": iso(start), "most_kw": kw}
            for start, kw in zip(limit.slots, most_kw, strict=True)
            if kw is not None
        ],
    }


class Publisher:
    def __init__(self, site: Site, announce: Announce, last_number: int) -> None:
        self._site, self._announce, self.last_number = site, announce, last_number
        self._lasts = timedelta(seconds=site.site.setpoint_ttl_s)
        self._told: dict[str, Stage] = {}
        self._phase: Phase | None = None
        self._told_at: datetime | None = None
        self._limits: list[Json] | None = None
        self.unsaved: list[Json] = []

    def take_as_told(self, stages: Sequence[Stage]) -> None:
        self._told = {stage.id: stage for stage in stages}

    def tell(self, phase: Phase, stages: Sequence[Stage], version: int, now: datetime) -> bool:
        """Says whether any stage has changed. The whole state is repeated before it expires."""
        current = {stage.id: stage for stage in stages}
        changes = [stage_json(self._site, each) for each in stages if self._differs(each)]
        changes += [
            stage_json(self._site, stage) | {"phase": "green", "end": iso(min(stage.end, now))}
            for key, stage in self._told.items()
            if key not in current
        ]
        self._told = current
        for change in changes:
            self.last_number += 1
            self.unsaved.append({"number": self.last_number, "time": iso(now), **change})
            self._post(f"grid/changes/{change['id']}", self.unsaved[-1], retain=False)
        fading = self._told_at is None or abs(now - self._told_at) >= self._lasts / 2
        if changes or fading or phase != self._phase:
            self._phase, self._told_at = phase, now
            state = {"phase": phase, "number": self.last_number, "topology_version": version}
            times = {"time": iso(now), "expires": iso(now + self._lasts)}
            violations = [stage_json(self._site, stage) for stage in stages]
            self._post("grid/phase", times | state | {"violations": violations}, retain=True)
        return bool(changes)

    def tell_limits(self, limits: Sequence[PowerLimit], now: datetime) -> None:
        if (listed := [limit_json(limit) for limit in limits]) != self._limits:
            self._limits = listed
            self._post("grid/limits", {"time": iso(now), "limits": listed}, retain=True)

    def repeat(self, limits: Sequence[PowerLimit], now: datetime) -> None:
        """The broker is back, and may have lost what it retained."""
        self._told_at = self._limits = None
        self.tell_limits(limits, now)

    def _differs(self, stage: Stage) -> bool:
        told = self._told.get(stage.id)
        if told is None or _terms(told) != _terms(stage):
            return True
        return told.points is not stage.points and told.points.keys() != stage.points.keys()

    def _post(self, tail: str, content: Any, retain: bool) -> None:
        self._announce(tail, json.dumps(content).encode(), retain)


def _terms(stage: Stage) -> tuple[object, ...]:
    return stage.phase, stage.kind, stage.start, stage.end, stage.blocks
