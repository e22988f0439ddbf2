"""A whole cycle of the daemon on 5,500 buses, beside one pandapower power flow with numba.

Times are CPU times. Target: the slowest cycle takes less than that power flow.
"""

import asyncio
import gc
import importlib.util
import multiprocessing
import random
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from leitwarte.kernel.clock import SteppedClock
from leitwarte.kernel.loading import load_site
from leitwarte.kernel.service import opened_host
from leitwarte_adapters.devices import Sample

CODE = "1-MVLV-rural-all-2-sw"
METER = "m5"

Readings = dict[str, dict[str, float]]


def prepare(folder: Path) -> tuple[dict[str, Readings], float]:
    """Every generator is an asset, and every transformer has a meter."""
    import pandapower as pp

    from leitwarte_adapters.grids import as_pandapower, read_grid

    net = as_pandapower(read_grid(CODE))
    net.storage["in_service"] = False
    net.load["scaling"] = 0.4
    pp.to_json(net, str(folder / "grid.json"))
    rated_mw = net.sgen.p_mw.clip(lower=0.001)
    site = {
        "site": {"name": "benchmark", "mode": "automatic"},
        "grid": {"model": "grid.json"},
        "assets": [
            {"id": f"a{key}", "kind": "pv", "rated_kw": 1000 * mw, "element": f"sgen:{key}"}
            for key, mw in rated_mw.items()
        ],
        "meters": [{"id": f"m{key}", "element": f"trafo:{key}:lv"} for key in net.trafo.index],
    }
    (folder / "site.toml").write_text(tomli_w.dumps(site))
    cases = {}
    for case, share in (("ordinary", 0.3), ("overloaded", 1.0)):
        net.sgen["p_mw"] = share * rated_mw
        pp.runpp(net)
        cases[case] = {
            f"a{key}": {"p_kw": 1000 * mw, "q_kvar": 0.0, "available_kw": 1000 * mw}
            for key, mw in net.sgen.p_mw.items()
        } | {
            f"m{key}": {"p_kw": 1e3 * e.p_lv_mw, "q_kvar": 1e3 * e.q_lv_mvar, "u_pu": e.vm_lv_pu}
            for key, e in net.res_trafo.iterrows()
        }
    runs_s = []
    for _ in range(15):
        began_s = time.thread_time()
        pp.runpp(net, numba=True)
        runs_s.append(time.thread_time() - began_s)
    print(f"{len(net.bus)} buses, {len(net.sgen)} assets, {len(net.trafo)} meters")
    return cases, statistics.median(runs_s)


class Episode(NamedTuple):
    name: str
    readings: Readings
    seconds: int
    tie_closed: bool = False


def episodes(cases: dict[str, Readings]) -> list[Episode]:
    ordinary, overloaded = cases["ordinary"], cases["overloaded"]
    lie = ordinary[METER] | {"u_pu": ordinary[METER]["u_pu"] + 0.05}
    return [
        Episode("the start, then green", ordinary, 30),
        Episode("a meter lies", ordinary | {METER: lie}, 5),
        Episode("it recovers", ordinary, 5),
        Episode("a tie is closed", ordinary, 5, tie_closed=True),
        Episode("it is opened", ordinary, 5),
        Episode("red", overloaded, 25),
    ]


@dataclass
class Times:
    """In CPU seconds."""

    cycles: list[float] = field(default_factory=list)
    between: list[float] = field(default_factory=list)
    """How long other work has held the event loop at a stretch."""
    assessments: list[float] = field(default_factory=list)
    """From a cycle's start until its assessment is done, on whichever thread."""
    outcome: str = ""


async def play_second(daemon: Any, side: Any, times: Times) -> None:
    """One cycle, the work beside it, and the cycles that this work asks for."""
    daemon.urgent.set()
    while daemon.urgent.is_set():
        began_s, process_began_s = time.thread_time(), time.process_time()
        daemon.run_cycle()
        times.cycles.append(time.thread_time() - began_s)
        idle, is_assessed = asyncio.create_task(daemon.jobs.idle()), False
        while not idle.done():
            if not is_assessed and (is_assessed := not side.assessor.is_busy):
                times.assessments.append(time.process_time() - process_began_s)
            began_s = time.thread_time()
            await asyncio.wait([idle], timeout=0.01)
            times.between.append(time.thread_time() - began_s)
        if not is_assessed:
            times.assessments.append(time.process_time() - process_began_s)


async def play(folder: Path, cases: dict[str, Readings]) -> dict[str, Times]:
    """The readings are noisy, and do not follow the caps: relief keeps working in every cycle."""
    clock, noise, found = SteppedClock(datetime(2026, 6, 1, tzinfo=UTC)), random.Random(0), {}
    async with opened_host(load_site(folder / "site.toml"), clock) as host:
        daemon = host.daemon
        side = daemon.features.get("grid").side
        tie = next(key for key, closed in side.topologies.normal.states.items() if not closed)
        gc.freeze()  # as the service does once it has started
        for episode in episodes(cases):
            times = found[episode.name] = Times()
            began_s = time.thread_time()
            side.topologies.switch({tie: episode.tie_closed}, None, "benchmark")
            times.between.append(time.thread_time() - began_s)
            for _ in range(episode.seconds):
                clock.time += timedelta(seconds=1)
                clock.seconds += 1
                for key, values in episode.readings.items():
                    noisy = values | {"p_kw": values["p_kw"] * noise.gauss(1, 0.003)}
                    daemon.readings.on_sample(key, Sample(clock.time, **noisy))
                await play_second(daemon, side, times)
                assert not any(key.startswith("function") for key in daemon.alarms.active)
            times.outcome = (
                f"{side.light.phase}, {len(side.light.stages)} violations, "
                f"{len(side.watch.relief.caps)} caps, "
                f"{len(side.watch.seen.estimate.rejected)} meters rejected"
            )
    return found


def daemon_process(folder: Path, cases: dict[str, Readings]) -> tuple[dict[str, Times], float]:
    found = asyncio.run(play(folder, cases))
    status = Path("/proc/self/status").read_text()
    return found, int(status.partition("VmHWM:")[2].split()[0]) / 1000


def report(found: dict[str, Times], runpp_s: float) -> bool:
    for name, times in found.items():
        print(
            f"{name} ({times.outcome}):\n"
            f"  a cycle takes {1000 * statistics.median(times.cycles):.0f} ms, "
            f"at worst {1000 * max(times.cycles):.0f} ms; "
            f"other work holds the loop for up to {1000 * max(times.between):.0f} ms; "
            f"the longest assessment takes {1000 * max(times.assessments):.0f} ms"
        )
    slowest_s = max(max(times.cycles) for times in found.values())
    print(f"the slowest cycle takes {slowest_s / runpp_s:.2f} times one runpp")
    return slowest_s < runpp_s


def main() -> int:
    if not importlib.util.find_spec("numba"):
        print("The peer needs numba: pip install numba")
        return 2
    with tempfile.TemporaryDirectory() as name:
        cases, runpp_s = prepare(Path(name))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found, peak_mb = pool.submit(daemon_process, Path(name), cases).result()
    print(f"pandapower.runpp: {1000 * runpp_s:.0f} ms; the daemon's peak memory: {peak_mb:.0f} MB")
    return 0 if report(found, runpp_s) else 1


if __name__ == "__main__":
    sys.exit(main())
