"""Runs the cycles by the wall clock, and tells systemd that they run."""

import asyncio
import os
import socket
import time
from contextlib import suppress

from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.host import Host

SHORTEST_PAUSE_S = 0.01


def notify_systemd(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            target = "\0" + address[1:] if address.startswith("@") else address
            channel.sendto(state.encode(), socket.MSG_DONTWAIT, target)


async def run_in_real_time(host: Host) -> None:
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(_poll_for_ever(host))
        while True:
            await _cycle_while_in_charge(host, await host.settled())


async def _poll_for_ever(host: Host) -> None:
    while True:  # a reload closes the drivers
        daemon = await host.settled()
        await daemon.links.keep_polling(daemon.site.site.cycle_s)


async def _cycle_while_in_charge(host: Host, daemon: Daemon) -> None:
    period_s = daemon.site.site.cycle_s
    due_s = time.monotonic()
    while host.is_in_charge(daemon):
        on_time = time.monotonic() >= due_s
        daemon.run_cycle()
        notify_systemd("WATCHDOG=1")
        if on_time:
            due_s += period_s
            if (late_s := time.monotonic() - due_s) > 0:
                daemon.stats.overruns += 1
                daemon.alarms.report_passing(
                    "overrun", f"a cycle ended {late_s:.2f} s after the next was due"
                )
                due_s = time.monotonic() + period_s
        # However many urgent events come, most of the time stays free for reading and sending.
        rest_s = max(SHORTEST_PAUSE_S, 2 * daemon.stats.last_s)
        await asyncio.sleep(min(rest_s, due_s - time.monotonic()))
        with suppress(TimeoutError):
            async with asyncio.timeout(due_s - time.monotonic()):
                await daemon.urgent.wait()
