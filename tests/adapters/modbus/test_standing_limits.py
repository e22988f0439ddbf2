"""A limit that somebody else set is neither exceeded nor wiped, and ours is not taken for one."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

from leitwarte_sim.device import Demand, Measurement
from tests.support.modbus import UNVERIFIED, Rig, lacking, real_dump

VARIANTS = ["classic", "ieee1547", "no timer"]
every_variant = pytest.mark.parametrize("variant", VARIANTS)


def inverter(rig, variant, standing_percent=None):
    port = rig.sunspec(models="ieee1547" if variant == "ieee1547" else "classic")
    if variant == "no timer":
        lacking(port, 123, "WMaxLimPct_RvrtTms")
        port._timers.clear()
    if standing_percent is not None:
        impose(port, standing_percent)
    return port


def impose(port, percent):
    if 704 in port.models:
        port.models[704].set(WMaxLimPct=percent, WMaxLimPctEna=1)
    else:
        port.models[123].set(WMaxLimPct=percent, WMaxLim_Ena=1)


@every_variant
async def test_a_standing_cap_is_left_alone_by_a_release_and_by_a_higher_cap(rig, variant):
    port = inverter(rig, variant, 70)
    await rig.connect(port)
    assert await rig.send() is None
    assert await rig.send(90) is None
    assert port.writes == 0


@every_variant
async def test_a_standing_cap_outlasts_expiry_and_comes_back_on_release(rig, variant):
    port = inverter(rig, variant, 70)
    await rig.connect(port)
    for p_kw, expected in ((40, 40), (90, 70), (50, 50)):
        assert await rig.send(p_kw) is None
        assert port.demand().p_kw == approx(expected)
    rig.seconds += 61
    assert port.demand().p_kw == approx(70 if variant == "ieee1547" else 50)
    assert bool(rig.caveats) == (variant != "ieee1547")
    await rig.send()
    rig.seconds += 1e6
    assert port.demand().p_kw == approx(70)


@every_variant
async def test_a_cap_imposed_while_we_hold_one_becomes_the_standing_cap(rig, variant):
    port = inverter(rig, variant)
    await rig.connect(port)
    await rig.send(80, fallback_kw=80)
    impose(port, 30)
    await rig.send(80, fallback_kw=80)
    await rig.send()
    assert port.demand().p_kw == approx(30)


@every_variant
@pytest.mark.parametrize("standing", [None, 70])
@pytest.mark.parametrize("fallback_kw", [None, 20, 40])
async def test_our_own_cap_is_recognised_after_a_restart(
    rig, tmp_path, variant, standing, fallback_kw
):
    port = inverter(rig, variant, standing)
    await rig.connect(port, memory_dir=tmp_path)
    await rig.send(40, fallback_kw=fallback_kw)
    rig.seconds += 3600
    await rig.connect(port, memory_dir=tmp_path)
    await rig.send(60)
    assert port.demand().p_kw == approx(60)
    await rig.connect(port, memory_dir=tmp_path)
    await rig.send()
    assert port.demand().p_kw == approx(standing)
    assert list(tmp_path.iterdir()) == []


async def test_a_cap_imposed_while_the_daemon_was_down_is_respected(rig, tmp_path):
    port = inverter(rig, "no timer")
    await rig.connect(port, memory_dir=tmp_path)
    await rig.send(40)
    impose(port, 60)
    await rig.connect(port, memory_dir=tmp_path)
    await rig.send(90)
    assert port.demand().p_kw == approx(60)


async def test_without_memory_a_cap_with_a_timer_is_still_not_standing(rig):
    port = inverter(rig, "classic")
    await rig.connect(port)
    await rig.send(40)
    await rig.connect(port)
    await rig.send(90)
    assert port.demand().p_kw == approx(90)


async def test_a_damaged_memory_errs_on_the_side_of_keeping_the_cap(rig, tmp_path):
    port = inverter(rig, "classic")
    await rig.connect(port, memory_dir=tmp_path)
    await rig.send(40, fallback_kw=40)
    (file,) = tmp_path.iterdir()
    file.write_text("{")
    await rig.connect(port, memory_dir=tmp_path)
    await rig.send(90)
    assert port.demand().p_kw == approx(40)


async def test_control_goes_on_when_the_memory_cannot_be_written(rig, tmp_path, caplog):
    port = inverter(rig, "classic")
    await rig.connect(port, memory_dir=tmp_path / "memory")
    (tmp_path / "memory").write_text("a file in the way")
    assert await rig.send(40) is None
    assert port.demand().p_kw == approx(40)
    assert "cannot write" in caplog.text


async def test_a_standing_storage_window_bounds_targets_and_comes_back(rig):
    port = rig.sunspec("battery")
    storage = port.models[124]
    storage.set(StorCtl_Mod=3, OutWRte=50, InWRte=30)
    await rig.connect(port, "battery")
    for p_kw, expected in ((80, 50), (-80, -30), (10, 10)):
        assert await rig.send(p_kw) is None
        assert port.demand().p_kw == approx(expected)
    await rig.send()
    rig.seconds += 1e6
    port.catch_up()
    assert [storage[name] for name in ("StorCtl_Mod", "OutWRte", "InWRte")] == approx([3, 50, 30])


async def test_a_standing_reactive_setpoint_comes_back(rig):
    port = rig.sunspec()
    port.models[123].set(VArMaxPct=15, VArPct_Mod=2, VArPct_Ena=1)
    await rig.connect(port)
    await rig.send(q_kvar=-30)
    assert port.demand() == approx(Demand(None, -30))
    await rig.send()
    rig.seconds += 1e6
    assert port.demand() == approx(Demand(None, 15))


async def test_a_standing_zero_is_respected_while_the_plant_ramps_down(rig):
    port = inverter(rig, "classic", 0)
    await rig.connect(port)
    port.show(Measurement(80))
    await rig.poll()
    assert "ramping down" in await rig.send(90)
    rig.seconds += 60
    port.show(Measurement(0))
    await rig.poll()
    assert await rig.send(50) == UNVERIFIED
    assert port.writes == 0


async def test_a_real_inverter_that_shows_zero_at_full_power_is_never_set_to_zero(rig):
    bank = real_dump("sma_sb36_2025_day.yaml")
    limit = 40348  # WMaxLimPct, in hundredths of a percent
    bank.writable = {limit}  # The switch is kept in flash, and already on.
    await rig.connect(bank, rated_kw=3.68)
    await rig.poll()
    await rig.send(1.84)
    rig.seconds += 60
    assert await rig.send(1.84) is None
    assert bank.holding[limit] == 5000
    assert await rig.send() is None
    assert (bank.holding[limit], bank.writes) == (10_000, 2)


caps = st.none() | st.sampled_from([0, 20, 40, 70, 90, 100])
steps = st.tuples(caps, caps, st.sampled_from([0, 61]), st.booleans(), st.integers(0, 8))


@settings(max_examples=120)
@example("ieee1547", None, [(90, 70, 61, False, 3)])  # It breaks off between timer and enabling.
@given(st.sampled_from(VARIANTS), st.sampled_from([None, 70]), st.lists(steps, max_size=6))
async def test_no_order_of_commands_breaks_and_restarts_loses_or_invents_a_standing_cap(
    tmp_path_factory, variant, standing, script
):
    rig, memory = Rig(), tmp_path_factory.mktemp("memory")
    port = inverter(rig, variant, standing)
    seen = []

    def written(addresses, react=port.written):
        react(addresses)
        seen.append(port.demand().p_kw)
        port.reachable = port.writes != break_at

    port.written = written
    try:
        await rig.connect(port, memory_dir=memory)
        for p_kw, fallback_kw, wait_s, restart, writes_until_break in script:
            break_at = port.writes + writes_until_break
            await rig.send(p_kw, fallback_kw=fallback_kw)
            port.reachable = True
            rig.seconds += wait_s
            seen.append(port.demand().p_kw)
            if restart:
                await rig.connect(port, memory_dir=memory)
        break_at = None
        assert await rig.send() is None
    finally:
        await rig.stop()
    rig.seconds += 1e6
    assert port.demand().p_kw == approx(standing)
    assert standing is None or all(cap is not None and cap <= standing + 1e-9 for cap in seen)
