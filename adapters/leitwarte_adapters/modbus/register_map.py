"""A device without SunSpec, described by a TOML file."""

import difflib
import struct
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.files import read_text
from leitwarte_adapters.modbus import map_schema as schema
from leitwarte_adapters.modbus.connection import Unit
from leitwarte_adapters.modbus.faults import LayoutError, RefusedError
from leitwarte_adapters.modbus.profile import Control, Profile, Quantity, Role
from leitwarte_adapters.modbus.registers import FORMATS, ReadPlan, Register


@dataclass(frozen=True)
class RegisterMap:
    """A checked map. Its registers' addresses count from 0, as on the wire."""

    check: Register | None
    readings: Mapping[str, Register]
    controls: Mapping[Quantity, Control]

    def profile(self, kind: str) -> Profile:
        capped = kind in ("pv", "wind")
        return Profile(
            {name: (register,) for name, register in self.readings.items()},
            {
                quantity: (replace(control, is_cap=capped and quantity == "p_kw"),)
                for quantity, control in self.controls.items()
            },
        )

    async def verify(self, unit: Unit) -> None:
        """Raise LayoutError unless the check register holds its known value."""
        if self.check is None:
            return
        try:
            await ReadPlan([self.check]).read(unit)
        except (LayoutError, RefusedError) as error:
            hint = await _off_by_one(unit, self.check)
            raise LayoutError(f"the register map does not fit: {error}{hint}") from None


async def _off_by_one(unit: Unit, check: Register) -> str:
    for shift, side in ((-1, "lower"), (1, "higher")):
        if check.address + shift >= 0 and check.end + shift <= 0x10000:
            with suppress(LayoutError, RefusedError):
                await ReadPlan([replace(check, address=check.address + shift)]).read(unit)
                return f"; the value is one address {side}, so see whether counts_from is right"
    return ""


def load_register_map(path: Path | str) -> RegisterMap:
    """The map in a file, or BadInputError with every fault on a line of its own."""
    try:
        document = tomllib.loads(read_text(Path(path)))
        file = schema.MapFile.model_validate(document)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BadInputError(f"{path}: not valid TOML: {error}") from None
    except ValidationError as error:
        faults = [_describe(fault) for fault in error.errors()]
    else:
        register_map = _build(file)
        faults = list(_conflicts(register_map))
        if not faults:
            return register_map
    raise BadInputError("\n".join(f"{path}: {fault}" for fault in faults))


def _describe(fault: Mapping[str, Any]) -> str:
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if fault["type"] == "extra_forbidden":
        nearest = difflib.get_close_matches(fault["loc"][-1], schema.KEYS - {fault["loc"][-1]}, 1)
        cause = f"unknown key; did you mean {nearest[0]}?" if nearest else "unknown key"
    elif fault["type"] == "missing":
        cause = "is missing"
    elif fault["type"] == "model_type":
        cause = "must be a table"
    return f"{'.'.join(map(str, fault['loc']))}: {cause}"


def _build(file: schema.MapFile) -> RegisterMap:
    check = None
    if file.check:
        check = _register(file, "check", file.check)
        check = replace(check, expected=_as_read(check, file.check.value))
    readings = {name: _register(file, f"read.{name}", entry) for name, entry in file.read if entry}
    controls = {name: _control(file, f"write.{name}", entry) for name, entry in file.write if entry}
    return RegisterMap(check, readings, controls)  # type: ignore[arg-type]


def _control(file: schema.MapFile, name: str, entry: schema.Setpoint) -> Control:
    parts: dict[Role, tuple[str, schema.Entry | None]] = {
        "value": (name, entry),
        "enable": (f"{name}.enable", entry.enable),
        "timer": (f"{name}.revert_timer", entry.revert_timer),
        "fallback": (f"{name}.fallback", entry.fallback),
    }
    return Control(
        name,
        {role: _register(file, key, part) for role, (key, part) in parts.items() if part},
        on=entry.enable.on if entry.enable else 1,
        off=entry.enable.off if entry.enable else 0,
        released=entry.released,
        percent=entry.percent,
        reference_kw=entry.reference_kw,
        may_be_write_only=True,
        reenable=True,  # A map says for itself which registers are in flash.
    )


def _register(file: schema.MapFile, name: str, entry: schema.Entry) -> Register:
    register = Register(
        name,
        entry.address - file.counts_from,
        entry.type,
        table=getattr(entry, "table", "holding"),
        low_word_first=(entry.word_order or file.word_order) == "low_first",
        scale=getattr(entry, "scale", 1.0),
        flash=getattr(entry, "flash", False),
    )
    missing = getattr(entry, "missing", None)
    return register if missing is None else replace(register, missing=_as_read(register, missing))


def _as_read(register: Register, number: float) -> float:
    """Manuals give a signed register's special values as bit patterns, such as 0x8000."""
    number_format = FORMATS[register.type]
    if register.type.startswith("float"):
        return float(number_format.unpack(number_format.pack(number))[0])
    data = int(number).to_bytes(number_format.size, signed=number < 0)
    return int(struct.unpack(number_format.format, data)[0])


def _conflicts(register_map: RegisterMap) -> Iterator[str]:
    written = [r for control in register_map.controls.values() for r in control.registers.values()]
    registers = [*filter(None, [register_map.check]), *register_map.readings.values(), *written]
    for register in registers:
        if register.address < 0:
            yield f"{register.name}.address: there is no address 0 where counts_from is 1"
        if register.end > 0x10000:
            yield f"{register.name}.address: lies beyond the last register"
    for first, second in combinations(registers, 2):
        overlap = first.address < second.end and second.address < first.end
        if overlap and first.table == second.table:
            yield f"{second.name}.address: overlaps {first.name}"
