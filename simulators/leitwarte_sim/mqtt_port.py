"""A device's MQTT side: telemetry out, setpoints in, and a fallback when they expire."""

import json
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from leitwarte_sim import habits
from leitwarte_sim.clock import FieldClock
from leitwarte_sim.device import Demand, Measurement

_RELEASED = object()


class Channel(NamedTuple):
    """A topic and, for a format of the device's own, each field's (path, scale)."""

    topic: str
    paths: Mapping[str, tuple[str, float]] = {}
    released: Mapping[str, Any] = {}
    """By field, the value that this device takes for a release."""


@dataclass
class MqttPort:
    clock: FieldClock
    telemetry: Channel
    setpoint: Channel | None = None
    ack_topic: str | None = None

    writes: int = 0
    refusing: bool = False
    reachable: bool = True
    losing_writes: bool = False
    habits: set[str] = field(default_factory=set)
    lag_s: float = 0.0
    """How old the measurement is when it is shown."""
    duplicating: bool = False
    reordering: bool = False
    outbox: list[tuple[str, str]] = field(default_factory=list)
    on_reading: Callable[[datetime], None] = lambda _: None
    """Hears the time of each reading that goes out."""

    def __post_init__(self) -> None:
        self._demand = self._fallback = Demand()
        self.is_limit = False
        """What the last setpoint that it took said of itself."""
        self._expires_s = math.inf
        self._held_back: list[tuple[datetime, str]] = []

    def show(self, measurement: Measurement) -> None:
        given = measurement._asdict().items()
        values = {key: round(x, 6) for key, x in given if x is not None and not math.isnan(x)}
        if habits.CHARGE_ABOVE_FULL in self.habits and "soc" in values:
            values["soc"] = round(values["soc"] * 1.004, 6)
        time = self._now - timedelta(seconds=self.lag_s)
        document = _nested(values | {"time": time.isoformat()}, self.telemetry.paths)
        readings = [(time, json.dumps(document))] * (2 if self.duplicating else 1)
        if self.reordering and not self._held_back:
            self._held_back = readings
            return
        for time, payload in readings + self._held_back if self.reachable else ():
            self.outbox.append((self.telemetry.topic, payload))
            self.on_reading(time)
        self._held_back = []

    def demand(self) -> Demand:
        return self._demand if self.clock.seconds < self._expires_s else self._fallback

    def receive(self, payload: bytes, retained: bool) -> None:
        if not self.reachable or self.losing_writes or self.setpoint is None:
            return
        self.writes += 1
        with suppress(ValueError, TypeError, LookupError, AttributeError):  # not a setpoint
            command = _flat(payload, self.setpoint)
            lasts_s = math.inf if command.get("ttl_s") is None else command["ttl_s"]
            if expires := command.get("expires"):
                lasts_s = (datetime.fromisoformat(expires) - self._now).total_seconds()
            refusal = "retained" if retained else "expired" if lasts_s <= 0 else None
            refusal = "locked" if self.refusing else refusal
            if refusal is None:
                p_kw, q_kvar = self._power(command["p_kw"]), self._power(command.get("q_kvar"))
                fallback_kw = (
                    self._power(command["fallback_kw"]) if "fallback_kw" in command else None
                )
                self._demand, self._fallback = Demand(p_kw, q_kvar), Demand(fallback_kw)
                self._expires_s = self.clock.seconds + lasts_s
                self.is_limit = bool(command.get("is_limit"))
            acknowledges = habits.NO_ACKNOWLEDGEMENTS not in self.habits
            if self.ack_topic and "id" in command and acknowledges:
                ack = {"id": command["id"], "accepted": refusal is None, "reason": refusal}
                self.outbox.append((self.ack_topic, json.dumps(ack)))

    @property
    def _now(self) -> datetime:
        """By its own clock."""
        hours = (habits.CLOCK_AHEAD in self.habits) - (habits.CLOCK_BEHIND in self.habits)
        return self.clock.now + timedelta(hours=hours)

    def _power(self, value: Any) -> float | None:
        if value is None:
            return 0.0 if habits.NULL_IS_ZERO in self.habits else None
        return None if value is _RELEASED else float(value)


def _steps(path: str) -> list[Any]:
    parts = re.findall(r"\[\d+\]|[^.\[\]$]+", path)
    return [int(part[1:-1]) if part[0] == "[" else part for part in parts]


def _nested(values: dict[str, Any], paths: Mapping[str, tuple[str, float]]) -> Any:
    if not paths:
        return values
    root: dict[Any, Any] = {}
    for name, (path, scale) in paths.items():
        *parents, leaf = ["", *_steps(path)]
        node = root
        for step in parents:
            node = node.setdefault(step, {})
        value = values.get(name)
        node[leaf] = value / scale if isinstance(value, float | int) else value
    return _with_lists(root[""])


def _with_lists(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    if all(isinstance(step, int) for step in node):
        return [_with_lists(node.get(index)) for index in range(max(node) + 1)]
    return {step: _with_lists(child) for step, child in node.items()}


def _flat(payload: bytes, channel: Channel) -> Any:
    """A setpoint's fields. One that an object of the device's own format lacks is None."""
    is_bare_text = payload.decode() in channel.released.values()
    document: Any = payload.decode() if is_bare_text else json.loads(payload)
    if not channel.paths:
        return document
    values = {}
    for name, (path, scale) in channel.paths.items():
        value = document
        for step in _steps(path):
            value = value and (value.get(step) if isinstance(step, str) else value[step])
        if name in channel.released and value == channel.released[name]:
            value = _RELEASED
        values[name] = value * scale if isinstance(value, float | int) else value
    if all(value is None for value in values.values()) and document is not None:
        raise LookupError("it holds none of the fields")
    return values
