"""Bidding at each gate, on both exchanges, and the schedule for the transmission operator."""

import csv
from collections import Counter

import numpy as np
import pytest

from leitwarte.model.settings import CONCEPTS, PRODUCTS
from leitwarte.model.slots import Slots
from tests.support.parts import series_in, trading_in
from tests.support.reserve import EVE, STORE, WIND, running, site_with
from tests.support.sites import DAY, SLOTS, by_hour, local, series_of


def at_noon(price):
    """A price for the block from 12:00 to 16:00, on both days."""
    return np.tile(by_hour(0, dict.fromkeys(range(12, 16), price)), 2)


def only_today(values):
    return np.where(np.arange(192) < 96, values, np.nan)


async def reach(plant, hour, minute=0):
    await plant.run((local(hour, minute, day=EVE) - plant.daemon.clock.now()).total_seconds())


def markets(plant):
    return Counter(order.market for order in trading_in(plant.daemon).trader.book.orders.values())


def awards(plant):
    return [
        (each.product, each.kw, each.eur_per_mw_h)
        for each in trading_in(plant.daemon).trader.book.awards
    ]


@pytest.mark.parametrize(
    ("cuts", "expected"),
    [
        # FCR takes the battery's whole power, so the cheaper aFRR finds none.
        ([], [("fcr", 1000, 40)]),
        ([{"market": "fcr"}], [("afrr_up", 1000, 15)]),
        ([{"market": "fcr", "start": "08:00"}], [("fcr", 1000, 40)]),
        ([{"market": "fcr", "fill_percent": 65}], [("fcr", 600, 40), ("afrr_up", 400, 15)]),
    ],
)
async def test_what_one_gate_leaves_is_offered_at_the_next(tmp_path, cuts, expected):
    small = {"min_bid_kw": 100, "step_kw": 100}
    battery = STORE | {"capacity_kwh": 2000, "cost_eur_per_mwh": 500}
    site = site_with(
        tmp_path, battery, series=("fcr", "afrr_up"), simulated_cuts=cuts, fcr=small, afrr=small
    )
    prices = {"fcr": at_noon(40), "afrr_up": at_noon(15)}
    async with running(site, local(7, 29, day=EVE), **prices) as plant:
        assert plant.trading.status(sees_grid=False)["next_gate"]["name"] == "fcr"
        assert markets(plant) == {}
        await reach(plant, 7, 30)
        assert (markets(plant), awards(plant)) == ({"fcr": 1}, [])
        for moment in ((8, 0), (8, 30), (9, 0)):
            await reach(plant, *moment)
        assert awards(plant) == expected
        held_kw = trading_in(plant.daemon).plans.latest[DAY].reserve_kw
        assert [held_kw[name][48] for name, *_ in expected] == [kw for _, kw, _ in expected]


@pytest.mark.parametrize(("published", "expected"), [(45, [("afrr_up", 1000, 30)]), (29, [])])
async def test_a_bid_rests_on_an_estimate_and_clears_at_the_published_price(
    tmp_path, published, expected
):
    site = site_with(tmp_path, STORE, series=("afrr_up",))
    history = {"afrr_up": only_today(at_noon(30)), "day_ahead": only_today(50)}
    async with running(site, local(8, 40, day=EVE), **history) as plant:
        await reach(plant, 9, 5)
        (bid,) = trading_in(plant.daemon).trader.book.orders.values()
        assert (bid.expected_eur_per_mwh, trading_in(plant.daemon).trader.book.fills) == (30, {})
        await series_in(plant.daemon).arrive("afrr_up", series_of(published), "http")
        await plant.run(2)
        assert awards(plant) == expected


async def test_the_day_ahead_bid_is_filled_at_the_published_price_only(tmp_path):
    site = site_with(tmp_path, WIND)
    async with running(site, local(11, 40, day=EVE), day_ahead=only_today(50)) as plant:
        await reach(plant, 12, 30)
        assert (markets(plant), trading_in(plant.daemon).trader.book.fills) == (
            {"day_ahead": 96},
            {},
        )
        await series_in(plant.daemon).arrive("day_ahead", series_of(71), "http")
        await plant.run(2)
        assert {
            fill.price_eur_per_mwh for fill in trading_in(plant.daemon).trader.book.fills.values()
        } == {71}


async def test_after_a_rejected_day_ahead_bid_the_intraday_auction_sells_the_day(tmp_path):
    cuts = [{"market": "day_ahead"}]
    site = site_with(tmp_path, WIND, series=("intraday",), simulated_cuts=cuts)
    async with running(site, local(11, 40, day=EVE), intraday=60) as plant:
        for moment in ((12, 0), (14, 30), (14, 45)):
            await reach(plant, *moment)
        assert markets(plant) == {"day_ahead": 96, "ida1": 96}
        assert trading_in(plant.daemon).trader.book.position_kw(local(6)) == 0
        await reach(plant, 15)
        assert markets(plant) == {"day_ahead": 96, "ida1": 96}
        assert trading_in(plant.daemon).trader.book.position_kw(local(6)) == 1000


