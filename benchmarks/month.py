"""Memory and stored history over 30 simulated days of the example site, trading every day.

python -m benchmarks.month
"""

import asyncio
import shutil
from datetime import date
from pathlib import Path

import psutil

from benchmarks.harness import scratch
from leitwarte.bench import example
from leitwarte.bench.field import simulated_field, site_document, write_site
from leitwarte.kernel.loading import load_site
from leitwarte.model.slots import Slots
from leitwarte_sim.bench.daemon_process import DaemonProcess
from leitwarte_sim.bench.rig import Rig
from leitwarte_sim.clock import FieldClock
from leitwarte_sim.mqtt_hub import BrokerAddress
from leitwarte_sim.ports import free_port

FIRST, DAYS, STEP_S = date(2026, 6, 1), 30, 300


async def play(folder: Path) -> None:
    example.write_series(folder, FIRST, DAYS + 2)
    shutil.copy(example.GRID_FILE, folder)
    site = load_site(Path(shutil.copy(example.SITE_FILE, folder)))
    clock = FieldClock(Slots.of_day(FIRST, site.zone).start)
    http_port, broker = free_port(), BrokerAddress("127.0.0.1", free_port())
    async with simulated_field(site, clock, broker) as (field, links):
        document = site_document(site, links)
        document["site"] |= {"mode": "automatic", "cycle_s": STEP_S}
        document["site"] |= {"stale_after_s": 3 * STEP_S, "setpoint_ttl_s": 5 * STEP_S}
        document["http"] = {"listen": f"127.0.0.1:{http_port}"}
        document["mqtt"] = {"url": f"mqtt://127.0.0.1:{broker.port}", "embedded": True}
        document["market"]["lot_kw"] = 0  # plans come quicker, and as often
        document["history"]["retention_days"] = 3
        path = write_site(document, folder / "month.toml")
        daemon = DaemonProcess(path, f"http://127.0.0.1:{http_port}", "benchmark")
        rig = Rig(field, daemon, broker_in_daemon=True)
        try:
            await rig.start_daemon()
            print("day  daemon MB  solver MB  history MB  ledger MB")
            for day in range(1, DAYS + 1):
                for _ in range(86_400 // STEP_S):
                    await rig.step(STEP_S)
                _print_sizes(day, psutil.Process(daemon.process.pid), site.site.state_dir)
        finally:
            await daemon.close()


def _print_sizes(day: int, daemon: psutil.Process, state_dir: Path) -> None:
    sizes = [each.memory_info().rss for each in (daemon, *daemon.children())]
    sizes += [(state_dir / f"{name}.sqlite").stat().st_size for name in ("history", "ledger")]
    print(f"{day:3}", *(f"{size / 1e6:10.1f}" for size in sizes), flush=True)


if __name__ == "__main__":
    with scratch() as scratch_folder:
        asyncio.run(play(scratch_folder))
