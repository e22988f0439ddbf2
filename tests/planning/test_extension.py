"""A site's own `extend(model, problem)`: honoured in the final plan, or refused by name."""

import json
from textwrap import dedent, indent

import numpy as np
import pyomo.core as pyo
import pytest

from leitwarte.features.trading.solver import Solver
from leitwarte.kernel.loading import load_site
from leitwarte.model.errors import InputError
from leitwarte.model.readings import FleetState
from leitwarte.planning.errors import SetupError
from leitwarte.planning.fleet import Situation
from leitwarte.planning.prepare import rest_of_day_problem, study_problem
from leitwarte.planning.problem import QUICK, THOROUGH
from leitwarte.planning.solve import solve
from tests.planning.test_rest_of_day import book_with
from tests.support.basics import leitwarte
from tests.support.manual import blocks, page
from tests.support.parts import trading_in
from tests.support.servers import require_program
from tests.support.sites import (
    BATTERY,
    DAY,
    PV,
    local,
    make_site,
    series_csv,
    series_of,
    write_site,
)
from tests.support.stepped import stepped
from tests.support.yardstick import (
    assert_feasible,
    differing_batteries,
    generated_prices,
    plain_model,
    solved,
)

PRICES = generated_prices()
ENERGY = {"day_ahead": PRICES["day_ahead"]}
FILES = {"day_ahead": {"file": "prices.csv"}}
EXTEND = {"extend": "rules.py:extend"}
CAP = 'model.cap = pyo.Constraint(model.slots, rule=lambda m, t: m.asset["{}"].p_kw[t] <= {})'


def write_rules(folder, body):
    """The body starts in line 4."""
    head = "import pyomo.core as pyo\n\ndef extend(model, problem):\n"
    (folder / "rules.py").write_text(head + indent(dedent(body).strip(), "    ") + "\n")


def planned(folder, body, assets=(BATTERY,), values=ENERGY, solver="highs", **market):
    write_rules(folder, body)
    tables = {"planning": EXTEND | {"solver": solver}, "market": {"lot_kw": 0} | market}
    site = make_site(*assets, folder=folder, series=tuple(values), **tables)
    series = {key: series_of(each) for key, each in values.items()}
    return solve(study_problem(site, series, DAY), THOROUGH, 100)


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_constraints_bounds_and_costs_give_the_plain_models_optimum(tmp_path, solver):
    assert solver == "highs" or require_program(solver)
    batteries = differing_batteries(2, 400, 600)
    body = """
        first, second = model.asset["battery-0"], model.asset["battery-1"]
        model.cable = pyo.Constraint(
            model.slots, rule=lambda m, t: first.p_kw[t] + second.p_kw[t] <= 500
        )
        first.p_kw[78].fix(0)
        second.p_kw[52].setlb(-20)
        model.peak_kw = pyo.Var()
        model.peak = pyo.Constraint(model.slots, rule=lambda m, t: -first.p_kw[t] <= m.peak_kw)
        model.objective.expr -= 0.1 * model.peak_kw
    """
    plan = planned(tmp_path, body, batteries, solver=solver)
    assert_feasible(plan, batteries)
    assert plan.net_kw.max() == pytest.approx(500)
    assert plan.p_kw[0, 78] == pytest.approx(0, abs=1e-4) and plan.p_kw[1, 52] >= -20 - 1e-4

    plain = plain_model(batteries, ENERGY, 0, 1)
    p_kw = [[plain.discharge[n, t] - plain.charge[n, t] for t in range(96)] for n in (0, 1)]
    plain.peak = pyo.Var()
    for first, second in zip(*p_kw, strict=True):
        plain.rows.add(first + second <= 500)
        plain.rows.add(-first <= plain.peak)
    plain.rows.add(p_kw[0][78] == 0)
    plain.rows.add(p_kw[1][52] >= -20)
    plain.profit.expr -= 0.1 * plain.peak
    best_eur, _ = solved(plain, rel_gap=1e-5)
    reached_eur = plan.profit_eur.sum() + 0.1 * plan.p_kw[0].min()
    assert reached_eur == pytest.approx(best_eur, 2 * THOROUGH.gap)


