"""Setpoints, overrides, jobs and series in the running cycle."""

from datetime import timedelta
from itertools import pairwise

import numpy as np

from leitwarte.features.forecasts.arrivals import arrival_log
from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.kernel.parts import LivePart
from leitwarte.model.setpoints import Rank
from leitwarte.model.slots import Slots
from leitwarte.planning.solve import solve
from leitwarte_adapters.devices import Sample
from tests.support.parts import series_in, trading_in
from tests.support.sites import (
    BATTERY,
    BIOMASS,
    DAY,
    PV,
    SLOTS,
    by_hour,
    local,
    make_site,
    series_csv,
    series_of,
)
from tests.support.stepped import stepped

PRICES = series_of(by_hour(50, {12: -80, 19: 300}))


def automatic(folder, *assets, **tables):
    return make_site(*assets, folder=folder, site={"mode": "automatic"}, **tables)


async def test_setpoints_are_refreshed_before_they_expire_and_not_each_cycle(tmp_path):
    async with stepped(automatic(tmp_path, BATTERY), local(19), day_ahead=PRICES) as day:
        await day.step(times=180)
    commands = [command for _, command in day.commands]
    assert 6 <= len(commands) <= 13
    assert all(after.time < before.expires for before, after in pairwise(commands))
    assert {(c.expires - c.time, c.fallback_kw, c.reason) for c in commands} == {
        (timedelta(seconds=60), 0, "schedule")
    }
    assert len({command.id for command in commands}) == len(commands)


async def test_pv_is_capped_at_a_negative_price_and_released_once_afterwards(tmp_path):
    series = {"day_ahead": PRICES, "sun": series_of(800)}
    async with stepped(automatic(tmp_path, PV), local(11, 59), **series) as day:
        day.fields["pv"] = {"p_kw": 0.0, "available_kw": 800.0}
        await day.step()
        assert day.commands == []
        await day.until(local(12, 59))
        assert (day.last("pv").p_kw, day.last("pv").fallback_kw) == (0, None)
        await day.until(local(13))
        await day.step(20, times=5)
        assert [command.p_kw for _, command in day.commands] == [0, None]


async def test_a_plant_with_a_fallback_runs_free_while_control_lasts(tmp_path):
    site = automatic(tmp_path, PV | {"fallback_kw": 300})
    async with stepped(site, local(12, 59), day_ahead=PRICES, sun=series_of(800)) as day:
        day.fields["pv"] = {"p_kw": 0.0, "available_kw": 800.0}
        await day.step()
        await day.until(local(13))
    capped, free = (command for _, command in day.commands[-2:])
    assert (capped.p_kw, capped.fallback_kw, free.p_kw, free.fallback_kw) == (0, 300, 1000, 300)


async def test_a_deaf_battery_is_not_asked_the_same_in_the_next_slot(tmp_path):
    async with stepped(automatic(tmp_path, BATTERY), local(19, 13), day_ahead=PRICES) as day:
        day.deaf = True
        await series_in(day.daemon).arrive("day_ahead", series_of(900, Slots(local(19), 1)), "http")
        await day.step(10, times=10)
        assert ("disobedient" in day.alarms(), day.last("battery").p_kw) == (True, 1000)
        await day.step(10, times=3)
        assert day.last("battery").p_kw == 0


async def test_an_override_stops_at_the_charge_limit_of_a_silent_battery(tmp_path):
    site = automatic(tmp_path, BATTERY, series=())
    async with stepped(site, local(12)) as day:
        day.fields["battery"]["soc"] = 0.1
        await day.step()
    async with stepped(site, local(12, 5)) as day:
        day.fields.clear()
        await day.daemon.overrides.add("battery", 1000, None, 60, "test", "admin")
        await day.step()
        assert day.last("battery").p_kw == 0


async def test_biomass_moves_no_faster_than_its_ramp_whoever_asks(tmp_path):
    site = automatic(tmp_path, BIOMASS | {"ramp_kw_per_min": 20}, series=())
    async with stepped(site, local(12)) as day:
        day.fields["biomass"]["p_kw"] = 200
        await day.daemon.overrides.add("biomass", 500, None, 60, "test", "admin")
        await day.step(times=120)
        assert 238 < day.last("biomass").p_kw <= 240


async def test_a_stop_sends_each_device_to_its_fallback_and_keeps_a_fixed_limit(tmp_path):
    site = automatic(tmp_path, BATTERY, PV | {"limit_kw": 700})
    async with stepped(site, local(12), day_ahead=PRICES, sun=series_of(800)) as day:
        await day.step()
        day.daemon.gate.fall_back_all(day.daemon.clock.now(), "the daemon stops")
    assert (day.last("battery").p_kw, day.last("pv").p_kw, day.last("pv").fallback_kw) == (
        0,
        700,
        700,
    )


async def test_an_override_outlives_a_restart_but_one_that_was_replaced_does_not(tmp_path):
    site = automatic(tmp_path, BATTERY, series=())
    async with stepped(site, local(12)) as day:
        await day.daemon.overrides.add("battery", 100, None, 60, "first", "admin")
        await day.daemon.overrides.add("battery", 200, 50, 10, "second", "admin")
    async with stepped(site, local(12, 5)) as day:
        await day.step()
        assert day.last("battery")[3:] == (200, 50, 0, "override: second", False)
        await day.until(local(12, 10))
        assert day.last("battery")[3:6] == (0, None, 0)
    async with stepped(site, local(12, 20)) as day:
        await day.step()
        assert day.commands == []


