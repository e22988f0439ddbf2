"""A field and a daemon, moved through time together."""

import asyncio
import signal
import time
from contextlib import suppress
from datetime import datetime, timedelta

from leitwarte_sim.bench.daemon_process import DaemonProcess
from leitwarte_sim.bench.errors import BenchError
from leitwarte_sim.bench.tables import span_text
from leitwarte_sim.field import Field

_DELIVERY_S = 10


class Rig:
    """Lock step: the field runs a step and reports, then the daemon runs its cycle and sends.

    Each side says how many messages it has published, and the other waits until it has them all.
    So a run is as fast as the machine allows, and repeats exactly.
    """

    def __init__(self, field: Field, daemon: DaemonProcess, broker_in_daemon: bool) -> None:
        self.field, self.daemon = field, daemon
        self._broker_in_daemon = broker_in_daemon
        self.broker_up = not broker_in_daemon
        self.broker_frozen = False
        self.daemon_clock_ahead = timedelta(0)
        self._delivered = self._retained = 0
        self._origin_s = 0.0

    @property
    def daemon_time(self) -> datetime:
        return self.field.clock.now + self.daemon_clock_ahead

    @property
    def seconds(self) -> float:
        """Since `set_out`."""
        return round(self.field.clock.seconds - self._origin_s, 6)

    def set_out(self) -> None:
        self._origin_s = self.field.clock.seconds

    async def move_to(self, seconds: float) -> None:
        """Let the field run until then, before either side speaks."""
        if seconds > self.seconds:
            self.field.advance(seconds - self.seconds)

    async def tell_time(self) -> None:
        """Set the daemon's clock, and let it find the broker as it is, without a cycle."""
        if self.daemon.process:
            broker = None if self.broker_frozen else self.broker_up
            await self.daemon.exchange(**self._moment(), broker=broker)

    async def start_daemon(self) -> None:
        await self.daemon.start((self.daemon_time, self.field.clock.seconds))
        self._retained = self.field.hub.retained if self.broker_up else 0
        self.broker_up |= self._broker_in_daemon

    async def stop_daemon(self, how: signal.Signals = signal.SIGTERM) -> int | None:
        if self._broker_in_daemon and how == signal.SIGKILL:
            await self.field.hub.disconnect()
        status = await self.daemon.stop(how)
        # Its last setpoints were not counted. They are with the broker, which needs a moment.
        while True:
            self._delivered = self.field.hub.received
            await asyncio.sleep(0.2)
            if self._delivered == self.field.hub.received:
                break
        if self._broker_in_daemon:
            self.broker_up = False
            await self.field.hub.disconnect()
        return status

    async def step(self, step_s: float) -> None:
        """Move on by `step_s`; zero only lets both sides speak."""
        field = self.field
        if step_s:
            field.advance(step_s)
        field.report()
        self._check_grid()
        await self.tell_time()
        if self.broker_up and not await field.hub.connect():
            address = f"{field.hub.address.host}:{field.hub.address.port}"
            raise BenchError(f"the simulated devices cannot reach the broker at {address}")
        published, self._retained = await field.hub.publish() + self._retained, 0
        if self.daemon.process:
            self._delivered += await self.daemon.exchange(**self._moment(), messages=published)
            with suppress(TimeoutError):  # the expectations will show what went missing
                async with asyncio.timeout(_DELIVERY_S):
                    while field.hub.received < self._delivered:
                        await asyncio.sleep(0.0005)
            self._delivered = field.hub.received

    def _check_grid(self) -> None:
        if (grid := self.field.grid) and grid.fault:
            raise BenchError(
                f"at {span_text(self.seconds)}, the simulated grid fails: {grid.fault}"
            )

    def _moment(self) -> dict[str, object]:
        return {"time": self.daemon_time.isoformat(), "elapsed_s": self.field.clock.seconds}


class RealTimeRig(Rig):
    """Both sides follow the wall clock. The field must be kept running by a task of its own."""

    @property
    def seconds(self) -> float:
        return round(time.monotonic() - self._origin_s, 3)

    def set_out(self) -> None:
        self._origin_s = time.monotonic()

    async def move_to(self, seconds: float) -> None:
        await asyncio.sleep(seconds - self.seconds)
        while self.seconds < seconds:
            await asyncio.sleep(0.001)

    async def tell_time(self) -> None:
        """It has its own."""

    async def start_daemon(self) -> None:
        await self.daemon.start(None)

    async def stop_daemon(self, how: signal.Signals = signal.SIGTERM) -> int | None:
        return await self.daemon.stop(how)

    async def step(self, step_s: float) -> None:
        await asyncio.sleep(step_s)
        self._check_grid()
        await self.daemon.check_alive()
