"""What a poll makes of a SunSpec device's registers."""

import pytest
from pytest import approx

from leitwarte_adapters.modbus.sunspec import Model
from leitwarte_adapters.modbus.sunspec_profile import meters_in
from leitwarte_sim.device import Measurement
from tests.support.modbus import lacking, real_dump, scan, with_meters, with_models


@pytest.mark.parametrize("models", ["classic", "ieee1547"])
@pytest.mark.parametrize("rated_kw", [1, 48_000])
@pytest.mark.parametrize("kind", ["pv", "wind", "biomass", "battery", "load", "meter"])
async def test_a_measurement_arrives_with_its_signs(rig, kind, rated_kw, models):
    port = rig.sunspec(kind, rated_kw, models)
    port.show(Measurement(-0.7 * rated_kw, 0.2 * rated_kw, soc=0.4567, u_pu=1.03, i_a=12.5))
    await rig.connect(port, kind, rated_kw)
    rig.seconds = 5
    sample = await rig.poll()
    soc = 0.4567 if kind == "battery" else None
    assert sample.time == rig.now()
    assert (sample.soc, sample.available_kw) == approx((soc, None))
    given = (sample.p_kw, sample.q_kvar, sample.u_pu, sample.i_a)
    assert given == approx((-0.7 * rated_kw, 0.2 * rated_kw, 1.03, 12.5), rel=2e-4)


@pytest.mark.parametrize(
    ("name", "model_id", "kind", "sign"),
    [
        ("fronius_101.txt", 101, "pv", 1),
        ("fronius_113_float.txt", 113, "pv", 1),
        ("sma_103.txt", 103, "pv", 1),
        ("sma_sb36_2025_day.yaml", 101, "pv", 1),
        ("solaredge_103.txt", 103, "pv", 1),
        ("veris_meter_203.txt", 203, "meter", -1),  # It has only ever counted import.
    ],
)
async def test_real_devices_read_as_they_do_in_pysunspec2(rig, name, model_id, kind, sign):
    await rig.connect(real_dump(name), kind)
    sample = await rig.poll()
    points = (await scan(rig.server)).models[model_id][0].points
    assert sample.p_kw == approx(sign * points["W"].cvalue / 1000)
    assert sample.q_kvar == approx(sign * (points.get("VAr") or points["VAR"]).cvalue / 1000)
    assert sample.i_a == approx(max(points[f"Aph{phase}"].cvalue or 0 for phase in "ABC"))


async def test_a_meter_that_counts_the_other_way_can_be_inverted(rig):
    await rig.connect(real_dump("veris_meter_203.txt"), "meter", query="?invert=1")
    assert (await rig.poll()).p_kw == approx(6.54)


async def test_a_changed_scale_factor_does_not_move_the_reading(rig):
    port = rig.sunspec()
    await rig.connect(port)
    await rig.poll()
    read, factor = port.read, [0]

    def read_with_another_factor_each_time(*request, **options):
        factor[0] = (factor[0] + 1) % 3
        port.models[103].set(W_SF=factor[0], W=12_300)
        return read(*request, **options)

    port.read = read_with_another_factor_each_time
    assert [(await rig.poll()).p_kw for _ in range(3)] == approx([12.3] * 3)


@pytest.mark.parametrize(
    ("names", "field"),
    [
        (["PhVphA", "PhVphB", "PhVphC"], "u_pu"),
        (["V_SF"], "u_pu"),
        (["VAr"], "q_kvar"),
        (["VAr_SF"], "q_kvar"),
        (["A_SF"], "i_a"),
    ],
)
async def test_what_is_not_implemented_is_missing(rig, names, field):
    port = rig.sunspec()
    port.show(Measurement(10, 1))
    port.catch_up()
    await rig.connect(lacking(port, 103, *names))
    sample = await rig.poll()
    assert (sample.p_kw, getattr(sample, field)) == (approx(10), None)


async def test_a_sleeping_inverter_gives_no_sample_until_it_wakes(rig):
    bank = real_dump("sma_sb36_2025_night.yaml")
    await rig.connect(bank)
    assert [await rig.poll(), await rig.poll()] == [None, None]
    bank.holding = real_dump("sma_sb36_2025_day.yaml").holding
    assert (await rig.poll()).p_kw == approx(3.68)
    (_, asleep), (_, awake) = rig.links
    assert "asleep" in asleep
    assert awake is None


