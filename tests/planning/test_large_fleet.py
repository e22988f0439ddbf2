"""The decomposition against the plain model, and under limits, positions and awards."""

import time

import numpy as np
import pytest

from leitwarte.model.limits import PowerLimit
from leitwarte.model.readings import FleetState
from leitwarte.planning import decompose
from leitwarte.planning.adherence import delivery_problem
from leitwarte.planning.fleet import Situation
from leitwarte.planning.outcome import plan_from
from leitwarte.planning.prepare import study_problem
from leitwarte.planning.problem import THOROUGH
from leitwarte.planning.solution import Schedules, Solution
from leitwarte.planning.solve import solve
from tests.support.sites import DAY, PV, SLOTS, by_hour, local, make_site, series_of
from tests.support.yardstick import (
    assert_feasible,
    differing_batteries,
    generated_prices,
    plain_model,
    solved,
)

PRICES = generated_prices()
ENERGY = {"day_ahead": PRICES["day_ahead"]}


def problem_of(assets, values, situation=None, **market):
    site = make_site(*assets, series=tuple(values), market=market)
    return study_problem(site, {k: series_of(v) for k, v in values.items()}, DAY, situation)


@pytest.mark.parametrize(("count", "values", "within"), [(40, ENERGY, 0.005), (9, PRICES, 0.05)])
def test_the_plain_models_optimum_lies_between_plan_and_bound(count, values, within):
    batteries, any_bid = differing_batteries(count), {"min_bid_kw": 0, "step_kw": 0}
    problem = problem_of(batteries, values, lot_kw=0, fcr=any_bid, afrr=any_bid)
    solution = decompose.Decomposition(problem, THOROUGH, time.monotonic() + 200).solve()
    plan = plan_from(problem, solution)
    assert_feasible(plan, batteries)
    best_eur, _ = solved(plain_model(batteries, values, 0, 1, whole=False))
    assert plan.profit_eur.sum() == pytest.approx(solution.objective_eur, 1e-4)
    assert (1 - within) * best_eur <= plan.profit_eur.sum() <= best_eur + 1e-6
    assert best_eur <= solution.bound_eur * (1 + 1e-4) <= (1 + within) * best_eur


def test_small_batteries_fill_whole_lots_and_steps_and_can_then_deliver_them():
    batteries = differing_batteries(200, 5, 30)
    problem = problem_of([*batteries, PV], {**ENERGY, "fcr": PRICES["fcr"], "sun": 330})
    plan = solve(problem, THOROUGH, 200)
    assert_feasible(plan, batteries)
    assert plan.reserve_kw["fcr"].any() and not (plan.reserve_kw["fcr"] % 1000).any()
    np.testing.assert_allclose(plan.net_kw, plan.day_ahead_kw, atol=0.01)
    assert not (plan.day_ahead_kw % 100).any()

    again = solve(delivery_problem(problem, plan, {}), THOROUGH, 200)
    assert_feasible(again, batteries, ends_charged=False)
    assert again.shortfall_kw["fcr"].sum() <= 0.01 * plan.reserve_kw["fcr"].sum()
    assert np.abs(again.imbalance_kw).sum() <= 0.02 * np.abs(plan.day_ahead_kw).sum()


@pytest.mark.parametrize("count", [35, 39, 49, 55, 63])
def test_the_last_lots_do_not_eat_into_a_final_charge(count):
    batteries = differing_batteries(count)
    plan = solve(problem_of(batteries, ENERGY), THOROUGH, 200)
    assert_feasible(plan, batteries)
    assert not (plan.day_ahead_kw % 100).any() and plan.gap < 0.01


def test_limits_overrides_and_odd_charges_are_kept():
    batteries = differing_batteries(100)
    north = {each["id"]: 0.5 + number / 100 for number, each in enumerate(batteries[:50])}
    limits = [
        PowerLimit("north", north, SLOTS, np.full(96, 3000.0)),
        PowerLimit("pinned", {"battery-60": -1.0}, SLOTS, by_hour(np.inf, {13: -20})),
    ]
    situation = Situation(
        FleetState(SLOTS.start, available_kw={"battery-63": 0.0}),
        soc={"battery-61": 0.0},
        held={"battery-62": (10.0, local(1))},
        limits=limits,
    )
    plan = solve(problem_of(batteries, ENERGY, situation), THOROUGH, 200)
    used_kw = sum(weight * plan.p_kw[plan.rows[key]] for key, weight in north.items())
    assert 2900 < used_kw.max() <= 3000.01
    assert plan.p_kw[60, 52:56].min() >= 20 - 1e-6
    assert plan.soc[61, 1:].min() >= batteries[61]["soc_min"] - 1e-6
    np.testing.assert_allclose(plan.p_kw[62:64, :4], [[10] * 4, [0] * 4], atol=1e-6)
    assert_feasible(plan, batteries[:61])
    assert (plan.notes, plan.gap < 0.05) == ((), True)


def test_out_of_time_the_plan_is_still_feasible_and_the_bound_still_true(monkeypatch):
    batteries = differing_batteries(80)
    problem = problem_of(batteries, ENERGY)
    best_eur = solve(problem, THOROUGH, 200).profit_eur.sum()
    monkeypatch.setattr(decompose, "ANSWER_TIME", 0.0)
    plan = solve(problem, THOROUGH, 200)
    assert_feasible(plan, batteries)
    assert 0 < plan.profit_eur.sum() < best_eur <= plan.profit_eur.sum() * (1 + plan.gap)


def test_a_plan_that_ends_below_the_final_charge_says_so():
    battery = differing_batteries(1)[0] | {"discharge_efficiency": 1.0}
    problem, p_kw = problem_of([battery], ENERGY, lot_kw=0), np.zeros((1, 96))
    p_kw[0, -1] = 20
    solution = Solution(Schedules(p_kw[:0], {}), Schedules(p_kw, {}), [p_kw[0]], {})
    notes = plan_from(problem, solution).notes
    assert notes == ("the day ends 5.0 kWh below the final charge of battery-0",)
