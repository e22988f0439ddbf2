"""The daemon's forecasts: combination, learning, fallback, price estimates and reactive modes."""

from datetime import timedelta

import numpy as np
import pytest

from leitwarte.forecast.groups import PlantGroup
from leitwarte.forecast.outcomes import OutcomeMeter
from leitwarte.forecast.outlook import Outlook
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.slots import SLOT, Slots
from leitwarte_adapters.devices import Sample
from tests.runtime.test_feeds import weather
from tests.support.basics import wait_for
from tests.support.parts import forecasts_in, series_in
from tests.support.running import PahoDevices, RunningSite, slots_around_now
from tests.support.servers import ScriptedHttp
from tests.support.sites import BATTERY, DAY, PV, SLOTS, local, make_site, series_csv, series_of
from tests.support.stepped import stepped

WIND = {"id": "wind", "kind": "wind", "rated_kw": 1000, "forecast": "breeze"}
COMBINED = {"breeze": {"providers": ["north", "south"]}, "north": {}, "south": {}}
COARSE = {"cycle_s": 900, "stale_after_s": 1000, "setpoint_ttl_s": 2000, "mode": "automatic"}
WEEK = Slots(SLOTS.start, 7 * 96)
NORTH, SOUTH = np.random.default_rng(4).uniform(300, 900, (2, WEEK.count))
TRUTH = 0.7 * NORTH + 0.2 * SOUTH
PROVIDERS = {"north": series_of(NORTH, WEEK), "south": series_of(SOUTH, WEEK)}


def combined_kw(daemon, slots=WEEK):
    return series_in(daemon).current["breeze"].slot_means(slots)


async def test_it_learns_from_free_output_and_earlier_words_only_and_remembers(tmp_path):
    series = COMBINED | {"breeze": COMBINED["breeze"] | {"train_days": 3}}
    site = make_site(WIND, folder=tmp_path, series=series, site=COARSE)
    async with stepped(site, WEEK.start - SLOT, **PROVIDERS) as run:
        daemon = run.daemon
        assert combined_kw(daemon) == pytest.approx((NORTH + SOUTH) / 2)
        await run.step(900)
        for slot in range(2 * 96):
            run.fields["wind"] = {"p_kw": TRUTH[slot]}
            if slot == 20:
                await daemon.overrides.add("wind", 100, None, 55, "capped", "test")
                daemon.run_cycle()
            if 20 <= slot < 24:
                run.fields["wind"] = {"p_kw": 100.0}
            elif slot == 40:
                run.fields["wind"] = {"p_kw": 0.0}  # a trip
            elif slot == 60:
                run.fields.clear()
                daemon.readings.on_sample("wind", Sample(daemon.clock.time))
            # In hindsight, one provider has always been right.
            past = Slots(WEEK.start, slot + 1)
            await series_in(daemon).arrive("south", series_of(TRUTH[: slot + 1], past), "http")
            await run.step(900)
        (report,) = forecasts_in(daemon).report()
        ahead = Slots(WEEK.start + 192 * SLOT, 96)
        assert combined_kw(daemon, ahead) == pytest.approx(TRUTH[192:288])
    assert report["weights"] == pytest.approx({"north": 0.7, "south": 0.2})
    assert (report["method"], report["trained_slots"]) == ("least squares", 192 - 6)
    rows = np.setdiff1d(np.arange(192), [20, 21, 22, 23, 40, 60])
    assert report["rmse_kw"]["south"] == pytest.approx(np.mean((SOUTH - TRUTH)[rows] ** 2) ** 0.5)

    async with stepped(site, ahead.start) as run:
        assert forecasts_in(run.daemon).report() == [report]
        assert combined_kw(run.daemon, ahead) == pytest.approx(TRUTH[192:288])


async def test_the_firm_share_is_measured_against_what_was_said_at_the_first_gate(tmp_path):
    site = make_site(WIND, folder=tmp_path, series=["breeze"], site=COARSE)
    async with stepped(site, local(7), breeze=series_of(800, WEEK)) as run:
        run.fields["wind"]["p_kw"] = 400.0
        while (now := run.daemon.clock.time) < WEEK.start + timedelta(days=4):
            await run.step(900)
            await series_in(run.daemon).arrive("breeze", series_of(400, Slots(now, 8)), "http")
        outlook = Outlook(site, series_in(run.daemon).current, Slots(now, 96))
        assert [outlook.firm_share(site.assets["wind"], each) for each in (90, 99)] == [0.5, 0.34]
        shares = forecasts_in(run.daemon).report()[0]["firm_shares"]
        assert [each["measured"] for each in shares] == [True, False, False, False, False]


async def test_the_others_stand_in_for_a_provider_with_a_gap_under_an_alarm(tmp_path):
    site = make_site(WIND, folder=tmp_path, series=COMBINED)
    north = series_of(np.r_[[200] * 48, [np.nan] * 48])
    async with stepped(site, local(6), north=north, south=series_of(600)) as run:
        await run.step(20, times=3)
        assert combined_kw(run.daemon, SLOTS).tolist() == [400] * 48 + [600] * 48
        assert "north is missing for 2026-06-01 12:00 to" in run.alarms()["forecast"]
        await series_in(run.daemon).arrive("north", series_of(200), "http")
        assert combined_kw(run.daemon, SLOTS) == pytest.approx(400)
        await run.step(20)
        assert "forecast" not in run.alarms()
        await run.until(local(12))
        assert "no provider covers 2026-06-02 00:00" in run.alarms()["forecast"]
        assert np.isnan(combined_kw(run.daemon)[96:]).all()


