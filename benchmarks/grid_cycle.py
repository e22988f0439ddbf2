"""A whole cycle of the daemon on 5,500 buses, beside one pandapower power flow with numba."""

import asyncio
import multiprocessing
import random
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import tomli_w

from leitwarte.kernel.clock import SteppedClock
from leitwarte.kernel.loading import load_site
from leitwarte.kernel.service import opened_host
from leitwarte_adapters.devices import Sample

CODE = "1-MVLV-rural-all-2-sw"
CYCLES = 60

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
    for _ in range(9):
        began_s = time.perf_counter()
        pp.runpp(net, numba=True)
        runs_s.append(time.perf_counter() - began_s)
    print(f"{len(net.bus)} buses, {len(net.sgen)} assets, {len(net.trafo)} meters")
    return cases, statistics.median(runs_s)


async def cycles(folder: Path, cases: dict[str, Readings]) -> dict[str, Any]:
    """The readings are noisy, and do not follow the caps: relief keeps working in every cycle."""
    clock, noise, found = SteppedClock(datetime(2026, 6, 1, tzinfo=UTC)), random.Random(0), {}
    async with opened_host(load_site(folder / "site.toml"), clock) as host:
        daemon = host.daemon
        assert daemon.features.get("grid") is not None
        for case, readings in cases.items():
            took_s = []
            for _ in range(CYCLES if case == "ordinary" else 25):
                clock.time += timedelta(seconds=1)
                clock.seconds += 1
                for key, values in readings.items():
                    noisy = values | {"p_kw": values["p_kw"] * noise.gauss(1, 0.003)}
                    daemon.readings.on_sample(key, Sample(clock.time, **noisy))
                daemon.run_cycle()
                took_s.append(daemon.stats.last_s)
                await daemon.jobs.idle()
            side = daemon.features.get("grid").side
            found[case] = (
                took_s,
                side.light.phase,
                len(side.light.stages),
                len(side.watch.relief.caps),
            )
        assert not any(key.startswith("function") for key in daemon.alarms.active)
    return found


def daemon_process(folder: Path, cases: dict[str, Readings]) -> tuple[dict[str, Any], float]:
    found = asyncio.run(cycles(folder, cases))
    status = Path("/proc/self/status").read_text()
    return found, int(status.partition("VmHWM:")[2].split()[0]) / 1000


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        cases, runpp_s = prepare(Path(name))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found, peak_mb = pool.submit(daemon_process, Path(name), cases).result()
    print(f"pandapower.runpp: {1000 * runpp_s:.0f} ms; the daemon's peak memory: {peak_mb:.0f} MB")
    for case, (took_s, phase, violations, caps) in found.items():
        median_ms, worst_ms = 1000 * statistics.median(took_s), 1000 * max(took_s)
        print(
            f"{case} ({phase}, {violations} violations, {caps} caps): a cycle takes "
            f"{median_ms:.0f} ms, at worst {worst_ms:.0f} ms"
        )


if __name__ == "__main__":
    main()
