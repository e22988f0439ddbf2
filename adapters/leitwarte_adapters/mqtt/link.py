"""A site's devices on one broker."""

import asyncio
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import aiomqtt

from leitwarte_adapters.devices import Command, DeviceListener
from leitwarte_adapters.mqtt.connection import BrokerSettings, Connection
from leitwarte_adapters.mqtt.messages import DropError, Layout, read_ack, write_setpoint
from leitwarte_adapters.mqtt.session import Session
from leitwarte_adapters.mqtt.shedding import Shedder
from leitwarte_adapters.mqtt.telemetry import TelemetryReader

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 64 * 1024
MAX_SERIES_BYTES = 1024 * 1024
_LOG_EVERY_S = 60
_NO_RELEASE = "its setpoint format has no value for a release; give p_kw a `released`"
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
        stale_after_s: float = 30.0,
    ) -> None:
        """A `connection` that is given stays with its link until this one succeeds that.

        Without a `session_dir` to remember its session in, the broker keeps nothing for this link.
        """
        self._listener, self._on_series = listener, on_series
        self._now, self._elapsed_s = now, elapsed_s
        self._site, self._session_dir = site, session_dir
        self._shedder = Shedder(max_messages_per_s, elapsed_s)
        self._stale_after = timedelta(seconds=stale_after_s)
        self._readers: dict[str, dict[str, TelemetryReader]] = {}  # by topic and device
        self.field_faults: dict[str, str] = {}
        """By device, the faulty fields that its last reading went without, and why."""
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
        telemetry = device.telemetry or Layout(f"{stem}/telemetry", {})
        reader = self._readers.setdefault(telemetry.topic, {})[device.id] = TelemetryReader(
            device.id,
            device.is_meter,
            telemetry.paths,
            listener=self._listener,
            now=self._now,
            stale_after=self._stale_after,
            field_faults=self.field_faults,
        )
        self._routes[telemetry.topic].append(reader.read)
        if device.is_meter:
            return
        self._routes[f"{stem}/ack"].append(partial(self._ack, device.id))
        layout = self._setpoints[device.id] = device.setpoint or Layout(f"{stem}/setpoint", {})
        if layout.paths and not layout.paths.keys() & {"expires", "ttl_s"}:
            self._listener.on_caveat(device.id, "its setpoint format carries no expiry")
        if layout.paths and "p_kw" not in layout.released:
            log.warning(_NO_RELEASE, extra={"device": device.id})

    def succeed(self, old: "MqttLink") -> None:
        self.received, self.dropped = old.received, old.dropped
        for topic, readers in self._readers.items():
            for key in readers.keys() & old._readers.get(topic, {}).keys():
                readers[key].last_good = old._readers[topic][key].last_good
        self.connection.redirect(self._topics, self._receive)

    def submit(self, device_id: str, command: Command) -> None:
        """Send a setpoint, never retained. The listener hears if the broker may not have it."""
        layout = self._setpoints[device_id]
        if (payload := write_setpoint(command, layout)) is None:
            refuse = partial(self._listener.on_answer, device_id, command.id, _NO_RELEASE)
            asyncio.get_running_loop().call_soon(refuse)
            return
        on_lost = partial(self._listener.on_lost, device_id, command.id)
        self.connection.post(device_id, layout.topic, payload, on_lost=on_lost)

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
        if topic in self._readers:
            is_shed = self._shedder.sheds(topic)
        elif topic.startswith(self._series_prefix):
            self._guarded(partial(self._series, topic), topic, payload, retained)
            return
        else:
            is_shed = topic not in self._routes and self._shedder.sheds(_STRANGERS)
        if is_shed:
            self.dropped["shed"] += 1
        elif len(payload) > MAX_MESSAGE_BYTES:
            drop = DropError("oversized", f"over {MAX_MESSAGE_BYTES // 1024} KiB")
            self._drop(topic, drop)
            for reader in self._readers.get(topic, {}).values():
                reader.report_drop(drop)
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
