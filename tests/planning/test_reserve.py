"""Reserve: rules, stacking, gates that freeze, and the check apart from the solver."""

import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leitwarte.features.trading.plan_store import pack_plan, unpack_plan
from leitwarte.model.market import reserve_blocks, rules_for
from leitwarte.model.readings import FleetState
from leitwarte.model.reserve import Award, Call
from leitwarte.model.settings import CONCEPTS, PRODUCTS, MarketSettings
from leitwarte.model.slots import Slots
from leitwarte.planning.errors import NoPlanError
from leitwarte.planning.fleet import Situation
from leitwarte.planning.orders import orders_for, reserve_bids
from leitwarte.planning.outcome import plan_from
from leitwarte.planning.prepare import gate_problem, study_problem
from leitwarte.planning.problem import QUICK, THOROUGH, Effort
from leitwarte.planning.solution import Schedules, Solution
from leitwarte.planning.solve import solve
from tests.planning.test_rest_of_day import SERIES, book_with, replan
from tests.support.sites import (
    BATTERY,
    BERLIN,
    BIOMASS,
    DAY,
    PV,
    SLOTS,
    by_hour,
    local,
    make_site,
    plan_day,
    series_of,
)
from tests.support.yardstick import (
    assert_feasible,
    differing_batteries,
    generated_prices,
    plain_model,
    solved,
)

SMALL = {kind: {"min_bid_kw": 100, "step_kw": 100} for kind in ("fcr", "afrr", "mfrr")}
EVE = Situation(FleetState(local(7, day=date(2026, 5, 31))))


@pytest.mark.parametrize(
    ("rules", "day", "counts"),
    [
        ("current", date(2026, 3, 29), [12, 16, 16, 16, 16, 16]),
        ("current", date(2026, 10, 25), [20, 16, 16, 16, 16, 16]),
        ("current", date(2020, 6, 30), [96]),
        ("richter", date(2026, 10, 25), [100]),
    ],
)
def test_fcr_blocks_go_by_date_and_by_the_local_clock(rules, day, counts):
    fcr = rules_for(MarketSettings(rules=rules), day).fcr
    assert [block.count for block in reserve_blocks(fcr, day, BERLIN)] == counts


def test_one_battery_with_reserve_earns_what_the_plain_model_does():
    batteries, prices = differing_batteries(1, 900, 1000), generated_prices()
    site = make_site(*batteries, series=tuple(prices), market=SMALL | {"lot_kw": 0})
    plan = plan_day(site, **prices)
    assert_feasible(plan, batteries)
    best_eur, _ = solved(plain_model(batteries, prices, 0, 100))
    assert plan.profit_eur.sum() == pytest.approx(best_eur, 1e-3)


@pytest.mark.parametrize(
    ("keys", "market", "offered_kw"),
    [
        ({}, {}, 700),  # 800 kWh above its minimum give 760 kW for an hour
        ({}, {"afrr": SMALL["afrr"] | {"hold_minutes": 120}}, 300),
        ({"prequalified": "fcr, afrr-down"}, {}, 0),
        ({"soc": 0.05}, {}, 0),  # charge that it lacks backs nothing
    ],
)
def test_a_battery_offers_only_what_it_can_keep_up(keys, market, offered_kw):
    site = make_site(BATTERY | keys, series=("day_ahead", "afrr_up"), market=SMALL | market)
    plan = plan_day(
        site, effort=QUICK, day_ahead=50, afrr_up=by_hour(np.nan, dict.fromkeys(range(4), 90))
    )
    np.testing.assert_allclose(
        plan.reserve_kw["afrr_up"], by_hour(0, dict.fromkeys(range(4), offered_kw))
    )
    assert "series.afrr_up: gap, no price for 2026-06-01 04:00" in plan.notes[0]


def test_each_gate_bids_on_its_own_market_and_keeps_earlier_results():
    values = {"day_ahead": 50, "intraday": 40, "afrr_up": 60, "mfrr_up": 70}
    site = make_site(BIOMASS, series=tuple(values), market=SMALL)

    def at(gate, situation=EVE, traded=None, **estimates):
        series = {name: series_of(each) for name, each in (values | estimates).items()}
        problem = gate_problem(site, series, DAY, situation, [gate], traded=traded)
        plan = solve(problem, THOROUGH, 60)
        return plan, reserve_bids(plan, problem), orders_for(plan, problem, site, "o")

    assert at("afrr_up")[1:] == ([], [])  # it waits for the better price
    _, bids, _ = at("afrr_up", mfrr_up=10)
    assert [(bid.kw, bid.eur_per_mw_h) for bid in bids] == [(300, 60)] * 6
    won = replace(EVE, awards=[replace(bids[0], kw=100)])
    assert [bid.kw for bid in at("mfrr_up", won)[1]] == [200] + [300] * 5
    plan, _, orders = at("day_ahead", won)
    assert [order.p_kw for order in orders] == [400] * 16 + [500] * 80
    assert plan.money_eur["afrr_up"].sum() == pytest.approx(0.1 * 4 * 60)
    plan, _, orders = at("intraday", won, {"day_ahead": np.full(96, 500.0)})
    assert [(order.market, order.p_kw) for order in orders] == [("intraday", -100)] * 16


