"""The compiled blocks against Pyomo's own reading of them, other solvers, and the LP file."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pyomo.core as pyo
import pytest

from leitwarte.model.limits import PowerLimit
from leitwarte.model.readings import FleetState
from leitwarte.model.reserve import Award
from leitwarte.model.slots import Slots
from leitwarte.planning import compiler
from leitwarte.planning.blocks.objective import GOAL, PROFIT, over_slots
from leitwarte.planning.blocks.spec import BlockSpec, Input
from leitwarte.planning.errors import SetupError
from leitwarte.planning.fleet import Situation
from leitwarte.planning.monolithic import day_model, write_lp
from leitwarte.planning.prepare import rest_of_day_problem, study_problem
from leitwarte.planning.problem import QUICK, THOROUGH
from leitwarte.planning.pyomo_model import PyomoModel
from leitwarte.planning.solve import solve
from tests.planning.test_rest_of_day import book_with
from tests.support.basics import leitwarte
from tests.support.manual import page
from tests.support.servers import require_program
from tests.support.sites import (
    BATTERY,
    BIOMASS,
    DAY,
    LOAD,
    PV,
    SLOTS,
    local,
    make_site,
    series_csv,
    series_of,
    write_site,
)
from tests.support.yardstick import differing_batteries, generated_prices, plain_model, solved

PRICES = generated_prices()
VALUES = PRICES | {"intraday": PRICES["day_ahead"][::-1], "sun": np.linspace(0, 900, 96)}
ALL_KINDS = (BATTERY, PV, BIOMASS | {"ramp_kw_per_min": 10}, LOAD)
ANY_BID = {"min_bid_kw": 0, "step_kw": 0}
PROGRAMS = {"cbc": "cbc", "glpk": "glpsol"}


def day_problem(assets, values, solver="highs", situation=None, **market):
    site = make_site(*assets, series=tuple(values), market=market, planning={"solver": solver})
    return study_problem(site, {k: series_of(v) for k, v in values.items()}, DAY, situation)


def correction(now):
    """With an award, a limit, and a battery below its band."""
    site = make_site(*ALL_KINDS, series=tuple(VALUES))
    situation = Situation(
        FleetState(now),
        soc={"battery": 0.02},
        awards=[Award("fcr", local(20), local(23, 45), 100)],
        limits=[PowerLimit("cable", {"pv": 1.0, "battery": 0.5}, SLOTS, np.full(96, 600.0))],
    )
    series = {key: series_of(each) for key, each in VALUES.items()}
    return rest_of_day_problem(site, series, DAY, situation, book_with(site, 300), may_trade=True)


def long_day():
    day = DAY.replace(month=10, day=25)
    site = make_site(*ALL_KINDS, series=("day_ahead", "sun", "fcr"), market={"rules": "richter"})
    slots = Slots.of_day(day, site.zone)
    assert slots.count == 100
    series = {key: series_of(np.resize(VALUES[key], 100), slots) for key in site.series}
    return study_problem(site, series, day)


@pytest.mark.parametrize(
    "make",
    [
        lambda: day_problem(
            ALL_KINDS, VALUES, concept="fcr", fcr={"min_bid_kw": 200, "step_kw": 50}
        ),
        lambda: day_problem(ALL_KINDS, VALUES, concept="redispatch-up", redispatch_min_up_kw=50),
        lambda: correction(local(10, 8)),
        lambda: correction(local(23, 50)),
        long_day,
    ],
    ids=["reserve", "redispatch", "correction", "last slot", "100 slots"],
)
def test_compiled_blocks_and_pyomos_own_model_agree_on_any_objective(make):
    day, _ = day_model(make(), strict=False, pooled=False)
    compiled, built = day.matrix(), PyomoModel(day).matrix
    count = len(compiled.low)
    for name in ("low", "high", "integer"):
        np.testing.assert_allclose(getattr(built, name)[:count], getattr(compiled, name))
    random = np.random.default_rng(0)
    bounded = np.isfinite(compiled.high) & np.isfinite(compiled.low)
    for weights in (PROFIT, GOAL):
        tilt = 20 * random.normal(size=count) * bounded
        first, second = (
            each.relaxed().solve(
                each.objective(weights) + np.pad(tilt, (0, len(each.low) - count)), {}
            )
            for each in (compiled, built)
        )
        assert second.objective == pytest.approx(first.objective, 1e-7)


def test_a_shrinking_horizon_compiles_nothing_anew(monkeypatch):
    day_model(correction(local(10, 8)), strict=False)
    monkeypatch.setattr(compiler, "_compile", lambda *_: pytest.fail("it was compiled again"))
    for hour in range(11, 24):
        day, _ = day_model(correction(local(hour, 8)), strict=False)
        assert len(day.hours) == 96 - 4 * hour


def test_a_block_that_could_not_be_cut_short_is_refused():
    def define_looking_ahead(b):
        b.p_kw = pyo.Var(b.slots)
        b.rising = pyo.Constraint(range(95), rule=lambda b, t: b.p_kw[t] <= b.p_kw[t + 1])

    with pytest.raises(ValueError, match=r"rising\[0\] refers to a later slot"):
        compiler.FilledBlocks(BlockSpec(define_looking_ahead, {}), np.ones(4))


@pytest.mark.parametrize("slots", [(95,), (0, 95), (92, 93, 94, 95)])
def test_a_constraint_on_the_last_slots_is_refused_rather_than_lost(slots):
    def define_pump(b):
        b.level = pyo.Var(b.slots)
        b.at_end = pyo.Constraint(expr=sum(b.level[t] for t in slots) <= 450)

    with pytest.raises(ValueError, match=r"define_pump: at_end .* last slot"):
        compiler.FilledBlocks(BlockSpec(define_pump, {}), np.ones(92))


def test_an_input_without_a_value_is_named():
    def define_pump(b):
        b.outflow = Input()
        b.p_kw = pyo.Var(b.slots, bounds=(0, b.outflow))

    with pytest.raises(ValueError, match=r"define_pump: .*outflow.* given are hours, outflw"):
        compiler.FilledBlocks(BlockSpec(define_pump, {"outflw": 1}), np.ones(4))


def test_a_new_kind_is_planned_through_one_block():
    def define_on_off(b):
        b.rated_kw, b.cost = Input(), Input()
        b.on = pyo.Var(b.slots, within=pyo.Binary)
        b.p_kw = pyo.Expression(b.slots, rule=lambda b, t: b.rated_kw * b.on[t])
        b.two_hours = pyo.Constraint(expr=sum(b.hours[t] * b.on[t] for t in b.slots) <= 2)
        b.profit = pyo.Expression(expr=-over_slots(b, b.cost, b.p_kw))

    def on_off_block(unit, problem):
        inputs = {"rated_kw": unit.high_kw.max(), "cost": unit.cost_eur_per_mwh}
        return BlockSpec(define_on_off, inputs)

    problem = day_problem([BIOMASS | {"min_kw": 0}], {"day_ahead": np.arange(96) * 10})
    problem = replace(problem, units=(replace(problem.units[0], block=on_off_block),))
    np.testing.assert_allclose(solve(problem, THOROUGH, 100).p_kw[0], [0] * 88 + [500] * 8)


def test_the_manual_names_every_constraint():
    text = page("planning-model")
    problems = (
        correction(local(19)),
        day_problem(ALL_KINDS, VALUES, fcr={"min_bid_kw": 200, "step_kw": 50}),
        day_problem(ALL_KINDS, VALUES, concept="redispatch-up", redispatch_min_up_kw=50),
    )
    models = [PyomoModel(day_model(each, strict=False)[0]).model for each in problems]
    names = {each.local_name for m in models for each in m.component_objects(pyo.Constraint)}
    assert len(names) > 25
    assert [n for n in sorted(names) if f"`{n}`" not in text and not n.endswith("_sum")] == []


def test_pyomo_is_loaded_only_to_build_a_model():
    modules = "leitwarte.kernel.service, leitwarte.planning.solve, leitwarte.studies.backtest.run"
    code = f"import sys, {modules}; print('pyomo' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize("solver", PROGRAMS)
def test_another_solver_earns_what_the_plain_model_does(solver):
    require_program(PROGRAMS[solver])
    batteries, prices = differing_batteries(1), PRICES | {"day_ahead": PRICES["day_ahead"] + 40}
    problem = day_problem(batteries, prices, solver, lot_kw=0, fcr=ANY_BID, afrr=ANY_BID)
    plan = solve(problem, THOROUGH, 100)
    best_eur, _ = solved(plain_model(batteries, prices, 0, 1, whole=False))
    assert plan.profit_eur.sum() == pytest.approx(best_eur, 2 * THOROUGH.gap)
    assert plan.gap <= 2 * THOROUGH.gap


@pytest.mark.parametrize("solver", PROGRAMS)
def test_another_solver_reaches_the_goal_first_in_lots_and_steps(solver):
    require_program(PROGRAMS[solver])
    values = {key: VALUES[key] for key in ("day_ahead", "afrr_up", "sun")}
    market = {"concept": "afrr-up", "afrr": {"min_bid_kw": 200, "step_kw": 100}}
    ours, theirs = (
        solve(day_problem((PV, BIOMASS), values, each, **market), THOROUGH, 100)
        for each in ("highs", solver)
    )
    assert ours.reserve_kw["afrr_up"].any()
    np.testing.assert_allclose(theirs.reserve_kw["afrr_up"], ours.reserve_kw["afrr_up"])
    assert theirs.profit_eur.sum() == pytest.approx(ours.profit_eur.sum(), 2 * THOROUGH.gap)


def test_a_decomposed_fleet_says_that_it_did_not_use_the_other_solver():
    require_program("cbc")
    problem = day_problem(differing_batteries(31), {"day_ahead": PRICES["day_ahead"]}, "cbc")
    assert "with HiGHS and not cbc" in solve(problem, QUICK, 100).notes[0]


@pytest.mark.parametrize(
    ("name", "cause"), [("cbc", "cbc is not installed"), ("true", "knows no solver 'true'")]
)
def test_a_missing_solver_is_named(name, cause, monkeypatch, tmp_path):
    site = write_site(tmp_path, BATTERY, planning={"solver": name})
    monkeypatch.setenv("PATH", str(tmp_path))
    checked = leitwarte("check", site)
    assert checked.returncode == 2
    assert re.search(f"site.toml: planning.solver: .*{cause}", checked.stderr)


def test_a_solver_that_is_missing_at_a_plan_gives_none():
    problem = day_problem([BATTERY], {"day_ahead": 50})
    with pytest.raises(SetupError, match=r"planning\.solver: Pyomo knows no solver 'simplex'"):
        solve(replace(problem, solver="simplex"), QUICK, 10)


def optimum_by_glpsol(path):
    report = path.with_suffix(".txt")
    command = [require_program("glpsol"), "--lp", path, "--mipgap", "1e-5", "-o", report]
    subprocess.run(command, check=True, capture_output=True, timeout=100)
    return float(re.search(r"Objective: +objective = (\S+) \(MAX", report.read_text())[1])


def test_the_command_writes_a_named_model_that_other_solvers_read_by_themselves(tmp_path):
    (tmp_path / "prices.csv").write_text(series_csv(PRICES["day_ahead"] + 40))
    assets = [BATTERY | {"id": key} for key in ("battery-1", "battery_1", "Speicher-Süd")]
    series = {"day_ahead": {"file": "prices.csv"}}
    site = write_site(tmp_path, *assets, BIOMASS, series=series, market={"lot_kw": 0})
    path, command = tmp_path / "day.lp", ("plan", site, "--day", DAY, "--json", "--write-lp")
    profit_eur = json.loads(leitwarte(*command, path, check=True).stdout)["profit_eur"]
    assert "asset(battery_1)_energy_balance(95)" in path.read_text()
    assert optimum_by_glpsol(path) == pytest.approx(profit_eur, 2 * THOROUGH.gap)
    said = subprocess.check_output([require_program("cbc"), path, "solve"], text=True)
    by_cbc = abs(float(re.search(r"Objective value: +(\S+)", said)[1]))  # it minimises
    assert by_cbc == pytest.approx(profit_eur, 2 * THOROUGH.gap)

    refused = leitwarte(*command, tmp_path / "nowhere" / "day.lp")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "--write-lp" in refused.stderr and "No such file" in refused.stderr


def test_the_file_of_a_concept_with_a_goal_keeps_that_goal(tmp_path):
    values = {key: VALUES[key] for key in ("day_ahead", "afrr_up", "sun")}
    market = {"concept": "afrr-up", "afrr": {"min_bid_kw": 100, "step_kw": 100}, "lot_kw": 0}
    problem = day_problem((PV, BIOMASS), values, **market)
    write_lp(problem, tmp_path / "day.lp", THOROUGH, 100)
    profit_eur = solve(problem, THOROUGH, 100).profit_eur.sum()
    assert profit_eur < 0.95 * solve(replace(problem, goal=None), THOROUGH, 100).profit_eur.sum()
    assert optimum_by_glpsol(tmp_path / "day.lp") == pytest.approx(profit_eur, 2 * THOROUGH.gap)
