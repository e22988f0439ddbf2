"""Serve a site's Modbus devices as simulated ones, on loopback only."""

import ipaddress
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.modbus import Link, RegisterMap, load_register_map, parse_link
from leitwarte_adapters.modbus.profile import Control
from leitwarte_adapters.modbus.registers import Register
from leitwarte_sim.device import Nameplate, Port
from leitwarte_sim.modbus import Cell, MappedControl, MappedPort, ModbusServer, SunSpecPort
from leitwarte_sim.modbus.sunspec import Generation


@dataclass
class ServedModbus:
    """The simulated devices by id, and the link under which each is served."""

    ports: dict[str, Port] = field(default_factory=dict)
    links: dict[str, str] = field(default_factory=dict)
    servers: dict[str, ModbusServer] = field(default_factory=dict)
    """By the endpoint that the site file names."""

    async def stop(self) -> None:
        for server in self.servers.values():
            await server.stop()


async def serve_modbus(
    devices: Sequence[tuple[Nameplate, str, Path | None]],
    elapsed_s: Callable[[], float],
    keep_loopback_ports: bool,
    models: Generation = "classic",
    nominal_v: Mapping[str, float] | None = None,
) -> ServedModbus:
    """Serve each (nameplate, link, register map). A device without a `nominal_v` has 400 V."""
    linked = [(nameplate, parse_link(text), path) for nameplate, text, path in devices]
    # Fixed ports are bound first, so that no free port can take one of them.
    linked.sort(key=lambda device: not (keep_loopback_ports and on_loopback(device[1].host)))
    served = ServedModbus()
    try:
        for nameplate, link, path in linked:
            volts = (nominal_v or {}).get(nameplate.id, 400.0)
            port: SunSpecPort | MappedPort
            if link.protocol == "sunspec":
                base = 40000 if link.base is None else link.base
                port = SunSpecPort(nameplate, elapsed_s, models, base, volts)
            elif path:
                port = _mapped_port(nameplate, elapsed_s, load_register_map(path), volts)
            else:
                raise BadInputError(f"{nameplate.id}: a modbus:// link needs a register map")
            if link.endpoint not in served.servers:
                served.servers[link.endpoint] = await _listen(link, keep_loopback_ports)
            server = served.servers[link.endpoint]
            try:
                server.add(link.unit, port)
            except ValueError as error:
                raise BadInputError(f"{nameplate.id}: at {link.endpoint}, {error}") from None
            served.ports[nameplate.id] = port
            served.links[nameplate.id] = str(_as_served(link, server))
    except BaseException:
        await served.stop()
        raise
    return served


def on_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


async def _listen(link: Link, keep_loopback_port: bool) -> ModbusServer:
    server = ModbusServer(framing="tcp" if link.transport == "tcp" else "rtu")
    if keep_loopback_port and on_loopback(link.host):
        server.host = "127.0.0.1" if link.host == "localhost" else link.host
        server.port = link.port
    try:
        await server.start()
    except OSError as error:
        raise BadInputError(f"cannot serve {link.endpoint}: {error.strerror or error}") from None
    return server


def _as_served(link: Link, server: ModbusServer) -> Link:
    link = replace(link, host=server.host, port=server.port, invert=False, meter=None)
    return replace(link, transport="rtutcp") if link.transport == "rtu" else link


def _mapped_port(
    nameplate: Nameplate, elapsed_s: Callable[[], float], layout: RegisterMap, nominal_v: float
) -> MappedPort:
    controls = {name: _control(c, nameplate.rated_kw) for name, c in layout.controls.items()}
    return MappedPort(
        nameplate,
        elapsed_s,
        {name: _cell(register) for name, register in layout.readings.items()},
        controls.get("p_kw"),
        controls.get("q_kvar"),
        {_cell(layout.check): layout.check.expected or 0} if layout.check else {},
        nominal_v,
    )


def _control(control: Control, rated_kw: float) -> MappedControl:
    cells = {role: _cell(register) for role, register in control.registers.items()}
    return MappedControl(
        cells["value"],
        cells.get("enable"),
        control.on,
        control.off,
        control.released,
        cells.get("timer"),
        cells.get("fallback"),
        kw_per_unit=(control.reference_kw or rated_kw) / 100 if control.percent else 1.0,
    )


def _cell(register: Register) -> Cell:
    return Cell(
        register.address,
        register.type,
        register.scale,
        register.low_word_first,
        register.table == "input",
        register.missing,
    )