async def test_the_weather_at_each_plant_can_be_one_of_the_providers(tmp_path):
    coast = WIND | {"latitude": 54, "longitude": 9}
    valley = coast | {"id": "valley", "latitude": 48}
    with ScriptedHttp(weather) as server:
        series = COMBINED | {
            "breeze": {"providers": ["north", "south"], "capacity_kw": 2000},
            "south": {"feed": "open-meteo", "base_url": {"open-meteo": server.url}},
        }
        site = make_site(coast, valley, folder=tmp_path, series=series)
        async with stepped(site, local(8), north=series_of(150)) as run:
            await run.step(30, times=3)
            # The weather gives 450 kW at the coast, and none in the valley.
            assert combined_kw(run.daemon, Slots(local(12), 4)) == pytest.approx(300, rel=0.01)


@pytest.mark.parametrize(
    ("plant", "one_cycle", "asked_kw", "found_kw"),
    [
        ({}, {"p_kw": 500}, {}, [500]),
        ({}, {"p_kw": 500}, {"pv": 900}, [500]),
        ({}, {"p_kw": 300}, {"pv": 300}, []),
        ({}, {"p_kw": 300, "available_kw": 500}, {"pv": 300}, [500]),
        ({}, None, {}, []),
        ({"limit_kw": 600}, {"p_kw": 600}, {}, []),
        ({"inverter_losses": [0, 0, 1]}, {"p_kw": 500}, {}, [511]),
    ],
)
def test_one_cycle_of_withheld_power_spoils_a_slot(plant, one_cycle, asked_kw, found_kw):
    meter = OutcomeMeter(PlantGroup(make_site(PV | plant), "sun"), 30)
    for second in range(-95, 1000, 10):
        now = local(12) + timedelta(seconds=second)
        fields, asked = (one_cycle, asked_kw) if second == 405 else ({"p_kw": 500}, {})
        readings = {"pv": Sample(now, **fields)} if fields else {}
        fleet = FleetState(now, {key: reading.p_kw for key, reading in readings.items()})
        meter.observe(Snapshot(now, readings), fleet, asked)
    assert [each.p_kw for each in meter.finished] == pytest.approx(found_kw)


async def test_estimates_rest_on_a_long_history_and_never_become_current(tmp_path):
    site = make_site(BATTERY, folder=tmp_path, series=["day_ahead"])
    tomorrow = Slots.of_day(DAY + timedelta(days=1), site.zone)
    long_ago = series_of(np.tile(np.arange(96), 20), Slots(local(0) - timedelta(days=50), 20 * 96))
    async with stepped(site, local(9), day_ahead=long_ago) as run:
        assert "day_ahead" not in series_in(run.daemon).current
    async with stepped(site, local(11)) as run:
        store = series_in(run.daemon)
        await store.arrive("day_ahead", series_of(300, Slots(tomorrow.start, 4)), "http")
        basis = store.for_bidding(DAY + timedelta(days=1))
        assert basis.estimates["day_ahead"].method == "time of day"
        assert basis.series["day_ahead"].slot_means(tomorrow) == pytest.approx(
            [300] * 4 + list(range(4, 96))
        )
        assert np.isnan(store.current["day_ahead"].slot_means(tomorrow)[4:]).all()
        await store.arrive("day_ahead", series_of(300, tomorrow), "http")
        assert store.for_bidding(DAY + timedelta(days=1)).estimates == {}


async def test_a_reactive_mode_leaves_active_power_free_and_yields_to_an_operator(tmp_path):
    battery = BATTERY | {"q_mode": "hv-mv"}
    site = make_site(battery, folder=tmp_path, series=[], site={"mode": "automatic"})
    async with stepped(site, local(12)) as run:
        run.deaf, run.fields["battery"]["p_kw"] = True, -500.0
        await run.step()
        assert run.last("battery").p_kw is None
        assert run.last("battery").q_kvar == pytest.approx(-242.161)
        await run.daemon.overrides.add("battery", 100, 50, 10, "test", "test")
        await run.step()
        assert (run.last("battery").p_kw, run.last("battery").q_kvar) == (100, 50)


def test_over_sockets(tmp_path):
    slots = slots_around_now()
    plant, series = WIND | {"q_mode": "mv"}, COMBINED | {"fcr": {}}
    with (
        RunningSite(tmp_path, plant, series=series, site={"mode": "automatic"}) as site,
        PahoDevices(site.broker_port) as devices,
    ):

        def post(name, content):
            return site.api.post(f"/api/v1/series/{name}", content=content)

        assert post("north", series_csv(200, slots, "kW")).is_success
        assert post(
            "fcr", series_csv(12, Slots(slots.start - timedelta(7), 96), "EUR/MW/h")
        ).is_success
        assert "combined from its providers" in post("breeze", series_csv(1, slots, "kW")).text
        (report,) = site.get("forecasts")
        assert (report["method"], report["weights"]) == ("mean", {"north": 0.5, "south": 0.5})
        assert report["firm_shares"][2] == {
            "reliability_percent": 99,
            "share": 0.34,
            "measured": False,
        }
        estimate = site.get("forecasts/prices")["estimates"]["fcr"]
        assert [each["price"] for each in estimate["slots"]] == pytest.approx([12] * 96)
        wait_for(lambda: devices.report("wind", p_kw=1000) or devices.setpoints)
        assert devices.setpoints[-1]["q_kvar"] == pytest.approx(-484.3)
