"""`leitwarte study reactive-market`, against Bozionek (2021) and pandapower."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pandapower as pp
import pytest
import typer
from typer.testing import CliRunner

from leitwarte.cli import reactive_study
from leitwarte.model.errors import InputError
from leitwarte.studies.reactive_market import loading
from leitwarte.studies.reactive_market.cases import CASES, MARKETS, Task, run_step
from leitwarte.studies.reactive_market.models import Plant
from leitwarte.studies.reactive_market.tables import grids_table
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.grids.simbench_profiles import PROFILE_ROWS, read_profiles
from tests.support.basics import leitwarte

simbench = pytest.importorskip("simbench")

WINDY = 20000
OVERLOADED = 7
SOURCE_MEANS = {  # cases A and B, and the tolerance
    "hv_u_min_pu": (0.9987, 0.9840, 0.003),
    "hv_u_max_pu": (1.0204, 1.0046, 0.003),
    "mv_u_min_pu": (1.003, 0.9712, 0.003),
    "mv_u_max_pu": (1.0287, 1.0112, 0.003),
    "hv_line_percent": (30.14, 34.58, 2),
    "mv_line_percent": (25.04, 29.52, 2),
    "ehv_hv_trafo_percent": (16.49, 10.65, 2),
    "hv_mv_trafo_percent": (8.31, 10.64, 2),
}


@pytest.fixture(scope="module")
def year():
    return loading.load_year()


@pytest.fixture(scope="module")
def windy(year):
    return run_step(Task(year.models, year.step(WINDY), "quadratic"))


@pytest.fixture
def study(year, monkeypatch):
    """The command in this process, on a year in which no grid can carry the load of one row."""
    factors = {column: values.copy() for column, values in year.factors.items()}
    for column in factors:
        factors[column][OVERLOADED] *= 1000 if column.endswith("load") else 1
    changed = loading.Year(year.models, year.times, factors, year.infeed_kw)
    monkeypatch.setattr(loading, "load_year", lambda: changed)
    app = typer.Typer()
    app.command()(reactive_study.reactive_market)
    with ThreadPoolExecutor(1) as executor:
        monkeypatch.setattr(reactive_study, "running_on", lambda *_: nullcontext(executor))
        yield lambda *given: CliRunner().invoke(app, list(map(str, given)), catch_exceptions=False)


def test_the_grids_are_those_of_the_source(year):
    assert grids_table(year.models).rows == [
        ["1-HV-urban--0-no_sw", "1", "110", "82", "490.08", "322.7"],
        ["1-MV-rural--0-sw", "5", "20", "97", "17.26", "13.4"],
        ["1-MV-semiurb--0-sw", "3", "20", "117", "31.64", "12.2"],
        ["1-MV-urban--0-sw", "2", "10", "144", "49.71", "3.1"],
        ["1-MV-comm--0-sw", "3", "20", "107", "34.48", "9.7"],
    ]
    farms = [plant.units for plant in year.models.hv.plants if plant.is_wind]
    assert (len(farms), sum(farms)) == (19, 105)
    assert sum(plant.units for plant in year.models.hv.plants) == 115


def test_the_separate_models_add_up_to_the_combined_one(year):
    models, factors = year.models, year.step(WINDY).factors
    parts = [models.hv, *(models.mv[operator.kind] for operator in models.operators)]
    background_kva = sum(part.case(factors).background_kva.sum() for part in parts)
    assert background_kva == pytest.approx(models.combined.case(factors).background_kva.sum())
    combined = {plant.name: plant for plant in models.combined.plants}
    assert len(combined) == sum(len(part.plants) for part in parts)
    for operator in models.operators:
        for plant in models.mv[operator.kind].plants:
            twin = combined[operator.plant_names[plant.name]]
            assert twin._replace(name=plant.name, bus=plant.bus) == plant


def test_steps_are_spread_evenly_by_infeed(year):
    assert len(year.times) == PROFILE_ROWS
    assert year.step(0).time == "2016-01-01 00:00"
    below = [(year.infeed_kw < year.infeed_kw[row]).mean() for row in year.spread(4)]
    assert sorted(below) == pytest.approx([1 / 8, 3 / 8, 5 / 8, 7 / 8], abs=1e-3)
    assert year.spread(PROFILE_ROWS) == list(range(PROFILE_ROWS))


def test_a_farm_bids_as_its_turbines_do():
    farm = Plant("farm", 0, 10_000, "wind", 10_000, is_wind=True)  # 10.53 MVA, so four turbines
    curve = farm.provider({"wind": 1}).curve
    assert (curve.low_kvar, curve.high_kvar) == pytest.approx((-3300, 3300))
    assert [curve.at(2000), farm.cost_eur_per_h(2000)] == pytest.approx([4 * 247 * 0.5**2] * 2)
    mandatory = [farm.mandatory_kvar({"wind": share}) for share in (0.5, 0.6, 0.75, 1)]
    assert mandatory == pytest.approx([0, -500, -1900, -3300])


def test_one_row(windy):
    cost = {case: figures["cost_eur_per_h"] for case, figures in windy.cases.items()}
    assert not windy.failures
    assert cost["EPF3"] == pytest.approx(cost["B"], rel=0.03)
    assert cost["EPF3"] < min(cost["EPF1"], cost["EPF2"])
    assert windy.cases["EPF2"]["profit_eur_per_h"] > 0 > windy.cases["EPF1"]["profit_eur_per_h"]
    for case in ("B", *MARKETS):
        figures = windy.cases[case]
        assert figures["exchange_kvar"] == pytest.approx(0, abs=1)
        assert figures["broken_limits"] == 0
    for case in MARKETS:  # the same setpoints; only the losses move with the voltage
        assert windy.combined[case]["mv_plants_kvar"] == pytest.approx(
            windy.cases[case]["mv_plants_kvar"]
        )
        assert windy.combined[case]["cost_eur_per_h"] == pytest.approx(cost[case], abs=5)


def test_a_failed_step_is_listed_and_in_no_mean(study, windy, tmp_path):
    files = ["--csv", tmp_path / "steps.csv", "--html", tmp_path / "report.html"]
    result = study("--rows", f"{WINDY}, {OVERLOADED}", "--json", *files)
    found = json.loads(result.stdout)
    assert found["rows"] == [WINDY]
    assert [(each["row"], each["case"]) for each in found["failed"]] == [
        (OVERLOADED, case) for case in CASES
    ]
    for case in CASES:
        for key in ("cost_eur_per_h", "loss_eur_per_h"):
            assert found["cases"][case][key] == pytest.approx(windy.cases[case][key])
    lines = list(csv.DictReader((tmp_path / "steps.csv").read_text().splitlines()))
    assert [line["cost_eur_per_h"] for line in lines if line["failure"]] == [""] * 5
    assert len(lines) == 5 + 3 + 5
    for text in (result.stderr, (tmp_path / "report.html").read_text()):
        assert "2016-01-01 01:45" in text


def test_no_figures_without_a_step(study):
    result = study("--rows", OVERLOADED, "--json")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "does not converge" in result.stderr


def test_the_table(study):
    shown = study("--steps", 1, "--shape", "piecewise").stdout
    assert "1 step, piecewise bids" in shown
    assert shown.count("Total cost, mean [EUR/h]") == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--rows", "35136"], "'35136' is no row; they run from 0 to 35135"),
        (["--rows", "1,-2"], "'-2' is no row"),
        (["--rows", ""], "'' is no row"),
        (["--rows", "3,3"], "3 is given twice"),
        (["--steps", "0"], "0 is not between 1 and 35136"),
        (["--rows", "1", "--steps", "1"], "not both"),
    ],
)
def test_bad_input(study, arguments, message):
    with pytest.raises(InputError, match=message):
        study(*arguments)


def test_an_unknown_profile_is_named():
    with pytest.raises(BadInputError, match=r"has no column .*WP99"):
        read_profiles("RES", ["WP1", "WP99"])


@pytest.mark.study
def test_present_practice_agrees_with_pandapower(windy):
    """From SimBench's own loader, with none of the study's code."""
    net = simbench.get_simbench_net(loading.COMBINED_CODE)
    load, sgen = net.load, net.sgen
    loads, feeds = net.profiles["load"].iloc[WINDY], net.profiles["renewables"].drop(columns="time")
    for table in (load, sgen):
        table["in_service"] = ~table.subnet.str.fullmatch(r"HV2_MV\d_eq")
    load["p_mw"] *= loads[load.profile + "_pload"].to_numpy(float)
    load["q_mvar"] *= loads[load.profile + "_qload"].to_numpy(float)
    peak_mw = sgen.p_mw * feeds.max()[sgen.profile].to_numpy()
    sgen["p_mw"] *= feeds.iloc[WINDY][sgen.profile].to_numpy()
    offers = np.where(
        sgen.voltLvl == 3,
        (sgen.type == "Wind") | (sgen.profile == "mv_add2"),
        sgen.type != "lv_RES",
    )
    share = np.interp(sgen.p_mw / peak_mw, [0.5, 0.6, 0.9], [0, 0.05, 0.33])
    sgen["q_mvar"] = np.where(offers, -share * peak_mw, 0)
    net.ext_grid["vm_pu"], net.trafo["tap_changer_type"] = 1.0, "Ratio"
    pp.runpp(net, numba=False)
    ours, mv_pu = windy.cases["A"], net.res_bus.vm_pu[net.bus.vn_kv < 110]
    loss_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert ours["loss_eur_per_h"] == pytest.approx(34.1 * loss_mw, rel=1e-4)
    assert ours["exchange_kvar"] == pytest.approx(-1000 * net.res_ext_grid.q_mvar.sum(), rel=1e-4)
    assert [ours["mv_u_min_pu"], ours["mv_u_max_pu"]] == pytest.approx(
        [mv_pu.min(), mv_pu.max()], abs=1e-5
    )
    assert ours["hv_line_percent"] == pytest.approx(net.res_line.loading_percent.max(), abs=0.01)


@pytest.fixture(scope="module")
def sixty():
    result = leitwarte("study", "reactive-market", "--workers", 1, "--json", check=True)
    found = json.loads(result.stdout)
    assert (len(found["rows"]), found["failed"]) == (60, [])
    return found["cases"]


@pytest.mark.study
@pytest.mark.timeout(720)
class TestSixtySteps:
    @pytest.mark.xfail(strict=True, raises=AssertionError, reason="5.07 % above; see the docs")
    def test_the_optimum_s_cost(self, sixty):
        assert sixty["B"]["cost_eur_per_h"] == pytest.approx(11235.65, rel=0.05)

    def test_loss_costs(self, sixty):
        assert sixty["B"]["loss_eur_per_h"] == pytest.approx(87.03, rel=0.05)
        assert sixty["A"]["loss_eur_per_h"] == pytest.approx(79.73, rel=0.05)

    @pytest.mark.parametrize("key", SOURCE_MEANS)
    def test_voltages_and_loadings(self, sixty, key):
        *theirs, tolerance = SOURCE_MEANS[key]
        assert [sixty["A"][key], sixty["B"][key]] == pytest.approx(theirs, abs=tolerance)

    def test_overvoltage_in_present_practice(self, sixty):
        assert 4 <= sixty["A"]["mv_overvoltage_steps_percent"] <= 9

    @pytest.mark.parametrize(
        ("case", "low", "high"), [("EPF1", 12, 35), ("EPF2", 12, 35), ("EPF3", -0.5, 3)]
    )
    def test_the_market_against_the_optimum(self, sixty, case, low, high):
        assert low <= sixty[case]["above_b_percent"] <= high
