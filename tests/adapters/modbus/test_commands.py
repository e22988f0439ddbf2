"""Setpoints reach the plant, and end as they should when nobody refreshes them."""

import math

import pytest
from pytest import approx

from leitwarte_sim.device import Demand
from tests.support.modbus import UNVERIFIED, lacking

both_generations = pytest.mark.parametrize("models", ["classic", "ieee1547"])


@both_generations
@pytest.mark.parametrize("rated_kw", [1, 3.68, 750, 48_000])
@pytest.mark.parametrize(
    ("kind", "share"),
    [
        ("pv", 0.4321),
        ("wind", 0.0),
        ("biomass", 0.75),
        ("battery", 0.6789),
        ("battery", -0.6789),
        ("load", -0.5),
    ],
)
async def test_setpoints_arrive_to_a_ten_thousandth_of_the_rating(
    rig, models, rated_kw, kind, share
):
    port = rig.sunspec(kind, rated_kw, models)
    await rig.connect(port, kind, rated_kw)
    assert await rig.send(share * rated_kw, -0.2 * rated_kw) is None
    assert port.demand() == approx((share * rated_kw, -0.2 * rated_kw), abs=rated_kw / 10_000)
    assert await rig.send() is None
    assert port.demand() == Demand()


@pytest.mark.parametrize(("factor", "raw"), [(0, 100), (-1, 1000), (-2, 10_000)])
async def test_full_power_is_written_in_the_scale_of_the_device(rig, factor, raw):
    port = rig.sunspec()
    port.models[123].set(WMaxLimPct_SF=factor, WMaxLimPct=0)
    await rig.connect(port)
    assert await rig.send(250) is None
    (address,) = port.models[123].addresses("WMaxLimPct")
    assert port.holding[address] == raw


async def test_a_cap_between_two_steps_is_rounded_down(rig):
    port = rig.sunspec()
    port.models[123].set(WMaxLimPct_SF=0, WMaxLimPct=100)
    await rig.connect(port)
    await rig.send(59.9)
    assert port.demand().p_kw == approx(59)


async def test_percentages_follow_the_reference_of_the_device_even_when_it_changes(rig):
    port = rig.sunspec(rated_kw=200)
    await rig.connect(port, rated_kw=100)
    await rig.send(50)
    assert port.models[123]["WMaxLimPct"] == approx(25)
    port.models[121].fit(WMax=125_000)
    await rig.send(50)
    assert port.models[123]["WMaxLimPct"] == approx(40)


@pytest.mark.parametrize(("p_kw", "out_rate", "in_rate"), [(30, 30, -30), (-30, -30, 30)])
async def test_a_battery_is_pinned_by_a_window_without_width(rig, p_kw, out_rate, in_rate):
    port = rig.sunspec("battery")
    await rig.connect(port, "battery")
    await rig.send(-p_kw)
    assert await rig.send(p_kw) is None
    storage = port.models[124]
    assert [storage[name] for name in ("OutWRte", "InWRte", "StorCtl_Mod")] == approx(
        [out_rate, in_rate, 3]
    )


async def test_grid_charging_is_allowed_for_as_long_as_we_control_the_battery(rig):
    port = rig.sunspec("battery")
    port.models[124].set(ChaGriSet=0)
    await rig.connect(port, "battery")
    await rig.send(20)
    assert port.models[124]["ChaGriSet"] == 0
    await rig.send(-20)
    assert port.demand().p_kw == approx(-20)
    await rig.send()
    assert port.models[124]["ChaGriSet"] == 0


async def test_reactive_power_goes_as_a_share_of_var_max_where_that_is_all_there_is(rig):
    port = lacking(rig.sunspec(), 123, "VArWMaxPct")
    port.models[121].fit(VArMaxQ1=50_000, VArMaxQ4=-40_000)
    await rig.connect(port)
    for q_kvar, percent in ((10, 20), (-10, -25)):
        assert await rig.send(q_kvar=q_kvar) is None
        assert (port.models[123]["VArMaxPct"], port.models[123]["VArPct_Mod"]) == (percent, 2)


async def test_model_704_takes_percent_where_it_lacks_watts(rig):
    port = lacking(rig.sunspec("battery", models="ieee1547"), 704, "WSet", "VarSet")
    await rig.connect(port, "battery")
    assert await rig.send(-40, 10, fallback_kw=5) is None
    assert port.demand() == approx((-40, 10))
    rig.seconds = 60
    assert port.demand() == approx((5, None))


@both_generations
async def test_a_limit_ends_with_its_command_unless_it_is_refreshed(rig, models):
    port = rig.sunspec(models=models)
    await rig.connect(port)
    await rig.send(40, 10)
    rig.seconds = 50
    await rig.send(40, 10)
    rig.seconds = 109
    assert port.demand() == approx((40, 10))
    rig.seconds = 110
    assert port.demand() == Demand()
    assert rig.caveats == []


