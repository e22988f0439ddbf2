"""The daemon's day, from the auction to corrections, in each mode and across restarts."""

import csv
from datetime import timedelta

import numpy as np
import pytest

from leitwarte.model.slots import Slots
from tests.support.parts import series_in, trading_in
from tests.support.sites import BATTERY, DAY, PV, SLOTS, local, make_site, series_of
from tests.support.stepped import stepped

EVE = DAY - timedelta(days=1)
BOTH_DAYS = Slots(SLOTS.start - timedelta(days=1), 192)
SERIES = {
    name: series_of(value, BOTH_DAYS)
    for name, value in {"day_ahead": 50, "intraday": 60, "sun": 800}.items()
}


def trading_site(folder, mode="automatic", assets=(PV,), **market):
    site = {"mode": mode, "stale_after_s": 120}
    return make_site(*assets, folder=folder, series=tuple(SERIES), site=site, market=market)


def run(site, now, **series):
    return stepped(site, now, **SERIES | series)


async def sunny_step(day, moment=None):
    day.fields["pv"] = {"p_kw": 800.0, "available_kw": 800.0}
    await (day.until(moment) if moment else day.step())


def positions(day):
    return [trading_in(day.daemon).trader.book.position_kw(start) for start in SLOTS]


async def with_position(site):
    async with run(site, local(11, 50, day=EVE)) as day:
        await sunny_step(day)
        await sunny_step(day, local(12, day=EVE))


async def test_the_bid_goes_out_before_the_gate_and_becomes_the_position(tmp_path):
    async with run(trading_site(tmp_path), local(11, 29, day=EVE)) as day:
        await sunny_step(day)
        assert trading_in(day.daemon).trader.book.orders == {}
        await sunny_step(day, local(11, 30, day=EVE))
        assert len(trading_in(day.daemon).trader.book.orders) == 96
        assert positions(day) == [None] * 96
        await sunny_step(day, local(12, day=EVE))
        assert positions(day) == [800] * 96


async def test_a_restart_neither_loses_nor_repeats_the_bid(tmp_path):
    for moment in (local(11, 40, day=EVE), local(11, 50, day=EVE), local(13, day=EVE)):
        async with run(trading_site(tmp_path), moment) as day:
            await sunny_step(day)
            assert len(trading_in(day.daemon).trader.book.orders) == 96
    assert positions(day) == [800] * 96


@pytest.mark.parametrize("exchange", ["simulated", "files"])
async def test_a_bid_of_nothing_is_a_position_of_zero_and_no_alarm(tmp_path, exchange):
    site, below_cost = trading_site(tmp_path, exchange=exchange), series_of(-20, BOTH_DAYS)
    for moment in (local(11, 40, day=EVE), local(11, 50, day=EVE)):  # with a restart
        async with run(site, moment, day_ahead=below_cost) as day:
            await sunny_step(day)
            await sunny_step(day)
            assert (positions(day), len(trading_in(day.daemon).trader.book.orders)) == ([0] * 96, 1)
    assert not (tmp_path / "exchange" / "orders").exists()
    async with run(site, local(11, 59, day=EVE), day_ahead=below_cost) as day:
        await sunny_step(day)
        await sunny_step(day, local(12, 8, day=EVE))
        assert day.alarms() == {}
        await sunny_step(day, local(14, 30, day=EVE))  # the intraday auction pays 60
        sold = [
            each.p_kw for each in trading_in(day.daemon).trader.book.orders.values() if each.p_kw
        ]
        assert sold == [800] * 96


async def test_a_bid_of_nothing_needs_approval_too(tmp_path):
    site = trading_site(tmp_path, "advise")
    async with run(site, local(11, 40, day=EVE), day_ahead=series_of(-20, BOTH_DAYS)) as day:
        await sunny_step(day)
        assert positions(day) == [None] * 96
        assert await day.daemon.approvals.approve(
            trading_in(day.daemon).plans.latest[DAY].mandate, "admin"
        )
        await sunny_step(day)
        assert positions(day) == [0] * 96


async def test_a_site_below_one_lot_is_told_so_and_not_held_at_zero(tmp_path):
    async with run(trading_site(tmp_path, lot_kw=5000), local(11, 40, day=EVE)) as day:
        await sunny_step(day)
        assert "cannot fill a lot of 5000 kW" in day.alarms()["auction"]
        assert positions(day) == [None] * 96


async def test_nothing_is_traded_before_the_assets_have_reported(tmp_path):
    async with run(trading_site(tmp_path), local(11, 40, day=EVE)) as day:
        day.fields.clear()
        await day.step()
        assert trading_in(day.daemon).plans.latest[EVE].net_kw[0] == 800
        assert trading_in(day.daemon).trader.book.orders == {}


