"""Mode, emergency stop, local control and assets out of service, through the API."""

import pytest

from leitwarte.kernel.ledger import LedgerError
from tests.support.api import answer_to, app_of, client_of
from tests.support.grid_loop import Physics, grid_loop, grid_site, plant
from tests.support.grids import area_net
from tests.support.parts import trading_in
from tests.support.sites import BATTERY, BIOMASS, PV, by_hour, local, make_site, series_of
from tests.support.stepped import stepped

WHY = {"reason": "a test"}
WISH = {"p_kw": 300, "minutes": 60, **WHY}
SERIES = {"day_ahead": series_of(by_hour(50, {12: 300})), "sun": series_of(400)}


def running(folder, mode="automatic", minute=0):
    site = make_site(BATTERY, PV, BIOMASS, folder=folder, site={"mode": mode})
    return stepped(site, local(12, minute), **SERIES)


def asked_kw(day):
    return {key: day.last(key) and day.last(key).p_kw for key in day.daemon.site.assets}


@pytest.fixture
async def day(tmp_path):
    async with running(tmp_path) as day:
        day.api, day.fields["pv"]["p_kw"] = client_of(app_of(day.daemon)), 400
        await day.step(times=2)
        assert day.last("battery").p_kw > 500
        yield day


async def test_a_stop_holds_all_at_zero_beats_an_override_and_trades_nothing(day):
    await answer_to(day.api.post("assets/battery/override", json=WISH))
    assert (await answer_to(day.api.post("emergency-stop", json=WHY)))["changed"]
    assert not (await answer_to(day.api.post("emergency-stop", json=WHY)))["changed"]
    orders = len(trading_in(day.daemon).trader.book.orders)
    await day.step()
    assert set(asked_kw(day).values()) == {day.last(k).fallback_kw for k in asked_kw(day)} == {0}
    assert "emergency stop by admin: a test" in day.alarms()["emergency-stop"]
    await day.step(20, times=50)
    assert (set(asked_kw(day).values()), len(trading_in(day.daemon).trader.book.orders)) == (
        {0},
        orders,
    )
    await answer_to(day.api.post("emergency-stop/release", json=WHY))
    await day.step()
    assert (day.last("battery").p_kw, day.last("pv").fallback_kw) == (300, None)
    actions = [each["action"] for each in await answer_to(day.api.get("audit"))]
    assert [a for a in actions if "stop" in a] == ["emergency stop released", "emergency stop"]


@pytest.mark.parametrize("ledger_fails", [False, True])
async def test_a_stop_outlasts_a_restart_even_if_the_ledger_is_full(
    tmp_path, monkeypatch, ledger_fails
):
    def refuse():
        raise LedgerError("the disk is full")

    async with running(tmp_path) as day:
        await day.step()
        if ledger_fails:
            monkeypatch.setattr(day.daemon.ledger, "transaction", refuse)
        await answer_to(client_of(app_of(day.daemon)).post("emergency-stop", json=WHY))
        await day.step()
        assert set(asked_kw(day).values()) == {0}
    async with running(tmp_path, minute=1) as day:
        await day.step()
        assert set(asked_kw(day).values()) == {0}


async def test_an_asset_out_of_service_stands_still_and_leaves_the_plan(day):
    carried = await answer_to(day.api.get("assets/battery/obligations"))
    assert carried["planned_kw"] > 500
    await answer_to(day.api.post("assets/battery/out-of-service", json=WHY))
    del day.fields["battery"]
    await day.step(20, times=4)
    plan = await answer_to(day.api.get("plan"))
    assert (day.last("battery").p_kw, set(plan["assets"]["battery"]["p_kw"])) == (0, {0})
    assert "silent" not in day.alarms()
    added = await answer_to(day.api.post("assets/battery/override", json=WISH))
    assert (added["sent"], added["held_by"]) == (False, "out_of_service")
    day.fields["battery"] = {"p_kw": 0.0, "soc": 0.5}
    await answer_to(day.api.post("assets/battery/out-of-service/release", json=WHY))
    await day.step()
    assert day.last("battery").p_kw == 300


async def test_observe_sends_the_fallbacks_once_and_then_nothing(day):
    await answer_to(day.api.put("mode", json={"mode": "observe", **WHY}))
    await day.step()
    assert day.last("battery").reason == "fallback: the mode is observe"
    day.commands.clear()
    await day.step(20, times=5)
    assert day.commands == []


async def test_a_chosen_mode_outlasts_a_restart_until_the_files_mode_is_edited(tmp_path):
    async with running(tmp_path, "advise") as day:
        await client_of(app_of(day.daemon)).put("mode", json={"mode": "observe", **WHY})
    async with running(tmp_path, "advise") as day:
        assert (day.daemon.interlocks.mode, day.alarms()) == ("observe", {})
    async with running(tmp_path, "automatic") as day:
        assert day.daemon.interlocks.mode == "automatic"
        assert "from observe to automatic" in day.alarms()["mode"]


async def test_local_control_frees_all_but_what_protects_the_grid(tmp_path):
    battery = BATTERY | {"bus": 3}
    site = grid_site(tmp_path, area_net(), plant("a", 5, 12_000), battery)
    async with grid_loop(site, Physics(area_net(), site)) as loop:
        api, sent = client_of(app_of(loop.daemon)), loop.physics.setpoints
        await answer_to(api.post("assets/battery/override", json=WISH))
        loop.physics.wants_kw["a"] = 12_000
        await loop.step(times=5)
        assert (loop.phase, sent["battery"].p_kw) == ("red", 300)
        await answer_to(api.post("local-control", json=WHY))
        await loop.step(20, times=6)
        assert sent["battery"][3:] == (None, None, None, "local control", False)
        assert 0 < sent["a"].p_kw < 12_000 and sent["a"].expires > loop.daemon.clock.now()
        assert loop.physics.loading(2) < 100
        await answer_to(api.post("local-control/release", json=WHY))
        await loop.step()
        assert sent["battery"].p_kw == 300


async def test_after_a_short_stop_a_slow_plant_ramps_from_where_it_is(tmp_path):
    slow = BIOMASS | {"ramp_kw_per_min": 60}
    site = make_site(slow, folder=tmp_path, site={"mode": "automatic"})
    async with stepped(site, local(12), day_ahead=series_of(300)) as day:
        api, day.deaf, day.fields["biomass"]["p_kw"] = client_of(app_of(day.daemon)), True, 320
        for route in ("emergency-stop", "emergency-stop/release"):
            await day.step()
            await answer_to(api.post(route, json=WHY))
        await day.step()
        assert day.last("biomass").p_kw == pytest.approx(320, abs=2)


async def test_a_stop_that_observe_mode_cannot_lift_is_an_alarm_until_it_is_lifted(day):
    await day.api.post("emergency-stop", json=WHY)
    await day.step()
    await day.api.put("mode", json={"mode": "observe", **WHY})
    await day.api.post("emergency-stop/release", json=WHY)
    await day.step()
    assert day.alarms()["left-behind"].endswith("biomass, pv")
    await day.api.put("mode", json={"mode": "advise", **WHY})
    await day.step()
    assert (day.last("pv").p_kw, "left-behind" in day.alarms()) == (None, False)


async def test_every_lever_needs_a_reason(day):
    for route in ("emergency-stop", "local-control", "assets/pv/out-of-service"):
        assert (
            "reason" in (await answer_to(day.api.post(route, json={"reason": " "}), 422))["detail"]
        )
