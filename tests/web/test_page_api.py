"""The routes that the control room draws from, against pandapower's physics."""

from contextlib import asynccontextmanager
from datetime import timedelta

import httpx
import pandapower as pp
import pytest

from leitwarte.features.grid.timeline import intervention_spans, phase_spans, violation_spans
from leitwarte.model.slots import iso
from tests.support.api import app_of
from tests.support.grid_loop import Physics, grid_loop, grid_site, plant
from tests.support.grids import area_net
from tests.support.sites import BATTERY, local, make_site, series_of
from tests.support.stepped import stepped


@asynccontextmanager
async def reader(daemon):
    transport = httpx.ASGITransport(app_of(daemon))
    headers = {"authorization": "Bearer secret"}
    async with httpx.AsyncClient(transport=transport, headers=headers) as client:

        async def get(route, status=200, **params):
            daemon.history.flush()
            answer = await client.get(f"http://test/api/v1/{route}", params=params)
            assert answer.status_code == status, answer.text
            return answer.json()

        yield get


def line(state, index):
    return next(each for each in state["lines"] if each["id"] == index)


async def test_the_past_shows_what_the_grid_carried_and_what_was_done(tmp_path):
    site = grid_site(tmp_path, area_net(), plant("a", 4), plant("b", 5))
    physics = Physics(area_net(), site)
    async with grid_loop(site, physics) as loop, reader(loop.daemon) as get:
        physics.wants_kw = {"a": 2000, "b": 2000}
        await loop.step(20, times=4)
        calm_percent = physics.loading(2)
        physics.wants_kw = {"a": 8000, "b": 8000}
        await loop.step(20, times=6)
        await loop.side.save()

        calm = await get("grid/state", time=iso(local(12, 1, 10)))
        assert (calm["basis"], calm["phase"], calm["time"]) == (
            *("history", "green"),
            iso(local(12, 1, 1)),
        )
        assert line(calm, 2)["loading_percent"] == pytest.approx(calm_percent, abs=0.5)
        assert {each["phase"] for each in calm["buses"]} == {"green"}

        capped = await get("grid/state")
        assert line(capped, 2)["loading_percent"] == pytest.approx(physics.loading(2), abs=0.5)
        assert [line(capped, index)["phase"] for index in (0, 2)] == ["green", "red"]

        before = await get("grid/state", time=iso(local(9)))
        assert {(bus["u_pu"], bus["phase"]) for bus in before["buses"]} == {(None, "unknown")}

        timeline = await get("grid/timeline")
        assert [each["phase"] for each in timeline["phases"]][-2:] == ["green", "red"]
        (violation,), (intervention,) = timeline["violations"], timeline["interventions"]
        assert (violation["element"], violation["start"]) == ("line:2", iso(local(12, 1, 41)))
        assert (intervention["violation"], intervention["assets"]) == (violation["id"], ["a", "b"])


async def test_a_coming_slot_is_what_pandapower_makes_of_its_forecast(tmp_path):
    park = plant("a", 5, rated_kw=16_000, forecast="sun")
    site = grid_site(tmp_path, area_net(), park, series=("sun",))
    physics, sun = Physics(area_net(), site), series_of([0] * 80 + [15_000] * 4 + [0] * 12)
    async with grid_loop(site, physics, sun=sun) as loop, reader(loop.daemon) as get:
        await loop.step()
        evening = await get("grid/state", time=iso(local(20, 20)))
        assert (evening["basis"], evening["time"]) == ("look-ahead", iso(local(20, 15)))
        contracts = (await get("grid/timeline"))["contracts"]
        assert {each["state"] for each in contracts} == {"reserved"}  # and so without effect yet
        physics.wants_kw["a"] = 15_000
        assert line(evening, 3)["loading_percent"] == pytest.approx(physics.loading(3), abs=0.5)
        assert [line(evening, index)["phase"] for index in (0, 3)] == ["green", "yellow"]
        assert (await get("grid/state", time=iso(local(15))))["phase"] == "green"
        beyond = await get("grid/state", time=iso(local(12) + timedelta(days=5)))
        assert (beyond["phase"], line(beyond, 3)["loading_percent"]) == ("unknown", None)


