"""What a device offers, in the same terms whether SunSpec or a register map described it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import chain
from typing import Literal, Self

from leitwarte_adapters.devices import Sample
from leitwarte_adapters.modbus.registers import ReadPlan, Register, Snapshot

Quantity = Literal["p_kw", "q_kvar"]
Role = Literal[
    "value",  # the setpoint, in percent or in the quantity's unit
    "mirror",  # follows `value` and holds its negative: the other end of a storage window
    "enable",
    "mode",  # selects `value` among several ways to give the setpoint
    "grid_charging",  # 1 allows a battery to charge from the grid
    "timer",  # seconds until the device reverts; 0 is never
    "fallback",  # the value that it reverts to
    "fallback_enable",  # 0: it runs free instead
    "check",
]
_ESSENTIAL: tuple[Role, ...] = ("value", "mirror", "enable", "check")


@dataclass(frozen=True)
class Control:
    """One way to set one quantity."""

    name: str
    registers: Mapping[Role, Register]
    is_cap: bool = False
    on: int = 1
    off: int = 0
    mode: int = 0
    released: float | None = None
    """The value that asks for nothing."""
    percent: bool = False
    references: tuple[Register, ...] = ()
    """What 100 % is: the first of these that the device gives, or else `reference_kw`."""
    negative_references: tuple[Register, ...] = ()
    reference_kw: float | None = None
    may_be_write_only: bool = False
    """It counts as implemented even if neither its value nor its enable register can be read."""
    reenable: bool | None = None
    """Whether refreshing its revert timer takes a write to `enable`. None: find out."""
    zero_may_be_unset: bool = False
    """Its maker's devices show an enabled cap of 0 until one is written."""

    def implemented(self, snapshot: Snapshot) -> Self | None:
        """This control without the registers that the device lacks; None if it is of no use."""
        value = self.registers["value"]
        if snapshot.step(value) is None:
            return None
        readable = (snapshot.value(self.registers.get(role)) for role in ("value", "enable"))
        if all(each is None for each in readable) and not self.may_be_write_only:
            return None
        registers = {
            role: register
            for role, register in self.registers.items()
            if role in _ESSENTIAL or register.block is None or snapshot.value(register) is not None
        }
        return replace(self, registers=registers)


@dataclass
class Profile:
    """Where the readings are, and for each quantity its controls, best first."""

    readings: Mapping[str, tuple[Register, ...]]
    controls: Mapping[Quantity, tuple[Control, ...]]
    poll: ReadPlan = field(init=False)

    def __post_init__(self) -> None:
        self.poll = ReadPlan(chain.from_iterable(self.readings.values()))

    def values(self, snapshot: Snapshot, name: str) -> list[float]:
        """A reading's values, one for each phase that the device gives."""
        values = map(snapshot.value, self.readings.get(name, ()))
        return [value for value in values if value is not None]

    def first(self, snapshot: Snapshot, name: str) -> float | None:
        return next(iter(self.values(snapshot, name)), None)

    def is_blank(self, snapshot: Snapshot) -> bool:
        """Whether an inverter's readings are all 0, its voltage and its energy counter too.

        Fronius data loggers send such a frame while they cannot reach the inverter.
        """
        if "energy_wh" not in self.readings:
            return False
        # At night every poll comes here, so a live inverter is told by a single register.
        if any(map(snapshot.value, self.readings["u_v"] + self.readings["energy_wh"])):
            return False
        if self.first(snapshot, "p_kw") != 0:
            return False
        values = {name: self.values(snapshot, name) for name in self.readings if name != "check"}
        return bool(values["u_v"] or values["u_line_v"]) and not any(chain(*values.values()))

    def sample(self, snapshot: Snapshot, time: datetime, nominal_v: float | None) -> Sample:
        u_pu = None
        if nominal_v:
            volts = self.values(snapshot, "u_v") or self.values(snapshot, "u_line_v")
            u_pu = sum(volts) / len(volts) / nominal_v if volts else None
        soc = self.first(snapshot, "soc")
        return Sample(
            time,
            p_kw=self.first(snapshot, "p_kw"),
            q_kvar=self.first(snapshot, "q_kvar"),
            soc=min(soc, 1.0) if soc is not None and 0 <= soc <= 1 + 1e-6 else None,
            available_kw=self.first(snapshot, "available_kw"),
            u_pu=u_pu,
            i_a=max(map(abs, self.values(snapshot, "i_a")), default=None),
        )
