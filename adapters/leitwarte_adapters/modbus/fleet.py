"""All Modbus devices of a site: polling, and commands on their way out."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import AbstractAsyncContextManager, nullcontext
from datetime import datetime
from pathlib import Path

from leitwarte_adapters.devices import Command, DeviceListener
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.modbus.connection import Connection
from leitwarte_adapters.modbus.driver import Driver, DriverContext, ModbusDevice
from leitwarte_adapters.tasks import end_tasks

log = logging.getLogger(__name__)


class ModbusFleet:
    """Polls devices and writes their commands. It sets nothing that was not submitted.

    `memory_dir` keeps what each control held before we took it over. Without it, a cap of ours
    that has no timer looks like a standing one after a restart, and is never lifted.
    """

    def __init__(
        self,
        devices: Iterable[ModbusDevice],
        listener: DeviceListener,
        now: Callable[[], datetime],
        elapsed_s: Callable[[], float],
        timeout_s: float = 2.0,
        memory_dir: Path | None = None,
    ) -> None:
        context = DriverContext(listener, now, elapsed_s, memory_dir)
        self._connections: list[Connection] = []
        self._drivers: dict[str, Driver] = {}
        self._poll_turns: dict[str, asyncio.Lock] = {}
        self._retry_turns: dict[str, asyncio.Lock] = {}
        for neighbours in _by_endpoint(devices):
            connection = Connection(neighbours[0].link, timeout_s)
            self._connections.append(connection)
            turn, retry_turn = asyncio.Lock(), asyncio.Lock()
            for device in neighbours:
                self._drivers[device.id] = Driver(device, connection, context)
                self._poll_turns[device.id] = turn
                self._retry_turns[device.id] = retry_turn
        self._pollers: list[asyncio.Task[None]] = []
        self._writers: dict[str, asyncio.Task[None]] = {}
        self._newest: dict[str, Command] = {}
        self._closed = asyncio.Event()
        self._gone = asyncio.Event()
        self._line_is_free: asyncio.Event | None = None

    def succeed(self, old: "ModbusFleet") -> None:
        """Many a device takes one connection only, so nothing is sent until `old` is closed."""
        self._line_is_free = old._gone

    async def run(self, period_s: float) -> None:
        """Poll every device once a period, spread over it, until cancelled or closed."""
        async with asyncio.TaskGroup() as group:
            self._pollers = [
                group.create_task(self._keep_polling(driver, period_s, n / len(self._drivers)))
                for n, driver in enumerate(self._drivers.values())
                if not self._closed.is_set()
            ]
            await self._closed.wait()

    async def poll_once(self) -> None:
        """Poll every device that is not backing off, and wait for all of them."""
        await asyncio.gather(*map(self._poll, self._drivers.values()))

    def submit(self, device_id: str, command: Command) -> None:
        """Start writing. A command that is still waiting is replaced, and gets no answer."""
        driver = self._drivers[device_id]
        if self._closed.is_set():
            return
        self._newest[device_id] = command
        self._start_writer(driver)

    def _start_writer(self, driver: Driver) -> None:
        if driver.device.id not in self._writers and not self._closed.is_set():
            self._writers[driver.device.id] = asyncio.create_task(self._write(driver))

    async def drain(self) -> None:
        """Wait until every submitted command is done."""
        while self._writers:
            await asyncio.wait(self._writers.values())

    async def close(self) -> None:
        """Stop at once. To get last commands out, `drain` first."""
        self._closed.set()
        await end_tasks(*self._pollers, *self._writers.values())
        self._writers.clear()
        for connection in self._connections:
            connection.close()
        self._gone.set()

    async def _wait_for_line(self) -> None:
        if self._line_is_free:
            await self._line_is_free.wait()

    async def _keep_polling(self, driver: Driver, period_s: float, phase: float) -> None:
        clock = asyncio.get_running_loop().time
        start_s = clock() + phase * period_s
        await asyncio.sleep(phase * period_s)
        while True:
            began_s = clock()
            await self._poll(driver)
            # A time-out has used up the next turn: the line may be back by now.
            if not (driver.failing and clock() - began_s > period_s):
                await asyncio.sleep(period_s - (clock() - start_s) % period_s)

    def _retry_turn(self, driver: Driver) -> AbstractAsyncContextManager[None]:
        """Failing units queue among themselves, so a sound one waits for one of them at most."""
        return self._retry_turns[driver.device.id] if driver.failing else nullcontext()

    async def _poll(self, driver: Driver) -> None:
        if driver.backing_off or self._closed.is_set():
            return
        await self._wait_for_line()
        # Polls queue here and not at the connection, so a command waits for one request at most.
        async with self._retry_turn(driver), self._poll_turns[driver.device.id]:
            try:
                await driver.poll()
            except Exception:
                log.exception("polling %s failed", driver.device.id)
        if driver.timer_check_is_due:
            self._start_writer(driver)

    async def _write(self, driver: Driver) -> None:
        device_id = driver.device.id
        try:
            await self._wait_for_line()
            if device_id not in self._newest:
                try:
                    await driver.check_timers()
                except Exception:
                    log.exception("checking the revert timer of %s failed", device_id)
            while device_id in self._newest:
                async with self._retry_turn(driver):
                    command = self._newest.pop(device_id)
                    try:
                        await driver.carry_out(command)
                    except Exception:
                        log.exception("reporting command %s to %s failed", command.id, device_id)
        finally:
            del self._writers[device_id]


def _by_endpoint(devices: Iterable[ModbusDevice]) -> list[list[ModbusDevice]]:
    groups: dict[str, list[ModbusDevice]] = defaultdict(list)
    for device in devices:
        groups[device.link.endpoint].append(device)
    for endpoint, group in groups.items():
        lines = {(d.link.transport, d.link.baud, d.link.parity, d.link.stopbits) for d in group}
        if len(lines) > 1:
            names = ", ".join(device.id for device in group)
            raise BadInputError(f"{names} share {endpoint}, but differ in framing or line settings")
    return list(groups.values())
