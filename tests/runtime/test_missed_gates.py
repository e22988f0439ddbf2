"""The alarm for an auction whose gate has closed without the site's bid."""

import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

from leitwarte.kernel.ledger import LEDGER_FILE
from tests.support.api import answer_to, app_of, client_of
from tests.support.basics import leitwarte
from tests.support.parts import trading_in
from tests.support.reserve import EVE, STORE, WIND, running, site_with
from tests.support.sites import DAY, local

ALL = {"auction", "auction:fcr", "auction:afrr", "auction:mfrr"}
RESERVE = dict.fromkeys(("fcr", "afrr_up", "mfrr_down"), 0)


def eve(hour, minute=0):
    return local(hour, minute, day=EVE)


def missed(plant):
    return {key for key in plant.alarms() if key.startswith("auction")}


async def reach(plant, *moments):
    for moment in moments:
        await plant.run((moment - plant.daemon.clock.now()).total_seconds())


async def alarms_on_starting(site, moment, **prices):
    async with running(site, moment, **prices) as plant:
        await plant.run(5, times=2)
        return missed(plant)


@pytest.mark.parametrize(
    ("back", "expected"),
    [
        (eve(7, 20), set()),
        (eve(8, 10), {"auction:fcr"}),
        (eve(12, 10), ALL),
        (local(3), ALL),  # on the day of delivery
    ],
)
async def test_each_gate_that_closes_while_the_daemon_is_down_is_an_alarm(tmp_path, back, expected):
    site = site_with(tmp_path, STORE, series=RESERVE)
    assert await alarms_on_starting(site, eve(7), **RESERVE) == set()
    for again in (back, back + timedelta(minutes=5)):
        assert await alarms_on_starting(site, again, **RESERVE) == expected


async def test_the_alarm_stands_until_the_next_bid(tmp_path):
    site, before = site_with(tmp_path, WIND), EVE - timedelta(days=1)
    await alarms_on_starting(site, local(11, day=before))
    async with running(site, local(13, day=before)) as plant:
        await reach(plant, local(14, day=before), eve(1), eve(11, 20))
        assert f"no day-ahead bid for {EVE}" in plant.alarms()["auction"]
        assert "gate" in plant.alarms()["auction"]
        await reach(plant, eve(11, 31), eve(11, 40), eve(12, 5))
        assert missed(plant) == set()


async def test_a_first_start_and_observe_mode_owe_no_bid(tmp_path):
    for first_mode, first_start in (("automatic", eve(12, 5)), ("observe", eve(7))):
        folder = tmp_path / first_mode
        folder.mkdir()
        for mode, moment in (
            (first_mode, first_start),
            (first_mode, eve(13)),
            ("automatic", eve(13, 10)),
            ("automatic", eve(13, 20)),
        ):
            site = site_with(folder, STORE, mode=mode, series=RESERVE)
            assert await alarms_on_starting(site, moment, **RESERVE) == set()


async def test_an_auction_that_the_site_joins_after_its_gate_is_not_owed(tmp_path):
    await alarms_on_starting(site_with(tmp_path, STORE), eve(7))
    site = site_with(tmp_path, STORE, series=("fcr",))
    assert await alarms_on_starting(site, eve(8, 10), fcr=0) == set()


async def test_a_bid_of_nothing_is_a_bid_also_after_a_restart(tmp_path):
    site, prices = site_with(tmp_path, WIND, series=("fcr",)), {"fcr": 0, "day_ahead": -20}
    for moment in (eve(7, 40), eve(8, 10), eve(11, 40), eve(12, 10)):
        assert await alarms_on_starting(site, moment, **prices) == set()


@pytest.mark.parametrize("interlock", ["emergency-stop", "local-control"])
async def test_a_gate_that_closes_under_a_lever_is_an_alarm_at_once(tmp_path, interlock):
    async with running(site_with(tmp_path, WIND), eve(11)) as plant:
        async with client_of(app_of(plant.daemon)) as api:
            await answer_to(api.post(interlock, json={"reason": "test"}))
        await reach(plant, eve(11, 59))
        assert missed(plant) == set()
        await plant.run(65)
        assert missed(plant) == {"auction"}


async def test_a_bid_that_never_reached_the_exchange_is_missed(tmp_path):
    async with running(site_with(tmp_path, WIND, exchange="files"), eve(11)) as plant:
        shutil.rmtree(tmp_path / "exchange", ignore_errors=True)
        (tmp_path / "exchange").write_text("no folder")
        await reach(plant, eve(11, 31), eve(11, 59), eve(12, 1))
        assert trading_in(plant.daemon).trader.book.has_bid(DAY)
        assert missed(plant) == {"auction"}


async def test_a_gate_that_closes_during_an_upgrade_is_an_alarm(tmp_path):
    site = site_with(tmp_path, WIND)
    await alarms_on_starting(site, eve(11, 40))
    with closing(sqlite3.connect(site.site.state_dir / LEDGER_FILE)) as sql, sql:
        sql.execute("DELETE FROM holds")  # as an earlier release leaves it
    assert await alarms_on_starting(site, local(12, 10)) == {"auction"}


KILLED_AND_RELOADED = """
start = 2026-06-15T23:00:00
duration = "10m"
cycle = "30s"
only = ["wind-1"]
settings.market = { day_ahead_bid_at = "23:02", day_ahead_gate = "23:05" }
events = [
    { at = "1m", kind = "daemon_killed", for = "5m" },
    { at = "8m", kind = "request", path = "reload" },
]
expect = [
    { after = "7m", value = "daemon.orders", equals = 0 },
    { after = "7m", value = "alarm.auction.message", contains = "gate" },
    { after = "7m", value = "alarm.auction.active", equals = true },
    { after = "7m", value = "alarm.auction.raised", equals = 1 },
    { after = "9m", value = "api:alarms#[key=auction].unconfirmed", equals = false },
]
"""


def test_on_the_bench_the_alarm_follows_a_kill_and_outlasts_a_reload(tmp_path):
    (scenario := tmp_path / "missed-gate.toml").write_text(KILLED_AND_RELOADED)
    done = leitwarte("hil", scenario)
    assert done.returncode == 0, done.stdout + done.stderr
