"""Runs the cycles by a test bench's clock.

The bench sends one line of JSON for each step: `time`, `elapsed_s`, whether the `broker` is up,
and how many `messages` its devices have published since the last step. The daemon takes them
in, runs its cycle and every job that falls due, and answers with the `messages` it has published.
Devices, broker and API are reached over the same sockets as in operation.

With real devices the bench gives no time. The daemon then runs by the wall clock, and the line
only makes sure that it stops when the bench is gone.
"""

import asyncio
import json
from collections.abc import Awaitable
from contextlib import suppress
from datetime import datetime
from typing import Any

from leitwarte.kernel.clock import Clock, SteppedClock, WallClock
from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.driver import MessageBus
from leitwarte.kernel.host import Host
from leitwarte.kernel.pacing import run_in_real_time
from leitwarte.model.errors import InputError
from leitwarte_adapters.tasks import end_tasks

_PATIENCE_S = 20


class Lockstep:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, hello: Any):
        self._reader, self._writer = reader, writer
        self.clock: Clock = WallClock()
        if hello["time"] is not None:
            self.clock = SteppedClock(datetime.fromisoformat(hello["time"]), hello["elapsed_s"])

    @classmethod
    async def join(cls, port: int) -> "Lockstep":
        try:
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            return cls(reader, writer, json.loads(await reader.readline()))
        except (OSError, ValueError) as error:
            raise InputError(f"there is no test bench on port {port}: {error}") from None

    async def run(self, host: Host) -> None:
        """Until the bench hangs up."""
        with suppress(ConnectionError):
            if isinstance(self.clock, SteppedClock):
                await self._follow_steps(host, self.clock)
                return
            async with asyncio.TaskGroup() as tasks:
                cycles = tasks.create_task(run_in_real_time(host))
                await self._reader.read()
                await end_tasks(cycles)

    async def _follow_steps(self, host: Host, clock: SteppedClock) -> None:
        received = sent = 0
        while line := await self._reader.readline():
            step = json.loads(line)
            clock.time = datetime.fromisoformat(step["time"])
            clock.seconds = step["elapsed_s"]
            async with host.in_use() as daemon:
                bus = daemon.links.bus
                if "messages" in step:
                    await _patiently(_until_received(bus, received + step["messages"]))
                    received, _ = bus.traffic()
                    await self._step(daemon)
                elif step["broker"] is not None:  # None is frozen, which shows only on sending
                    await _patiently(bus.until_connected(step["broker"]))
            sent_before, (_, sent) = sent, bus.traffic()
            self._writer.write(json.dumps({"messages": sent - sent_before}).encode() + b"\n")

    @staticmethod
    async def _step(daemon: Daemon) -> None:
        await daemon.links.poll_once()
        for _ in range(5):
            daemon.run_cycle()
            await daemon.jobs.idle()
            await daemon.links.drain()
            if not daemon.urgent.is_set():
                break
        daemon.health.check(daemon.last_cycle.fleet)


async def _until_received(bus: MessageBus, count: int) -> None:
    while bus.traffic()[0] < count:
        await asyncio.sleep(0.0005)


async def _patiently(waiting: Awaitable[None]) -> None:
    with suppress(TimeoutError):  # the scenario's expectations will show what went missing
        async with asyncio.timeout(_PATIENCE_S):
            await waiting
