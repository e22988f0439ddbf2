"""Runs the cycles by a test bench's clock.

The bench sends one line of JSON for each step: `time`, `elapsed_s`, whether the `broker` is up,
and how many MQTT `messages` its devices have published since the last step. The daemon takes them
in, runs its cycle and every job that falls due, and answers with the `messages` it has published.
Devices, broker and API are reached over the same sockets as in operation.

With real devices the bench gives no time. The daemon then runs by the wall clock, and the line
only makes sure that it stops when the bench is gone.
"""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

from leitwarte.kernel.clock import Clock, SteppedClock, WallClock
from leitwarte.kernel.daemon import Daemon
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
        connection = host.daemon.links.mqtt.connection
        received = sent = 0
        while line := await self._reader.readline():
            step = json.loads(line)
            clock.time = datetime.fromisoformat(step["time"])
            clock.seconds = step["elapsed_s"]
            async with host.in_use() as daemon:
                if "messages" in step:
                    received += step["messages"]
                    await _until(partial(_has_received, daemon, received))
                    received = daemon.links.mqtt.received
                    await self._step(daemon)
                else:  # the bench is about to publish: be ready for its time, and for its broker
                    await self._match_broker(daemon, step["broker"])
            answer = {"messages": connection.sent - sent}
            sent = connection.sent
            self._writer.write(json.dumps(answer).encode() + b"\n")

    @staticmethod
    async def _match_broker(daemon: Daemon, is_up: bool | None) -> None:
        """None is a frozen broker, which the daemon notices only when it sends."""
        if is_up is None:
            return
        connection = daemon.links.mqtt.connection
        if is_up and not connection.connected:
            connection.hurry()
        await _until(lambda: connection.connected if is_up else connection.fault is not None)

    @staticmethod
    async def _step(daemon: Daemon) -> None:
        await daemon.links.modbus.poll_once()
        for _ in range(5):
            daemon.run_cycle()
            await daemon.jobs.idle()
            await daemon.links.drain()
            if not daemon.urgent.is_set():
                break
        daemon.health.check(daemon.fleet)


def _has_received(daemon: Daemon, count: int) -> bool:
    return daemon.links.mqtt.received >= count


async def _until(condition: Callable[[], bool]) -> None:
    with suppress(TimeoutError):  # the scenario's expectations will show what went missing
        async with asyncio.timeout(_PATIENCE_S):
            while not condition():
                await asyncio.sleep(0.0005)
