from datetime import date

import numpy as np
import pytest

from leitwarte.model.errors import InputError
from leitwarte.planning.outcome import NoPlanError, plan_from
from leitwarte.planning.prepare import study_problem
from leitwarte.planning.solution import Schedules, Solution
from tests.support.sites import (
    BATTERY,
    BIOMASS,
    DAY,
    LOAD,
    PV,
    by_hour,
    make_site,
    plan_day,
    series_of,
)

ANY_AMOUNT = {"lot_kw": 0, "day_ahead_fee_eur_per_mwh": 0}


@pytest.mark.parametrize(
    ("intraday", "market", "published_eur"),
    [(40, "day_ahead_kw", -1400.05), (60, "intraday_kw", -1200.97)],
)
def test_the_flat_day_of_richters_example_plant(intraday, market, published_eur):
    site = make_site(
        {"id": "w", "kind": "wind", "rated_kw": 3504.7, "forecast": "w", "cost_eur_per_mwh": 26.8},
        {
            "id": "b",
            "kind": "biomass",
            "rated_kw": 118.18,
            "min_kw": 47.272,
            "cost_eur_per_mwh": 30,
        },
        series=("day_ahead", "intraday", "w"),
        market={"rules": "richter"},
    )
    plan = plan_day(site, day_ahead=50, intraday=intraday, w=2000)
    np.testing.assert_allclose(getattr(plan, market), 2100)
    fixed_cost_eur = 2559.63
    assert plan.profit_eur.sum() - fixed_cost_eur == pytest.approx(published_eur, abs=0.01)


def test_pv_is_curtailed_below_its_cost_and_sold_in_whole_lots():
    site = make_site(PV | {"cost_eur_per_mwh": 15})
    plan = plan_day(site, day_ahead=by_hour(50, {12: -5, 13: 14}), sun=870)
    np.testing.assert_allclose(plan.net_kw, by_hour(800, {12: 0, 13: 0}), atol=1e-6)
    assert plan.profit_eur.sum() == pytest.approx(22 * 0.8 * (50 - 0.04 - 15))


@pytest.mark.parametrize(
    ("day", "first_hour_kw"),
    [(date(2025, 9, 30), [100, 100, 100, 100]), (date(2025, 10, 1), [100, 200, 300, 400])],
)
def test_day_ahead_products_are_hours_until_october_2025(day, first_hour_kw):
    plan = plan_day(make_site(PV), day, day_ahead=50, sun=np.tile([100, 200, 300, 400], 24))
    np.testing.assert_allclose(plan.net_kw[:4], first_hour_kw)


def test_plants_of_one_cost_share_a_cut_by_their_available_power():
    series = {"day_ahead": {}, "sun": {"capacity_kw": 100}}
    site = make_site(PV, PV | {"id": "small", "rated_kw": 250}, series=series)
    plan = plan_day(site, day_ahead=50, sun=60)  # 600 kW and 150 kW, of which 700 can be sold
    np.testing.assert_allclose(plan.p_kw[:, 0], [560, 140])


def test_biomass_keeps_its_minimum_and_its_ramp():
    site = make_site(BIOMASS | {"ramp_kw_per_min": 5, "cost_eur_per_mwh": 60}, market=ANY_AMOUNT)
    p_kw = plan_day(site, day_ahead=by_hour(-20, {18: 5000})).p_kw[0]
    np.testing.assert_allclose(p_kw[68:80], [200, 275, 350, 425] + [500] * 4 + [425, 350, 275, 200])
    assert p_kw.min() == pytest.approx(200)


def test_output_that_fits_no_lot_is_named_as_imbalance():
    plan = plan_day(make_site(BIOMASS | {"rated_kw": 60, "min_kw": 30}), day_ahead=50)
    np.testing.assert_allclose(plan.net_kw, 30)
    assert plan.notes == ("720 kWh cannot be matched by trades and stay as imbalance",)


def test_a_load_takes_its_energy_in_the_cheapest_hours_of_its_window():
    plan = plan_day(make_site(LOAD), day_ahead=by_hour(80, {3: 1, 11: 20, 14: 30}))
    np.testing.assert_allclose(plan.net_kw, by_hour(0, {11: -200, 14: -200}), atol=1e-6)


def test_a_battery_does_not_burn_energy_at_negative_prices():
    lossy = BATTERY | {"charge_efficiency": 0.8, "soc": 0.9, "cost_eur_per_mwh": 0}
    plan = plan_day(make_site(lossy, market=ANY_AMOUNT), day_ahead=by_hour(0, {0: -500}))
    p_kw = plan.p_kw[0]
    soc = 0.9 - np.cumsum(np.where(p_kw > 0, p_kw / 0.95, p_kw * 0.8)) * 0.25 / 2000
    np.testing.assert_allclose(plan.soc[0], soc, atol=1e-6)
    assert p_kw[0] >= -1e-6  # it is full, so it must give before it can take


def test_a_battery_below_its_minimum_is_steered_back():
    plan = plan_day(
        make_site(BATTERY | {"soc": 0.14, "soc_min": 0.15}), day_ahead=by_hour(50, {0: 400})
    )
    assert plan.p_kw[0, 0] < 0
    assert plan.soc[0].min() >= 0.15


def test_a_spread_between_markets_earns_only_what_the_assets_could_deliver():
    site = make_site(BATTERY, series=("day_ahead", "intraday"))
    plan = plan_day(site, day_ahead=100, intraday=20)
    assert np.abs([plan.day_ahead_kw, plan.intraday_kw]).max() == 1000
    np.testing.assert_allclose(plan.day_ahead_kw + plan.intraday_kw, plan.net_kw, atol=1e-4)


@pytest.mark.parametrize(("name", "what"), [("day_ahead", "price"), ("sun", "forecast")])
def test_a_gap_is_named_and_never_read_as_zero(name, what):
    values = {"day_ahead": 50, "sun": 100} | {name: by_hour(50, {13: np.nan})}
    expected = f"series.{name}: gap, no {what} for 2026-06-01 13:00 to 2026-06-01 14:00 CEST"
    with pytest.raises(InputError, match=expected):
        plan_day(make_site(PV), **values)


@pytest.mark.parametrize(
    ("asset", "p_kw", "broken"),
    [
        (BATTERY, -500, "state of charge"),
        (BATTERY, by_hour(0, {0: 1200}), "rating"),
        (BIOMASS, 100, "power limits"),
        (BIOMASS | {"ramp_kw_per_min": 1}, 500, "ramp"),
        (LOAD, 0, "daily energy"),
    ],
)
def test_a_solution_that_breaks_physics_is_refused(asset, p_kw, broken):
    problem = study_problem(make_site(asset), {"day_ahead": series_of(50)}, DAY)
    p_kw = np.zeros(96) + p_kw
    units, stores = (
        Schedules(np.tile(p_kw, (len(each), 1)), {}) for each in (problem.units, problem.stores)
    )
    with pytest.raises(NoPlanError, match=broken):
        plan_from(problem, Solution(units, stores, [p_kw], {}))
