"""A year of all eight concepts for the example plant, and sample days beside a plain Pyomo model.

Run from the project's folder: python -m benchmarks.backtest_year FOLDER [--sample-only]
FOLDER holds the five data files that docs/backtests.md names. The site is the one on that page.
"""

import argparse
import json
import re
import resource
import time
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from benchmarks.harness import scratch
from leitwarte.features.forecasts.sources import load_series
from leitwarte.forecast.outlook import Outlook
from leitwarte.kernel.loading import load_site
from leitwarte.model.settings import CONCEPTS
from leitwarte.model.slots import Slots
from leitwarte.planning.concepts import with_concept
from leitwarte.planning.prepare import study_problem
from leitwarte.planning.problem import THOROUGH
from leitwarte.planning.solve import solve
from tests.support.basics import ROOT, leitwarte

SAMPLE = [date(2024, month, 15) for month in (2, 4, 6, 8)]
PRODUCTS = ("fcr", "afrr_up", "afrr_down")
BIOMASS_MW = 0.11818
COST = {"wind": 26.8, "pv": 15, "biomass": 30}


def write_documented_site(folder: Path, data: Path) -> Path:
    page = (ROOT / "docs" / "backtests.md").read_text().partition("## The year 2024")[2]
    site, inventory = re.findall(r"```(?:toml|csv)\n(.*?)```", page, re.DOTALL)
    for name in set(re.findall(r'file = "(.+?)"', site)):
        (folder / name).symlink_to(data.absolute() / name)
    (folder / "plant.csv").write_text(inventory)
    (folder / "site.toml").write_text(site)
    return folder / "site.toml"


def plain_profit_eur(concept: str, most_mw: dict, prices: dict) -> float:
    """Richter's model row by row, in MW, with the products of 2024."""
    m, slots, regional = pyo.ConcreteModel(), range(96), concept == "regional"
    m.p = pyo.Var(list(COST), slots, within=pyo.NonNegativeReals)
    m.lots = pyo.Var(slots, within=pyo.NonNegativeIntegers)
    m.bid = pyo.Var(PRODUCTS, range(6), within=pyo.NonNegativeIntegers)
    m.share = pyo.Var(["fcr", "afrr"], ["up", "down"], slots, within=pyo.NonNegativeReals)
    m.rows, profit = pyo.ConstraintList(), 0
    factor = 0.97 if concept == "adherence" else 1
    for t in slots:
        high = {kind: factor * most_mw[kind][t] for kind in ("wind", "pv")}
        for kind, mw in high.items():
            m.p[kind, t].setub(mw)
        m.p["biomass", t].bounds = (0.4 * BIOMASS_MW, BIOMASS_MW)
        m.rows.add(sum(m.p[kind, t] for kind in COST) == 0.1 * m.lots[t])
        if t % 4 and not regional:
            m.rows.add(m.lots[t] == m.lots[t - 1])
        output, biomass, fcr = (
            m.p["wind", t] + m.p["pv", t],
            m.p["biomass", t],
            m.bid["fcr", t // 16],
        )
        rooms = {
            "up": (sum(high.values()) - output, BIOMASS_MW - biomass),
            "down": (output, biomass - 0.4 * BIOMASS_MW),
        }
        for side, (weather, fuel) in rooms.items():
            for product, reach in (("fcr", 0.01), ("afrr", 0.5)):
                m.share[product, side, t].setub(reach * BIOMASS_MW)
                m.rows.add(m.share[product, side, t] <= fuel)
            m.rows.add(fcr <= weather + m.share["fcr", side, t])
            m.rows.add(fcr + m.bid[f"afrr_{side}", t // 16] <= weather + m.share["afrr", side, t])
        profit += (70 if regional else prices["day_ahead"][t] - 0.04) * 0.1 * m.lots[t] / 4
        profit += sum(prices[each][t] * m.bid[each, t // 16] for each in PRODUCTS) / 4
        profit -= sum(cost * m.p[kind, t] for kind, cost in COST.items()) / 4
    goal = None
    if concept.startswith("redispatch"):
        m.bid.fix(0)
        goal = (-1 if concept.endswith("up") else 1) * sum(m.lots.values())
    elif (product := concept.replace("-", "_")) in PRODUCTS:
        goal = sum(m.bid[product, :])
    solver = pyo.SolverFactory("appsi_highs")
    solver.config.mip_gap = THOROUGH.gap
    m.aim = pyo.Objective(expr=profit if goal is None else goal, sense=pyo.maximize)
    if goal is not None:
        solver.solve(m)
        m.rows.add(goal >= round(pyo.value(goal)))
        m.aim.expr = profit
    solver.solve(m)
    return pyo.value(profit) - (916_265.79 if regional else 934_265.79) / 365


def sample_days(site_file: Path) -> None:
    site = load_site(site_file)
    # The plain model lets reserve rest on the whole forecast.
    site = replace(site, market=site.market.model_copy(update={"reserve_reliability_percent": 0}))
    ours_s = plain_s = worst_eur = 0.0
    for day in SAMPLE:
        slots = Slots.of_day(day, site.zone)
        outlook = Outlook(site, series := load_series(site, slots.start, slots.end), slots)
        prices = {name: outlook.values(name).tolist() for name in ("day_ahead", *PRODUCTS)}
        most_mw = {
            kind: np.sum([outlook.forecast_kw(plant) / 1000 for plant in site.users_of[name]], 0)
            for kind, name in (("wind", "wind"), ("pv", "sun"))
        }
        for concept in CONCEPTS:
            began_s = time.process_time()
            plan = solve(study_problem(with_concept(site, concept), series, day), THOROUGH, 600)
            between_s = time.process_time()
            plain_eur = plain_profit_eur(concept, most_mw, prices)
            ours_s += between_s - began_s
            plain_s += time.process_time() - between_s
            worst_eur = max(worst_eur, abs(plan.profit_eur.sum() - plain_eur))
    count = len(SAMPLE) * len(CONCEPTS)
    print(f"Scheduling {len(SAMPLE)} days under {len(CONCEPTS)} concepts, CPU time for each:")
    print(
        f"  Leitwarte {1000 * ours_s / count:.0f} ms, plain Pyomo {1000 * plain_s / count:.0f} ms"
    )
    print(f"  their profits differ by {worst_eur:.2f} EUR at most")


def whole_year(site_file: Path) -> None:
    options = ["--from", "2024-01-01", "--to", "2024-12-31", "--concepts", "all", "--workers", 2]
    began_s = time.monotonic()
    done = leitwarte("backtest", site_file, *options, "--json", check=True)
    wall_s, used = time.monotonic() - began_s, resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"2024, {len(json.loads(done.stdout)['days']):,} days × concepts with their delivery:")
    print(
        f"  {wall_s:.0f} s on two workers, {used.ru_utime + used.ru_stime:.0f} CPU s; target 900 s"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sample-only", action="store_true")
    arguments = parser.parse_args()
    with scratch() as folder:
        written = write_documented_site(folder, arguments.folder)
        sample_days(written)
        if not arguments.sample_only:
            whole_year(written)
