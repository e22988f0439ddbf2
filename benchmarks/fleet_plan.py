"""One day's plan for a generated fleet of differing batteries, beside Pyomo and PyPSA.

python -m benchmarks.fleet_plan [CASE...]

Each case runs in a process of its own. Times are CPU seconds from the input to the result, with
the libraries loaded. The plain Pyomo model is stopped after 12 times the planner's time.
"""

import importlib
import json
import logging
import resource
import subprocess
import sys
import time

from leitwarte.planning.prepare import study_problem
from leitwarte.planning.problem import THOROUGH
from leitwarte.planning.solve import solve
from tests.support import yardstick
from tests.support.sites import DAY, make_site, series_of

PRICES = yardstick.generated_prices()
ENERGY = {"day_ahead": PRICES["day_ahead"]}


def planner(count: int, reserve: bool) -> dict[str, float]:
    """With reserve in lots and steps; without, in any amount, as PyPSA has it."""
    batteries, prices = yardstick.differing_batteries(count), PRICES if reserve else ENERGY
    importlib.import_module("leitwarte.planning.decompose")  # else `solve` would load it
    began_s = time.process_time()
    site = make_site(*batteries, series=tuple(prices), market={"lot_kw": 100 * reserve})
    problem = study_problem(site, {name: series_of(each) for name, each in prices.items()}, DAY)
    plan = solve(problem, THOROUGH, 600)
    cpu_s = time.process_time() - began_s
    yardstick.assert_feasible(plan, batteries)
    return {"cpu_s": cpu_s, "profit_eur": plan.profit_eur.sum(), "gap_percent": 100 * plan.gap}


def plain_pyomo(count: int, limit_s: float) -> dict[str, float | None]:
    batteries, began_s = yardstick.differing_batteries(count), time.process_time()
    resource.setrlimit(resource.RLIMIT_CPU, (int(limit_s), int(limit_s) + 5))
    profit_eur, bound_eur = yardstick.solved(
        yardstick.plain_model(batteries, PRICES, 100, 1000), rel_gap=0.01
    )
    return {
        "cpu_s": time.process_time() - began_s,
        "profit_eur": profit_eur,
        "bound_eur": bound_eur,
    }


def pypsa_lp(count: int) -> dict[str, float]:
    import pandas as pd
    import pypsa

    logging.disable(logging.WARNING)
    fleet = pd.DataFrame(yardstick.differing_batteries(count)).set_index("id")
    began_s, network = time.process_time(), pypsa.Network()
    network.set_snapshots(range(96))
    network.snapshot_weightings[:] = 0.25
    network.add("Bus", "site")
    price, rated_mw = pd.Series(ENERGY["day_ahead"], network.snapshots), fleet.rated_kw / 1000
    market = {"bus": "site", "p_nom": rated_mw.sum()}
    network.add("Generator", "buy", marginal_cost=price + yardstick.FEE, **market)
    network.add(
        "Generator", "sell", marginal_cost=price - yardstick.FEE, p_min_pu=-1, p_max_pu=0, **market
    )
    start_mwh = (fleet.soc - fleet.soc_min) * fleet.capacity_kwh / 1000
    network.add(
        "StorageUnit",
        fleet.index,
        bus="site",
        p_nom=rated_mw,
        max_hours=(fleet.soc_max - fleet.soc_min) * fleet.capacity_kwh / fleet.rated_kw,
        efficiency_store=fleet.charge_efficiency,
        efficiency_dispatch=fleet.discharge_efficiency,
        marginal_cost=fleet.cost_eur_per_mwh,
        state_of_charge_initial=start_mwh,
        state_of_charge_set=pd.DataFrame([start_mwh], [95]).reindex(network.snapshots),
    )
    network.optimize(solver_name="highs", threads=1, output_flag=False)
    return {"cpu_s": time.process_time() - began_s, "profit_eur": -network.objective}


def measured(title: str, *call: object) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.fleet_plan", "--one", json.dumps(call)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode < 0:
        print(f"{title}: stopped without a plan", flush=True)
        return {}
    assert done.returncode == 0, done.stderr
    found: dict[str, float] = json.loads(done.stdout.splitlines()[-1])
    figures = (f"{key} {value:,.2f}" for key, value in found.items() if value is not None)
    print(f"{title}: {', '.join(figures)}", flush=True)
    return found


def main(cases: list[str]) -> None:
    if "energy" in cases:
        ours = measured("1,000 batteries", "planner", 1000, False)
        peer = measured("  PyPSA", "pypsa_lp", 1000)
        print(f"  {peer['cpu_s'] / ours['cpu_s']:.1f} times as fast (target 3)")
        print(f"  {1 - ours['profit_eur'] / peer['profit_eur']:.3%} below it (target 0.5 %)")
    if {"reserve", "growth"} & set(cases):
        ours = measured("1,000 batteries with reserve (target gap 1 %)", "planner", 1000, True)
    if "reserve" in cases:
        limit_s = 12 * ours["cpu_s"]
        measured(f"  plain Pyomo, given {limit_s:.0f} s", "plain_pyomo", 1000, limit_s)
    if "growth" in cases:
        large = measured("10,000 with reserve (target 2,000 MB)", "planner", 10_000, True)
        print(f"  {large['cpu_s'] / ours['cpu_s']:.1f} times the time of 1,000 (target 12)")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        name, *arguments = json.loads(sys.argv[2])
        result = {"planner": planner, "plain_pyomo": plain_pyomo, "pypsa_lp": pypsa_lp}[name](
            *arguments
        )
        print(
            json.dumps(
                result | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000}
            )
        )
    else:
        main(sys.argv[1:] or ["energy", "reserve", "growth"])