@both_generations
@pytest.mark.parametrize("kind", ["pv", "battery"])
async def test_a_setpoint_that_is_its_own_fallback_lasts_and_is_not_rewritten(rig, models, kind):
    port = rig.sunspec(kind, models=models)
    await rig.connect(port, kind)
    await rig.send(70)
    await rig.send(40, fallback_kw=40)
    writes = port.writes
    rig.seconds = 1e6
    assert port.demand().p_kw == approx(40)
    assert await rig.send(40, fallback_kw=40) is None
    assert (port.writes, rig.caveats) == (writes, [])


@pytest.mark.parametrize(
    ("kind", "models", "fallback_kw", "afterwards", "caveat"),
    [
        ("pv", "ieee1547", 20, 20, None),
        ("battery", "ieee1547", 0, 0, None),
        ("pv", "classic", 100, None, None),
        ("pv", "classic", 70, 50, "keeps its last one"),
        ("pv", "classic", 20, 50, "keeps its last one"),
        ("battery", "classic", 0, None, "its own control"),
    ],
)
async def test_the_fallback_is_reached_or_the_shortfall_is_flagged(
    rig, kind, models, fallback_kw, afterwards, caveat
):
    port = rig.sunspec(kind, models=models)
    await rig.connect(port, kind)
    assert await rig.send(50, fallback_kw=fallback_kw) is None
    rig.seconds = 60
    assert port.demand().p_kw == approx(afterwards)
    assert [caveat in text for text in rig.caveats] == ([True] if caveat else [])


async def test_a_caveat_stays_while_a_battery_rests(rig):
    await rig.connect(rig.sunspec("battery"), "battery")
    for p_kw in (50, 0, -50, 0):
        await rig.send(p_kw, fallback_kw=0)
    assert len(rig.caveats) == 1


async def test_a_device_without_revert_timer_is_flagged_once_and_not_refreshed(rig):
    port = lacking(rig.sunspec(), 123, "WMaxLimPct_RvrtTms")
    await rig.connect(port)
    await rig.send(40)
    await rig.send(40)
    assert port.writes == 2  # the value and the switch
    await rig.send(30)
    assert port.writes == 3
    await rig.send()
    assert port.demand() == Demand()
    flag, all_clear = rig.caveats
    assert "no revert timer" in flag
    assert all_clear is None


async def test_a_revert_timer_that_takes_no_value_counts_as_none(rig):
    port = rig.sunspec()
    port.writable -= port.models[123].addresses("WMaxLimPct_RvrtTms")
    await rig.connect(port)
    for p_kw in (40, 40, 80):
        assert await rig.send(p_kw) is None
        assert port.demand().p_kw == approx(p_kw)
    assert ["no revert timer" in text for text in rig.caveats] == [True]


async def test_a_refusal_names_unit_address_and_cause(rig):
    port = rig.sunspec()
    port.refusing = True
    await rig.connect(port)
    (address,) = port.models[123].addresses("WMaxLimPct")
    refusal = await rig.send(40)
    assert f"unit 1: active power: writing address {address} was refused" in refusal


async def test_a_write_that_is_acknowledged_but_not_shown_is_unverified(rig):
    port = rig.sunspec()
    port.write = lambda address, words: None
    await rig.connect(port, timeout_s=0.5)
    assert await rig.send(40) == UNVERIFIED


async def test_active_power_is_set_although_reactive_power_cannot_be(rig):
    port = lacking(rig.sunspec(), 123, "VArPct_SF")
    await rig.connect(port)
    assert "reactive power: the device offers no control" in await rig.send(40, 10)
    assert port.demand().p_kw == approx(40)


@pytest.mark.parametrize("p_kw", [math.nan, math.inf, 1e12])
async def test_a_value_that_no_register_can_hold_is_refused_before_any_write(rig, p_kw):
    port = rig.sunspec("battery", models="ieee1547")
    await rig.connect(port, "battery")
    assert await rig.send(p_kw) is not None
    assert port.writes == 0


async def test_the_newest_command_wins(rig):
    port = rig.sunspec()
    fleet = await rig.connect(port)
    for p_kw in (10, 20, 30):
        fleet.submit("dut", rig.command(p_kw, id=str(p_kw)))
    await fleet.drain()
    assert rig.answers == [("30", None)]
    assert port.demand().p_kw == approx(30)


async def test_a_command_that_expires_on_its_way_is_not_written(rig):
    port = rig.sunspec()
    await rig.connect(port)
    port.catch_up = lambda: setattr(rig, "seconds", rig.seconds + 10)  # a slow device
    assert "expired" in await rig.send(40)
    assert "expired" in await rig.send(40, ttl_s=0)
    assert port.writes == 0


@both_generations
async def test_polling_releasing_and_closing_write_nothing_by_themselves(rig, models):
    port = rig.sunspec("battery", models=models)
    fleet = await rig.connect(port, "battery")
    await rig.poll()
    assert await rig.send() is None
    await fleet.close()
    assert port.writes == 0
