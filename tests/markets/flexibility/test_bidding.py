import random
from dataclasses import replace

import numpy as np
import pytest

from leitwarte.markets.flexibility.baselines import Baselines
from leitwarte.markets.flexibility.bidding import Bidder
from leitwarte.markets.flexibility.book import Book
from leitwarte.markets.flexibility.dispatch import limits_for
from leitwarte.markets.flexibility.matching import Demand
from leitwarte.markets.flexibility.terms import ReliefTerms, Request
from leitwarte.model.flexibility_settings import FlexibilitySettings
from leitwarte.model.plan import Plan
from leitwarte.model.readings import FleetState
from leitwarte.model.reserve import DOWN_LEGS
from leitwarte.model.slots import SLOT, Slots
from tests.support.flexibility import NOW, START, contract, stage, with_grid
from tests.support.sites import (
    BATTERY,
    BIOMASS,
    DAY,
    LOAD,
    PV,
    SLOTS,
    by_hour,
    make_site,
    series_of,
)

PRICES = by_hour(100, {12: 60})  # 60 in the window, and 100 after it


def baselines_of(asset, p_kw, soc=0.5, **plan_fields):
    site, row = with_grid(make_site(asset)), np.ones((1, SLOTS.count))
    plan = Plan(
        DAY,
        SLOTS,
        (asset["id"],),
        row * p_kw,
        row * 800,
        row * np.nan,
        0 * PRICES,
        0 * PRICES,
        PRICES,
        0 * PRICES,
        0.0,
        **plan_fields,
    )
    fleet = FleetState(NOW, soc={"battery": soc})
    return Baselines(site, Slots.between(NOW, SLOTS.end), [plan], {}, fleet)


def bids(asset, p_kw, sign=-1, sold=(), need_kw=(5000,) * 4, q_kvar=None, **circumstances):
    """Amount and price in each slot of the hour from noon."""
    key, kind = asset["id"], "export_overload" if q_kvar is None else "overvoltage"
    needy = stage({key: -sign if q_kvar is None else (0, -sign)}, *need_kw, kind=kind)
    window = {"id": "r", "start": needy.start, "end": needy.end}
    terms = ReliefTerms(**window, stage="v1", relief_kw=1, max_eur_per_mwh=1)
    demand = Demand(Request(buyer="dso", terms=terms, received=NOW), needy, needy.need_kw)
    baselines = baselines_of(asset, p_kw, **circumstances)
    bidder = Bidder(FlexibilitySettings(), baselines, {key}, q_kvar or {})
    return [(float(e.amount), float(e.price_eur_per_mwh)) for e in bidder.bids(Book(sold), demand)]


@pytest.mark.parametrize(
    ("asset", "p_kw", "sign", "expected"),
    [
        (PV | {"cost_eur_per_mwh": 5}, 800, -1, (-800, 55)),
        (PV, 800, 1, None),
        (PV, 300, 1, (500, 0)),
        (BIOMASS | {"cost_eur_per_mwh": 45}, 500, -1, (-300, 15)),
        (BIOMASS | {"cost_eur_per_mwh": 85}, 200, 1, (300, 25)),
        (BIOMASS | {"ramp_kw_per_min": 20}, 500, -1, (-40, 60)),
        # 800 kWh to either limit. Up: 100 / 0.95² - 60 + 10. Down: only the wear of 0.95² MWh.
        (BATTERY, 0, 1, (760, 60.8)),
        (BATTERY, 0, -1, (-842.1, 9.03)),
        (LOAD, by_hour(0, {12: -200, 13: -200}), 1, (200, 40)),
        (LOAD, by_hour(0, {14: -100}), -1, (-100, 0)),
        (LOAD, by_hour(0, {8: -200, 9: -200}), -1, None),  # it has had its energy
        ({"id": "load", "kind": "load", "rated_kw": 200, "forecast": "sun"}, -100, 1, None),
    ],
)
def test_spare_power_and_its_price(asset, p_kw, sign, expected):
    found = bids(asset, p_kw, sign)
    assert np.array(found) == pytest.approx(np.array([expected] * 4 if expected else []), abs=0.11)


