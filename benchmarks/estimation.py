"""State estimation beside power-grid-model's and pandapower's, on SimBench grids.

The meters' errors are generated. Run it as `python -m benchmarks.estimation`. It needs the
extra `studies`, and numba for pandapower.
"""

import logging
import resource
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from statistics import median

import numpy as np
import pandapower as pp
from power_grid_model.errors import PowerGridError

from benchmarks.pgm_peer import ESTIMATION_METHODS, PgmEstimator
from tests.support.grids import simbench_net
from tests.support.metering import Metered, pandapower_estimate, tell_pandapower

SMALL, LARGE = "1-MV-rural--0-sw", "1-MVLV-rural-all-2-sw"


def cpu_ms(call, *arguments, **options):
    began_s = time.process_time()
    result = call(*arguments, **options)
    return 1e3 * (time.process_time() - began_s), result


def wander(grid, rng):
    """Let every load and generator move a little, as from one cycle to the next."""
    for table in (grid.net.load, grid.net.sgen):
        table["scaling"] *= rng.normal(1, 0.02, len(table))


def beside_pgm(name, net, places, cycles=20):
    grid, rng = Metered(net, places), np.random.default_rng(1)
    peers = {method: PgmEstimator(grid, method) for method in ESTIMATION_METHODS}
    ours_ms, our_errors_pu = [], []
    theirs_ms, apart_pu, errors_pu = ({method: [] for method in peers} for _ in range(3))
    for _ in range(cycles):
        wander(grid, rng)
        readings = grid.readings(rng)
        spent_ms, estimate = cpu_ms(grid.estimate, readings)
        ours_ms.append(spent_ms)
        our_errors_pu.append(grid.u_error(estimate))
        for method, peer in peers.items():
            with suppress(PowerGridError):
                spent_ms, u_pu = cpu_ms(peer.estimate, peer.sensor_values(readings))
                theirs_ms[method].append(spent_ms)
                apart_pu[method].append(abs(u_pu - estimate.flow.u_pu).max())
                errors_pu[method].append(abs(u_pu - net.res_bus.vm_pu.to_numpy()).max())
    ours = median(ours_ms)
    print(
        f"{name} ({len(grid.places)} meters): {ours:.2f} ms, "
        f"at most {max(our_errors_pu):.1e} pu from the truth"
    )
    for method, times_ms in theirs_ms.items():
        print(f"  power-grid-model's {method} solves {len(times_ms)} of {cycles}")
        if times_ms:
            print(
                f"    {median(times_ms):.2f} ms, so ours is {median(times_ms) / ours:.2f} times as "
                f"fast; at most {max(apart_pu[method]):.1e} pu apart, and "
                f"{max(errors_pu[method]):.1e} pu from the truth"
            )


def beside_pandapower(name, places_of, cycles=30):
    net, rng = simbench_net(SMALL), np.random.default_rng(1)
    grid = Metered(net, places_of(net))
    ours_ms, theirs_ms, apart_pu = [], [], 0.0
    for _ in range(cycles):
        wander(grid, rng)
        readings = grid.readings(rng)
        spent_ms, estimate = cpu_ms(grid.estimate, readings)
        ours_ms.append(spent_ms)
        tell_pandapower(grid, readings)
        spent_ms, u_pu = cpu_ms(pandapower_estimate, net)
        theirs_ms.append(spent_ms)
        apart_pu = max(apart_pu, abs(u_pu - estimate.flow.u_pu).max())
    ours, theirs = median(ours_ms), median(theirs_ms)
    print(
        f"{SMALL}, {name} ({len(grid.places)} meters): {ours:.2f} ms (first call "
        f"{ours_ms[0]:.0f} ms), pandapower {theirs:.0f} ms, {theirs / ours:.0f} times as fast, "
        f"at most {apart_pu:.1e} pu apart"
    )


def substation(net):
    busbars = set(net.trafo.lv_bus)
    heads = net.line.index[net.line.from_bus.isin(busbars)]
    return [*(f"trafo:{n}:lv" for n in net.trafo.index), *(f"line:{n}:from" for n in heads)]


def every_line(net):
    return [*substation(net), *(f"line:{n}:from" for n in net.line.index)]


def medium_lines(net):
    return net.line.index[net.bus.vn_kv[net.line.from_bus].to_numpy() > 1]


def medium_voltage(net):
    trafos = [f"trafo:{n}:lv" for n in net.trafo.index]
    return [*trafos, *(f"line:{n}:from" for n in medium_lines(net))]


def large_grid(cycles=20):
    net, rng = simbench_net(LARGE), np.random.default_rng(1)
    places = medium_voltage(net)
    grid = Metered(net, places)
    print(f"{LARGE}, {len(net.bus):,} buses, {len(places)} meters:")

    def show(case, change=dict):
        spent_ms = []
        for _ in range(cycles):
            wander(grid, rng)
            readings = change(grid.readings(rng))
            took_ms, estimate = cpu_ms(grid.estimate, readings)
            spent_ms.append(took_ms)
        print(
            f"  {case}: first {spent_ms[0]:.0f} ms, then {median(spent_ms[1:]):.1f} ms (longest "
            f"{max(spent_ms[1:]):.0f} ms); rejected: {', '.join(estimate.rejected) or 'none'}"
        )
        return estimate

    liar = f"line:{medium_lines(net)[3]}:from"
    estimate = show("ordinary")
    print(f"  five suggestions: {cpu_ms(grid.estimator.suggest_meters, estimate, 5)[0]:.0f} ms")
    show("a voltage 0.05 pu off", lambda r: r | {liar: replace(r[liar], u_pu=r[liar].u_pu + 0.05)})
    net.load["scaling"] /= 3
    show("all loads at a third of what is assumed")
    print(f"  pandapower.runpp: {median(cpu_ms(pp.runpp, net)[0] for _ in range(9)):.0f} ms")
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"  peak memory, with pandapower and SimBench: {peak_mb:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for code, places_of in ((SMALL, substation), (SMALL, every_line), (LARGE, medium_voltage)):
        simbench = simbench_net(code)
        beside_pgm(code, simbench, places_of(simbench))
    beside_pandapower("substation only", substation)
    beside_pandapower("every line", every_line)
    large_grid()
