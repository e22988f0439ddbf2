"""The daemon's feeds and arrivals, against local servers. All values are made up."""

import json
import logging
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from leitwarte.features.forecasts.arrivals import arrival_log
from leitwarte.model.errors import InputError
from leitwarte.model.slots import Slots
from tests.support.parts import series_in, trading_in
from tests.support.servers import ScriptedHttp
from tests.support.sites import BATTERY, BERLIN, DAY, SLOTS, local, make_site, series_csv
from tests.support.stepped import stepped

TOMORROW = Slots.of_day(DAY + timedelta(days=1), BERLIN)
BOTH_DAYS = Slots.between(SLOTS.start, TOMORROW.end)
DOWN, NOTHING = (503, b""), (204, b"")
TOKEN = "made-up-token"


def prices(value, slots=BOTH_DAYS):
    return 200, series_csv(value, slots).encode()


@pytest.fixture
def web():
    """Answers each path with its entry in `pages`."""
    with ScriptedHttp(lambda request: server.pages[request.path]) as server:
        server.pages = {}
        yield server


def site_with(folder, *assets, **series):
    return make_site(*assets, folder=folder, series=series, market={"exchange": "none"})


def priced_by(folder, web, *paths, **settings):
    feeds = [web.url + path for path in paths]
    return site_with(folder, BATTERY, day_ahead={"feed": feeds, **settings})


def known(run, key="day_ahead", slots=SLOTS):
    return set(series_in(run.daemon).current[key].slot_means(slots).tolist())


async def minutes_asked(run, web, minutes):
    """For each path, the minutes from now at which it is asked."""
    asked = {path: [] for path in web.pages}
    for tick in range(2 * minutes + 1):
        web.requests.clear()
        await run.step(30 if tick else 0)
        for request in web.requests:
            asked[request.path].append(tick / 2)
    return asked


@pytest.mark.parametrize(
    ("hour", "published", "expected"),
    [(8, SLOTS, [0, 25]), (13, SLOTS, [0, 10, 20]), (13, BOTH_DAYS, [0, 25])],
)
async def test_a_feed_is_asked_sooner_only_while_prices_are_due(
    tmp_path, web, hour, published, expected
):
    web.pages["/a"] = prices(50, published)
    async with stepped(priced_by(tmp_path, web, "/a", refresh_minutes=25), local(hour)) as run:
        assert await minutes_asked(run, web, 26) == {"/a": expected}


@pytest.mark.parametrize(("spare", "expected"), [(NOTHING, [0, 10]), (prices(60), [0])])
async def test_a_failing_source_backs_off_and_does_not_hurry_its_fallback(
    tmp_path, web, spare, expected
):
    web.pages |= {"/main": DOWN, "/spare": spare}
    async with stepped(priced_by(tmp_path, web, "/main", "/spare"), local(8)) as run:
        asked = await minutes_asked(run, web, 10)
        assert asked == {"/main": [0, 0.5, 1.5, 3.5, 7.5], "/spare": expected}


async def test_the_first_source_regains_its_place_from_the_fallback(tmp_path, web):
    web.pages |= {"/main": prices(50), "/spare": prices(60)}
    site = priced_by(tmp_path, web, "/main", "/spare", refresh_minutes=1)
    async with stepped(site, local(8)) as run:
        await run.step()
        assert known(run) == {50}
        web.pages["/main"] = DOWN
        await run.step(60)
        assert known(run) == {60}
        assert "503" in run.alarms()["feed:day_ahead"]
        web.pages["/main"] = prices(50)
        await run.step(30)
        assert known(run) == {50}
        assert "feed:day_ahead" not in run.alarms()


async def test_late_prices_are_an_alarm_until_they_come(tmp_path, web):
    web.pages["/a"] = prices(50, SLOTS)
    async with stepped(priced_by(tmp_path, web, "/a"), local(13, 59)) as run:
        await run.step()
        assert "late-prices" not in run.alarms()
        await run.step(60)
        assert "2026-06-02 are late" in run.alarms()["late-prices"]
        web.pages["/a"] = prices(70)
        await run.step(600)
        assert known(run, slots=TOMORROW) == {70}
        assert "late-prices" not in run.alarms()


async def test_a_restart_plans_on_the_cache_while_the_feed_is_down(tmp_path, web):
    web.pages["/a"] = prices(50)
    site = priced_by(tmp_path, web, "/a")
    async with stepped(site, local(15)) as run:
        await run.step()
    web.pages["/a"] = DOWN
    async with stepped(site, local(1, day=DAY + timedelta(days=1))) as run:
        await run.step()
        assert known(run, slots=TOMORROW) == {50}
        assert trading_in(run.daemon).plans.followed(run.daemon.clock.now())
        assert "feed:day_ahead" in run.alarms()