async def test_when_one_function_raises_the_others_still_run(tmp_path):
    class Faulty(LivePart):
        rank = Rank.GRID_ORDER

        def claims(self, fleet, arbiter):
            raise ZeroDivisionError("a defect")

    async with stepped(automatic(tmp_path, BATTERY), local(19), day_ahead=PRICES) as day:
        faulty = Faulty()
        faulty.claimants = [faulty]
        day.daemon.features.add("faulty", faulty)
        await day.step(times=3)
        assert day.last("battery").p_kw > 0
        assert "a defect" in day.alarms()["function:Faulty"]
        Faulty.claims = lambda *_: ()
        await day.step()
        (alarm,) = day.daemon.alarms.newest_first()
        assert alarm.cleared is not None


async def test_when_the_solver_finds_nothing_the_last_plan_stays(tmp_path):
    class OutOfTime:
        async def solve(self, problem, effort):
            return solve(problem, effort, time_limit_s=0)

    async with stepped(automatic(tmp_path, BATTERY), local(19), day_ahead=PRICES) as day:
        await day.step()
        plan, working = (
            trading_in(day.daemon).plans.latest[DAY],
            trading_in(day.daemon).planner.solver,
        )
        trading_in(day.daemon).planner.solver = OutOfTime()
        await day.until(local(19, 8))
        assert "found no plan (time limit reached)" in day.alarms()["solver"]
        assert (trading_in(day.daemon).plans.latest[DAY], day.last("battery").reason) == (
            plan,
            "schedule",
        )
        trading_in(day.daemon).planner.solver = working
        await day.step(60)
        assert "solver" not in day.alarms()


async def test_a_late_message_goes_to_the_history_but_replaces_no_newer_one(tmp_path):
    async with stepped(automatic(tmp_path, BATTERY, series=()), local(12)) as day:
        for second, p_kw in ((0, 5.0), (-10, 7.0)):
            day.daemon.readings.on_sample(
                "battery", Sample(local(12) + timedelta(seconds=second), p_kw)
            )
        day.daemon.history.flush()
        stored = day.daemon.history.read("asset", "battery", local(11), local(13))
        assert [fields for _, fields in stored] == [{"p_kw": 7}, {"p_kw": 5}]
        assert day.daemon.readings.freeze(local(12, 0, 30)).readings["battery"].p_kw == 5
        assert day.daemon.readings.freeze(local(12, 0, 31)).readings == {}


async def test_a_late_job_still_runs_and_a_very_late_one_is_an_alarm(tmp_path):
    async with stepped(automatic(tmp_path, BATTERY), local(12, 7), day_ahead=PRICES) as day:
        await day.step()
        await day.until(local(12, 8, 2))
        assert (PlanStore(day.daemon.ledger).plan_count(DAY), day.alarms()) == (2, {})
        await day.until(local(13))  # three runs were missed
        assert PlanStore(day.daemon.ledger).plan_count(DAY) == 3
        assert "late" in day.alarms()["job:intraday"]


async def test_control_goes_on_after_the_clock_is_set_back(tmp_path):
    async with stepped(automatic(tmp_path, BATTERY), local(20, 30), day_ahead=PRICES) as day:
        await day.step()
        day.daemon.clock.time = local(19)
        await day.step()
        assert "-5401 s" in day.alarms()["clock"]
        assert day.last("battery").time == local(19, 0, 1)
        assert day.last("battery").p_kw > 0


async def test_a_watched_file_is_read_again_and_a_broken_one_changes_nothing(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text(series_csv(50))
    site = automatic(tmp_path, BATTERY, series={"day_ahead": {"file": "prices.csv"}})
    async with stepped(site, local(12)) as day:
        await day.step()
        file.write_text(series_csv(by_hour(50, {12: 900})))
        await day.step(times=2)
        assert day.last("battery").p_kw > 0
        file.write_text("nonsense")
        await day.step(times=2)
        assert "prices.csv" in day.alarms()["series:day_ahead"]
        assert series_in(day.daemon).current["day_ahead"].slot_means(SLOTS).max() == 900


async def test_the_forecast_issued_last_holds_also_after_a_restart(tmp_path):
    (tmp_path / "sun.csv").write_text(series_csv(100, unit="kW"))
    site = automatic(tmp_path, PV, series={"sun": {"file": "sun.csv"}})
    async with stepped(site, local(8)) as day:
        day.daemon.clock.time = local(12)
        for p_kw, hour, count in ((300, 11, 2), (200, 10, 3)):  # the older one comes second
            content = series_csv(p_kw, Slots(local(14), count), "kW").encode()
            await series_in(day.daemon).upload("sun", content, "http", local(hour))
        before = series_in(day.daemon).current["sun"].slot_means(Slots(local(14), 4))
    async with stepped(site, local(13)) as day:
        after = series_in(day.daemon).current["sun"].slot_means(Slots(local(14), 4))
        assert len(arrival_log(day.daemon.ledger, 10)) == 3
    np.testing.assert_array_equal([before, after], [[300, 300, 200, 100]] * 2)
