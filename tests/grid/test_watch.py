"""Unknown, black, switching, and what the grid side does to plans."""

import json
from datetime import timedelta

import numpy as np
import pandapower as pp
import pytest

from leitwarte.model.slots import Slots
from tests.support.grid_loop import AREA_METERS, Physics, grid_loop, grid_site, plant
from tests.support.grids import area_net
from tests.support.parts import series_in, trading_in
from tests.support.sites import DAY, SLOTS, by_hour, local, series_of

BATTERY = {"id": "store", "kind": "battery", "bus": 4, "rated_kw": 4000, "capacity_kwh": 8000}
TRADING = {"series": ("day_ahead", "sun"), "market": {"lot_kw": 0}}


def rig(folder, *assets, **tables):
    site = grid_site(folder, area_net(), *assets, **tables)
    return site, Physics(area_net(), site)


def switch(loop, retained=False, **message):
    loop.operator.on_switches(json.dumps(message).encode(), retained)


async def test_the_estimate_is_the_physics(tmp_path):
    site, physics = rig(tmp_path, plant("a", 5))
    physics.wants_kw["a"] = 3000
    async with grid_loop(site, physics) as loop:
        state, net = loop.state, physics.solve()
    assert (state["phase"], state["doubts"], state["violations"]) == ("green", [], [])
    assert [bus["u_pu"] for bus in state["buses"]] == pytest.approx(
        net.res_bus.vm_pu.tolist(), abs=1e-4
    )
    loadings = [line["loading_percent"] for line in state["lines"]]
    assert loadings == pytest.approx(net.res_line.loading_percent.tolist(), abs=0.05)


async def test_lost_meters_and_unmapped_assets_are_unknown_and_never_green(tmp_path):
    site, physics = rig(tmp_path, plant("a", 5))
    async with grid_loop(site, physics) as loop:
        physics.silent = {"trafo-0-lv", "line-0-from"}
        await loop.step(20, times=2)
        phases = {line["id"]: line["phase"] for line in loop.state["lines"]}
        assert (loop.phase, phases[0], phases[2]) == ("unknown", "unknown", "green")
        assert "line:0" in loop.alarms["grid-unknown"]
        physics.silent = set()
        await loop.step()
        assert (loop.phase, loop.alarms) == ("green", {})
    for bus, phase in ((None, "unknown"), ("outside", "green")):
        site, physics = rig(tmp_path, plant("a", bus))
        async with grid_loop(site, physics) as loop:
            assert loop.phase == phase


async def test_a_look_ahead_that_does_not_converge_is_unknown(tmp_path):
    site, physics = rig(tmp_path, plant("a", 5, 5e6, forecast="sun"), series=("sun",))
    async with grid_loop(site, physics, sun=series_of(by_hour(0, {15: 5e6}))) as loop:
        assert loop.phase == "unknown" and "15:00 to 2026-06-01 16:00" in loop.state["doubts"][0]


@pytest.mark.parametrize("reported", [True, False])
async def test_an_outage_turns_black_after_three_minutes_and_returns_in_stages(tmp_path, reported):
    site, physics = rig(tmp_path, plant("a", 5), plant("other", 3))
    physics.wants_kw["a"] = 4000
    async with grid_loop(site, physics) as loop:
        await loop.daemon.overrides.add("a", 5000, None, 60, "test", "admin")
        await loop.step()
        physics.net.line.loc[3, "in_service"] = False
        if reported:
            switch(loop, closed={"line:L22": False})
        await loop.step()
        sent = len(loop.stepper.commands)
        await loop.step(30, times=6)
        assert loop.phase == "unknown" and "suspected" in loop.alarms["grid-outage"]
        await loop.step()
        assert (loop.phase, loop.violation("bus:5")["assets"]) == ("black", ["a"])
        assert len(loop.stepper.commands) == sent

        physics.net.line.loc[3, "in_service"] = True
        switch(loop, closed={"line:L22": True})
        caps_kw = []
        for _ in range(8):
            await loop.step(10)
            caps_kw.append(physics.setpoints["a"].p_kw)
        assert (loop.phase, caps_kw) == ("green", [0, 800, 1600, 2400, 3200, 4000, 4800, 5000])


