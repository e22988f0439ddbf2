"""A control as one device has it: which registers exist, and what they hold."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from leitwarte_adapters.modbus.connection import Unit
from leitwarte_adapters.modbus.faults import RefusedError
from leitwarte_adapters.modbus.profile import Control, Role
from leitwarte_adapters.modbus.registers import ReadPlan, Register, Snapshot


@dataclass(frozen=True)
class View:
    """A control as the device implements it, and what its registers held a moment ago."""

    control: Control
    snapshot: Snapshot
    stuck: Mapping[Role, float] = field(default_factory=dict)
    """What some registers are known to show regardless of what was written to them."""

    @cached_property
    def shown(self) -> dict[Role, float]:
        values = {role: self.snapshot.value(r) for role, r in self.control.registers.items()}
        return {role: round(value, 9) for role, value in values.items() if value is not None}

    @cached_property
    def state(self) -> dict[Role, float]:
        """What is shown and can be believed. Write-only and stuck registers are left out."""
        return {role: value for role, value in self.shown.items() if self.stuck.get(role) != value}

    def step(self, role: Role) -> float:
        register = self.control.registers[role]
        return self.snapshot.step(register) or register.scale

    def nearest(self, role: Role, value: float) -> float:
        """The nearest value that the register can hold. Caps round down."""
        register, step = self.control.registers[role], self.step(role)
        if self.control.is_cap and not register.type.startswith("float"):
            value = math.floor(value / abs(step) + 1e-6) * abs(step)
        return round(register.unpack(register.pack(value, step)) * step, 9)


async def read_control(unit: Unit, control: Control) -> Snapshot:
    return await ReadPlan(control.registers.values()).read(unit)


async def best_implemented(unit: Unit, controls: Iterable[Control]) -> View | None:
    """The first control whose value can be read, or else the likeliest write-only one."""
    write_only = []
    for control in controls:
        try:
            snapshot = await read_control(unit, control)
        except RefusedError:
            if "check" not in control.registers:  # A register map promised these addresses.
                raise
            continue
        if implemented := control.implemented(snapshot):
            view = View(implemented, snapshot)
            if "value" in view.shown:
                return view
            write_only.append(view)
    return max(write_only, key=_likelihood, default=None)


def _likelihood(view: View) -> tuple[bool, bool]:
    return view.control.may_be_write_only, view.shown.get("mode") == view.control.mode


async def first_rating(unit: Unit, registers: Iterable[Register]) -> float | None:
    for register in registers:
        try:
            if rating := (await ReadPlan([register]).read(unit)).value(register):
                return abs(rating)
        except RefusedError:
            continue
    return None
