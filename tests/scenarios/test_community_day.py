"""The shipped community day, its money summed again from the trades and the field's energies."""

from collections import Counter, defaultdict
from datetime import date
from decimal import Decimal

import pytest
from pytest import approx

from leitwarte.bench.example import village
from leitwarte.model.slots import Slots, iso
from leitwarte_sim.bench.player import Player
from tests.support.scenarios import assert_passed
from tests.support.sites import BERLIN, local

DAY = date(2026, 6, 15)
KILLED_IN = iso(local(13, day=DAY))
MEMBERS = ("farm", "orchard", "mill", "bakery", "cottage")


async def ask(player, path, **params):
    api = player._stage.rig.daemon.api
    return (await api.get(f"/api/v1/community{path}", params=params)).json()


def assert_follows_the_trades(line, member, trades):
    sold = [
        (sign * trade["energy_kwh"], trade[f"{side}_eur_per_mwh"])
        for trade in trades
        for side, sign in (("seller", 1), ("buyer", -1))
        if trade[side] == member
    ]
    eur = float(line["energy_eur"]) + float(line["fees_eur"])
    assert eur == approx(sum(kwh * price for kwh, price in sold) / 1000, abs=1e-4)
    assert line["traded_kwh"] == approx(sum(kwh for kwh, _ in sold), abs=1e-5)


@pytest.mark.study
def test_no_limit_is_broken_the_money_adds_up_and_a_kill_costs_no_trade(play, monkeypatch):
    seen, begin, play_through = {}, Player._begin, Player.play

    async def look_and_begin(player, label, *more):
        if label == "kill":
            seen["before"] = (await ask(player, "/trades", start=KILLED_IN))["trades"]
        await begin(player, label, *more)

    async def play_and_look(player):
        await play_through(player)
        for start in map(iso, Slots.of_day(DAY, BERLIN)):
            seen[start] = (await ask(player, "/trades", start=start))["trades"]
        for member in MEMBERS:
            seen[member] = await ask(player, f"/members/{member}", day=str(DAY))
        seen["day"] = await ask(player, "", day=str(DAY))
        seen["true_kwh"] = {iso(k): kwh for k, kwh in player._stage.rig.field.energy_kwh.items()}

    monkeypatch.setattr(Player, "_begin", look_and_begin)
    monkeypatch.setattr(Player, "play", play_and_look)
    assert_passed(play("community-day"))

    assert seen[KILLED_IN] == seen["before"] and len(seen["before"]) > 5
    totals_eur = defaultdict(Decimal)
    for member in MEMBERS:
        statement = seen[member]["statement"]
        assert not statement["provisional"]
        assert Counter(line["state"] for line in statement["lines"]) == {"settled": 96}
        assert all(o["filled_kwh"] <= o["energy_kwh"] + 1e-6 for o in seen[member]["orders"])
        error_kwh = gross_kwh = 0.0
        for line in statement["lines"]:
            assert_follows_the_trades(line, member, seen[line["start"]])
            by_asset = seen["true_kwh"][line["start"]]
            own_kwh = [kwh for key, kwh in by_asset.items() if key.startswith(member)]
            error_kwh += line["metered_kwh"] - sum(own_kwh)
            gross_kwh += sum(map(abs, own_kwh))
        assert abs(error_kwh) < 0.01 * gross_kwh  # the meters are read every five minutes
        for part, eur in statement["parts_eur"].items():
            totals_eur[part] += Decimal(eur)

    balances_eur = {party: Decimal(eur) for party, eur in seen["day"]["balances_eur"].items()}
    assert sum(totals_eur.values()) + balances_eur["aggregator"] + balances_eur["levies"] == 0
    every = (trade for each in seen["day"]["intervals"] for trade in seen[each["start"]])
    fees_eur = sum(trade["energy_kwh"] * trade["fee_eur_per_mwh"] for trade in every) / 1000
    assert float(totals_eur["refund"]) == approx(fees_eur, abs=1e-3) and fees_eur > 1


def test_at_noon_the_same_village_breaks_a_limit_without_the_market(play, write):
    scenario = f"""
        site = "{village.SITE_FILE}"
        start = 2026-06-15T12:00:00
        duration = "15m"
        cycle = "5m"
        settings.site.mode = "observe"
        expect = [{{ value = "grid.violated", equals = true }}]
    """
    assert_passed(play(write(scenario)))
