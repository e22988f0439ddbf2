"""On a large grid, the slow steps of an assessment run beside the cycle. Here every grid is."""

import asyncio
import json
from contextlib import asynccontextmanager
from datetime import timedelta

import pytest

from leitwarte.features.grid import assessor
from leitwarte.grid.remedy import Search
from tests.support.grid_loop import Physics, grid_loop, grid_site, plant
from tests.support.grids import area_net

OVERLOAD = {"a": 7000, "b": 7000}


class HeldThread:
    """Stands in for the assessment's thread, and starts nothing until it is let go."""

    def __init__(self):
        self.is_free, self.is_asked = asyncio.Event(), asyncio.Event()

    async def run(self, work):
        self.is_asked.set()
        await self.is_free.wait()
        work()


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr(assessor, "LARGE_GRID_BUSES", 0)
    site = grid_site(tmp_path, area_net(), plant("a", 4), plant("b", 5))
    return site, Physics(area_net(), site)


def cycle(loop):
    """The next second's cycle, without waiting for the work beside it."""
    clock = loop.daemon.clock
    clock.time += timedelta(seconds=1)
    clock.seconds += 1
    for key, sample in loop.physics.samples(clock.time):
        loop.daemon.readings.on_sample(key, sample)
    loop.daemon.run_cycle()


@asynccontextmanager
async def held(loop, monkeypatch):
    """A cycle whose slow steps last as long as the block does."""
    thread = HeldThread()
    monkeypatch.setattr(assessor, "_THREAD", thread)
    cycle(loop)
    await asyncio.wait_for(thread.is_asked.wait(), 10)
    try:
        yield
    finally:
        thread.is_free.set()
    await loop.daemon.jobs.idle()


def switch(loop, closed):
    loop.operator.on_switches(json.dumps({"closed": closed}).encode(), False)


async def eventful_run(folder):
    """Phases and setpoints, step by step, through an overload, a switching and the release."""
    folder.mkdir()
    site = grid_site(
        folder, area_net(), plant("a", 4), plant("b", 5), grid={"clear_after_minutes": 1}
    )
    physics, seen = Physics(area_net(), site), []
    async with grid_loop(site, physics) as loop:
        for step in range(16):
            physics.wants_kw = dict(OVERLOAD) if 1 <= step < 7 else {"a": 2000, "b": 2000}
            if step == 4:
                physics.net.switch.closed = True
                switch(loop, {"switch:tie": True})
            await loop.step(15)
            setpoints = {
                key: each.p_kw and round(each.p_kw) for key, each in physics.setpoints.items()
            }
            seen.append((loop.phase, setpoints))
    return seen


async def test_every_step_has_the_same_phase_and_setpoints_as_within_the_cycle(
    tmp_path, monkeypatch
):
    within = await eventful_run(tmp_path / "within")
    monkeypatch.setattr(assessor, "LARGE_GRID_BUSES", 0)
    assert await eventful_run(tmp_path / "beside") == within
    assert [within[step][0] for step in (0, 1, -1)] == ["green", "red", "green"]


async def test_cycles_go_on_and_an_overdue_state_is_unknown(rig, monkeypatch):
    async with grid_loop(*rig) as loop:
        loop.physics.wants_kw = dict(OVERLOAD)
        async with held(loop, monkeypatch):
            cycle(loop)
            assert (loop.phase, loop.state["doubts"]) == ("unknown", [assessor.OVERDUE])
            loop.daemon.urgent.clear()
        assert (loop.phase, loop.state["doubts"], len(loop.state["caps"])) == ("red", [], 2)
        assert loop.daemon.urgent.is_set()


async def test_caps_are_sent_before_the_look_ahead_starts(rig):
    async with grid_loop(*rig) as loop:
        loop.physics.wants_kw, forecast = dict(OVERLOAD), loop.side.watch.forecast
        cycle(loop)
        await loop.daemon.jobs.idle()
        assert loop.side.watch.forecast is forecast and loop.daemon.urgent.is_set()
        loop.daemon.run_cycle()
        await loop.daemon.jobs.idle()
        assert dict(loop.stepper.commands).keys() == OVERLOAD.keys()
        assert loop.side.watch.forecast is not forecast and "grid" in loop.alarms


async def test_a_switching_is_unknown_at_once_and_does_not_void_the_relief(rig, monkeypatch):
    async with grid_loop(*rig) as loop:
        loop.physics.wants_kw = dict(OVERLOAD)
        async with held(loop, monkeypatch):
            switch(loop, {"switch:tie": True})
            assert loop.phase == "unknown"
        assert len(loop.state["caps"]) == 2
        assert loop.side.watch.model is loop.side.topologies.model


async def test_an_assessment_that_is_cut_short_goes_on_later(rig, monkeypatch):
    async with grid_loop(*rig) as loop:
        loop.physics.wants_kw = dict(OVERLOAD)
        async with held(loop, monkeypatch):
            await loop.daemon.jobs.stop()
            loop.daemon.jobs.resume()
        assert len(loop.state["caps"]) == 2


async def test_a_slow_step_that_fails_keeps_the_caps_and_raises_an_alarm(rig, monkeypatch):
    async with grid_loop(*rig) as loop:
        loop.physics.wants_kw = dict(OVERLOAD)
        await loop.step()
        caps = loop.state["caps"]
        with monkeypatch.context() as broken:
            broken.setattr(Search, "solve", lambda *_: 1 / 0)
            loop.daemon.clock.time += timedelta(seconds=30)
            cycle(loop)
            await loop.daemon.jobs.idle()
        assert loop.state["caps"] == caps and "the assessment has failed" in loop.state["doubts"]
        assert "ZeroDivisionError" in loop.alarms["function:grid assessment"]
        loop.daemon.clock.time += timedelta(seconds=30)
        await loop.step()
        assert loop.state["doubts"] == []
