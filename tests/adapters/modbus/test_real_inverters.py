"""Inverters that depart from the standard, as real dumps and as simulated habits."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from leitwarte_sim.device import Measurement
from leitwarte_sim.modbus import HABITS
from tests.support.modbus import UNVERIFIED, Lost, Rig, real_dump

# Addresses in the SMA dumps. Percentages are in hundredths.
LIMIT, VAR_PERCENT, VAR_ENABLE = 40348, 40358, 40365

both_generations = pytest.mark.parametrize("models", ["classic", "ieee1547"])


def inverter(rig, *habits, maker=None, models="classic", p_kw=90):
    port = rig.sunspec(models=models)
    port.habits = set(habits)
    port.show(Measurement(p_kw))
    if maker:
        port.models[1].set_text(Mn=maker)
    return port


def recording(bank, keeping=()):
    """The writes to a dump, which goes on showing its old words except at `keeping`."""
    writes = []

    def write(address, words):
        writes.append((address, *words))
        if address in keeping:
            bank.holding[address] = words[0]

    bank.write = write
    return writes


def cap_kw(port):
    limit_kw = port.demand().p_kw
    return 100 if limit_kw is None else limit_kw


@pytest.mark.parametrize("name", ["sma_sb36_2025_day.yaml", "sma_sb36_2025_night.yaml"])
@pytest.mark.parametrize("polled", [False, True])
@pytest.mark.parametrize("keeping", [(), (LIMIT,)])
async def test_a_stop_is_written_at_once_to_an_sma_that_shows_zero(rig, name, polled, keeping):
    bank = real_dump(name)
    writes = recording(bank, keeping)
    await rig.connect(bank, rated_kw=3.68, timeout_s=0.5)
    if polled:
        await rig.poll()
    assert await rig.send(0, fallback_kw=0) == UNVERIFIED
    assert writes == [(LIMIT, 0)]
    assert await rig.send() == (None if keeping else UNVERIFIED)
    assert writes == [(LIMIT, 0), (LIMIT, 10_000)]


@both_generations
@pytest.mark.parametrize("p_kw", [0, 50])
async def test_a_cap_that_lowers_output_does_not_wait_for_a_shown_zero(rig, models, p_kw):
    port = inverter(rig, "shows_zero_limit", models=models)
    await rig.connect(port)
    assert await rig.send(p_kw) in (None, UNVERIFIED)
    assert cap_kw(port) == approx(p_kw)
    assert await rig.send() is None
    assert cap_kw(port) == 100


async def test_a_zero_that_shows_again_after_a_reboot_is_no_standing_limit(rig):
    bank = real_dump("sma_sb36_2025_day.yaml")
    bank.writable = {LIMIT}
    await rig.connect(bank, rated_kw=3.68)
    await rig.send(1.84)
    bank.holding[LIMIT] = 0
    assert await rig.send(1.84) is None
    assert bank.holding[LIMIT] == 5000


@both_generations
@pytest.mark.parametrize(
    "habits", [["write_only"], ["sticky"], ["sticky", "shows_zero_limit"]], ids="+".join
)
async def test_a_cap_that_cannot_be_read_back_is_neither_refused_nor_skipped(
    rig, tmp_path, models, habits
):
    port = inverter(rig, *habits, "no_revert_timer", models=models)
    for p_kw in (40, 0, 100, 0, 70):
        await rig.connect(port, memory_dir=tmp_path, timeout_s=0.3)
        assert await rig.send(p_kw) == UNVERIFIED
        assert cap_kw(port) == approx(p_kw)
    assert await rig.send() in (None, UNVERIFIED)
    assert cap_kw(port) == 100


async def test_an_unverified_release_can_be_repeated_and_burdens_no_other_quantity(rig, tmp_path):
    bank = real_dump("sma_103.txt")
    writes = recording(bank, keeping=(VAR_ENABLE,))
    await rig.connect(bank, rated_kw=50, memory_dir=tmp_path)
    assert [await rig.send(10), await rig.send()] == [UNVERIFIED] * 2
    await rig.connect(bank, rated_kw=50, memory_dir=tmp_path)
    assert await rig.send() == UNVERIFIED
    await rig.send(q_kvar=5)
    assert [word for address, word in writes if address == LIMIT] == [2000, 10_000, 10_000]


async def test_a_value_that_the_device_changes_is_a_refusal(rig):
    port = inverter(rig)
    port.written = lambda addresses: port.models[123].set(WMaxLimPct=10)
    await rig.connect(port, timeout_s=0.3)
    assert "wrote 5 to WMaxLimPct, but read back 10" in await rig.send(5)


async def test_write_only_reactive_points_are_used(rig):
    bank = real_dump("sma_103.txt")
    writes = recording(bank, keeping=(VAR_ENABLE,))
    await rig.connect(bank, rated_kw=50)
    assert [await rig.send(q_kvar=5), await rig.send(q_kvar=10)] == [UNVERIFIED] * 2
    assert writes == [(VAR_PERCENT, 1000), (VAR_ENABLE, 1), (VAR_PERCENT, 2000)]
    assert await rig.send() is None
    assert bank.holding[VAR_ENABLE] == 0


async def test_reactive_points_that_do_not_exist_spoil_no_later_command(rig):
    bank = real_dump("sma_103.txt")
    bank.writable = {LIMIT}
    await rig.connect(bank, rated_kw=50)
    assert "reactive power: writing" in await rig.send(10, 5)
    assert await rig.send(10) is None


@both_generations
@pytest.mark.parametrize(("maker", "caps"), [("SMA", [40, 50]), ("Unknown", [40, 40])])
async def test_a_running_timer_is_refreshed_without_enabling_anew(rig, models, maker, caps):
    port = inverter(rig, "enable_in_flash", maker=maker, models=models)
    await rig.connect(port)
    for p_kw in caps * 5:
        assert await rig.send(p_kw) is None
        rig.seconds += 20
        await rig.poll()
        assert cap_kw(port) == approx(p_kw)
    assert port.flash_writes == 1


@both_generations
@pytest.mark.parametrize(
    ("maker", "query", "lapses"),
    [("Fronius", "", []), ("FIMER", "", []), ("Unknown", "?reenable=1", []), ("Unknown", "", [60])],
)
async def test_a_timer_that_only_enabling_restarts(rig, models, maker, query, lapses):
    port = inverter(rig, "timer_needs_enable", maker=maker, models=models)
    await rig.connect(port, query=query)
    lapsed = []
    for rig.seconds in range(0, 200, 2):
        lapsed += [rig.seconds] if rig.seconds and cap_kw(port) == 100 else []
        await rig.poll()
        await rig.fleet.drain()
        if rig.seconds % 26 == 0:
            assert await rig.send(40) is None
    assert lapsed == lapses
    assert len(rig.answers) == 8


async def test_model_123_is_read_by_point_where_one_read_is_refused(rig):
    port = inverter(rig, "reads_by_point")
    await rig.connect(port)
    assert await rig.send(40, -10) is None
    assert port.demand() == approx((40, -10))
    assert await rig.send() is None
    assert port.demand() == (None, None)


async def test_a_point_that_refuses_to_be_read_is_write_only(rig):
    bank = real_dump("sma_103.txt")
    del bank.holding[LIMIT]
    writes = recording(bank)
    await rig.connect(bank, rated_kw=50)
    assert await rig.send(0) == UNVERIFIED
    assert writes == [(LIMIT, 0)]


async def test_a_scale_factor_that_changes_between_points_gives_no_reading(rig):
    port = inverter(rig, p_kw=12.3)
    await rig.connect(port)
    await rig.poll()
    read, model, changing = port.read, port.models[103], []

    def by_point(address, count, **options):
        if {address} == model.addresses("W") and changing:
            model.set(W_SF=model["W_SF"] + 1, W=12_300)
        return read(address if count == 1 else 0, count, **options)

    port.read = by_point
    assert (await rig.poll()).p_kw == approx(12.3)
    changing.append(True)
    assert await rig.poll() is None


@pytest.mark.parametrize(
    ("name", "state_offset"), [("fronius_101.txt", 38), ("fronius_113_float.txt", 48)]
)
async def test_a_frame_of_zeros_is_no_reading(rig, name, state_offset):
    bank, start = real_dump(name), 40069
    await rig.connect(bank)
    bank.holding[start + state_offset] = 7
    assert await rig.poll()  # A fault as such leaves the readings good.
    bank.holding |= dict.fromkeys(range(start + 2, start + state_offset), 0)
    assert await rig.poll() is None
    assert rig.links == []
    assert [await rig.poll(), await rig.poll()] == [None, None]
    assert "zeros" in rig.links[0][1]


caps = st.none() | st.sampled_from([0, 40, 70, 100])
steps = st.tuples(caps, st.sampled_from(["", "", "write", "answer"]), st.booleans())
habits = st.sets(st.sampled_from(sorted({*HABITS} - {"loses_write_answers", "zero_frames"})))


@settings(max_examples=40)
@given(habits, st.sampled_from(["SMA", "Fronius", "Unknown"]), st.lists(steps, max_size=5))
async def test_whatever_its_habits_a_device_holds_what_was_not_reported_lost(
    tmp_path_factory, habits, maker, script
):
    rig, memory = Rig(), tmp_path_factory.mktemp("memory")
    port = inverter(rig, *habits, maker=maker, p_kw=100)
    try:
        await rig.connect(port, memory_dir=memory, timeout_s=0.5)
        for p_kw, loss, restart in [*script, (None, "", False)]:
            port.losing_writes = loss == "write"
            port.habits = habits | ({"loses_write_answers"} if loss == "answer" else set())
            outcome = await rig.send(p_kw)
            if not (loss and isinstance(outcome, Lost)):
                assert outcome in (None, UNVERIFIED)
                assert cap_kw(port) == approx(100 if p_kw is None else p_kw)
            if restart:
                await rig.connect(port, memory_dir=memory, timeout_s=0.5)
    finally:
        await rig.stop()
