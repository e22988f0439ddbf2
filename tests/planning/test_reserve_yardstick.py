"""Few batteries with reserve, lots and steps, against the plain model."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest

from leitwarte.planning.problem import THOROUGH
from tests.support.sites import make_site, plan_day
from tests.support.yardstick import (
    assert_feasible,
    differing_batteries,
    generated_prices,
    plain_model,
    solved,
)

SHORT = replace(THOROUGH, nodes=1000)


@pytest.mark.study
@pytest.mark.parametrize("seed", range(10))
def test_a_battery_in_lots_comes_within_3_percent_of_the_optimum_without_lots(seed):
    # Lots have a true cost, so no plan can reach that optimum. These days lose 0.1 to 2.7 %.
    batteries, prices = differing_batteries(1, 3000, 4000, seed), generated_prices(seed)
    plan = plan_day(make_site(*batteries, series=tuple(prices)), effort=SHORT, **prices)
    assert_feasible(plan, batteries)
    assert not (plan.day_ahead_kw % 100).any() and not plan.imbalance_kw.any()

    unlotted = plain_model(batteries, prices, 0, 1000, whole=False)
    unlotted.steps.domain = pyo.NonNegativeIntegers
    best_eur, most_eur = solved(unlotted, rel_gap=1e-4)
    profit_eur = plan.profit_eur.sum()
    assert 0.97 * best_eur <= profit_eur <= most_eur
    assert plan.gap < 0.02