async def test_the_bid_waits_for_a_silent_asset_but_not_too_long(tmp_path):
    site = trading_site(tmp_path, assets=(PV, BATTERY))
    async with run(site, local(11, 30, day=EVE)) as day:
        del day.fields["battery"]
        await sunny_step(day, local(11, 44, day=EVE))
        assert trading_in(day.daemon).trader.book.orders == {}
        await sunny_step(day, local(11, 45, day=EVE))
        assert len(trading_in(day.daemon).trader.book.orders) == 96


async def test_a_price_gap_with_no_history_stops_the_bid_until_it_is_mended(tmp_path):
    gap = series_of(np.where(np.arange(96) == 52, np.nan, 50))
    async with run(trading_site(tmp_path), local(11, 40, day=EVE), day_ahead=gap) as day:
        await sunny_step(day)
        assert "no price for 2026-06-01 13:00 to 2026-06-01 13:15" in day.alarms()["auction"]
        assert trading_in(day.daemon).trader.book.orders == {}
        await series_in(day.daemon).arrive("day_ahead", SERIES["day_ahead"], "http")
        await sunny_step(day)
        assert (len(trading_in(day.daemon).trader.book.orders), day.alarms()) == (96, {})


async def test_a_new_forecast_is_traded_at_once(tmp_path):
    await with_position(trading_site(tmp_path))
    async with run(trading_site(tmp_path), local(10)) as day:
        await sunny_step(day)
        await series_in(day.daemon).arrive("sun", series_of(500, Slots(local(14), 4)), "http")
        await sunny_step(day)
        assert positions(day) == [800] * 56 + [500] * 4 + [800] * 36


async def test_a_large_deviation_is_traded_at_once(tmp_path):
    await with_position(trading_site(tmp_path))
    async with run(trading_site(tmp_path), local(10)) as day:
        await sunny_step(day)
        day.fields["pv"] = {"p_kw": 200.0, "available_kw": 200.0}
        await day.step()
        assert positions(day)[40:42] == [800, 200]


async def test_a_silent_asset_turns_stale_and_the_plan_moves_on(tmp_path):
    await with_position(trading_site(tmp_path))
    async with run(trading_site(tmp_path), local(10)) as day:
        await sunny_step(day)
        del day.fields["pv"]
        await day.step(121)
        assert day.daemon.readings.quality("pv", day.daemon.clock.now()) == "stale"
        assert positions(day)[41:] == [0] * 3 + [800] * 52
        await day.until(local(12, 8))  # the longer it stays away, the longer it is expected to
        assert positions(day)[49:] == [0] * 16 + [800] * 31
        await sunny_step(day)
        assert positions(day)[49:] == [800] * 47


async def test_an_inverter_that_sleeps_at_night_keeps_its_position(tmp_path):
    await with_position(trading_site(tmp_path))
    dawn = series_of(np.where(np.arange(96) < 20, 0, 800))
    async with run(trading_site(tmp_path), local(2), sun=dawn) as day:
        day.fields.clear()
        await day.step(121)
        assert positions(day)[20:] == [800] * 76
        await day.until(local(5))
        assert positions(day)[21:25] == [0, 0, 0, 800]


async def test_simulated_trades_do_not_bind_a_site_that_goes_live(tmp_path):
    await with_position(trading_site(tmp_path))
    async with run(trading_site(tmp_path, exchange="files"), local(10)) as day:
        await sunny_step(day)
        assert positions(day) == [None] * 96


async def test_observe_mode_plans_but_sends_and_trades_nothing(tmp_path):
    site = trading_site(tmp_path, "observe", (PV | {"limit_kw": 900}, BATTERY), exchange="files")
    async with run(site, local(11, 40, day=EVE)) as day:
        await day.daemon.overrides.add("battery", 500, None, 10, "test", "admin")
        await sunny_step(day)
        day.daemon.gate.fall_back_all(day.daemon.clock.now(), "the daemon stops")
        assert day.daemon.last_cycle.decisions["battery"].p_kw == 500
        assert trading_in(day.daemon).plans.latest.keys() == {EVE, DAY}
        assert (day.commands, trading_in(day.daemon).trader.book.orders) == ([], {})
        assert not (tmp_path / "exchange" / "orders").exists()


async def test_advise_mode_sends_only_what_was_approved(tmp_path):
    site = trading_site(tmp_path, "advise", (PV, BATTERY))
    async with run(site, local(11, 40, day=EVE)) as day:
        approvals, plans = day.daemon.approvals, trading_in(day.daemon).plans.latest
        override = await day.daemon.overrides.add("battery", 500, None, 10, "test", "admin")
        await sunny_step(day)
        assert (day.commands, trading_in(day.daemon).trader.book.orders) == ([], {})

        bid = plans[DAY].mandate
        assert await approvals.approve(bid, "admin")
        assert not await approvals.approve(bid, "admin")
        await sunny_step(day)
        assert (day.commands, len(trading_in(day.daemon).trader.book.orders)) == ([], 96)

        assert await approvals.approve(plans[EVE].mandate, "admin")
        await sunny_step(day)
        assert day.last("battery").reason == "schedule"
        assert await approvals.approve(override.mandate, "admin")
        await sunny_step(day)
        assert day.last("battery").p_kw == 500


