from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from leitwarte.markets.community.agents import Bid, Decision, View, as_orders, decide, make_agent
from leitwarte.markets.community.outlook import Observation, Outlook
from leitwarte.markets.community.storage import Battery, cheapest_schedule
from leitwarte.markets.community.terms import Member, Rules
from leitwarte.model.errors import InputError
from tests.support.yardstick import solved

RULES = Rules(0.1)
BATTERY = Battery()


def view(load_kwh=0.0, pv_kwh=0.0, later=200, battery=BATTERY, soc=0.5, **more):
    """The price is 200 now, and `later` for the next two hours."""
    spot = np.array([200] + [later] * 8, float)
    prices = (spot, spot + 10, spot - 10)
    return View(RULES.bands(200), 0.5, load_kwh, pv_kwh, *prices, battery, soc, **more)


@pytest.mark.parametrize(
    ("seen", "ladder"),
    [
        (view(load_kwh=1), [250, 267.5, 285, 302.5, 320]),
        (view(pv_kwh=1), [150, 132.5, 115, 97.5, 80]),
    ],
)
def test_the_worked_examples_ladders(seen, ladder):
    (order,) = as_orders(Member("a", 1), decide(make_agent("zero-intelligence"), seen))
    assert [order.price_eur_per_mwh(number, 5) for number in range(1, 6)] == ladder


@pytest.mark.parametrize(
    ("agent", "seen", "own_kwh", "bids"),
    [
        ("self-consumption", view(load_kwh=3), 3, []),
        ("self-consumption", view(load_kwh=8), 5, [("load", -3)]),
        ("self-consumption", view(pv_kwh=4, soc=0.975), -1, [("pv", 3)]),
        (
            "self-consumption",
            view(3, soc=0.025, flexible_kwh=2),
            1,
            [("load", -2), ("flexible", -2)],
        ),
        ("smart", view(load_kwh=3, battery=None), 0, [("load", -3)]),
        ("smart", view(load_kwh=3, later=400), 0, [("load", -3), ("battery", -5)]),
        ("smart", view(pv_kwh=2, later=400), -2, [("battery", -3)]),
        ("smart", view(pv_kwh=7, later=400), -5, [("pv", 2)]),
        ("smart", view(load_kwh=2, later=100), 2, [("battery", 3)]),
    ],
)
def test_what_agents_do_themselves_and_what_they_bid(agent, seen, own_kwh, bids):
    decision = decide(make_agent(agent), seen)
    assert decision.own_battery_kwh == approx(own_kwh)
    assert [bid[:2] for bid in decision.bids] == [(device, approx(kwh)) for device, kwh in bids]


def test_a_smart_bid_opens_at_its_best_edge_and_stops_at_the_planned_price():
    assert decide(make_agent("smart"), view(later=400)).bids == [("battery", -5, 210, 180)]
    assert decide(make_agent("smart"), view(later=100)).bids == [("battery", 5, 190, 220)]


def test_only_household_load_is_must_serve():
    decision = decide(make_agent("smart"), view(load_kwh=1, later=400, flexible_kwh=1))
    orders = as_orders(Member("a", 1), decision, must_serve=True)
    assert [order.must_serve for order in orders] == [True, False, False]


def best_by_highs(battery, soc, buy, sell, active_eur):
    m, slots = pyo.ConcreteModel(), range(len(buy))
    m.charge, m.discharge = (pyo.Var(slots, within=pyo.NonNegativeReals) for _ in range(2))
    m.charging, m.discharging = (pyo.Var(slots, within=pyo.Binary) for _ in range(2))
    m.rows, profit_eur = pyo.ConstraintList(), 0
    for t in slots:
        gained = battery.charge_efficiency * m.charge[t]
        soc += (gained - m.discharge[t] / battery.discharge_efficiency) / battery.capacity_kwh
        m.rows.add((battery.soc_min, soc, battery.soc_max))
        m.rows.add(m.charging[t] + m.discharging[t] <= 1)
        m.rows.add(m.charge[t] <= battery.rated_kw / 4 * m.charging[t])
        m.rows.add(m.discharge[t] <= battery.rated_kw / 4 * m.discharging[t])
        earned = (sell[t] - battery.wear_eur_per_mwh) * m.discharge[t] - buy[t] * m.charge[t]
        profit_eur += earned / 1000 - active_eur * (m.charging[t] + m.discharging[t])
    m.profit = pyo.Objective(expr=profit_eur, sense=pyo.maximize)
    return solved(m, rel_gap=1e-9, abs_gap=1e-9)[0]