def test_curtailment_loses_the_premium_too():
    plant = PV | {"premium_eur_per_mwh": 30}
    assert bids(plant, 800, premium_paid=np.ones(()))[0] == (-800, 90)


def test_held_reserve_is_not_sold():
    assert bids(PV, 800, held_kw={DOWN_LEGS[0]: np.array(300.0)})[0][0] == -500
    room = {"held_down_kwh": by_hour(0, {16: 420})}  # long after the window
    assert bids(BATTERY, 0, **room)[0][0] == pytest.approx(-400, abs=0.11)


def test_what_is_sold_is_not_bid_again_and_its_baseline_stays():
    sold = [contract(1, -300, point="pv", provider="vpp", baseline=700)]
    assert [amount for amount, _ in bids(PV, 800, sold=sold)] == [-400, -800, -800, -800]


def test_reactive_power_is_bid_only_where_it_is_measured():
    assert bids(PV | {"max_kvar": 300}, 800, q_kvar={"pv": -100})[0] == (-200, 5)
    assert bids(PV, 800, q_kvar={}) == bids(PV, 0, q_kvar={"pv": 0}) == []


@pytest.mark.parametrize("seed", range(30))
def test_a_battery_can_deliver_all_its_bids_together(seed):
    dice = random.Random(seed)
    sign, soc = dice.choice([-1, 1]), dice.uniform(0.4, 0.6)
    p_kw = by_hour(0, {hour: dice.uniform(-100, 100) for hour in range(9, 14)})
    later = contract(1, sign * 300, point="battery", provider="vpp", start=START + 5 * SLOT)
    later = later.model_copy(update={"baseline": p_kw[53]})
    need_kw = [dice.uniform(700, 1500) for _ in range(4)]
    found = bids(BATTERY, p_kw, sign, [later], need_kw, soc=soc)
    p_kw[48:52] += [amount for amount, _ in found]
    p_kw[53] += sign * 300
    path = []
    for power_kw in p_kw[36:54]:
        soc -= (power_kw / 0.95 if power_kw > 0 else power_kw * 0.95) * 0.25 / 2000
        path.append(soc)
    assert np.abs(p_kw).max() <= 1000
    assert 0.1 - 1e-6 <= min(path) <= max(path) <= 0.9 + 1e-6
    at_limit = min(min(path) - 0.1, 0.9 - max(path)) < 1e-3 or np.abs(p_kw).max() > 999
    assert at_limit or all(abs(bid[0]) >= kw for bid, kw in zip(found, need_kw, strict=True))


def test_a_battery_may_not_fill_the_room_that_it_has_sold():
    sold = contract(1, -300, point="battery", provider="vpp", baseline=50)
    baselines = baselines_of(BATTERY, by_hour(0, {10: 200, 12: 80}))
    most, least = limits_for([sold], replace(baselines, slots=Slots.between(NOW, sold.end)))
    assert (most.weights, most.most_kw.tolist()) == ({"battery": 1}, [np.inf] * 12 + [50])
    assert (least.weights, least.most_kw.tolist()) == (
        {"battery": -1},
        [0] * 4 + [-200] * 4 + [0] * 4 + [-50],
    )


@pytest.mark.parametrize(
    ("planned_kw", "forecast_kw", "baseline_kw"),
    [(800, 950, 950), (800, 850, 800), (500, 950, 500)],
)
def test_a_risen_forecast_is_the_baseline_of_a_plant_that_runs_free(
    planned_kw, forecast_kw, baseline_kw
):
    baselines = replace(baselines_of(PV, planned_kw), series={"sun": series_of(forecast_kw)})
    assert set(baselines.p_kw(baselines.site.assets["pv"])) == {baseline_kw}
