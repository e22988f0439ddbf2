"""Why an asset has or had its setpoint, and what an override would do."""

import json

import pytest

from leitwarte.model.slots import iso
from tests.support.api import answer_to, app_of, client_as, client_of
from tests.support.basics import leitwarte
from tests.support.grid_loop import Physics, grid_loop, grid_site, plant
from tests.support.grids import area_net
from tests.support.reserve import book
from tests.support.sites import BATTERY, PV, by_hour, local, make_site, series_of, write_site
from tests.support.stepped import stepped
from tests.support.village import market, run_until

SERIES = {"day_ahead": series_of(by_hour(50, {12: 300})), "sun": series_of(400)}


def outcomes(told):
    return [(each["source"], each["outcome"], each["lost_to"]) for each in told["claims"]]


def evidence(claim, kind):
    return next(each for each in claim["evidence"] if each["kind"] == kind)


async def why(api, asset_id, at=None):
    return await answer_to(api.get(f"assets/{asset_id}/why", params={"at": iso(at)} if at else {}))


def override(api, asset_id, p_kw, minutes=30, route="override", **more):
    wish = {"p_kw": p_kw, "minutes": minutes, "reason": "a test", **more}
    return answer_to(api.post(f"assets/{asset_id}/{route}", json=wish))


def preview(api, asset_id, p_kw, minutes=5, **more):
    return override(api, asset_id, p_kw, minutes, "override/preview", **more)


async def test_each_past_moment_is_told_as_it_was_decided_also_without_a_daemon(tmp_path):
    site = make_site(BATTERY, folder=tmp_path, site={"mode": "automatic"}, market={"lot_kw": 0})
    book(site, 200)
    async with stepped(site, local(12), day_ahead=series_of(50)) as day:
        api = client_of(app_of(day.daemon))
        await day.step(times=10)
        await override(api, "battery", -300)
        await day.step(times=10)
        present, past = await why(api, "battery"), await why(api, "battery", local(12, 0, 5))
        assert outcomes(present) == [("override", "won", None), ("schedule", "lost", "override")]
        assert evidence(present["winner"], "override")["actor"] == "admin"
        assert outcomes(past) == [("schedule", "won", None)]
        assert evidence(past["winner"], "trade")["p_kw"] == 200
        for second in range(2, 21):
            moment = local(12, 0, second)
            sent = [command for _, command in day.commands if command.time <= moment][-1]
            assert (await why(api, "battery", moment))["setpoint"]["p_kw"] == sent.p_kw
        assert (await why(api, "battery", local(11)))["state"] == "not_running"
        await answer_to(api.get("assets/battery/why", params={"at": iso(local(13))}), 422)
    file = write_site(tmp_path, BATTERY, history={"retention_days": 36_500})
    told = json.loads(
        leitwarte("explain", file, "battery", "--at", "2026-06-01T12:00:05", "--json").stdout
    )
    assert told["claims"] == past["claims"]
    printed = leitwarte("explain", file, "battery", "--at", "2026-06-01T12:00:15").stdout
    assert "Setpoint -300.0 kW, sent. Decided by override: a test" in printed
    wrong = leitwarte("explain", file, "batery")
    assert (wrong.returncode, "battery" in wrong.stderr) == (2, True)


