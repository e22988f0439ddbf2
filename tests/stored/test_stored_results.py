"""The planner and the state estimator give the results stored in the folders beside this file."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from leitwarte.features.forecasts.sources import load_series
from leitwarte.grid.estimation import Estimator
from leitwarte.grid.network import Network
from leitwarte.kernel.loading import load_site
from leitwarte.model.limits import PowerLimit
from leitwarte.model.readings import FleetState
from leitwarte.model.reserve import Award
from leitwarte.model.slots import Slots
from leitwarte.planning.fleet import Situation
from leitwarte.planning.prepare import rest_of_day_problem, study_problem
from leitwarte.planning.problem import QUICK, THOROUGH
from leitwarte.planning.solve import solve
from leitwarte_adapters.grids import read_grid
from tests.planning.test_rest_of_day import book_with
from tests.support.metering import SETTINGS, Read

HERE = Path(__file__).parent


def planning(folder, case):
    site, day = load_site(folder / "site.toml", with_connections=False), case["day"]
    slots = Slots.of_day(day, site.zone)
    series = load_series(site, slots.start, slots.end)
    if "now" in case:
        limits = [
            PowerLimit(each["id"], each["weights"], slots, np.full(slots.count, each["most_kw"]))
            for each in case.get("limits", ())
        ]
        awards = [Award(**each) for each in case.get("awards", ())]
        situation = Situation(
            FleetState(case["now"]), soc=case.get("soc", {}), limits=limits, awards=awards
        )
        book = book_with(site, case["position_kw"])
        problem = rest_of_day_problem(site, series, day, situation, book, may_trade=True)
        plan = solve(problem, QUICK, 200)
    else:
        plan = solve(study_problem(site, series, day), THOROUGH, 200)
    return {
        "profit_eur": plan.profit_eur.sum(),
        "gap": plan.gap,
        "notes": list(plan.notes),
        "p_kw": plan.p_kw,
        "imbalance_kw": plan.imbalance_kw,
        "shortfall_kw": sum(plan.shortfall_kw.values()),
        "redispatch_up_kw": plan.redispatch_up_kw,
        "redispatch_down_kw": plan.redispatch_down_kw,
        **{f"{product}_kw": kw for product, kw in plan.reserve_kw.items()},
    }


def estimation(folder, case):
    network = Network.from_tables(read_grid(folder / "grid.json"), "grid")
    rows = csv.DictReader((folder / "readings.csv").read_text().splitlines())
    readings = {
        row.pop("place"): Read(**{key: float(cell) for key, cell in row.items() if cell})
        for row in rows
    }
    sigma_kva = np.zeros_like(network.injection_kva)
    for each in network.injections:
        sigma_kva[each.bus] += case["pseudo_sigma"] * complex(
            abs(each.kva.real), abs(each.kva.imag)
        )
    estimator = Estimator(network, {place: place for place in readings}, SETTINGS)
    estimate = estimator.estimate(readings, 0 * sigma_kva, network.injection_kva, sigma_kva)
    return {
        "u_pu": estimate.flow.u_pu,
        "u_sigma_pu": estimate.u_sigma_pu,
        "loading_percent": estimate.flow.loading_percent,
        "loading_sigma_percent": estimate.loading_sigma_percent,
        "observed_buses": estimate.observed_buses.tolist(),
        "rejected": sorted(estimate.rejected),
    }


@pytest.mark.parametrize(
    "folder",
    sorted(path.parent for path in HERE.glob("*/*/case.toml")),
    ids=lambda folder: f"{folder.parent.name}/{folder.name}",
)
def test_a_case_gives_its_stored_results(folder):
    case = tomllib.loads((folder / "case.toml").read_text())
    results = {"planning": planning, "estimation": estimation}[folder.parent.name](folder, case)
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        if (tolerance := case["tolerances"].get(name)) is None:
            assert results[name] == expected, name
        else:
            expected = np.array(expected, float)  # null is NaN
            np.testing.assert_allclose(results[name], expected, 0, tolerance, err_msg=name)
