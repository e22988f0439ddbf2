"""Numbers in registers: how they are encoded, and how to fetch many in few requests."""

import math
import struct
from collections.abc import Iterable, Set
from dataclasses import dataclass
from typing import Literal

from leitwarte_adapters.modbus.connection import Table, Unit
from leitwarte_adapters.modbus.faults import DeviceError, LayoutError, RefusedError

NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]

_CODES = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
FORMATS = {name: struct.Struct(f">{code}") for name, code in _CODES.items()}
_MOST_PER_REQUEST = 125
_UNREADABLE = (2, 3)  # the exceptions for an illegal address and an illegal value


@dataclass(frozen=True, slots=True, eq=False)
class Register:
    """One number. Its value is the raw number times `scale`, times ten to its scale factor."""

    name: str
    address: int
    type: NumberType = "uint16"
    table: Table = "holding"
    low_word_first: bool = False
    scale: float = 1.0
    factor_address: int | None = None
    missing: float | None = None
    """The raw number that stands for no value."""
    expected: float | None = None
    """The raw number that it holds if the layout is what we take it for."""
    flash: bool = False
    block: int | None = None
    """Registers of one block may be read in one request, with all that lies between them."""

    @property
    def end(self) -> int:
        return self.address + FORMATS[self.type].size // 2

    def unpack(self, data: bytes) -> float:
        raw: float = FORMATS[self.type].unpack(self._in_order(data))[0]
        return raw

    def pack(self, value: float, step: float) -> bytes:
        try:
            raw = value / step if self.type.startswith("float") else round(value / step)
            if raw != self.missing:
                return self._in_order(FORMATS[self.type].pack(raw))
        except (struct.error, OverflowError):
            pass
        raise DeviceError(f"{value:g} is out of range for {self.name}")

    def _in_order(self, data: bytes) -> bytes:
        if not self.low_word_first:
            return data
        return b"".join(data[at : at + 2] for at in range(len(data) - 2, -1, -2))


@dataclass(slots=True)
class _Request:
    table: Table
    start: int
    end: int
    registers: list[Register]


class Snapshot:
    """Registers as they were read, each with the scale factor that it had then."""

    def __init__(self, answers: dict[Register, tuple[int, bytes]], unread: Set[Register]) -> None:
        self._answers = answers
        self._unread = unread

    def data(self, register: Register) -> bytes:
        start, data = self._answers[register]
        return data[2 * (register.address - start) : 2 * (register.end - start)]

    def step(self, register: Register) -> float | None:
        """What a raw 1 is worth, or None if the scale factor is not implemented."""
        if register.factor_address is None:
            return register.scale
        start, data = self._answers[register]
        (factor,) = struct.unpack_from(">h", data, 2 * (register.factor_address - start))
        return register.scale * math.pow(10, factor) if -10 <= factor <= 10 else None

    def value(self, register: Register | None) -> float | None:
        if register is None or register in self._unread:
            return None
        raw, step = register.unpack(self.data(register)), self.step(register)
        if step is None or raw == register.missing or not math.isfinite(raw):
            return None
        return raw * step + 0.0  # never -0.0


class ReadPlan:
    """The fewest requests that cover some registers without touching an unknown address."""

    def __init__(self, registers: Iterable[Register]) -> None:
        self._requests: list[_Request] = []
        for request in sorted(map(_request_for, registers), key=lambda r: (r.table, r.start)):
            if self._requests and _fits(last := self._requests[-1], request):
                last.end = max(last.end, request.end)
                last.registers += request.registers
            else:
                self._requests.append(request)

    async def read(self, unit: Unit) -> Snapshot:
        answers: dict[Register, tuple[int, bytes]] = {}
        unread: set[Register] = set()
        for request in self._requests:
            try:
                data = await unit.read(request.start, request.end - request.start, request.table)
            except RefusedError:
                if request.registers[0].block is None:
                    raise
                data = await _read_by_point(unit, request, unread)
            answers.update(dict.fromkeys(request.registers, (request.start, data)))
        snapshot = Snapshot(answers, unread)
        for register in answers:
            if register.expected is not None:
                _check(register, register.unpack(snapshot.data(register)))
        return snapshot


async def _read_by_point(unit: Unit, request: _Request, unread: set[Register]) -> bytes:
    """Piece together a refused request. Registers that give no value are added to `unread`.

    Scale factors are read before and after the values, and must not have changed.
    """
    image = bytearray(b"\x80\x00" * (request.end - request.start))  # "no scale factor"

    async def fetch(address: int, count: int = 1) -> bytes | None:
        try:
            data = await unit.read(address, count, request.table)
        except RefusedError as refusal:
            if refusal.code not in _UNREADABLE:
                raise
            return None
        at = 2 * (address - request.start)
        image[at : at + len(data)] = data
        return data

    factors = {r.factor_address for r in request.registers if r.factor_address is not None}
    before = {address: await fetch(address) for address in sorted(factors)}
    for register in request.registers:
        if await fetch(register.address, register.end - register.address) is None:
            if register.expected is not None or len(request.registers) == 1:
                raise RefusedError(f"reading address {register.address} was refused", 2)
            unread.add(register)
    for address, data in before.items():
        if await fetch(address) != data:
            unread.update(r for r in request.registers if r.factor_address == address)
    return bytes(image)


def _check(register: Register, raw: float) -> None:
    if raw != register.expected:
        raise LayoutError(f"{register.name} holds {raw:.10g}, not {register.expected:.10g}")


def _request_for(register: Register) -> _Request:
    factor = register.address if register.factor_address is None else register.factor_address
    start, end = min(register.address, factor), max(register.end, factor + 1)
    return _Request(register.table, start, end, [register])


def _fits(first: _Request, second: _Request) -> bool:
    block = second.registers[0].block
    return (
        first.table == second.table
        and first.registers[0].block == block
        and (block is not None or second.start <= first.end)
        and second.end - first.start <= _MOST_PER_REQUEST
    )
