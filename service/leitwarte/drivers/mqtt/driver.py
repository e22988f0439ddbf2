"""Joins the MQTT adapter to a site."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Self

from leitwarte.drivers.mqtt.settings import broker_settings, mqtt_device
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.checks import Checks
from leitwarte.kernel.driver import Driver, DriverServices, LinkProtocol
from leitwarte.kernel.events import BusConnected
from leitwarte.kernel.metrics import Metric
from leitwarte.model.assets import Asset, Meter
from leitwarte.model.site import Site
from leitwarte_adapters.devices import Command
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.mqtt import BrokerSettings, MqttLink
from leitwarte_adapters.mqtt.connection import Connection
from leitwarte_adapters.tasks import end_tasks

_DROP_CAUSES = (
    "malformed",
    "oversized",
    "non_finite",
    "future",
    "unknown_device",
    "retained",
    "shed",
)


class MqttDriver(Driver):
    """It is the message bus too. Its connection outlasts a reload, so no broker sees a change."""

    def __init__(self, services: DriverServices) -> None:
        site, before = services.site, services.before
        assert before is None or isinstance(before, MqttDriver)
        self._site, self._events = site, services.events
        self._series_listeners: list[Callable[[str, bytes, bool], None]] = []
        self.link: MqttLink = MqttLink(
            site.name,
            broker_settings(site),
            [mqtt_device(device) for device in services.devices],
            services.listener,
            on_series=self._on_series,
            now=services.clock.now,
            elapsed_s=services.clock.elapsed_s,
            max_messages_per_s=site.mqtt.max_messages_per_s,
            connection=before.link.connection if before else None,
            session_dir=site.site.state_dir,
            stale_after_s=site.site.stale_after_s,
        )
        self.connections = [self.link.connection]
        """The site's broker, and any other that a market needs."""
        self._running: dict[Connection, asyncio.Task[None]] = before._running if before else {}
        self._is_succeeded = False
        self._sessions_lost_before = 0  # on connections that have ended with a reload
        if before is None:
            self.link.connection.on_connect = self._on_connect

    def succeed(self, old: Self) -> None:
        old._is_succeeded = True
        self._sessions_lost_before = old._sessions_lost - self.link.connection.sessions_lost
        self.link.succeed(old.link)
        self.link.connection.on_connect = self._on_connect

    async def start(self) -> None:
        """Keeps up its own connections, and no others."""
        ended = [each for each in self._running if each not in self.connections]
        await end_tasks(*map(self._running.pop, ended))
        for each in self.connections:
            if each not in self._running:
                self._running[each] = asyncio.create_task(each.run())

    def submit(self, device_id: str, command: Command) -> None:
        self.link.submit(device_id, command)

    async def drain(self) -> None:
        if not self._is_succeeded:
            await asyncio.gather(*(each.drain() for each in self.connections))

    async def close(self) -> None:
        if not self._is_succeeded:
            await end_tasks(*self._running.values())

    @property
    def is_cut_off(self) -> bool:
        return not self.link.connection.connected

    def fault_of(self, device_id: str) -> str | None:
        return self.link.field_faults.get(device_id)

    def report_health(self, alarms: Alarms) -> None:
        alarms.report("broker", self.link.connection.fault)
        limit, shed = self._site.mqtt.max_messages_per_s, self.link.dropped["shed"]
        alarms.report_rise("overload", shed, f"over {limit:g} messages a second: {shed} were shed")
        lost = "the broker has lost the daemon's session, and what was sent while that was away"
        alarms.report_rise("message-loss:session", self._sessions_lost, lost)

    def metrics(self) -> Iterator[Metric]:
        dropped = {cause: self.link.dropped[cause] for cause in _DROP_CAUSES}
        yield Metric("messages_dropped_total", "MQTT messages not used", dropped, "cause")
        yield Metric("broker_connected", "1 while subscribed", self.link.connection.connected)

    # As the message bus

    def listen(
        self, topic: str, handle: Callable[[bytes, bool], None], durable: bool = True
    ) -> None:
        self.link.listen(topic, handle, durable)

    def listen_at(
        self, broker: BrokerSettings, topic: str, handle: Callable[[bytes, bool], None]
    ) -> Connection:
        """Like `listen`, on another broker."""
        self.connections.append(self.link.listen_at(broker, topic, handle))
        return self.connections[-1]

    def listen_for_series(self, handle: Callable[[str, bytes, bool], None]) -> None:
        self._series_listeners.append(handle)

    def announce(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self.link.announce(topic, payload, retain)

    def holding_messages(self, durable_only: bool = False) -> AbstractContextManager[None]:
        return self.link.connection.holding_messages(durable_only)

    def traffic(self) -> tuple[int, int]:
        return self.link.received, self.link.connection.sent

    async def until_connected(self, is_wanted: bool) -> None:
        connection = self.link.connection
        if is_wanted and not connection.connected:
            connection.hurry()
        while not (connection.connected if is_wanted else connection.fault is not None):
            await asyncio.sleep(0.0005)

    @property
    def _sessions_lost(self) -> int:
        return self._sessions_lost_before + sum(each.sessions_lost for each in self.connections)

    def _on_connect(self) -> None:
        self._events.publish(BusConnected())

    def _on_series(self, name: str, content: bytes) -> None:
        for handle in self._series_listeners:
            handle(name, content, False)


def _refuse_address(link: str) -> None:
    raise BadInputError('write link = "mqtt"; the broker is in the table [mqtt]')


def _check(site: Site, devices: Sequence[Asset | Meter], checks: Checks) -> None:
    if checks.with_connections:
        with checks.at():
            broker_settings(site)


PROTOCOL = LinkProtocol(
    name="mqtt",
    schemes=("mqtt",),
    build=MqttDriver,
    check_link=_refuse_address,
    check=_check,
    fixed_tables=("mqtt",),
)
