"""A small Modbus server: functions 3, 4, 6 and 16, framed as TCP or as RTU over TCP."""

import asyncio
import struct
from collections.abc import Sequence
from typing import Literal, cast

from leitwarte_sim.modbus import bank
from leitwarte_sim.modbus.bank import RefusalError, RegisterBank
from leitwarte_sim.modbus.habits import LOSES_WRITE_ANSWERS

_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY = 3, 4, 6, 16


class ModbusServer:
    """Serves any number of units on one port, as a gateway does."""

    def __init__(
        self, host: str = "127.0.0.1", port: int = 0, framing: Literal["tcp", "rtu"] = "tcp"
    ) -> None:
        self.host = host
        self.port = port
        self.framing = framing
        self.clients: set[asyncio.Transport] = set()
        self._units: dict[int, RegisterBank] = {}
        self._server: asyncio.Server | None = None

    def add(self, unit: int, port_object: RegisterBank) -> None:
        if unit in self._units:
            raise ValueError(f"unit {unit} is already served")
        self._units[unit] = port_object

    async def start(self) -> None:
        """Listen. After `stop`, it comes back on the same port."""
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(lambda: _Session(self), self.host, self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    async def stop(self) -> None:
        if self._server:
            self._server.close()
            for client in list(self.clients):
                client.abort()
            await self._server.wait_closed()
            self._server = None

    def answer(self, unit: int, request: bytes) -> bytes | None:
        """The response to a request, both without framing. None is silence."""
        device = self._units.get(unit)
        try:
            if device is None:
                raise RefusalError(bank.GATEWAY_PATH_UNAVAILABLE)
            if device.silent:
                return None
            if not device.reachable:
                raise RefusalError(bank.GATEWAY_TARGET_SILENT)
            return _execute(device, request)
        except RefusalError as refusal:
            return bytes([request[0] | 0x80, refusal.code])


def _execute(device: RegisterBank, request: bytes) -> bytes:
    function = request[0]
    if function not in (_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY):
        raise RefusalError(bank.ILLEGAL_FUNCTION)
    if len(request) < 5:
        raise RefusalError(bank.ILLEGAL_VALUE)
    address, number = struct.unpack_from(">HH", request, 1)
    if function == _WRITE_ONE:
        _write(device, address, [number])
        return request[:5]
    if function == _WRITE_MANY:
        if not 1 <= number <= 123 or len(request) != 6 + 2 * number:
            raise RefusalError(bank.ILLEGAL_VALUE)
        _write(device, address, struct.unpack_from(f">{number}H", request, 6))
        return request[:5]
    if not 1 <= number <= 125:
        raise RefusalError(bank.ILLEGAL_VALUE)
    words = device.read(address, number, from_input=function == _READ_INPUT)
    return struct.pack(f">BB{number}H", function, 2 * number, *words)


def _write(device: RegisterBank, address: int, words: Sequence[int]) -> None:
    if not device.losing_writes:
        device.write(address, words)
    if device.losing_writes or LOSES_WRITE_ANSWERS in device.habits:
        raise RefusalError(bank.GATEWAY_TARGET_SILENT)


class _Session(asyncio.Protocol):
    def __init__(self, server: ModbusServer) -> None:
        self._server = server
        self._buffer = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._server.clients.add(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.clients.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        serve_frame = self._serve_tcp if self._server.framing == "tcp" else self._serve_rtu
        while len(self._buffer) >= 8 and (used := serve_frame(self._buffer)):
            self._buffer = self._buffer[used:]

    def _serve_tcp(self, data: bytes) -> int:
        protocol, length, unit = int.from_bytes(data[2:4]), int.from_bytes(data[4:6]), data[6]
        if protocol != 0 or not 2 <= length <= 254:
            self._transport.close()
            return len(data)
        if len(data) < 6 + length:
            return 0
        if response := self._server.answer(unit, data[7 : 6 + length]):
            self._transport.write(data[:4] + struct.pack(">HB", len(response) + 1, unit) + response)
        return 6 + length

    def _serve_rtu(self, data: bytes) -> int:
        size = 9 + data[6] if data[1] == _WRITE_MANY else 8
        if len(data) < size:
            return 0
        if _crc(data[: size - 2]) != data[size - 2 : size]:
            return len(data)  # A device on a line ignores what is garbled.
        if response := self._server.answer(data[0], data[1 : size - 2]):
            frame = data[:1] + response
            self._transport.write(frame + _crc(frame))
        return size


def _crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return crc.to_bytes(2, "little")
