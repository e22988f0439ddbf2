"""Find a device's SunSpec models, and the points in them."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from sunspec2.device import get_model_def

from leitwarte_adapters.modbus.connection import Unit
from leitwarte_adapters.modbus.faults import LayoutError, RefusedError
from leitwarte_adapters.modbus.registers import NumberType, Register

BASES = (40000, 50000, 0)

_MARKER = b"SunS"
_END_IDS = (0xFFFF, 0)  # Without an end marker, some devices go on with zeros.
_MOST_MODELS = 200
_TYPES: dict[str, tuple[NumberType, int | None]] = {  # with the value for "not implemented"
    "int16": ("int16", -0x8000),
    "uint16": ("uint16", 0xFFFF),
    "enum16": ("uint16", 0xFFFF),
    "bitfield16": ("uint16", 0xFFFF),
    "int32": ("int32", -0x8000_0000),
    "uint32": ("uint32", 0xFFFF_FFFF),
    "acc32": ("uint32", None),
    "float32": ("float32", None),
}


class _Point(NamedTuple):
    offset: int
    size: int
    type: str
    factor: str | None


@cache
def _points(model_id: int) -> dict[str, _Point]:
    points, offset = {}, 0
    for point in get_model_def(model_id)["group"]["points"]:
        points[point["name"]] = _Point(offset, point["size"], point["type"], point.get("sf"))
        offset += point["size"]
    return points


@dataclass(frozen=True)
class Model:
    """A model as one device has it, which may be shorter than its definition."""

    id: int
    address: int
    length: int

    @property
    def check(self) -> Register:
        """Read along with the model's points, it shows when an update has moved them."""
        name = f"the start of model {self.id} at address {self.address}"
        return Register(name, self.address, expected=self.id, block=self.address)

    def register(self, name: str, scale: float = 1.0) -> Register | None:
        point = self._point(name)
        factor = self._point(point.factor) if point and point.factor else None
        if point is None or (point.factor and factor is None):
            return None
        number_type, missing = _TYPES[point.type]
        return Register(
            name,
            self.address + point.offset,
            number_type,
            scale=scale,
            factor_address=self.address + factor.offset if factor else None,
            missing=missing,
            block=self.address,
        )

    def registers(self, *names: str, scale: float = 1.0) -> tuple[Register, ...]:
        return tuple(register for name in names if (register := self.register(name, scale)))

    async def text(self, unit: Unit, name: str) -> str | None:
        if (point := self._point(name)) is None:
            return None
        try:
            data = await unit.read(self.address + point.offset, point.size)
        except RefusedError:
            return None
        text = data.partition(b"\0")[0].rstrip(b"\xff").decode(errors="replace")
        return "".join(filter(str.isprintable, text)).strip() or None

    def _point(self, name: str) -> _Point | None:
        point = _points(self.id).get(name)
        return point if point and point.offset + point.size <= self.length + 2 else None


async def find_models(unit: Unit, bases: Sequence[int]) -> list[Model]:
    """The chain of models behind the first base address that holds the SunSpec marker."""
    findings = []
    for base in bases:
        try:
            if await unit.read(base, 2) == _MARKER:
                return await _follow_chain(unit, base + 2)
            findings.append(f"address {base} holds something else")
        except RefusedError as refusal:
            findings.append(str(refusal))
    raise LayoutError(f"no SunSpec marker: {'; '.join(sorted(findings))}")


async def _follow_chain(unit: Unit, address: int) -> list[Model]:
    models: list[Model] = []
    while address < 0xFFFF and len(models) < _MOST_MODELS:
        try:
            model_id, length = struct.unpack(">HH", await unit.read(address, 2))
        except RefusedError:
            break  # The end marker is missing.
        if model_id in _END_IDS or address + 2 + length > 0x10000:
            break
        models.append(Model(model_id, address, length))
        address += 2 + length
    return models