@pytest.mark.parametrize("seed", range(8))
def test_the_schedule_matches_a_mixed_integer_solver(seed):
    rng, is_lossy = np.random.default_rng(seed), seed % 2
    losses = (0.95, 0.92, 15, 0.1, 0.9) if is_lossy else ()
    battery, soc = Battery(rng.uniform(5, 40), rng.uniform(5, 20), *losses), rng.uniform(0.1, 0.9)
    buy = 40 + 90 * np.sin(np.arange(32) / 3 + seed) + rng.normal(0, 15, 32)
    sell = buy - rng.uniform(0, 20, 32)
    schedule = cheapest_schedule(battery, soc, buy, sell, active_eur=0.01)
    prices = np.where(schedule > 0, sell - battery.wear_eur_per_mwh, buy)
    profit_eur = schedule @ prices / 1000 - 0.01 * np.count_nonzero(schedule)
    best_eur = best_by_highs(battery, soc, buy, sell, 0.01)
    assert best_eur * (0.97 if is_lossy else 1) - 1e-6 <= profit_eur <= best_eur + 1e-6
    for energy_kwh in schedule:
        low, high = battery.range_kwh(soc)
        assert low - 1e-6 <= energy_kwh <= high + 1e-6
        soc = battery.soc_after(soc, energy_kwh)


def test_a_battery_below_its_reserve_gives_nothing():
    low = view(load_kwh=3, later=-100, battery=Battery(soc_min=0.2), soc=0.1)
    for agent in ("smart", "self-consumption"):
        assert decide(make_agent(agent), low) == Decision([Bid("load", -3, 320, 250)], 0)


def test_the_outlook_learns_premiums_and_covers_most_fees():
    rng, history = np.random.default_rng(0), []
    for hour, sun in zip(rng.uniform(0, 24, 600), rng.uniform(0, 1, 600), strict=True):
        net_kwh = 30 - 60 * sun
        premium, fee = 20 * np.tanh(net_kwh / 8), abs(net_kwh) + rng.uniform(0, 10)
        history.append(Observation(hour, sun, 30, 60 * sun, premium, fee))
    spot, noon, sun = np.full(2, 100.0), np.full(2, 12.0), np.array([0.0, 2.0])
    buy, sell = Outlook.fit(RULES, history).prices(spot, noon, sun)
    assert (sell[0], buy[1]) == (120, 80)
    assert (buy[0], sell[1]) == approx((120 + 39, 80 - 39), abs=1.5)
    assert np.ravel(Outlook.fit(RULES, []).prices(spot, noon, sun)).tolist() == [120, 120, 80, 80]
    assert np.isfinite(Outlook.fit(RULES, history[:1]).prices(spot, noon, sun)).all()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("clever", "none of zero-intelligence, self-consumption, smart"),
        ("no_such_module:Agent", "No module named"),
        ("math:Agent", "has no attribute"),
        ("collections:Counter", "has no method decide"),
    ],
)
def test_an_agent_that_cannot_be_loaded(name, words):
    with pytest.raises(InputError, match=words):
        make_agent(name)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "must return a Decision"),
        (Decision([Bid("battery", 4, 200)], 2), "can only do -5 to 5 kWh"),
        (Decision([], -1), "own_battery_kwh is -1"),
        (Decision([Bid("pv", 1, 200)]), "pv bids 1 kWh"),
        (Decision([Bid("load", -4, 200)]), "its surplus is -3"),
        (Decision([Bid("wind", 1, 200)]), "'wind' is none of"),
        (Decision([Bid("battery", np.nan, 200)]), "energy is nan"),
    ],
)
def test_an_agent_that_asks_the_impossible(answer, words):
    with pytest.raises(InputError, match=words):
        decide(SimpleNamespace(decide=lambda _: answer), view(load_kwh=3))