async def test_the_topology_has_what_a_drawing_needs(tmp_path):
    net = area_net()
    pp.create_switch(net, 1, pp.create_bus(net, 20), "b", closed=False)
    site = grid_site(tmp_path, net, plant("a", 4))
    async with grid_loop(site, Physics(net, site)) as loop, reader(loop.daemon) as get:
        topology = await get("grid/topology")
        assert topology["couplers"] == [{"element": "switch:1", "buses": [1, 6], "closed": False}]
        assert topology["sources"] == [0]
        assert await get("capabilities") == ["assets", "meters", "phases", "grid", "flexibility"]


def spans(found, *keys):
    return [(each["start"][11:16], each["end"][11:16], *map(each.get, keys)) for each in found]


def test_a_time_without_records_has_no_phase():
    minutes = {0: "green", 1: "green", 2: "red", 40: "red"}
    rows = [(local(12, minute), {"phase": phase}) for minute, phase in minutes.items()]
    assert spans(phase_spans(rows, local(12, 41)), "phase") == [
        ("10:00", "10:02", "green"),
        ("10:02", "10:17", "red"),
        ("10:40", "10:41", "red"),
    ]


def test_a_violation_has_a_span_for_each_of_its_phases():
    def change(key, hour, phase):
        window = {"time": iso(local(hour)), "start": iso(local(14)), "end": iso(local(18))}
        return {"id": key, "element": "line:1", "kind": "export_overload", "phase": phase, **window}

    story = [("a", 8, "yellow"), ("b", 9, "yellow"), ("a", 10, "yellow"), ("a", 14, "red")]
    found = violation_spans(change(*each) for each in [*story, ("a", 15, "green")])
    assert spans(found, "id", "phase") == [
        ("06:00", "12:00", "a", "yellow"),
        ("07:00", "16:00", "b", "yellow"),
        ("12:00", "13:00", "a", "red"),
    ]


def test_adjoining_slots_of_curtailment_are_one_intervention():
    rows = [
        {"violation": "v", "start": iso(local(12, minute)), "asset": asset, "energy_kwh": kwh}
        for minute, asset, kwh in ((0, "a", 1), (0, "b", -2), (15, "a", 4), (45, "a", 8))
    ]
    assert spans(intervention_spans(rows), "energy_kwh", "assets") == [
        ("10:00", "10:30", 7, ["a", "b"]),
        ("10:45", "11:00", 8, ["a"]),
    ]


async def test_a_fleet_is_searched_filtered_and_paged(tmp_path):
    plants = [{"id": f"pv-{n}", "kind": "pv", "rated_kw": 10} for n in range(120)]
    site = make_site(*plants, BATTERY, folder=tmp_path, series=())
    async with stepped(site, local(12)) as stepper, reader(stepper.daemon) as get:
        del stepper.fields["pv-7"]
        await stepper.step()
        await stepper.daemon.overrides.add("pv-9", 5, None, 10, "test", "admin")

        async def found(**params):
            answer = await get("fleet", **params)
            return answer["count"], [each["id"] for each in answer["assets"]]

        assert await found(search="PV-11", offset=9, limit=5) == (11, ["pv-118", "pv-119"])
        assert await found(show="attention") == (1, ["pv-7"])
        assert await found(show="overridden") == (1, ["pv-9"])
        assert await found(offset=500) == (121, [])
        assert await get("capabilities") == ["assets"]
        assert await get("plan/summary", day="2030-01-01") is None
        await get("fleet", 422, show="broken")
        await get("grid/timeline", 404)
        await get("assets/nothing/trend", 404)


async def test_a_trend_has_means_and_shows_a_silence_as_a_gap(tmp_path):
    site = make_site(BATTERY, folder=tmp_path, series=())
    async with stepped(site, local(12)) as stepper, reader(stepper.daemon) as get:
        for p_kw in (100.0, 300.0):
            stepper.fields["battery"]["p_kw"] = p_kw
            await stepper.step(2)
        stepper.fields = {}
        await stepper.step(60)
        trend = await get("assets/battery/trend", hours=1)
    assert (trend["step_s"], len(trend["steps"])) == (10, 360)
    assert trend["steps"][-7]["start"] == iso(local(12))
    # The last reading stands until it is stale, 30 s later.
    assert [each["p_kw"] for each in trend["steps"][-8:]] == [None, 200, *[300] * 3, *[None] * 3]
