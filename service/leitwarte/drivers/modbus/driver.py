"""Joins the Modbus adapter to a site."""

from collections.abc import Sequence
from typing import Self

from leitwarte.kernel.checks import Checks
from leitwarte.kernel.driver import Driver, DriverServices, LinkProtocol
from leitwarte.kernel.state_dir import DEVICE_NOTES_DIR
from leitwarte.model.assets import Asset, Meter
from leitwarte.model.errors import InputError
from leitwarte.model.site import Site
from leitwarte_adapters.devices import Command
from leitwarte_adapters.modbus import ModbusDevice, ModbusFleet, load_register_map, parse_link


def modbus_device(device: Asset | Meter) -> ModbusDevice:
    link = parse_link(device.link)
    registers = load_register_map(device.register_map) if device.register_map else None
    if isinstance(device, Meter):
        return ModbusDevice(device.id, "meter", link, None, registers, device.nominal_v)
    return ModbusDevice(device.id, device.device_profile, link, device.rated_kw, registers)


class ModbusDriver(Driver):
    def __init__(self, services: DriverServices) -> None:
        self.fleet = ModbusFleet(
            [modbus_device(device) for device in services.devices],
            services.listener,
            now=services.clock.now,
            elapsed_s=services.clock.elapsed_s,
            memory_dir=services.site.site.state_dir / DEVICE_NOTES_DIR,
        )

    def succeed(self, old: Self) -> None:
        self.fleet.succeed(old.fleet)

    async def keep_polling(self, period_s: float) -> None:
        await self.fleet.run(period_s)

    async def poll_once(self) -> None:
        await self.fleet.poll_once()

    def submit(self, device_id: str, command: Command) -> None:
        self.fleet.submit(device_id, command)

    async def drain(self) -> None:
        await self.fleet.drain()

    async def close(self) -> None:
        await self.fleet.close()


def _check(site: Site, devices: Sequence[Asset | Meter], checks: Checks) -> None:
    users: dict[tuple[object, ...], str] = {}
    for device in devices:
        with checks.at(device.id):
            link = modbus_device(device).link
            # Two assets on one unit would count its power twice, unless their maps differ.
            is_meter = device.id in site.meters
            role = (link.endpoint, link.unit, is_meter, link.meter or 1, device.register_map)
            if (first := users.setdefault(role, device.id)) != device.id:
                raise InputError(f"link: {device.link} is already the link of {first}")


PROTOCOL = LinkProtocol(
    name="modbus",
    schemes=("sunspec", "modbus"),
    build=ModbusDriver,
    check_link=parse_link,
    check=_check,
)
