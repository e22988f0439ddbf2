"""Time the look-ahead's batch power flow beside power-grid-model's, and a loop of `runpp`.

    python -m benchmarks.look_ahead

The 144 slots (36 hours) scale each SimBench grid's loads and generators by generated daily curves
with noise. Both sides start from the same table of powers and end with all voltages and loadings.
Times are CPU times. Target: at least 30 times faster than `runpp` with numba, and agreeing
with both within 1e-4 pu.
"""

import importlib.util
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandapower
from scipy import sparse

from benchmarks.pgm_peer import FLOW_METHODS, PgmFlow
from leitwarte.grid.flow import PowerFlow
from leitwarte.grid.network import Network
from leitwarte.grid.sensitivity import Sensitivities
from leitwarte.grid.topology import Topology
from leitwarte_adapters.grids import as_pandapower, read_grid

CODES = ("1-MV-rural--0-sw", "1-MVLV-rural-all-2-sw")
SLOTS = 144
REPEATS = 9
TARGET_RATIO = 30
TOLERANCE_PU = 1e-4


def cpu_ms(work: Callable[[], object], repeats: int = REPEATS) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1000 * float(np.median(times))


def scalings(network: Network) -> np.ndarray:
    """A factor for each slot and injection."""
    hours = np.arange(SLOTS)[:, None] / 4
    load = 0.55 - 0.3 * np.cos(2 * np.pi * (hours - 3) / 24)
    sun = np.clip(-np.cos(2 * np.pi * hours / 24), 0.1, None)
    noise = np.random.default_rng(1).uniform(0.7, 1, (SLOTS, len(network.injections)))
    return np.where([each.is_load for each in network.injections], load, sun) * noise


def injections_kva(network: Network, factors: np.ndarray) -> np.ndarray:
    """By slot and bus."""
    kva, buses = zip(*((each.kva, each.bus) for each in network.injections), strict=True)
    shape = (len(network.bus_ids), len(kva))
    by_bus = sparse.csr_matrix((kva, (buses, np.arange(len(kva)))), shape=shape)
    return (by_bus @ factors.T).T


def look_ahead(network: Network, factors: np.ndarray) -> np.ndarray:
    """Includes building the solver, as after a switching."""
    return PowerFlow(network).solve_many(injections_kva(network, factors)).u_pu


def beside_pgm(network: Network, kva: np.ndarray, method: str) -> bool:
    """Both solvers are built beforehand."""
    ours, theirs = PowerFlow(network), PgmFlow(network, method)
    error_pu = abs(ours.solve_many(kva).u_pu - theirs.solve_many(kva)).max()
    error_pu = max(error_pu, abs(ours.solve(kva[48]).u_pu - theirs.solve(kva[48])).max())
    print(f"  power-grid-model's {method}, at most {error_pu:.1e} pu apart")
    tasks = {
        f"{SLOTS} slots": (partial(ours.solve_many, kva), partial(theirs.solve_many, kva)),
        "one power flow": (partial(ours.solve, kva[48]), partial(theirs.solve, kva[48])),
    }
    for name, (own, peer) in tasks.items():
        own_ms, peer_ms = np.median([(cpu_ms(own, 1), cpu_ms(peer, 1)) for _ in range(REPEATS)], 0)
        ratio = peer_ms / own_ms
        print(f"    {name}: {own_ms:,.2f} ms against {peer_ms:,.2f} ms, {ratio:.2f} times as fast")
    return bool(error_pu <= TOLERANCE_PU)


def peer_loop(net: pandapower.pandapowerNet, network: Network, factors: np.ndarray) -> np.ndarray:
    tables = np.array([each.element.partition(":")[0] for each in network.injections])
    u_pu = []
    for slot in factors:
        for table in np.unique(tables):
            net[table]["scaling"] = slot[tables == table]
        pandapower.runpp(net, numba=True)
        u_pu.append(net.res_bus.vm_pu.to_numpy(copy=True))
    return np.array(u_pu)


def compare(code: str) -> bool:
    tables = read_grid(code)
    network, net = Network.from_tables(tables, code), as_pandapower(tables)
    factors = scalings(network)
    peer_loop(net, network, factors[:2])  # numba compiles on first use
    start = time.process_time()
    expected = peer_loop(net, network, factors)
    peer_ms = 1000 * (time.process_time() - start)
    own_ms = cpu_ms(partial(look_ahead, network, factors))
    error_pu = abs(look_ahead(network, factors) - expected).max()
    ratio = peer_ms / own_ms
    print(f"{code}, {len(network.bus_ids):,} buses")
    kva = injections_kva(network, factors)
    agreements = [beside_pgm(network, kva, method) for method in FLOW_METHODS]
    print(f"  runpp, at most {error_pu:.1e} pu apart")
    print(
        f"    {SLOTS} slots: {own_ms:,.1f} ms against {peer_ms:,.0f} ms, {ratio:.0f} times as fast"
    )
    show_steps(network)
    return bool(ratio >= TARGET_RATIO and error_pu <= TOLERANCE_PU and all(agreements))


def show_steps(network: Network) -> None:
    power_flow, kva, line = PowerFlow(network), network.injection_kva, network.branches[0]
    flow = power_flow.solve(kva)
    sensitivities = Sensitivities(network, flow)
    steps: dict[str, Callable[[], object]] = {
        "one outage case": lambda: power_flow.without(line, kva[None]),
        "topology and feeders": lambda: Topology(network).feeder_of,
        "sensitivities, factorising": lambda: Sensitivities(network, flow),
        "sensitivities, per element": lambda: sensitivities.of(line),
    }
    for name, step in steps.items():
        print(f"  {name}: {cpu_ms(step):.1f} ms")


def main() -> int:
    if not importlib.util.find_spec("numba"):
        print("The peer needs numba: pip install numba")
        return 2
    results = [compare(code) for code in CODES]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
