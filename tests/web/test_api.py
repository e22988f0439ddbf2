import json

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from leitwarte.kernel.state_dir import admin_token
from tests.support.api import app_of
from tests.support.disks import no_room_on_disk
from tests.support.parts import mqtt_in
from tests.support.sites import BATTERY, PV, by_hour, local, make_site, series_csv, series_of
from tests.support.stepped import stepped

WISH = {"p_kw": 300, "minutes": 5, "reason": "<b>test</b>"}
OVERRIDE = "/api/v1/assets/battery/override"


@pytest.fixture
async def day(tmp_path):
    site = make_site(BATTERY, PV, folder=tmp_path, site={"mode": "automatic"})
    async with stepped(site, local(12), day_ahead=series_of(50), sun=series_of(400)) as day:
        del day.fields["pv"]
        await day.step()
        yield day


@pytest.fixture
async def stranger(day):
    transport = httpx.ASGITransport(app_of(day.daemon))
    async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
        yield client


@pytest.fixture
def api(stranger):
    stranger.headers["authorization"] = "Bearer secret"
    return stranger


async def test_all_but_the_open_routes_need_the_token(api):
    paths = (await api.get("/openapi.json")).json()["paths"]
    routes = [(method, path) for path in paths for method in paths[path]]
    for authorization in ("", "Bearer ", "Bearer wrong", "Basic secret"):
        api.headers["authorization"] = authorization
        for method, path in [*routes, ("get", "/openapi.json"), ("get", "/"), ("get", "/nothing")]:
            is_open = path in ("/healthz", "/readyz") or path.startswith("/public/")
            assert ((await api.request(method, path)).status_code != 401) == is_open, path


async def test_a_browser_signs_in_and_another_site_cannot_use_its_cookie(stranger):
    wrong = await stranger.post("/login", data={"token": "wröng"})
    assert (wrong.headers["location"], "set-cookie" in wrong.headers) == ("/login?failed", False)
    cookie = (await stranger.post("/login", data={"token": "secret"})).headers["set-cookie"]
    assert "HttpOnly" in cookie and "secret" not in cookie
    assert (await stranger.get("/api/v1/assets")).status_code == 200
    assert (await stranger.post(OVERRIDE, json=WISH)).status_code == 403
    await stranger.post("/logout", headers={"x-requested-with": "page"})
    assert (await stranger.get("/api/v1/assets")).status_code == 401


def test_without_a_token_in_the_environment_one_is_made_and_kept(tmp_path, monkeypatch):
    monkeypatch.delenv("LEITWARTE_ADMIN_TOKEN", raising=False)
    assert (
        admin_token(tmp_path)
        == admin_token(tmp_path)
        == (tmp_path / "admin-token").read_text().strip()
    )
    assert (tmp_path / "admin-token").stat().st_mode & 0o077 == 0


async def test_missing_is_null_and_a_stale_reading_keeps_its_time(api, day):
    day.fields.clear()
    await day.step(31)
    battery, pv = (await api.get("/api/v1/assets")).json()
    assert (battery["quality"], battery["time"]) == ("stale", "2026-06-01T10:00:01Z")
    assert [pv[key] for key in ("quality", "time", "p_kw", "soc", "setpoint")] == ["missing"] + [
        None
    ] * 4
    assert (await api.get("/api/v1/grid")).json()["phase"] == "unknown"


async def test_an_override_is_sent_audited_and_can_be_ended(api, day):
    assert (await api.post(OVERRIDE, json=WISH)).json()["sent"]
    await day.step()
    setpoint = (await api.get("/api/v1/assets")).json()[0]["setpoint"]
    assert (setpoint["p_kw"], setpoint["reason"]) == (300, "override: <b>test</b>")
    await api.delete(OVERRIDE)
    await day.step()
    assert day.last("battery").reason == "schedule"
    ended, made = (await api.get("/api/v1/audit")).json()
    assert (ended["action"], made["action"], made["reason"]) == (
        "override ended",
        "override",
        WISH["reason"],
    )


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        ({"p_kw": 1001}, 422, "between -1000 and 1000"),
        ({"p_kw": float("nan")}, 422, "p_kw"),
        ({"p_kw": True}, 422, "p_kw"),
        ({"q_kvar": 900}, 422, "q_kvar"),
        ({"minutes": 0}, 422, "minutes"),
        ({"minutes": 1e300}, 422, "minutes"),
        ({"reason": " "}, 422, "reason"),
        ({"reason": "\ud800"}, 422, "reason"),
        ({"reason": "x" * 100_000}, 413, "larger than"),
    ],
)
async def test_a_wrong_override_is_refused_with_the_cause(api, day, change, status, cause):
    headers = {"content-type": "application/json"}
    answer = await api.post(OVERRIDE, content=json.dumps(WISH | change), headers=headers)
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True)
    assert day.daemon.overrides.in_force(local(12, 1)) == {}


async def test_an_unknown_asset_or_day_is_not_found(api):
    assert (await api.post("/api/v1/assets/nobody/override", json=WISH)).status_code == 404
    assert (await api.get("/api/v1/plan?day=2020-01-01")).status_code == 404


async def test_uploaded_prices_change_the_plan_and_broken_ones_do_not(api, day):
    await api.post("/api/v1/series/day_ahead", content=series_csv(by_hour(50, {19: 400})))
    refused = await api.post("/api/v1/series/day_ahead", content="nonsense")
    await day.step()
    plan = (await api.get("/api/v1/plan")).json()
    assert refused.status_code == 422
    assert plan["slots"][28]["start"] == "2026-06-01T17:00:00Z"
    assert plan["assets"]["battery"]["p_kw"][28] == 1000


async def test_readiness_is_degraded_by_a_device_and_lost_with_the_ledger(api, day):
    mqtt_in(day.daemon).connection.connected = True
    await day.step(31)
    answer = await api.get("/readyz")
    assert (answer.status_code, answer.json()) == (
        200,
        {"status": "degraded", "problems": ["silent"]},
    )
    with no_room_on_disk():
        refused, readiness = await api.post(OVERRIDE, json=WISH), await api.get("/readyz")
    assert (refused.status_code, readiness.status_code) == (503, 503)
    await day.step(5, times=2)
    assert (await api.get("/readyz")).status_code == 200
    day.daemon.clock.seconds += 60  # with no cycle
    assert "cycle" in (await api.get("/readyz")).json()["problems"]


async def test_metrics_are_in_prometheus_form(api):
    families = text_string_to_metric_families((await api.get("/metrics")).text)
    samples = {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}
    assert (
        samples["leitwarte_readings_total", "mqtt"] == samples["leitwarte_assets", "missing"] == 1
    )