async def test_a_sleeping_inverter_is_not_read_from_the_meter_behind_it(rig):
    inverter, meter = rig.sunspec(), rig.sunspec("meter")
    inverter.catch_up()
    bank = with_models(lacking(inverter, 103, "W"), {1: None, 103: None})
    meter.show(Measurement(5))
    end = max(bank.holding) - 1
    bank.holding |= dict(enumerate(meter.read(40002, 68) + meter.read(40070, 109), end))
    await rig.connect(bank)
    assert await rig.poll() is None
    await rig.connect(bank, "meter")
    assert (await rig.poll()).p_kw == approx(5)


@pytest.mark.parametrize(("query", "p_kw"), [("", 8), ("?meter=1", 8), ("?meter=2", -1.5)])
async def test_the_link_chooses_among_meters_or_the_log_warns(rig, caplog, query, p_kw):
    await rig.connect(with_meters(rig, 8, -1.5), "meter", query=query)
    assert (await rig.poll()).p_kw == approx(p_kw)
    assert ("it has 2 meters" in caplog.text) == (not query)


async def test_a_meter_that_is_not_there_gives_no_reading(rig):
    await rig.connect(with_meters(rig, 8, -1.5), "meter", query="?meter=3")
    assert await rig.poll() is None
    assert "asks for meter 3, but there are 2" in rig.links[0][1]


@pytest.mark.parametrize(
    ("ids", "meters"),
    [
        ([1, 103, 1, 203, 213], [[203, 213]]),
        ([1, 203, 201], [[203], [201]]),
        ([1, 203, 1, 213], [[203], [213]]),
    ],
)
def test_an_integer_and_a_float_model_can_be_one_meter(ids, meters):
    chain = [Model(id, address=100 * place, length=98) for place, id in enumerate(ids)]
    assert [sorted(meter.keys() - {1}) for meter in meters_in(chain)] == meters


@pytest.mark.parametrize(
    ("base", "query"), [(0, ""), (40000, ""), (50000, ""), (1234, "?base=1234")]
)
async def test_the_map_is_found_at_any_usual_or_given_base(rig, base, query):
    await rig.connect(rig.sunspec(base=base), query=query)
    assert (await rig.poll()).p_kw == 0


async def test_a_failed_discovery_names_unit_and_addresses(rig):
    await rig.connect(rig.sunspec(base=1234))
    assert await rig.poll() is None
    ((_, fault),) = rig.links
    for part in (f"{rig.server.port} unit 1", "address 40000", "address 50000", "address 0 "):
        assert part in fault


async def test_a_map_is_found_although_the_device_is_silent_at_other_addresses(rig):
    await rig.connect(rig.sunspec(base=0), timeout_s=0.2)
    answer = rig.server.answer
    rig.server.answer = lambda *request: None if (r := answer(*request))[0] & 0x80 else r
    for rig.seconds in (0, 10, 20):
        sample = await rig.poll()
    assert sample.p_kw == 0


async def test_points_beyond_a_short_model_are_missing(rig):
    port = rig.sunspec()
    port.show(Measurement(10, 1))
    await rig.connect(with_models(port, {1: 65, 103: 16, 123: None}))
    sample = await rig.poll()
    assert (sample.p_kw, sample.q_kvar) == (approx(10), None)


@pytest.mark.parametrize(
    ("kind", "model_id", "point"), [("pv", 123, "WMaxLimPct"), ("battery", 124, "OutWRte")]
)
async def test_rated_kw_is_the_reference_of_a_device_that_gives_none(rig, kind, model_id, point):
    port = rig.sunspec(kind)
    if kind == "battery":
        lacking(port, 124, "WChaMax", "WChaMax_SF", "ChaGriSet", "ChaState")
    bank = with_models(port, {1: None, 103: None, model_id: None})
    await rig.connect(bank, kind, rated_kw=None)
    assert "rated_kw is not set" in await rig.send(100)
    await rig.connect(bank, kind, rated_kw=400)
    assert await rig.send(100) is None
    assert (await rig.poll()).soc is None
    assert (await scan(rig.server)).models[model_id][0].points[point].cvalue == 25


async def test_registers_that_an_update_has_moved_are_neither_read_nor_written(rig):
    port = rig.sunspec()
    port.show(Measurement(10))
    bank = with_models(port, {1: 66, 103: None, 123: None})
    before, moved = dict(bank.holding), with_models(port, {1: 65, 103: None, 123: None}).holding
    await rig.connect(bank)
    await rig.poll()
    bank.holding |= moved
    assert await rig.poll() is None
    rig.seconds += 1
    assert (await rig.poll()).p_kw == approx(10)
    bank.holding = before
    assert "the start of model 123" in await rig.send(50)
    assert bank.writes == 0
    assert await rig.send(50) is None
