"""The simulated grid, held against a fresh pandapower net that is built for each state."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pandapower
import pytest

from leitwarte.bench import example
from leitwarte.bench.field import simulated_field
from leitwarte.bench.surroundings import Surroundings
from leitwarte.kernel.loading import load_site
from leitwarte.model.assets import Meter
from leitwarte.model.errors import InputError
from leitwarte_sim.clock import FieldClock
from leitwarte_sim.grid.background import Disturbance
from leitwarte_sim.grid.elements import Element
from leitwarte_sim.grid.switchgear import Switchgear
from leitwarte_sim.mqtt_hub import BrokerAddress

NOON = datetime(2026, 6, 15, 10, tzinfo=UTC)
SITE = """
site.name = "test"
grid.model = "grid.json"
grid.load_profile = "demand"
grid.limits = [{ elements = ["line:Tie", "bus:Quarry"], watched = false }]
series.demand = { file = "demand.csv", capacity_kw = 200 }
assets = [
    { id = "wind", kind = "wind", rated_kw = 3000, bus = "Wind farm" },
    { id = "roofs", kind = "pv", rated_kw = 900 },
    { id = "mill", kind = "load", rated_kw = 1000, element = "load:Mill Lane demand" },
    { id = "far", kind = "biomass", rated_kw = 1000, bus = "outside" },
]
meters = [
    { id = "head", element = "line:South feeder:from" },
    { id = "back", element = "line:8:to" },
    { id = "trafo", element = "trafo:0:hv" },
    { id = "town", element = "bus:3" },
]
"""
SOUTH_BREAKER, TIE = Element("switch", 1), Element("switch", 2)


@pytest.fixture
def site(tmp_path):
    (tmp_path / "grid.json").write_text(
        example.GRID_FILE.read_text().replace("Heath roofs", "roofs")
    )
    rows = "".join(f"2026-06-15T{hour:02}:00Z,100\n" for hour in range(24))
    (tmp_path / "demand.csv").write_text(f"time,value [kW]\n{rows}")
    (tmp_path / "site.toml").write_text(SITE)
    return load_site(tmp_path / "site.toml", with_connections=False)


@pytest.fixture
async def field(site):
    nowhere = BrokerAddress("127.0.0.1", 0)  # it is never connected
    async with simulated_field(site, FieldClock(NOON), nowhere) as (field, _):
        field.grid.background.drift = 0
        yield field


def reference(field):
    net = pandapower.from_json(example.GRID_FILE)
    net.load.scaling = [0, 0.5, 0.5, 0.5, 0.5]
    net.sgen.scaling = [1, 0]
    for key, bus in (("wind", 10), ("roofs", 9), ("mill", 2)):
        pandapower.create_sgen(net, bus, field.plants[key].p_kw / 1000)
    return net


def assert_reads_as(field, net):
    field.report()
    pandapower.runpp(net, numba=False)
    line, trafo, bus = net.res_line, net.res_trafo.loc[0], net.res_bus.loc[3]
    expected = {
        "head": (line.p_from_mw[5], line.q_from_mvar[5], line.vm_from_pu[5], line.i_from_ka[5]),
        "back": (line.p_to_mw[8], line.q_to_mvar[8], line.vm_to_pu[8], line.i_to_ka[8]),
        "trafo": (trafo.p_hv_mw, trafo.q_hv_mvar, trafo.vm_hv_pu, trafo.i_hv_ka),
        "town": (-bus.p_mw, -bus.q_mvar, bus.vm_pu),
    }
    for key, values in expected.items():
        read = field.truth(field.devices[key])
        shown = (read.p_kw / 1000, read.q_kvar / 1000, read.u_pu, read.i_a / 1000)
        assert shown[: len(values)] == pytest.approx(values, abs=1e-6), key


async def test_meters_read_what_assets_and_background_cause_step_after_step(field):
    for _ in range(3):
        field.advance(600)
        assert_reads_as(field, reference(field))
    assert field.truth(field.devices["back"]).p_kw == pytest.approx(field.plants["wind"].p_kw)


async def test_disturbances_source_voltage_and_switching_take_effect(field):
    net, grid = reference(field), field.grid
    grid.background.disturbances += [
        Disturbance("load", 3, 2),
        Disturbance("generation", 6, 1, 700),
    ]
    net.load.loc[1, "scaling"] = 1
    pandapower.create_sgen(net, 6, 0.7)
    assert_reads_as(field, net)
    grid.source_u_pu = net.ext_grid.vm_pu = 1.04
    assert_reads_as(field, net)
    grid.switch(TIE, True)
    net.switch.loc[2, "closed"] = True
    assert_reads_as(field, net)


async def test_load_added_everywhere_is_shared_as_the_model_s_is(field):
    field.grid.background.disturbances.append(Disturbance("load", added_kva=2300))
    assert field.grid.background.added_kva() == pytest.approx(
        {3: -1100, 7: -500, 9: -300, 11: -400}
    )


async def test_the_background_drifts_a_little_and_repeatably(site):
    def loads_mw(seed, hours):
        background = Surroundings(site, seed).grid.background
        return background.powers_mva(NOON + timedelta(hours=hours))["load"].real.tolist()

    assert loads_mw(0, 0) == loads_mw(0, 0) != loads_mw(1, 0)
    assert loads_mw(0, 0) != loads_mw(0, 1) == pytest.approx([0.3, 0.55, 0.25, 0.15, 0.2], rel=0.12)


async def test_on_a_dead_bus_plants_trip_and_fall_silent_and_meters_read_zero(field):
    wind = field.devices["wind"]
    field.grid.switch(SOUTH_BREAKER, False)
    field.report()
    field.advance(10)
    field.report()
    assert (wind.plant.p_kw, wind.port.outbox, field.grid.extremes.dead_buses) == (0, [], 5)
    last = json.loads(field.devices["back"].port.outbox[-1][1])
    assert (last["u_pu"], last["p_kw"], last["i_a"]) == (0, 0, 0)
    field.grid.switch(TIE, True)
    field.report()
    field.advance(10)
    assert wind.plant.p_kw > 500 and wind.port.outbox


async def test_time_beyond_a_limit_is_counted(field):
    field.advance(7)
    field.grid.background.disturbances.append(Disturbance("generation", 3, added_kva=8000))
    field.report()
    field.advance(5)
    assert field.violation_s == 5 and field.grid.extremes.max_loading_percent > 100


async def test_a_flow_without_a_solution_is_reported_and_no_meter_makes_one_up(field, caplog):
    field.grid.background.disturbances.append(Disturbance("load", 11, added_kva=900_000))
    field.report()
    assert "does not converge" in caplog.text and field.grid.extremes is None
    assert field.devices["head"].port.outbox == []
    field.grid.background.disturbances.clear()
    assert_reads_as(field, reference(field))


async def test_the_switchgear_reports_all_that_it_has_reported_before(field, monkeypatch):
    said = []
    monkeypatch.setattr(field.hub, "announce", lambda *message, retain: said.append(message))
    switchgear = Switchgear(field.grid, field.hub, "test")
    switchgear.operate({TIE: True}, NOON)
    switchgear.operate({SOUTH_BREAKER: False}, NOON, reported=False)
    switchgear.operate({Element("line", 3): False}, NOON)
    topic, payload = said[-1]
    assert (len(said), topic) == (2, "leitwarte/test/grid/switches")
    assert json.loads(payload)["closed"] == {"switch:2": True, "line:3": False}


def test_every_name_that_the_model_lacks_is_a_fault(site):
    meters = {"a": Meter(id="a", element="line:99:to"), "b": Meter(id="b", element="bus:Old Twon")}
    with pytest.raises(InputError) as raised:
        Surroundings(replace(site, meters=meters))
    assert list(raised.value.faults) == [
        "meters[a].element: the grid has no line:99",
        "meters[b].element: the grid has no bus:Old Twon; did you mean Old Town?",
    ]
