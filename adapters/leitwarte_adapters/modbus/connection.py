"""One serialised connection per endpoint. No other module touches pymodbus."""

import asyncio
import logging
import struct
import termios
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Literal

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.pdu import ModbusPDU

from leitwarte_adapters.modbus.faults import LinkError, NoAnswerError, RefusedError
from leitwarte_adapters.modbus.link import Link

Table = Literal["holding", "input"]
_Request = Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]

_ILLEGAL_FUNCTION = 1
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
_NOT_THROUGH = {
    5: "the device is busy",
    6: "the device is busy",
    10: "the gateway has no path to the unit",
    11: "the gateway gets no answer from the unit",
}

# pymodbus logs every failed request. We report a fault once, and its end.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class Connection:
    """Connects on demand and carries one request at a time."""

    def __init__(self, link: Link, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self._link = link
        self._turn = asyncio.Lock()
        self._client: ModbusBaseClient | None = None
        self._waiting: asyncio.Timeout | None = None

    async def exchange(self, request: _Request, patience: Callable[[], float]) -> ModbusPDU:
        """Send a request. `patience` gives its time-out in seconds once its turn has come."""
        async with self._turn:
            patience_s = patience()
            if self._client and self._client.connected:
                try:
                    return await self._send(self._client, request, patience_s)
                except ConnectionError:
                    pass  # Many devices hang up on an idle connection: try a fresh one.
            try:
                return await self._send(await self._connect(patience_s), request, patience_s)
            except ConnectionError:
                raise NoAnswerError("the connection broke, or the answer was garbled") from None

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def _send(
        self, client: ModbusBaseClient, request: _Request, patience_s: float
    ) -> ModbusPDU:
        if self._link.transport == "rtu":
            # RTU frames are told apart by 3.5 characters of silence.
            await asyncio.sleep(max(3.5 * 11 / self._link.baud, 0.00175))
        try:
            async with asyncio.timeout(patience_s) as self._waiting:
                response = await request(client)
                _honour_cancellation()
                return response
        except (TimeoutError, ModbusException, OSError):
            hung_up = not client.connected
            # A late answer must not be taken for the answer to the next request.
            self.close()
            if hung_up:
                raise ConnectionError from None
            raise NoAnswerError(f"no answer within {patience_s:.3g} s") from None
        finally:
            self._waiting = None

    async def _connect(self, patience_s: float) -> ModbusBaseClient:
        self.close()
        self._client = client = self._new_client()
        self._hang_up_on_garbage(client)
        # The last two errors are a serial line's way to refuse its settings.
        with suppress(TimeoutError, ValueError, termios.error):
            async with asyncio.timeout(patience_s):
                connected = await client.connect()
                _honour_cancellation()
            if connected:
                return client
        if self._link.transport != "rtu":
            raise LinkError("cannot connect")
        raise LinkError("cannot open the serial line; check its path, access rights and settings")

    def _new_client(self) -> ModbusBaseClient:
        link = self._link
        never_s = 2 * self.timeout_s  # Our own time-outs come first.
        if link.transport == "rtu":
            return AsyncModbusSerialClient(
                link.host,
                baudrate=link.baud,
                parity=link.parity,
                stopbits=link.stopbits,
                timeout=never_s,
                retries=0,
                reconnect_delay=0,
                trace_connect=self._on_connection_change,
            )
        return AsyncModbusTcpClient(
            link.host,
            port=link.port,
            framer=FramerType.SOCKET if link.transport == "tcp" else FramerType.RTU,
            timeout=never_s,
            retries=0,
            reconnect_delay=0,
            trace_connect=self._on_connection_change,
        )

    def _hang_up_on_garbage(self, client: ModbusBaseClient) -> None:
        """pymodbus would let the error escape to the event loop, which logs a traceback."""
        receive = client.ctx.data_received

        def receive_or_hang_up(data: bytes) -> None:
            try:
                receive(data)
            except ModbusException:
                client.close()
                self._on_connection_change(connected=False)

        client.ctx.data_received = receive_or_hang_up  # type: ignore[method-assign]

    def _on_connection_change(self, connected: bool) -> None:
        """pymodbus would wait out its time-out for an answer that can no longer come."""
        if not connected and self._waiting and not self._waiting.expired():
            self._waiting.reschedule(0)


def _honour_cancellation() -> None:
    """Python 3.11's `wait_for`, which pymodbus uses, loses a cancellation that meets an answer."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


class Unit:
    """One device on a connection. Addresses count from 0; data is bytes as on the wire."""

    def __init__(self, connection: Connection, number: int) -> None:
        self.patience_s = connection.timeout_s
        self._connection = connection
        self._number = number
        self._slowest_answer_s = 0.0

    def hurry(self, hurried: bool) -> None:
        """Give reads little more time than recent answers took, or the full time-out again."""
        full_s = self._connection.timeout_s
        brief_s = min(max(full_s / 8, 2 * self._slowest_answer_s), full_s)
        self.patience_s = brief_s if hurried else full_s

    async def read(self, address: int, count: int, table: Table = "holding") -> bytes:
        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            if table == "input":
                return client.read_input_registers(address, count=count, device_id=self._number)
            return client.read_holding_registers(address, count=count, device_id=self._number)

        words = (await self._ask(request, "reading", address)).registers
        if len(words) != count:
            raise LinkError(f"reading address {address}: got {len(words)} of {count} registers")
        return struct.pack(f">{count}H", *words)

    async def write(self, address: int, data: bytes) -> None:
        words = list(struct.unpack(f">{len(data) // 2}H", data))
        try:
            await self._ask(
                lambda client: client.write_registers(address, words, device_id=self._number),
                "writing",
                address,
            )
        except RefusedError as refusal:
            if refusal.code != _ILLEGAL_FUNCTION or len(words) > 1:
                raise
            await self._ask(
                lambda client: client.write_register(address, words[0], device_id=self._number),
                "writing",
                address,
            )

    async def _ask(self, request: _Request, doing: str, address: int) -> ModbusPDU:
        asked_at_s = time.monotonic()

        def patience_s() -> float:
            return self._connection.timeout_s if doing == "writing" else self.patience_s

        try:
            response = await self._connection.exchange(request, patience_s)
        except NoAnswerError as error:
            raise NoAnswerError(f"{doing} address {address}: {error}") from None
        self._slowest_answer_s = max(time.monotonic() - asked_at_s, 0.95 * self._slowest_answer_s)
        if not response.isError():
            return response
        code = response.exception_code
        if code in _NOT_THROUGH:
            raise LinkError(f"{doing} address {address}: {_NOT_THROUGH[code]}")
        cause = _REFUSALS.get(code, f"exception {code}")
        raise RefusedError(f"{doing} address {address} was refused ({cause})", code)
