"""The shipped trading day, its money summed again from the field's energies and the price file."""

import csv
from collections import defaultdict
from datetime import date, datetime, timedelta

import pytest

from leitwarte.bench.hil import shipped_scenarios
from leitwarte.model.slots import SLOT, Slots
from leitwarte_sim.bench.player import Player
from tests.support.scenarios import assert_passed
from tests.support.sites import BERLIN, local

DAY = date(2026, 6, 15)
FEES = {"day_ahead": 0.04, "intraday": 0.09}


def read_prices():
    file = shipped_scenarios()["trading-day"].with_name("generated-prices.csv")
    prices = {}
    for row in csv.DictReader(file.read_text().splitlines()):
        hour = datetime.fromisoformat(row.pop("time"))
        by_market = {title.split()[0]: float(cell) for title, cell in row.items()}
        prices |= dict.fromkeys(Slots(hour, 4), by_market)
    return prices


def independent_eur(orders, energy_kwh):
    """Only the traded volumes are the daemon's word."""
    prices, slots = read_prices(), Slots.of_day(DAY, BERLIN)
    eur, due_mwh = defaultdict(float), defaultdict(float)
    for order in (each for each in orders if not each["market"].endswith("_energy")):
        market = "intraday" if order["market"].startswith("ida") else order["market"]
        mwh = sum(fill["p_kw"] for fill in order["fills"]) / 4000
        for start in Slots.between(*(datetime.fromisoformat(order[k]) for k in ("start", "end"))):
            if slots.index(start) is not None:
                eur[market if market in FEES else "capacity"] += mwh * prices[start][market]
                eur["fees"] -= abs(mwh) * FEES.get(market, 0)
                due_mwh[start] += mwh if market in FEES else 0
    for start in slots:
        price, net_mwh = prices[start], sum(energy_kwh[start].values()) / 1000
        surplus_mwh = net_mwh - due_mwh[start]
        if timedelta(0) <= start - local(17, day=DAY) < 2 * SLOT:
            called_mwh = min(surplus_mwh, 0.8 / 4)
            eur["activation"] += called_mwh * (max(price["intraday"], 60) + 50)
            surplus_mwh -= called_mwh
        eur["imbalance"] += surplus_mwh * price["imbalance"]
        eur["premium"] += 12 * energy_kwh[start]["wind-1"] / 1000 * (price["day_ahead"] >= 0)
    return eur


@pytest.mark.study
def test_the_ledgers_money_equals_an_independent_sum(play, monkeypatch):
    seen, play_through = {}, Player.play

    async def play_and_look(player):
        await play_through(player)
        rig = player._stage.rig
        for route in ("orders", "settlement"):
            answer = await rig.daemon.api.get(f"/api/v1/{route}", params={"day": str(DAY)})
            seen[route] = answer.json()
        seen["energy_kwh"] = rig.field.energy_kwh

    monkeypatch.setattr(Player, "play", play_and_look)
    result = play("trading-day")
    statement, expected = seen["settlement"], independent_eur(seen["orders"], seen["energy_kwh"])
    assert_passed(result)

    assert all(abs(eur) > 1 for eur in expected.values())
    for part, eur in statement["parts_eur"].items():
        assert float(eur) == pytest.approx(expected[part], abs=0.02), part
    assert float(statement["total_eur"]) == pytest.approx(sum(expected.values()), abs=0.05)
