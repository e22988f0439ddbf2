"""Holding reserve, and serving frequency, activations and redispatch."""

import json
from datetime import timedelta

import pytest

from leitwarte.model.delivery import proof_of
from leitwarte.model.errors import InputError
from tests.support.parts import mqtt_in, trading_in
from tests.support.reserve import STORE, WIND, book, running, site_with
from tests.support.sites import BIOMASS, local

SPARE = STORE | {"id": "spare"}


def booked(folder, *assets, position_kw=None, mode="automatic", **awards_kw):
    site = site_with(folder, *assets, mode=mode)
    book(site, position_kw, **awards_kw)
    return site


def proof(plant, number=0):
    records, now = plant.trading.delivery.meter.records, plant.daemon.clock.now()
    return proof_of(plant.trading.calls.calls[number], records, now)


@pytest.mark.parametrize("position_kw", [0, None])
async def test_fcr_follows_the_frequency_and_tracking_does_not_undo_it(tmp_path, position_kw):
    async with running(booked(tmp_path, STORE, position_kw=position_kw, fcr=800), local(12)) as p:
        for p.hz, p_kw in ((50.008, 0), (49.9, 400), (49.5, 800), (50.05, -200), (50, 0)):
            await p.run(10, times=6)
            assert p.net_kw() == p_kw
        assert p.alarms().keys() <= {"auction"}  # tomorrow's has closed


async def test_a_step_in_frequency_is_urgent_and_a_stale_one_is_an_alarm(tmp_path):
    async with running(booked(tmp_path, STORE, position_kw=0, fcr=800), local(12)) as plant:
        plant.hz = 49.9
        await plant.run(times=2)
        step = {"time": plant.daemon.clock.now().isoformat(), "hz": 49.85}
        plant.trading.reserve.frequency.on_message(json.dumps(step).encode(), False)
        assert plant.daemon.urgent.is_set()
        plant.hz = None
        await plant.run(6, times=3)
        assert (plant.net_kw(), "reserve:frequency" in plant.alarms()) == (0, True)
        assert plant.trading.reserve.unheld_kw == {"fcr": 800}


async def test_tracking_uses_neither_held_power_nor_held_charge(tmp_path):
    site = booked(tmp_path, STORE, WIND, position_kw=1000, afrr_up=700)
    async with running(site, local(12)) as plant:
        plant.wind_kw = 0
        await plant.run(times=3)
        assert plant.power_kw() == {"battery": 300, "wind": 0}
        plant.day.fields["battery"]["soc"] = 0.1 + 700 / 0.95 / 4000
        await plant.run(times=2)
        assert plant.net_kw() == 0
        await plant.call("afrr_up", 700, local(12, 10))
        await plant.run()
        assert plant.net_kw() >= 700


async def test_a_holder_that_fails_is_replaced_and_the_last_one_is_an_alarm(tmp_path):
    async with running(booked(tmp_path, STORE, SPARE, mfrr_up=900), local(12)) as plant:
        trading_in(plant.daemon).planner.solver = None  # the stand-in must not wait for a plan
        holder = max((held := plant.trading.reserve.held_kw("mfrr_up")), key=held.get)
        del plant.day.fields[holder]
        await plant.run(121)
        (other,) = plant.day.fields
        assert plant.trading.reserve.held_kw("mfrr_up") == {other: pytest.approx(900)}
        assert "reserve:shortfall" not in plant.alarms()
        plant.day.fields[other]["available_kw"] = 500
        await plant.run()
        assert "400 of 900 kW of mfrr_up" in plant.alarms()["reserve:shortfall"]


@pytest.mark.parametrize(
    ("asset", "kind", "position_kw", "before_kw"),
    [
        (STORE, "afrr_up", 0, 0),
        (STORE, "mfrr_down", None, 0),
        (WIND, "afrr_up", 700, 700),
        (WIND, "afrr_up", None, 700),
        (WIND, "afrr_down", 800, 800),
        (WIND, "afrr_down", None, 1000),
        (BIOMASS, "mfrr_down", 500, 500),
    ],
)
async def test_an_activation_is_delivered_proven_and_expires(
    tmp_path, asset, kind, position_kw, before_kw
):
    site = booked(tmp_path, asset, position_kw=position_kw, **{kind: 300})
    async with running(site, local(11, 58)) as plant:
        await plant.until(local(12, 15))
        await plant.call(kind, 240, local(12, 20))
        await plant.until(local(12, 19))
        assert plant.net_kw() == before_kw + (240 if kind.endswith("up") else -240)
        await plant.until(local(12, 22))
        assert plant.net_kw() == before_kw
        assert proof(plant) == pytest.approx((20, 20, 0))


