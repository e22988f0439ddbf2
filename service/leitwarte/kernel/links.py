"""All of a site's devices behind one interface, whatever they speak."""

import asyncio
from collections.abc import Callable

from leitwarte.drivers import wiring
from leitwarte.kernel.clock import Clock
from leitwarte.model.site import Site
from leitwarte_adapters.devices import Command, DeviceListener
from leitwarte_adapters.modbus import ModbusFleet
from leitwarte_adapters.mqtt import MqttLink

MODBUS_MEMORY_DIR = "modbus"


class Links:
    def __init__(
        self,
        site: Site,
        clock: Clock,
        listener: DeviceListener,
        on_series: Callable[[str, bytes], None],
        before: "Links | None" = None,
    ) -> None:
        """The links from `before` a reload lend their connection, so no broker sees a change."""
        self._site = site
        devices = site.devices.values()
        self.mqtt: MqttLink = MqttLink(
            site.name,
            wiring.broker_settings(site),
            [wiring.mqtt_device(device) for device in devices if device.on_mqtt],
            listener,
            on_series,
            clock.now,
            clock.elapsed_s,
            site.mqtt.max_messages_per_s,
            connection=before.mqtt.connection if before else None,
            session_dir=site.site.state_dir,
            stale_after_s=site.site.stale_after_s,
        )
        self.connections = [self.mqtt.connection]
        """The site's broker, and any other that a market needs."""
        self._sessions_lost_before: int = (  # on connections that end with the reload
            before.sessions_lost - self.mqtt.connection.sessions_lost if before else 0
        )
        self.modbus = ModbusFleet(
            [wiring.modbus_device(device) for device in devices if not device.on_mqtt],
            listener,
            clock.now,
            clock.elapsed_s,
            memory_dir=site.site.state_dir / MODBUS_MEMORY_DIR,
        )

    @property
    def sessions_lost(self) -> int:
        """How often a broker had forgotten what it was to keep for the daemon. It only rises."""
        return self._sessions_lost_before + sum(each.sessions_lost for each in self.connections)

    def submit(self, asset_id: str, command: Command) -> None:
        """Start a write without waiting for it. Only the gate calls this."""
        link = self.mqtt if self._site.assets[asset_id].on_mqtt else self.modbus
        link.submit(asset_id, command)

    async def drain(self) -> None:
        await asyncio.gather(*(each.drain() for each in self.connections), self.modbus.drain())