async def test_an_approved_limit_is_sent_while_the_plan_is_not(tmp_path):
    site = trading_site(tmp_path, "advise", (PV | {"limit_kw": 300},))
    async with run(site, local(12), intraday=series_of(-50)) as day:
        await day.daemon.approvals.approve(day.daemon.approvals.pending()[0].mandate, "admin")
        await sunny_step(day)
        assert (day.daemon.last_cycle.decisions["pv"].p_kw, day.last("pv").p_kw) == (0, 300)


async def test_a_proposal_lapses_at_its_gate(tmp_path):
    async with run(trading_site(tmp_path, "advise"), local(11, 59, day=EVE)) as day:
        await sunny_step(day)
        bid = trading_in(day.daemon).plans.latest[DAY].mandate
        day.daemon.clock.time = local(12, day=EVE)
        assert not await day.daemon.approvals.approve(bid, "admin")


def placed_orders(folder):
    files = sorted((folder / "exchange" / "orders").iterdir())
    return [row for file in files for row in csv.DictReader(file.read_text().splitlines())]


async def hand_in(day, folder, text):
    (folder / "exchange" / "fills" / "from-trader.csv").write_text(text)
    await day.step(2, times=3)


async def test_the_file_exchange_books_what_the_trader_reports(tmp_path):
    async with run(trading_site(tmp_path, exchange="files"), local(11, 50, day=EVE)) as day:
        await sunny_step(day)
        first, second, *rest = placed_orders(tmp_path)
        assert (first["side"], float(first["p_kw"]), first["start"]) == (
            "sell",
            800,
            "2026-05-31T22:00:00Z",
        )
        rows = [f"{first['order_id']};300;51,25", f"{second['order_id']};0;"]
        rows += [f"{order['order_id']};800;50" for order in rest]
        for _ in range(2):  # a file that is handed in twice counts once
            await hand_in(day, tmp_path, "\n".join(["order_id;p_kw;price_eur_per_mwh", *rows]))
        assert positions(day) == [300, 0] + [800] * 94
        assert trading_in(day.daemon).trader.book.revenue_eur(SLOTS)[0] == pytest.approx(
            0.075 * 51.21
        )
        assert len(list((tmp_path / "exchange" / "fills" / "done").iterdir())) == 2

        await sunny_step(day, local(15, 53, day=EVE))
        intraday = placed_orders(tmp_path)[96:]
        assert [(row["market"], float(row["p_kw"])) for row in intraday] == [
            ("intraday", 500),
            ("intraday", 800),
        ]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("nobody,5,50", "no recent order 'nobody'"),
        ("{},900,50", "more is filled"),
        ("{},800,", "price"),
    ],
)
async def test_a_faulty_fill_file_is_named_and_books_nothing(tmp_path, row, cause):
    async with run(trading_site(tmp_path, exchange="files"), local(11, 50, day=EVE)) as day:
        await sunny_step(day)
        good, bad, *_ = (order["order_id"] for order in placed_orders(tmp_path))
        await hand_in(
            day, tmp_path, f"order_id,p_kw,price_eur_per_mwh\n{good},800,50\n{row.format(bad)}"
        )
        assert "from-trader.csv, line 3" in day.alarms()["exchange"]
        assert cause in day.alarms()["exchange"]
        assert trading_in(day.daemon).trader.book.fills == {}


async def test_rejected_orders_are_neither_repeated_at_once_nor_delivered(tmp_path):
    tables = {"site": {"mode": "automatic"}, "market": {"exchange": "files"}}
    site = make_site(PV, folder=tmp_path, series=("intraday", "sun"), **tables)
    async with stepped(site, local(12), intraday=series_of(60), sun=series_of(800)) as day:
        await sunny_step(day)
        orders = placed_orders(tmp_path)
        rejections = "".join(f"{order['order_id']},0\n" for order in orders)
        await hand_in(day, tmp_path, f"order_id,p_kw\n{rejections}")
        assert placed_orders(tmp_path) == orders
        assert "not filled" in day.alarms()["exchange"]
        await sunny_step(day, local(12, 15))
        assert day.last("pv").p_kw == 0


async def test_orders_are_not_written_again_after_a_crash_in_placing_them(tmp_path):
    site = trading_site(tmp_path, exchange="files")
    async with run(site, local(11, 50, day=EVE)) as day:
        await sunny_step(day)
        with day.daemon.ledger.transaction() as sql:  # as if killed before it could note that
            sql.execute("UPDATE orders SET placed = NULL")
    (taken_by_trader,) = (tmp_path / "exchange" / "orders").iterdir()
    taken_by_trader.unlink()
    async with run(site, local(11, 55, day=EVE)) as day:
        await sunny_step(day)
        assert placed_orders(tmp_path) == []
        assert all(order.placed for order in trading_in(day.daemon).trader.book.orders.values())