async def test_switch_states_that_readings_contradict_are_unknown_not_black(tmp_path):
    site, physics = rig(tmp_path, plant("a", 5))
    async with grid_loop(site, physics) as loop:
        switch(loop, closed={"line:3": False})
        await loop.step(30, times=8)
        assert loop.phase == "unknown" and "yet there is power" in loop.alarms["grid-unknown"]


async def test_switching_changes_the_area_and_survives_a_restart(tmp_path):
    site, physics = rig(tmp_path, plant("a", 2, 14_000), plant("b", 5))
    async with grid_loop(site, physics) as loop:
        physics.wants_kw = {"a": 13_500, "b": 1000}
        await loop.step()
        assert loop.violation("line:0")["assets"] == ["a"]
        physics.net.switch.closed, physics.net.line.loc[3, "in_service"] = True, False
        switch(loop, time=local(12).isoformat(), closed={"switch:tie": True, "line:3": False})
        await loop.step(times=2)
        assert loop.violation("line:0")["assets"] == ["a", "b"] and physics.loading(0) < 96.5
    async with grid_loop(site, physics, local(12, 1)) as loop:
        switch(loop, True, time=local(11).isoformat(), closed={"line:3": True})
        assert (loop.state["topology_version"], loop.side.watch.model.network.states["line:3"]) == (
            2,
            False,
        )


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ({"closed": {"line:3": False, "switch:9": True}}, "switch:9"),
        ({"closed": {"load:0": False}}, "load:0 cannot be switched"),
        ({"closed": {"line:3": "no"}}, "closed.line:3"),
        ({"closed": {"line:3": False}, "time": "2030-01-01T00:00:00Z"}, "future"),
        ({"closed": {"line:3": False}, "retained": True}, "retained"),
    ],
)
async def test_faulty_switch_states_are_refused_whole(tmp_path, message, cause):
    async with grid_loop(*rig(tmp_path, plant("a", 5))) as loop:
        switch(loop, **message)
        assert cause in loop.alarms["grid-topology"] and loop.state["topology_version"] == 1


async def test_changes_are_published_once_and_the_state_is_repeated(tmp_path):
    site, physics = rig(tmp_path, plant("a", 4, 14_000), grid={"clear_after_minutes": 1})
    async with grid_loop(site, physics) as loop:
        told = []
        loop.side.publisher._announce = lambda tail, body, _: told.append((tail, json.loads(body)))
        physics.wants_kw["a"] = 14_000
        await loop.step(times=2)
        settled = len(told)
        await loop.step(5, times=20)
        assert [tail for tail, _ in told[settled:]] == ["grid/phase"] * 3
        physics.wants_kw["a"] = 0
        await loop.step(10, times=10)
        changes = [body for tail, body in told if tail == "grid/changes/v1"]
        assert [each["number"] for each in changes] == list(range(1, len(changes) + 1))
        assert {each["phase"] for each in changes[:-1]} == {"red"} and changes[-1][
            "phase"
        ] == "green"
        assert loop.side.records.changes(0, 0, 100) == changes


async def test_in_yellow_a_plan_may_stay_but_not_get_worse(tmp_path):
    pv = plant("a", 4, 14_000, forecast="sun")
    site, physics = rig(tmp_path, pv, BATTERY, flexibility={"enabled": False}, **TRADING)
    series = {"sun": series_of(by_hour(0, {16: 13_000})), "day_ahead": series_of(50)}
    async with grid_loop(site, physics, **series) as loop:
        await loop.step(times=2)
        violation = loop.violation("line:2")
        assert (loop.phase, violation["start"]) == ("yellow", "2026-06-01T14:00:00Z")
        await series_in(loop.daemon).arrive("day_ahead", series_of(by_hour(50, {16: 400})), "file")
        await loop.step(times=2)
        plan = trading_in(loop.daemon).plans.latest[DAY]
        assert plan.net_kw[plan.slots.index(local(16))] == pytest.approx(13_000, abs=1)