async def test_in_a_large_fleet_the_record_catches_up_and_new_setpoints_go_first(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("leitwarte.features.why.recorder.MOST_A_CYCLE", 1)
    keys = [f"pv-{number}" for number in range(6)]
    site = make_site(*(PV | {"id": k} for k in keys), folder=tmp_path, site={"mode": "automatic"})
    async with stepped(site, local(12), day_ahead=series_of(-50), sun=series_of(400)) as day:
        api, clock = client_of(app_of(day.daemon)), day.daemon.clock
        await day.step(times=8)
        assert {(await why(api, key, clock.now()))["setpoint"]["p_kw"] for key in keys} == {0}
        await day.step(4, times=223)
        await override(api, "pv-3", 100)
        await day.step()
        assert (await why(api, "pv-3", clock.now()))["setpoint"]["p_kw"] == 100


@pytest.mark.parametrize(("mode", "held_by"), [("observe", "mode"), ("advise", "approval")])
async def test_what_is_not_sent_says_why_not(tmp_path, mode, held_by):
    async with stepped(
        make_site(BATTERY, folder=tmp_path, site={"mode": mode}),
        local(12),
        day_ahead=SERIES["day_ahead"],
    ) as day:
        await day.step(times=2)
        told = await why(client_of(app_of(day.daemon)), "battery")
        assert (told["state"], told["setpoint"]["sent"]) == ("held_back", False)
        assert [each["held_by"] for each in told["claims"] if each["source"] == "schedule"] == [
            held_by
        ]


@pytest.fixture
async def loop(tmp_path):
    site = grid_site(tmp_path, area_net(), plant("a", 5, 12_000), BATTERY | {"bus": 3})
    async with grid_loop(site, Physics(area_net(), site)) as found:
        found.api = client_of(app_of(found.daemon))
        yield found


async def test_relief_beats_an_override_and_names_its_violation_to_the_grid_side(loop):
    await override(loop.api, "a", 12_000)
    loop.physics.wants_kw["a"] = 12_000
    await loop.step(times=5)
    told = await why(loop.api, "a", loop.daemon.clock.now())
    assert told["winner"]["source"] == "grid_relief"
    assert ("override", "lost", "grid_relief") in outcomes(told)
    assert evidence(told["winner"], "violation")["element"] is not None
    reduced = await why(client_as("vpp-operator", loop.daemon), "a")
    assert evidence(reduced["winner"], "violation").keys() == {"kind", "phase", "start", "end"}
    foreseen = await preview(loop.api, "a", 12_000)
    assert foreseen["setpoint"]["p_kw"] == pytest.approx(told["setpoint"]["p_kw"], abs=30)
    assert foreseen["limited_by"] is not None


async def test_a_members_setpoint_names_its_trades(tmp_path):
    async with market(tmp_path, sun=60) as village:
        await run_until(village, local(12, 20))
        told = await why(client_of(app_of(village.daemon)), "pv")
        assert told["winner"]["source"] == "community", told
        assert evidence(told["winner"], "community_trade")["seller"] == "farm"


async def test_the_preview_of_the_grid_is_what_pandapower_then_shows(loop):
    await loop.step()
    foreseen = (await preview(loop.api, "battery", -900, q_kvar=300))["grid"]
    assert (foreseen["verdict"], loop.daemon.overrides.on("battery")) == ("within", ())
    await override(loop.api, "battery", -900, q_kvar=300)
    await loop.step(times=2)
    net = loop.physics.solve()
    assert len(foreseen["elements"]) >= 3
    for each in foreseen["elements"]:
        table, index = each["element"].split(":")
        column, margin = ("vm_pu", 2e-4) if table == "bus" else ("loading_percent", 0.1)
        assert each["after"] == pytest.approx(net[f"res_{table}"][column][int(index)], abs=margin)


async def test_an_override_that_would_overload_a_line_is_warned_of(loop):
    await override(loop.api, "a", 1000)
    await loop.step()
    loop.physics.wants_kw["a"] = 12_000
    await loop.step(times=2)
    foreseen = (await preview(loop.api, "a", 12_000))["grid"]
    assert (foreseen["verdict"], foreseen["elements"][0]["violated"]) == ("violates", True)
    reduced = await preview(client_as("vpp-operator", loop.daemon), "a", 12_000)
    assert reduced["grid"] == {"verdict": "violates", "elements": []}
    loop.physics.silent |= set(loop.daemon.site.meters)
    await loop.step(20, times=3)
    assert (await preview(loop.api, "battery", 500))["grid"]["verdict"] == "unknown"


async def test_the_preview_of_money_by_hand(tmp_path):
    site = make_site(BATTERY, PV, folder=tmp_path, market={"exchange": "none"})
    async with stepped(site, local(12), day_ahead=series_of(80), sun=series_of(400)) as day:
        api, day.fields["pv"]["p_kw"] = client_of(app_of(day.daemon)), 400
        await day.step(0)
        # 300 kW less for half an hour, at 80 EUR/MWh.
        money = (await preview(api, "pv", 100, 30))["money"]
        assert money == {"energy_kwh": -150, "profit_eur": -12}
        # From 50 % to 10 % of 2,000 kWh at 95 % are 760 kWh, at 80 less 10 EUR/MWh of wear.
        money = (await preview(api, "battery", 1000, 120))["money"]
        assert money == pytest.approx({"energy_kwh": 760, "profit_eur": 53.2})
        assert (await preview(api, "battery", 10, 2000))["money"]["profit_eur"] is None
