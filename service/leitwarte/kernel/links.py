"""All of a site's devices behind one interface, whatever they speak."""

import asyncio

from leitwarte.kernel.clock import Clock
from leitwarte.kernel.driver import Driver, DriverServices, MessageBus, all_protocols, devices_of
from leitwarte.kernel.events import Events
from leitwarte.model.site import Site
from leitwarte_adapters.devices import Command, DeviceListener


class Links:
    def __init__(
        self,
        site: Site,
        clock: Clock,
        listener: DeviceListener,
        events: Events,
        before: "Links | None" = None,
    ) -> None:
        self.drivers: dict[str, Driver] = {}
        """By protocol."""
        self.driver_of: dict[str, Driver] = {}
        """By device."""
        for protocol in all_protocols():
            devices = devices_of(protocol, site)
            services = DriverServices(
                site=site,
                devices=devices,
                clock=clock,
                listener=listener,
                events=events,
                before=before.drivers[protocol.name] if before else None,
            )
            driver = self.drivers[protocol.name] = protocol.build(services)
            self.driver_of |= {device.id: driver for device in devices}
        (bus,) = (each for each in self.drivers.values() if isinstance(each, MessageBus))
        self.bus: MessageBus = bus

    def succeed(self, old: "Links") -> None:
        for name, driver in self.drivers.items():
            driver.succeed(old.drivers[name])

    def submit(self, asset_id: str, command: Command) -> None:
        """Start a write without waiting for it. Only the gate calls this."""
        self.driver_of[asset_id].submit(asset_id, command)

    async def start(self) -> None:
        await asyncio.gather(*(each.start() for each in self.drivers.values()))

    async def keep_polling(self, period_s: float) -> None:
        """Until the drivers are closed."""
        await asyncio.gather(*(each.keep_polling(period_s) for each in self.drivers.values()))

    async def poll_once(self) -> None:
        await asyncio.gather(*(each.poll_once() for each in self.drivers.values()))

    async def drain(self) -> None:
        await asyncio.gather(*(each.drain() for each in self.drivers.values()))

    async def close(self) -> None:
        """A driver that fails to close keeps no other open."""
        closing = (each.close() for each in self.drivers.values())
        await asyncio.gather(*closing, return_exceptions=True)