def test_an_award_outranks_the_position_and_its_shortfall_is_named():
    site = make_site(BIOMASS)
    awards = [
        Award("afrr_up", local(12), local(13), 100),
        Award("afrr_up", local(13), local(14), 400),
    ]
    situation = Situation(FleetState(local(12)), awards=awards)
    plan, _ = replan(site, book_with(site, 500), situation, day_ahead=50)
    np.testing.assert_allclose(plan.imbalance_kw[:9], [-100] * 4 + [-300] * 4 + [0])
    np.testing.assert_allclose(plan.shortfall_kw["afrr_up"][:9], [0] * 4 + [100] * 4 + [0])
    assert "award of afrr_up cannot be met: up to 100.0 kW short, 2026-06-01 13:00" in plan.notes[0]
    for stored in (unpack_plan(0, *pack_plan(plan)), pickle.loads(pickle.dumps(plan))):
        assert stored.as_json() == plan.as_json()
    later, _ = replan(site, book_with(site, 500), Situation(FleetState(local(13))), day_ahead=50)
    np.testing.assert_allclose(later.continuing(plan).held_up_kw[0], [100] * 4 + [0] * 44)


def test_a_call_moves_the_plan_and_is_not_traded_away():
    site = make_site(PV, series=SERIES)
    situation = Situation(FleetState(local(12)), calls=[Call(local(13), local(14), -300)])
    plan, orders = replan(site, book_with(site, 800), situation, intraday=60, sun=800)
    np.testing.assert_allclose(plan.net_kw[3:9], [800, 500, 500, 500, 500, 800])
    assert orders == []


@pytest.mark.parametrize(
    ("asset", "p_kw", "held_kw", "bid_kw", "broken"),
    [
        (BIOMASS, 400, 200, 200, "upward headroom"),
        (BIOMASS | {"ramp_kw_per_min": 20}, 250, 200, 200, "reserve ramp"),
        (BIOMASS | {"prequalified": []}, 200, 200, 200, "prequalification"),
        (PV, 0, 700, 700, "firm share"),
        (BATTERY, 0, 800, 800, "reserve energy"),
        (BIOMASS, 200, 100, 200, "cover"),
        (BIOMASS, 200, 150, 150, "steps"),
        (BIOMASS, 200, 200, by_hour(100, {1: 200}), "blocks"),
    ],
)
def test_a_solution_that_sells_what_is_not_there_is_refused(asset, p_kw, held_kw, bid_kw, broken):
    values = {"day_ahead": 50, "afrr_up": 9, "sun": 1000}
    site = make_site(asset, series=tuple(values), market=SMALL | {"lot_kw": 0})
    problem = study_problem(site, {name: series_of(each) for name, each in values.items()}, DAY)
    units, stores = (
        Schedules(np.full(shape, p_kw * 1.0), {"afrr_up": np.full(shape, held_kw * 1.0)})
        for shape in ((len(problem.units), 96), (len(problem.stores), 96))
    )
    zero = np.zeros(SLOTS.count)
    with pytest.raises(NoPlanError, match=broken):
        plan_from(problem, Solution(units, stores, [zero + p_kw], {"afrr_up": zero + bid_kw}))


@settings(max_examples=4)
@given(
    seed=st.integers(0, 10**6),
    concept=st.sampled_from(CONCEPTS),
    day=st.sampled_from([DAY, date(2026, 3, 29), date(2026, 10, 25)]),
)
def test_no_megawatt_is_sold_twice(seed, concept, day):
    random, slots = np.random.default_rng(seed), Slots.of_day(day, BERLIN)
    batteries = differing_batteries(1, 300, 1000, seed)
    biomass = BIOMASS | {"ramp_kw_per_min": 20, "fcr_share": 0.5}
    values = {name: random.uniform(0, 40) for name in PRODUCTS[:4]}
    values |= {
        "day_ahead": random.normal(60, 40, slots.count),
        "sun": random.uniform(500, 1000, slots.count),
    }
    market = SMALL | {"concept": concept, "lot_kw": 0}
    site = make_site(PV, biomass, *batteries, series=tuple(values), market=market)
    plan = plan_day(site, day, Effort(gap=0.1, gap_eur_per_mw=1, nodes=1), **values)

    assert_feasible(plan, batteries)
    p_kw, up_kw, down_kw = plan.p_kw, plan.held_up_kw - 1e-4, plan.held_down_kw - 1e-4
    assert (p_kw[0] + up_kw[0] <= values["sun"]).all() and (p_kw[1] + up_kw[1] <= 500).all()
    assert (p_kw[0] >= down_kw[0]).all() and (p_kw[1] - down_kw[1] >= 200).all()
    assert (up_kw[0] + down_kw[0] <= 0.68 * values["sun"]).all()
    for way in ("up", "down"):
        fcr_kw, afrr_kw = plan.held_kw[f"fcr_{way}"][1], plan.held_kw[f"afrr_{way}"][1]
        assert fcr_kw.max() <= 5 + 1e-4 and (fcr_kw + afrr_kw).max() <= 100 + 1e-4
    block = np.array([start.astimezone(BERLIN).hour // 4 for start in slots])
    for reserve_kw in plan.reserve_kw.values():
        assert not (reserve_kw % 100).any() and not np.diff(reserve_kw)[np.diff(block) == 0].any()