@pytest.mark.parametrize("change", [{"column": "value"}, {"timezone": "UTC"}, {"sequence": 2}])
async def test_the_cache_is_dropped_when_the_series_is_read_differently(tmp_path, web, change):
    web.pages["/a"] = prices(50)
    async with stepped(priced_by(tmp_path, web, "/a"), local(8)) as run:
        await run.step()
        assert known(run) == {50}
    async with stepped(priced_by(tmp_path, web, "/a", **change), local(9)) as run:
        assert series_in(run.daemon).current == {}


async def test_an_upload_outlasts_a_restart_from_another_folder(tmp_path, monkeypatch):
    (tmp_path / "prices.csv").write_text(series_csv(50))
    async with stepped(site_with(tmp_path, day_ahead={"file": "prices.csv"}), local(8)) as run:
        await series_in(run.daemon).upload("day_ahead", series_csv(60).encode(), "http")
    monkeypatch.chdir(tmp_path)
    async with stepped(site_with(Path(), day_ahead={"file": "prices.csv"}), local(9)) as run:
        assert known(run) == {60}


async def test_the_entsoe_token_reaches_neither_its_fallback_nor_any_record(
    tmp_path, web, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    echo = f"<Acknowledgement_MarketDocument><text>{TOKEN} has expired</text>"
    web.pages |= {"/api": (400, echo.encode()), "/spare": prices(60)}
    settings = {
        "feed": ["entsoe", f"{web.url}/spare"],
        "token_env": "ENTSOE_TOKEN",
        "base_url": {"entsoe": web.url},
    }
    async with stepped(site_with(tmp_path, BATTERY, day_ahead=settings), local(8)) as run:
        await run.step()
        assert known(run) == {60}
        assert "*** has expired" in run.alarms()["feed:day_ahead"]
        assert TOKEN not in f"{caplog.text}{run.alarms()}{arrival_log(run.daemon.ledger, 10)}"
    entsoe, spare = web.requests
    assert entsoe.query["securityToken"] == TOKEN
    assert TOKEN not in f"{spare.query}{spare.headers}"


def weather(request):
    """An even, overcast sky at 15 °C, with 8 m/s in the north and a calm in the south."""
    query = request.query
    first_s, last_s = (
        int(datetime.fromisoformat(f"{query[key]}T00Z").timestamp())
        for key in ("start_date", "end_date")
    )
    wind = 8 if float(query["latitude"]) > 50 else 0
    values = {"temperature_2m": 15, "surface_pressure": 1013.25, "direct_normal_irradiance": 0}
    values |= {"shortwave_radiation": 200, "diffuse_radiation": 200}
    document = {}
    for block, step_s in [("minutely_15", 900), ("hourly", 3600)]:
        times_s = list(range(first_s, last_s + 86_400, step_s))
        columns = {
            name: [values.get(name, wind)] * len(times_s) for name in query[block].split(",")
        }
        document[block] = {"time": times_s, **columns}
    return 200, json.dumps(document).encode()


async def test_open_meteo_gives_each_asset_its_own_forecast(tmp_path):
    north = {"forecast": "weather", "rated_kw": 1000, "latitude": 54, "longitude": 9}
    assets = [
        north | {"id": "coast", "kind": "wind"},
        north | {"id": "valley", "kind": "wind", "latitude": 48},
        north | {"id": "roof", "kind": "pv", "tilt_deg": 0},
    ]
    with ScriptedHttp(weather) as server:
        settings = {"feed": "open-meteo", "base_url": {"open-meteo": server.url}}
        async with stepped(site_with(tmp_path, *assets, weather=settings), local(8)) as run:
            await run.step(30, times=2)
            series, noon = series_in(run.daemon), Slots.between(local(12), local(13))
            means_kw = {key: np.mean(s.slot_means(noon)) for key, s in series.current.items()}
            with pytest.raises(InputError, match="computed from the weather"):
                await series.upload("weather", series_csv(1, unit="kW").encode(), "http")
    assert sorted(request.query["latitude"] for request in server.requests) == ["48.00", "54.00"]
    assert means_kw["weather/coast"] == approx(450, rel=0.01)  # the generic curve at 8 m/s
    assert means_kw["weather/valley"] == 0
    # A fifth of the rated irradiance, less the system's and the inverter's losses.
    assert means_kw["weather/roof"] == approx(200 * 0.86 * 0.96, rel=0.05)