async def test_a_day_that_is_still_to_be_bid_for_is_planned_within_the_grids_limit(tmp_path):
    site, physics = rig(tmp_path, plant("a", 4, 14_000, forecast="sun"), **TRADING)
    both = Slots(SLOTS.start, 192)
    sun = series_of(np.r_[by_hour(0, {}), by_hour(0, {12: 13_000})], both)
    async with grid_loop(
        site, physics, local(11, 28), sun=sun, day_ahead=series_of(50, both)
    ) as loop:
        await loop.step(30, times=6)
        await loop.step(1800)
        await loop.step(times=3)
        sold_kw = trading_in(loop.daemon).trader.book.position_kw(local(12) + timedelta(days=1))
    physics.wants_kw["a"] = sold_kw
    assert physics.loading(2) == pytest.approx(95, abs=0.3)


def ring_rig(folder):
    """One feeder exports what the other imports: within limits, with the ring open or closed."""
    site, physics = rig(folder, plant("a", 2, 14_000))
    physics.wants_kw["a"], physics.net.load.loc[3, "p_mw"] = 10_000, 9
    return site, physics


async def test_readings_from_before_a_switching_raise_no_violation(tmp_path):
    site, physics = ring_rig(tmp_path)
    async with grid_loop(site, physics) as loop:
        loop.daemon.clock.time += timedelta(seconds=0.1)
        physics.net.switch.closed = True
        switch(loop, closed={"switch:tie": True})
        await loop.stepper.step(0)
        assert (loop.phase, loop.state["violations"], loop.alarms) == ("unknown", [], {})
        await loop.step()
        assert (loop.state["violations"], loop.state["caps"]) == ([], [])


async def test_a_switching_that_is_reported_late_leaves_no_violation_behind(tmp_path):
    site, physics = ring_rig(tmp_path)
    async with grid_loop(site, physics) as loop:
        physics.net.switch.closed = True
        switch(loop, closed={"switch:tie": True})
        await loop.step(times=2)
        physics.net.switch.closed, physics.deaf = False, {"a"}
        await loop.step()
        assert loop.phase == "red" and physics.solve().res_line.loading_percent.max() < 95
        switch(loop, closed={"switch:tie": False})
        await loop.step(times=2)
        assert loop.state["violations"] == []


async def test_relief_waits_two_cycles_at_most_for_a_meter_after_switching(tmp_path):
    site, physics = ring_rig(tmp_path)
    async with grid_loop(site, physics) as loop:
        physics.silent, physics.wants_kw["a"] = {"bus-5"}, 14_000
        for closed in (False, True, False):
            loop.daemon.clock.time += timedelta(seconds=0.1)
            switch(loop, closed={"line:4": closed})
            await loop.step()
        assert loop.phase == "red" and physics.loading(0) < 96.5


async def test_a_false_switch_report_does_not_stop_plants_that_never_lost_supply(tmp_path):
    site, physics = rig(tmp_path, plant("a", 5))
    physics.wants_kw["a"] = 4000
    async with grid_loop(site, physics) as loop:
        switch(loop, closed={"line:3": False})
        await loop.step(times=8)
        switch(loop, closed={"line:3": True})
        await loop.step(times=2)
        assert (loop.phase, physics.setpoints) == ("green", {})


async def test_a_cut_is_recorded_against_the_violation_that_it_relieves(tmp_path):
    site, physics = rig(tmp_path, plant("a", 5, 14_000), plant("b", 4, 14_000))
    async with grid_loop(site, physics) as loop:
        physics.net.load.loc[2, "p_mw"] = 13
        await loop.step()
        assert loop.violation("line:2")["kind"] == "import_overload"
        physics.wants_kw["a"] = 14_000
        await loop.step(times=3)
        (cap,) = (each for each in loop.state["caps"] if each["asset"] == "a")
        assert cap["violation"] == loop.violation("line:3")["id"]
        assert cap["reason"] == "grid relief: export overload at line:3"


async def test_meters_that_keep_disagreeing_at_an_empty_busbar_are_never_green(tmp_path):
    site, physics = rig(tmp_path, plant("a", 5), meters=AREA_METERS[:3])
    async with grid_loop(site, physics) as loop:
        physics.silent, physics.net.load.loc[0, "p_mw"] = {"line-0-from"}, 5
        await loop.step(times=3)
        assert loop.phase == "green"  # its next reading may settle it
        physics.silent = set()
        pp.create_load(physics.net, 1, 4)
        await loop.step(times=2)
        assert loop.phase == "unknown" and "do not add up at bus:1" in loop.state["doubts"][0]
