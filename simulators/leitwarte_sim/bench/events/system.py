"""What befalls the daemon and the services around it."""

import asyncio
import signal
from collections.abc import Iterator
from datetime import timedelta
from typing import Literal

import psutil
from pydantic import Field

from leitwarte_sim.bench.errors import BenchError
from leitwarte_sim.bench.events.base import Event, Lasting, Undo, changed
from leitwarte_sim.bench.setup import Setup
from leitwarte_sim.bench.stage import Stage
from leitwarte_sim.bench.tables import SignedSpan

DAEMON = "the daemon"
_BROKER = "the broker"

_NEEDS_ENTSOE = 'kind: needs prices = "entsoe"'


class BrokerDown(Lasting):
    kind: Literal["broker_down"]

    def claims(self, setup: Setup) -> set[str]:
        return {_BROKER}

    async def begin(self, stage: Stage) -> Undo:
        stage.rig.broker_up = False
        await stage.rig.field.hub.disconnect()
        await asyncio.to_thread(stage.broker.stop)

        async def start() -> None:
            await asyncio.to_thread(stage.broker.start)
            stage.rig.broker_up = True

        return start


class BrokerFrozen(Lasting):
    """The daemon's line stays open and goes unanswered. The devices give up theirs at once."""

    kind: Literal["broker_frozen"]

    def claims(self, setup: Setup) -> set[str]:
        return {_BROKER}

    def faults(self, setup: Setup) -> Iterator[str]:
        if setup.in_real_time:
            yield "kind: not with a real device, whose messages pass through this broker"

    async def begin(self, stage: Stage) -> Undo:
        rig = stage.rig
        rig.broker_up, rig.broker_frozen = False, True
        await rig.field.hub.disconnect()
        await asyncio.to_thread(stage.broker.freeze)

        async def thaw() -> None:
            stage.broker.thaw()
            rig.broker_up, rig.broker_frozen = True, False

        return thaw


class DatabaseDown(Lasting):
    kind: Literal["database_down", "database_frozen"]

    def claims(self, setup: Setup) -> set[str]:
        return {"the database"}

    def faults(self, setup: Setup) -> Iterator[str]:
        if setup.head.database == "sqlite":
            yield 'kind: needs database = "influxdb"; to make SQLite fail, use disk_full'

    async def begin(self, stage: Stage) -> Undo:
        database = stage.database
        assert database is not None
        stage.database_up = False
        freezes = self.kind == "database_frozen"
        await asyncio.to_thread(database.freeze if freezes else database.stop)
        return lambda: asyncio.to_thread(database.thaw if freezes else database.start)


class DiskFull(Lasting):
    kind: Literal["disk_full"]

    def faults(self, setup: Setup) -> Iterator[str]:
        if not hasattr(psutil, "RLIMIT_FSIZE"):
            yield "kind: needs Linux"
        if setup.in_real_time:
            yield "kind: not with a real device, whose earlier settings must be kept on disk"

    async def begin(self, stage: Stage) -> Undo:
        stage.fill_disk(True)

        async def free() -> None:
            stage.fill_disk(False)

        return free


class ClockJump(Lasting):
    """The daemon's clock jumps, and the devices' clocks do not."""

    kind: Literal["clock_jump"]
    by: SignedSpan

    def faults(self, setup: Setup) -> Iterator[str]:
        if setup.in_real_time:
            yield "kind: with a real device, time is real and cannot jump"

    async def begin(self, stage: Stage) -> Undo:
        return changed((stage.rig, "daemon_clock_ahead", timedelta(seconds=self.by)))


class DaemonDown(Lasting):
    kind: Literal["daemon_killed", "daemon_stopped"]

    def claims(self, setup: Setup) -> set[str]:
        return {DAEMON}

    async def begin(self, stage: Stage) -> Undo:
        await stage.stop_daemon(signal.SIGKILL if self.kind == "daemon_killed" else signal.SIGTERM)
        return stage.start_daemon


class SolverFault(Event):
    """It shows when the next plan is wanted. The daemon then starts a new solver."""

    kind: Literal["solver_hang", "solver_crash"]

    needs_daemon = True

    async def begin(self, stage: Stage) -> None:
        children = stage.daemon_process().children()
        if not children:
            raise BenchError("the daemon has no solver running, as it has made no plan yet")
        for child in children:
            child.send_signal(signal.SIGSTOP if self.kind == "solver_hang" else signal.SIGKILL)


class PricesLate(Lasting):
    kind: Literal["prices_late"]

    def faults(self, setup: Setup) -> Iterator[str]:
        if setup.head.prices != "entsoe":
            yield _NEEDS_ENTSOE

    async def begin(self, stage: Stage) -> Undo:
        return changed((stage.prices, "late", True))


class PricesFail(Event):
    kind: Literal["prices_fail"]
    requests: int = Field(1, ge=1, le=10_000)

    def faults(self, setup: Setup) -> Iterator[str]:
        if setup.head.prices != "entsoe":
            yield _NEEDS_ENTSOE

    async def begin(self, stage: Stage) -> None:
        assert stage.prices is not None
        stage.prices.fail_next(self.requests)
