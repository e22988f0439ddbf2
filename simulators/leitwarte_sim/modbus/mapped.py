"""A device with a register layout of its maker's own."""

import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from leitwarte_sim.device import Demand, Measurement, Nameplate
from leitwarte_sim.modbus.timed import RevertTimer, TimedPort


@dataclass(frozen=True)
class Cell:
    """One number: its raw value times `scale`. Addresses count from 0."""

    address: int
    type: str = "uint16"
    """int or uint with 16, 32 or 64 bits, or float with 32 or 64."""
    scale: float = 1.0
    low_word_first: bool = False
    in_input_table: bool = False
    missing: float | None = None

    @property
    def addresses(self) -> range:
        """From the most significant word to the least."""
        span = range(self.address, self.address + int(self.type[-2:]) // 16)
        return span[::-1] if self.low_word_first else span


@dataclass(frozen=True)
class MappedControl:
    """The registers that take one setpoint. Without `enable`, `released` asks for nothing."""

    value: Cell
    enable: Cell | None = None
    on: int = 1
    off: int = 0
    released: float | None = None
    timer: Cell | None = None
    fallback: Cell | None = None
    kw_per_unit: float = 1.0


class MappedPort(TimedPort):
    """`readings` may hold p_kw, q_kvar, soc, available_kw, u_v, i_a and hz."""

    def __init__(
        self,
        nameplate: Nameplate,
        elapsed_s: Callable[[], float],
        readings: Mapping[str, Cell],
        p_control: MappedControl | None = None,
        q_control: MappedControl | None = None,
        constants: Mapping[Cell, float] | None = None,
        nominal_v: float = 400.0,
    ) -> None:
        super().__init__(nameplate, elapsed_s)
        self._readings = readings
        self._controls = (p_control, q_control)
        self._nominal_v = nominal_v
        for cell in readings.values():
            self._put(cell, None)
        for cell, value in (constants or {}).items():
            self._put(cell, value)
        for control in filter(None, self._controls):
            self._add(control)

    def _add(self, control: MappedControl) -> None:
        addresses: set[int] = set()
        for cell in filter(None, (control.value, control.enable, control.timer, control.fallback)):
            self._put(cell, 0)
            addresses.update(cell.addresses)
        self.writable |= addresses
        enable = control.enable.addresses if control.enable else range(0)
        self._enable_addresses.update(enable)
        self._blank_setpoints |= _words(control.value, None)
        self._release(control)
        if control.timer:
            self._blank_timers |= _words(control.timer, None)
            seconds, revert = partial(self._get, control.timer), partial(self._revert, control)
            self._timers.append(RevertTimer(addresses, enable, seconds, revert))

    def _release(self, control: MappedControl) -> None:
        if control.enable:
            self._put(control.enable, control.off)
        if control.released is not None:
            self._put(control.value, control.released)

    def _revert(self, control: MappedControl) -> None:
        if control.fallback:
            self._put(control.value, self._get(control.fallback))
        else:
            self._release(control)

    def _render(self, measurement: Measurement) -> None:
        u_pu = 1.0 if measurement.u_pu is None else measurement.u_pu
        values = {**measurement._asdict(), "u_v": u_pu * self._nominal_v, "hz": 50.0}
        for name, cell in self._readings.items():
            self._put(cell, values[name])

    def _demand(self) -> Demand:
        return Demand(*(self._asked(control) if control else None for control in self._controls))

    def _asked(self, control: MappedControl) -> float | None:
        value = self._get(control.value)
        if control.enable and self._get(control.enable) != control.on:
            return None
        if control.released is not None and math.isclose(value, control.released, rel_tol=1e-6):
            return None
        return value * control.kw_per_unit

    def _get(self, cell: Cell) -> float:
        data = b"".join(self.holding[at].to_bytes(2) for at in cell.addresses)
        if cell.type.startswith("float"):
            return float(struct.unpack(">f" if len(data) == 4 else ">d", data)[0]) * cell.scale
        return int.from_bytes(data, signed=cell.type.startswith("int")) * cell.scale

    def _put(self, cell: Cell, value: float | None) -> None:
        table = self.input if cell.in_input_table else self.holding
        table.update(_words(cell, value))


def _words(cell: Cell, value: float | None) -> dict[int, int]:
    size = 2 * len(cell.addresses)
    known = value is not None and math.isfinite(value)
    raw = value / cell.scale if value is not None and known else cell.missing
    if cell.type.startswith("float"):
        data = struct.pack(">f" if size == 4 else ">d", math.nan if raw is None else raw)
    else:
        signed = cell.type.startswith("int")
        lowest = -(1 << 8 * size - 1) if signed else 0
        highest = lowest + (1 << 8 * size) - 1
        data = min(max(round(raw or 0), lowest), highest).to_bytes(size, signed=signed)
    return dict(zip(cell.addresses, struct.unpack(f">{size // 2}H", data), strict=True))