def test_the_manuals_example_holds(tmp_path):
    (tmp_path / "rules.py").write_text(blocks(page("planning-model"), "python")[0])
    battery = BATTERY | {"id": "battery-1"}
    site = make_site(battery, folder=tmp_path, planning=EXTEND, market={"lot_kw": 0})
    plan = solve(
        study_problem(site, {"day_ahead": series_of(PRICES["day_ahead"])}, DAY), QUICK, 100
    )
    assert plan.p_kw[0, 72:80].max() == pytest.approx(200)
    assert plan.p_kw[0].max() > 900


def test_plants_of_one_cost_are_not_pooled_behind_its_back(tmp_path):
    plants = (PV | {"id": "east"}, PV | {"id": "west"})
    plan = planned(tmp_path, CAP.format("west", 100), plants, {"day_ahead": 50, "sun": 800})
    np.testing.assert_allclose(plan.p_kw, [[800] * 96, [100] * 96])


def test_it_holds_on_several_batteries_with_reserve_and_lots(tmp_path):
    batteries, values = differing_batteries(2, 900, 1000), ENERGY | {"fcr": PRICES["fcr"]}
    values["day_ahead"] = np.repeat(values["day_ahead"][::4], 4)
    plan = planned(
        tmp_path, CAP.format("battery-1", 37), batteries, values, lot_kw=100, rules="richter"
    )
    assert_feasible(plan, batteries)
    assert 0 < plan.p_kw[1].max() <= 37 + 1e-4 and not (plan.day_ahead_kw % 100).any()


def test_a_small_trade_that_it_demands_is_not_left_to_tracking(tmp_path):
    write_rules(
        tmp_path, 'model.c = pyo.Constraint(expr=model.market["intraday"].traded_kw[8] == 2)'
    )
    tables = {"planning": EXTEND, "market": {"lot_kw": 0}, "series": ("day_ahead", "intraday")}
    site = make_site(BATTERY, folder=tmp_path, **tables)
    series = {"day_ahead": series_of(50), "intraday": series_of(50)}
    situation = Situation(FleetState(local(12)))
    problem = rest_of_day_problem(
        site, series, DAY, situation, book_with(site, 100), may_trade=True
    )
    assert problem.venues[0].least_kw > 2
    assert solve(problem, QUICK, 100).intraday_kw[8] == pytest.approx(2)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('x = 1\nmodel.asset["batery"]', r"fails in line 5: KeyError: .*'batery'"),
        ("raise SystemExit(3)", "fails in line 4: SystemExit: 3"),
        ("model.c = pyo.Constraint(model.slots, rule=lambda m, t: 1 / 0)", "line 4: ZeroDivision"),
        ('model.c = pyo.Constraint(expr=model.asset["battery"].p_kw[0] ** 2 <= 1)', "c nonlinear"),
        (CAP.format("battery", 'float("nan")'), r"cap\[0\]"),
        ('model.s = pyo.SOSConstraint(var=model.asset["battery"].p_kw, sos=1)', "SOSConstraint"),
        ("model.second = pyo.Objective(expr=0)", "2 active objectives"),
        ('return model.asset["battery"].p_kw[0] <= 1', "returns a constraint"),
        ("model.x = pyo.Var()\nmodel.objective.expr += model.x", "unbounded"),
        ('model.asset["battery"].p_kw[0].setub(float("nan"))', "nan"),
        ("model.x = pyo.Var()\nmodel.x.fix()\nmodel.c = pyo.Constraint(expr=model.x <= 1)", "c "),
        (CAP.format("battery", "(-2000 if t == 7 else 9)"), r"infeasible: its constraint cap\[7\]"),
        ('model.asset["battery"].charge_kw[3].fix(2000)', "infeasible: the bounds and fixed"),
    ],
)
def test_a_faulty_extension_is_named_with_its_cause(tmp_path, body, cause):
    with pytest.raises(SetupError, match=rf"planning\.extend: rules\.py:extend .*{cause}"):
        planned(tmp_path, body)


