"""The life of a daemon's process: start, run, and an orderly stop."""

import asyncio
import gc
import logging
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from leitwarte.kernel.clock import Clock, WallClock
from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.errors import BAD_INPUT
from leitwarte.kernel.history import influx_settings
from leitwarte.kernel.host import Host
from leitwarte.kernel.ledger import LEDGER_FILE, Ledger, LedgerError
from leitwarte.kernel.ledger.records import DAEMON
from leitwarte.kernel.lockstep import Lockstep
from leitwarte.kernel.pacing import notify_systemd, run_in_real_time
from leitwarte.kernel.reload import reload
from leitwarte.kernel.state_dir import locked
from leitwarte.kernel.threads import HISTORY_THREAD, LEDGER_THREAD
from leitwarte.model.site import Site
from leitwarte_adapters.history import open_history
from leitwarte_adapters.tasks import end_tasks

log = logging.getLogger(__name__)

LAST_WRITES_S = 10
LAST_ANSWERS_S = 0.5

Frontend = Callable[[Host], AbstractAsyncContextManager[None]]


@asynccontextmanager
async def opened_host(site: Site, clock: Clock, file: Path | None = None) -> AsyncIterator[Host]:
    """A daemon with its state, which no other daemon may hold. It has sent nothing yet."""
    state_dir = site.site.state_dir
    async with AsyncExitStack() as stack:
        stack.enter_context(locked(state_dir))
        ledger = Ledger(state_dir / LEDGER_FILE, site.name)
        stack.callback(ledger.close)
        limits = (site.history.retention_days, int(site.history.spool_limit_mb * 1e6))
        history = open_history(site.name, state_dir, influx_settings(site), *limits)
        stack.push_async_callback(HISTORY_THREAD.run, history.close)
        host = Host(Daemon(site, clock, ledger, history), file)
        await host.daemon.begin()
        yield host


@asynccontextmanager
async def connected(host: Host) -> AsyncIterator[None]:
    """Keeps the links up. On leaving, for whatever reason, devices are sent to their fallback."""
    await host.connect()
    await _note(host.daemon, "start", mode=host.daemon.interlocks.mode)
    try:
        yield
    finally:
        await host.reloading.acquire()  # for good
        daemon = host.daemon
        # What comes from now on stays with the broker, for the next start.
        with daemon.links.bus.holding_messages(durable_only=True):
            await _let_go_of_devices(daemon)
            await daemon.links.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(daemon.inbox.finish(), LAST_WRITES_S)
        await daemon.jobs.stop()
        await daemon.save_state()
        await _note(daemon, "stop")


async def _let_go_of_devices(daemon: Daemon) -> None:
    """What stays unconfirmed is owed at the next start."""
    daemon.gate.fall_back_all(daemon.clock.now(), "the daemon stops")
    for feature in daemon.features:
        feature.end()
    await daemon.jobs.stop()
    await daemon.close_features()
    with suppress(TimeoutError):
        await asyncio.wait_for(daemon.links.drain(), LAST_WRITES_S)
    with suppress(TimeoutError):
        async with asyncio.timeout(LAST_ANSWERS_S):
            while daemon.gate.commands.awaits_answer():
                await asyncio.sleep(0.01)


async def serve(
    site_file: Path, site: Site, frontend: Frontend, bench_port: int | None = None
) -> None:
    """Run until SIGTERM or SIGINT, or until the bench that drives the clock hangs up."""
    stop, hung_up, loop = asyncio.Event(), asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    loop.add_signal_handler(signal.SIGHUP, hung_up.set)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])  # one from the start-up comes now
    bench = await Lockstep.join(bench_port) if bench_port else None
    async with (
        opened_host(site, bench.clock if bench else WallClock(), site_file) as host,
        frontend(host),
        connected(host),
    ):
        _log_warnings(host.daemon)
        gc.freeze()  # what exists now stays; scanning it again and again would stall cycles
        cycles = asyncio.create_task(bench.run(host) if bench else run_in_real_time(host))
        cycles.add_done_callback(lambda _: stop.set())
        reloads = asyncio.create_task(_reload_whenever(hung_up, host))
        notify_systemd("READY=1")
        await stop.wait()
        notify_systemd("STOPPING=1")
        async with host.reloading:
            await end_tasks(cycles, reloads)
        with suppress(asyncio.CancelledError):
            await cycles


async def _reload_whenever(asked: asyncio.Event, host: Host) -> None:
    while await asked.wait():
        asked.clear()
        with host.daemon.alarms.contained("reload"), suppress(*BAD_INPUT, LedgerError):
            log.info("reload", extra=await reload(host, DAEMON))  # a refusal is an alarm
            _log_warnings(host.daemon)


def _log_warnings(daemon: Daemon) -> None:
    of_features = (each for feature in daemon.features for each in feature.warnings())
    for warning in (*daemon.site.warnings(), *of_features):
        log.warning(warning)


async def _note(daemon: Daemon, action: str, **details: str) -> None:
    log.info(action, extra={"site": daemon.site.name, **details})
    with suppress(LedgerError):
        await LEDGER_THREAD.run(daemon.ledger.note, daemon.clock.now(), DAEMON, action, **details)