async def test_the_file_exchange_carries_capacity_and_energy_bids_once(tmp_path):
    site = site_with(tmp_path, STORE, series=("afrr_up",), exchange="files")

    def files():
        paths = sorted((tmp_path / "exchange" / "orders").iterdir(), key=lambda p: len(p.name))
        return [list(csv.DictReader(path.read_text().splitlines())) for path in paths]

    async with running(site, local(8, 40, day=EVE), afrr_up=at_noon(30)) as plant:
        ((bid,),) = files()
        assert (bid["market"], bid["bid_eur_per_mw_h"]) == ("afrr_up", "30.00")
        answer = f"order_id,p_kw,price_eur_per_mw_h\n{bid['order_id']},700,30\n"
        (tmp_path / "exchange" / "fills" / "a.csv").write_text(answer)
        await plant.run(2, times=3)
    async with running(site, local(8, 50, day=EVE), afrr_up=at_noon(30)) as plant:
        assert (awards(plant), plant.alarms()) == ([("afrr_up", 700, 30)], {})
    _, energy = files()
    terms = [(row["market"], float(row["p_kw"]), row["bid_eur_per_mwh"]) for row in energy]
    assert terms == [("afrr_up_energy", 700, "100.00")] * 16
    assert (energy[0]["start"], energy[0]["closes"][11:16]) == ("2026-06-01T10:00:00Z", "09:35")


async def test_a_reserve_bid_obeys_the_mode(tmp_path):
    for mode in ("observe", "advise"):
        (folder := tmp_path / mode).mkdir()
        site = site_with(folder, STORE, mode=mode, series=("fcr",))
        async with running(site, local(7, 40, day=EVE), fcr=at_noon(40)) as plant:
            proposed = [each for each in plant.daemon.approvals.pending() if each.commitment]
            assert (markets(plant), len(proposed)) == ({}, mode == "advise")
            await reach(plant, 8)
            assert (markets(plant), "auction:fcr" in plant.alarms()) == ({}, mode == "advise")


@pytest.mark.parametrize("concept", CONCEPTS)
async def test_every_concept_runs_through_the_eve(tmp_path, concept):
    small = {"min_bid_kw": 100, "step_kw": 100}
    site = site_with(tmp_path, WIND, series=PRODUCTS, concept=concept, fcr=small, afrr=small)
    async with running(site, local(7, day=EVE), **dict.fromkeys(PRODUCTS, at_noon(1))) as plant:
        for hour in (7, 8, 9, 11, 14):
            await reach(plant, hour, 30)
            await reach(plant, hour + 1)
        products = {product for product, *_ in awards(plant)}
        sold_kw = trading_in(plant.daemon).trader.book.position_kw(local(6))
        row = plant.trading.store.schedule(DAY).slots[24]
        alarms = plant.alarms().keys() - {"job:intraday"}  # the test skips hours
    assert alarms == set()
    if concept.startswith("redispatch"):
        assert (products, row[f"rdv_{concept.partition('-')[2]}_kw"]) == (set(), 1000)
    else:
        assert {"fcr": "fcr", "afrr-up": "afrr_up"}.get(concept, "afrr_down") in products
    # Of the wind's 1000 kW, 340 are firm; FCR needs them for both directions.
    prod_kw = {"adherence": 970, "redispatch-up": 0, "afrr-up": 700, "fcr": 900}
    assert row["prod_kw"] == prod_kw.get(concept, 1000)
    assert sold_kw == (None if concept == "regional" else row["prod_kw"])


async def test_the_schedule_is_issued_when_due_and_then_on_change(tmp_path):
    site = site_with(tmp_path, WIND, series=("intraday",), exchange="simulated")
    folder = site.site.state_dir / "schedules"
    async with running(site, local(11, 40, day=EVE), intraday=50) as plant:
        await reach(plant, 14)
        assert plant.trading.store.schedule(DAY) is None
        for moment in ((14, 15), (15, 53), (16, 53)):
            await reach(plant, *moment)
        await series_in(plant.daemon).arrive("wind", series_of(400, Slots(local(6), 1)), "http")
        await plant.run()
    async with running(site, local(17, day=EVE), intraday=50):
        first, second = (path.read_text().splitlines() for path in sorted(folder.glob(f"{DAY}*")))
    assert first[0] == (
        "start,end,prod_kw,rdv_up_kw,rdv_down_kw,"
        "prl_up_kw,prl_down_kw,srl_up_kw,srl_down_kw,mrl_up_kw,mrl_down_kw"
    )
    assert len(first) == len(second) == 1 + SLOTS.count
    assert set(second) - set(first) == {
        "2026-06-01T04:00:00Z,2026-06-01T04:15:00Z,400,0,400,0,0,0,0,0,0"
    }