def test_a_decomposed_fleet_keeps_limits_on_power(tmp_path):
    batteries = differing_batteries(40)
    body = f"""
        {CAP.format("battery-3", 11)}
        model.asset["battery-4"].p_kw[78].fix(-5)
        north = [model.asset[f"battery-{{n}}"].p_kw for n in range(20)]
        model.cable = pyo.Constraint(model.slots, rule=lambda m, t: sum(p[t] for p in north) <= 900)
    """
    plan = planned(tmp_path, body, batteries, lot_kw=100)
    assert_feasible(plan, batteries)
    assert plan.p_kw[3].max() == pytest.approx(11) and plan.p_kw[4, 78] == pytest.approx(-5)
    assert 850 < plan.p_kw[:20].sum(axis=0).max() <= 900.001


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('model.c = pyo.Constraint(expr=sum(model.asset["battery-1"].p_kw[:]) <= 0)', "for c, "),
        ('model.asset["battery-1"].stored_kwh[5].setlb(0)', "line 4: .*'stored_kwh'"),
        ("model.objective = pyo.Objective(expr=0)", "the objective"),
        (CAP.format("battery-1", -5000), "for cap, .*missed by up to"),
    ],
)
def test_what_a_decomposed_fleet_cannot_honour_is_refused(tmp_path, body, cause):
    with pytest.raises(SetupError, match=rf"planning\.extend: rules\.py:extend .*{cause}") as error:
        planned(tmp_path, body, differing_batteries(31))
    assert "decomposed" in str(error.value)


@pytest.mark.parametrize(
    ("reference", "source", "cause"),
    [
        ("rules.py", "", "must be FILE:FUNCTION"),
        ("other.py:extend", "", "there is no file .*other.py"),
        ("rules.py:extend", "x = 1\ndef extend(:", "rules.py, line 2: not valid Python"),
        ("rules.py:extend", "def extent(model, problem): ...", "has no function extend"),
        ("rules.py:extend", "def extend(model): ...", "must take two arguments"),
        ("rules.py:extend", "\nimport no_such_module", "fails in line 2: ModuleNotFoundError"),
        ("rules.py:extend", "import os\nos._exit(7)", r"cannot be loaded: .*exit status 7"),
    ],
)
def test_reading_the_site_names_an_extension_that_cannot_run(tmp_path, reference, source, cause):
    (tmp_path / "rules.py").write_text(source)
    with pytest.raises(InputError, match=rf"site\.toml: planning\.extend: .*{cause}"):
        load_site(write_site(tmp_path, BATTERY, planning={"extend": reference}))


def test_plan_and_backtest_follow_the_file_as_it_is_edited(tmp_path):
    (tmp_path / "prices.csv").write_text(series_csv(PRICES["day_ahead"]))
    site = write_site(tmp_path, BATTERY, series=FILES, planning=EXTEND, market={"lot_kw": 0})
    backtest = ("backtest", site, "--from", DAY, "--to", DAY, "--workers", 1, "--json")
    write_rules(tmp_path, f"print('hello')\n{CAP.format('battery', 50)}")
    written = ("plan", site, "--day", DAY, "--json", "--write-lp", tmp_path / "day.lp")
    plan = json.loads(leitwarte(*written, check=True).stdout)
    assert max(plan["assets"]["battery"]["p_kw"]) == pytest.approx(50)
    assert "c_u_cap(95)_" in (tmp_path / "day.lp").read_text()
    (day,) = json.loads(leitwarte(*backtest, check=True).stdout)["days"]
    assert day["profit_eur"] == pytest.approx(plan["profit_eur"], abs=0.01)

    write_rules(tmp_path, CAP.format("battery", -2000))  # so the kept day must not be reused
    for command in (("plan", site, "--day", DAY), backtest):
        refused = leitwarte(*command)
        assert (refused.returncode, refused.stdout) == (2, "")
        assert "rules.py:extend makes the model infeasible" in refused.stderr


async def test_in_the_daemon_it_holds_and_after_a_failure_the_last_plan_stays(tmp_path):
    write_rules(
        tmp_path, f"assert problem.slots.count > 19, 'too late'\n{CAP.format('battery', 50)}"
    )
    site = make_site(BATTERY, folder=tmp_path, planning=EXTEND, site={"mode": "automatic"})
    async with stepped(site, local(19), day_ahead=series_of(PRICES["day_ahead"])) as day:
        trading_in(day.daemon).planner.solver = solver = Solver(60)
        try:
            await day.step()
            await day.until(local(19, 8))
            plan = trading_in(day.daemon).plans.latest[DAY]
            assert plan.p_kw.max() == pytest.approx(50) and "solver" not in day.alarms()
            await day.until(local(19, 23))
        finally:
            await solver.stop()
        assert "rules.py:extend fails in line 4: AssertionError: too late" in day.alarms()["solver"]
        assert trading_in(day.daemon).plans.latest[DAY] is plan
