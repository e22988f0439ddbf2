"""A site's devices on one broker."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import aiomqtt

from leitwarte_adapters.devices import CLOCK_TOLERANCE, Command, DeviceListener
from leitwarte_adapters.mqtt.connection import BrokerSettings, Connection
from leitwarte_adapters.mqtt.messages import (
    DropError,
    JsonPath,
    Layout,
    read_ack,
    read_telemetry,
    write_setpoint,
)
from leitwarte_adapters.mqtt.session import Session
from leitwarte_adapters.mqtt.shedding import Shedder

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 64 * 1024
MAX_SERIES_BYTES = 1024 * 1024
_LOG_EVERY_S = 60
_STRANGERS = ""  # all topics that are not in the site file count as one sender


class MqttDevice(NamedTuple):
    """Without a layout, a device uses the standard topic and fields."""

    id: str
    is_meter: bool = False
    telemetry: Layout | None = None
    setpoint: Layout | None = None


class MqttLink:
    """Hands readings to the listener as they arrive, and counts what it must drop."""

    def __init__(
        self,
        site: str,
        broker: BrokerSettings,
        devices: Sequence[MqttDevice],
        listener: DeviceListener,
        on_series: Callable[[str, bytes], None],
        now: Callable[[], datetime],
        elapsed_s: Callable[[], float],
        max_messages_per_s: float,
        connection: Connection | None = None,
        session_dir: Path | None = None,
    ) -> None:
        """A `connection` that is given stays with its link until this one succeeds that.

        Without a `session_dir` to remember its session in, the broker keeps nothing for this link.
        """
        self._listener, self._on_series = listener, on_series
        self._now, self._elapsed_s = now, elapsed_s
        self._site, self._session_dir = site, session_dir
        self._shedder = Shedder(max_messages_per_s, elapsed_s)
        self._telemetry_topics: set[str] = set()
        self._root = f"leitwarte/{site}"
        self._series_prefix = f"{self._root}/series/"
        self._routes: dict[str, list[Callable[[bytes, bool], None]]] = defaultdict(list)
        self._setpoints: dict[str, Layout] = {}
        for device in devices:
            self._add(device)
        standard = [
            f"{self._root}/{tail}"
            for tail in ("assets/+/telemetry", "assets/+/ack", "meters/+/telemetry", "series/+")
        ]
        own = {device.telemetry.topic for device in devices if device.telemetry}
        own = {t for t in own if not any(_covers(wildcard, t) for wildcard in standard)}
        self._topics = dict.fromkeys([*standard, *sorted(own)], False)
        self._topics[f"{self._series_prefix}+"] = True
        self.connection = connection or Connection(
            broker, self._topics, self._receive, self._session_opener("mqtt-session.json")
        )
        self.received = 0
        self.dropped: Counter[str] = Counter()
        self._logged_s: dict[str, float] = {}

    def _session_opener(self, file_name: str) -> Callable[[], Session] | None:
        if self._session_dir is None:
            return None
        return partial(Session, self._session_dir / file_name, self._site)

    def _add(self, device: MqttDevice) -> None:
        stem = f"{self._root}/{'meters' if device.is_meter else 'assets'}/{device.id}"
        topic, paths = device.telemetry or Layout(f"{stem}/telemetry", {})
        self._routes[topic].append(partial(self._telemetry, device, paths))
        self._telemetry_topics.add(topic)
        if device.is_meter:
            return
        self._routes[f"{stem}/ack"].append(partial(self._ack, device.id))
        layout = self._setpoints[device.id] = device.setpoint or Layout(f"{stem}/setpoint", {})
        if layout.paths and not layout.paths.keys() & {"expires", "ttl_s"}:
            self._listener.on_caveat(device.id, "its setpoint format carries no expiry")

    def succeed(self, old: "MqttLink") -> None:
        self.received, self.dropped = old.received, old.dropped
        self.connection.redirect(self._topics, self._receive)

    def submit(self, device_id: str, command: Command) -> None:
        """Send a setpoint, never retained."""
        topic, paths = self._setpoints[device_id]
        self.connection.post(device_id, topic, write_setpoint(command, paths))

    def listen(
        self, tail: str, handle: Callable[[bytes, bool], None], durable: bool = True
    ) -> None:
        """Hand over each payload, and whether it was retained, of one more topic of the site.

        The broker keeps a `durable` topic's messages while the daemon is away, and each is handed
        over once. Call it before connecting. A message for which `handle` raises counts as dropped.
        """
        self._routes[f"{self._root}/{tail}"].append(handle)
        self._topics[f"{self._root}/{tail}"] = durable

    def listen_at(
        self, broker: BrokerSettings, tail: str, handle: Callable[[bytes, bool], None]
    ) -> Connection:
        """Like `listen`, for a durable topic on another broker. The caller runs the connection."""
        topic = f"{self._root}/{tail}"
        self._routes[topic].append(handle)
        session = self._session_opener(f"mqtt-session-{tail.replace('/', '-')}.json")
        return Connection(broker, {topic: True}, self._receive, session, relay=self.connection)

    def announce(self, tail: str, payload: bytes, retain: bool = False) -> None:
        """Publish news, never a command, under the site's topic."""
        self.connection.post(f"/{tail}", f"{self._root}/{tail}", payload, retain)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        self.received += 1
        if topic in self._telemetry_topics:
            is_shed = self._shedder.sheds(topic)
        elif topic.startswith(self._series_prefix):
            self._guarded(partial(self._series, topic), topic, payload, retained)
            return
        else:
            is_shed = topic not in self._routes and self._shedder.sheds(_STRANGERS)
        if is_shed:
            self.dropped["shed"] += 1
        elif len(payload) > MAX_MESSAGE_BYTES:
            self._drop(topic, DropError("oversized", f"{len(payload)} bytes"))
        elif topic not in self._routes:
            self._drop(topic, DropError("unknown_device", "not in the site file"))
        else:
            for handle in self._routes[topic]:
                self._guarded(handle, topic, payload, retained)

    def _guarded(
        self, handle: Callable[[bytes, bool], None], topic: str, payload: bytes, retained: bool
    ) -> None:
        try:
            handle(payload, retained)
        except DropError as drop:
            self._drop(topic, drop)
        except Exception as error:  # whatever one message does, the connection must go on
            self._drop(topic, DropError("malformed", repr(error)))

    def _telemetry(
        self, device: MqttDevice, paths: Mapping[str, JsonPath], payload: bytes, retained: bool
    ) -> None:
        if retained and paths and "time" not in paths:
            raise DropError("retained", "it has no time, so its age is unknown")
        now = self._now()
        sample = read_telemetry(payload, paths, now)
        if sample.p_kw is None and not device.is_meter:
            raise DropError("malformed", "p_kw is missing")
        if sample.p_kw is None and (sample.q_kvar, sample.u_pu, sample.i_a) == (None, None, None):
            raise DropError("malformed", "it holds no value")
        if sample.time - now > CLOCK_TOLERANCE:
            raise DropError("future", f"its time is {sample.time.isoformat()}")
        self._listener.on_sample(device.id, sample)

    def _ack(self, device_id: str, payload: bytes, retained: bool) -> None:
        if retained:
            raise DropError("retained", "an old acknowledgement")
        ack = read_ack(payload)
        refusal = None if ack.accepted else (ack.reason or "no reason given")[:200]
        self._listener.on_answer(device_id, ack.id, refusal)

    def _series(self, topic: str, payload: bytes, _retained: bool) -> None:
        if len(payload) > MAX_SERIES_BYTES:
            raise DropError("oversized", f"{len(payload)} bytes")
        self._on_series(topic.removeprefix(self._series_prefix), payload)

    def _drop(self, topic: str, drop: DropError) -> None:
        self.dropped[drop.cause] += 1
        if self._elapsed_s() >= self._logged_s.get(drop.cause, -_LOG_EVERY_S) + _LOG_EVERY_S:
            self._logged_s[drop.cause] = self._elapsed_s()
            details = {"topic": topic[:200], "cause": drop.cause, "detail": str(drop)}
            log.warning("message dropped", extra=details)


def _covers(wildcard: str, topic: str) -> bool:
    return aiomqtt.Topic(topic).matches(wildcard)