async def test_a_later_activation_replaces_the_earlier_and_a_restart_keeps_it(tmp_path):
    site = booked(tmp_path, STORE, position_kw=0, afrr_up=600)
    async with running(site, local(12)) as plant:
        await plant.call("afrr_up", 600, local(12, 10))
        await plant.until(local(12, 2))
        for _ in range(2):
            await plant.call("afrr_up", 120, local(12, 10), id="c-2")
    async with running(site, local(12, 5)) as plant:
        await plant.until(local(12, 10))
        assert proof(plant, 0) == pytest.approx((20, 20, 0))
        # Nothing is known of the three minutes without a daemon.
        assert (proof(plant, 1), proof(plant, 1).verdict) == (pytest.approx((16, 10, 6)), "unknown")


@pytest.mark.parametrize(("fault", "verdict"), [("deaf", "short"), ("silent", "unknown")])
async def test_what_is_not_measured_to_be_delivered_is_not(tmp_path, fault, verdict):
    async with running(booked(tmp_path, STORE, position_kw=0, afrr_up=600), local(12)) as plant:
        plant.day.deaf = True
        if fault == "silent":
            plant.day.fields.clear()
        await plant.until(local(12, 3))
        await plant.call("afrr_up", 600, local(12, 13))
        await plant.until(local(12, 15))
        assert (proof(plant).delivered_kwh, proof(plant).verdict) == (0, verdict)
        assert "0 of 100 kWh" in plant.alarms()["activation:delivery"]


@pytest.mark.parametrize(
    ("change", "retained", "cause"),
    [
        ({}, False, None),
        ({}, True, "retained"),
        ({"p_kw": 601}, False, "600 kW of afrr_up is awarded"),
        ({"p_kw": -5}, False, "p_kw"),
        ({"kind": "mfrr_up"}, False, "0 kW of mfrr_up is awarded"),
        ({"end": "2026-06-01T16:01:00+02:00"}, False, "0 kW of afrr_up is awarded"),
        ({"end": "2026-06-01T11:59:00+02:00"}, False, "it has passed"),
        ({"end": "2026-06-01T12:30:00"}, False, "end"),
        ({"kind": "redispatch_up", "p_kw": 450}, False, "only 400 kW"),
        ({"kind": "redispatch_up", "assets": ["pv"]}, False, "no planned asset pv"),
    ],
)
async def test_a_call_by_mqtt_is_answered(tmp_path, change, retained, cause):
    async with running(booked(tmp_path, STORE, position_kw=0, afrr_up=600), local(12)) as plant:
        answers = {}
        plant.daemon.services.bus.announce = answers.__setitem__
        call = {"id": "7", "kind": "afrr_up", "p_kw": 600, "end": local(12, 30).isoformat()}
        payload = json.dumps(call | change).encode()
        mqtt_in(plant.daemon)._receive("leitwarte/test/reserve/calls", payload, retained)
        await plant.run(times=3)
        answer = json.loads(answers["reserve/answers/7"])
        assert (answer["accepted"], plant.net_kw()) == ((False, 0) if cause else (True, 600))
        assert not cause or cause in answer["reason"] in plant.alarms()["activation:refused"]


@pytest.mark.parametrize("position_kw", [1000, None])
async def test_redispatch_caps_a_plant_and_nothing_makes_up_for_it(tmp_path, position_kw):
    async with running(booked(tmp_path, WIND, STORE, position_kw=position_kw), local(12)) as plant:
        await plant.until(local(12, 15))
        await plant.call("redispatch_down", 400, local(13))
        await plant.daemon.overrides.add("wind", 2000, None, 10, "test", "admin")
        await plant.until(local(12, 30))
        assert plant.power_kw() == {"wind": 600, "battery": 0}
        assert plant.day.last("wind").fallback_kw == 600
        assert trading_in(plant.daemon).plans.followed(local(12, 45))[0].net_kw[3] == pytest.approx(
            600
        )
        assert proof(plant) == pytest.approx((100, 100, 0))
        with pytest.raises(InputError, match="overlaps"):
            await plant.call("redispatch_down", 100, local(13), id="c-2")
        assert await plant.trading.calls.withdraw("c-1", "admin")
        await plant.run(times=3)
        assert plant.power_kw() == {"wind": 1000, "battery": 0}


async def test_a_battery_is_not_redispatched_beyond_its_charge(tmp_path):
    async with running(booked(tmp_path, STORE, position_kw=0), local(12)) as plant:
        with pytest.raises(InputError, match=r"only 80 kW of redispatch_up .* 2026-06-01T11:30"):
            await plant.call("redispatch_up", 1000, local(12) + timedelta(hours=2))


async def test_redispatch_obeys_the_mode(tmp_path):
    async with running(booked(tmp_path, WIND, mode="observe"), local(12)) as plant:
        with pytest.raises(InputError, match="observe"):
            await plant.call("redispatch_down", 400, local(13))
    async with running(site_with(tmp_path, WIND, mode="advise"), local(12)) as plant:
        await plant.call("redispatch_down", 400, local(13))
        assert plant.day.commands == []
        assert await plant.daemon.approvals.approve("call-c-1", "admin")
        await plant.run(times=2)
        assert plant.net_kw() == 600
