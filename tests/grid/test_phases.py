"""Schall's (2016) reproducible results: areas, the timing example, and his Table 5.8."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandapower as pp
import pytest

from leitwarte.grid.look_ahead import InjectionForecast, Watched, look_ahead
from leitwarte.grid.model import GridModel
from leitwarte.grid.violations import Violations
from leitwarte.model.phases import Blocks
from leitwarte.model.slots import SLOT, Slots
from tests.support.grid_loop import grid_site, plant
from tests.support.grids import area_net, network_of, reference_net, run_pandapower

START = datetime(2013, 1, 1, tzinfo=UTC)


def model_of(folder, net, *assets, **grid):
    return GridModel(grid_site(folder, net, *assets, meters=(), grid=grid), network_of(net))


def prospect(model, start=START, **asset_kw):
    count = len(next(iter(asset_kw.values())))
    others_kva = np.tile(model.network.injection_kva, (count, 1))
    return InjectionForecast(
        Slots(start, count), {k: np.array(v, float) for k, v in asset_kw.items()}, others_kva
    )


def names(model, area):
    return {
        name for name, inside in zip(model.network.bus_names, area.buses, strict=True) if inside
    }


@pytest.mark.parametrize(
    ("element", "expected"),
    [
        ("line:L21", {"K3", "K4"}),
        ("line:L22", {"K4"}),
        ("line:L11", {"K1", "K2"}),
        ("trafo:TR1", {"SS1", "K1", "K2", "K3", "K4"}),
    ],
)
def test_an_overloads_area_is_all_that_lies_behind_it(tmp_path, element, expected):
    model = model_of(tmp_path, area_net())
    area = model.stated_area(model.network.resolve(element), "import_overload")
    assert names(model, area) == expected
    assert area.per_kw[area.buses] == pytest.approx(-1, abs=0.02)


def test_areas_follow_the_switching_state(tmp_path):
    radial = model_of(tmp_path, area_net())
    rerouted = radial.switched({"switch:0": True, "line:3": False})
    assert names(radial, rerouted.stated_area("line:0", "export_overload")) == {"K1", "K2", "K4"}
    # A ring of five equal cables: L11 carries 4/5, 3/5, 2/5 and 1/5 of what K1, K2, K4, K3 give.
    ring = radial.switched({"switch:0": True}).stated_area("line:0", "export_overload")
    assert ring.per_kw == pytest.approx([0, 0, 1, 0.75, 0.25, 0.5], abs=0.01)


def test_a_voltage_area_spreads_neither_upstream_nor_to_a_sibling_feeder(tmp_path):
    model = model_of(tmp_path, area_net())
    area = model.stated_area("bus:5", "overvoltage")
    assert (names(model, area), area.blocks) == ({"K3", "K4"}, Blocks(p_up=True, q_up=True))
    assert model.stated_area("bus:5", "undervoltage").blocks == Blocks(p_down=True, q_down=True)


@pytest.mark.parametrize(
    ("p_kw", "kind", "blocks"),
    [
        (13_000, "export_overload", Blocks(p_up=True, q_down=True)),
        (-11_000, "import_overload", Blocks(p_down=True, q_down=True)),
    ],
)
def test_an_overload_blocks_its_direction_and_more_of_its_reactive_flow(
    tmp_path, p_kw, kind, blocks
):
    model = model_of(tmp_path, area_net(), plant("a", 4))
    (found,) = look_ahead(model, prospect(model, a=[p_kw])).findings
    assert (found.element, found.area.kind, found.area.blocks) == ("line:2", kind, blocks)


def test_the_timing_example_is_yellow_until_step_four_and_red_from_five(tmp_path):
    model = model_of(tmp_path, area_net(), plant("a", 5), max_u_pu=1.005, reaction_minutes=30)
    p_kw = [6000 if 6 <= step <= 9 else 0 for step in range(16)]
    violations, seen = Violations(model.settings), []
    for step in range(11):
        now = START + step * SLOT
        forecast = look_ahead(model, prospect(model, now, a=p_kw[step:]))
        violations.expect(forecast.findings, (), (), now)
        violations.judge(now)
        seen += [(each.id, each.kind, each.phase, each.start) for each in violations.open.values()]
    phases = ["yellow"] * 5 + ["red"] * 5
    assert seen == [("v1", "overvoltage", phase, START + 6 * SLOT) for phase in phases]


@pytest.mark.parametrize("later", [SLOT + timedelta(seconds=0.07), 5 * SLOT])
def test_a_present_violation_keeps_its_id_into_a_later_slot(tmp_path, later):
    model = model_of(tmp_path, area_net(), plant("a", 4))
    (found,) = look_ahead(model, prospect(model, a=[13_000])).findings
    violations = Violations(model.settings)
    for now in (START, START + later):
        violations.see([replace(found, start=now, end=now)], (), now)
        violations.judge(now)
        assert [(e.id, e.phase, e.start) for e in violations.open.values()] == [
            ("v1", "red", START)
        ]


TABLE_5_8 = {
    "04-11 12:15": (50.91, -0.2275),
    "04-12 11:00": (50.44, -0.11),
    "04-12 11:30": (51.78, -0.445),
    "05-15 12:45": (53.07, -0.7675),
    "06-01 14:00": (50.89, -0.2225),
    "06-21 11:15": (50.82, -0.205),
    "06-21 13:30": (50.67, -0.1675),
    "06-21 15:00": (51.39, -0.3475),
    "06-23 12:30": (58.23, -2.0575),
    "06-23 15:00": (52.66, -0.665),
    "07-31 09:45": (50.24, -0.06),
    "07-31 10:15": (51.54, -0.385),
    "07-31 10:30": (50.21, -0.0525),
    "07-31 11:00": (53.20, -0.8),
}


def test_table_5_8_gives_its_needs_events_and_energy(tmp_path):
    """The table's loadings are an input series, here on a transformer without losses or drop."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110))
    pp.create_transformer_from_parameters(
        net, 0, pp.create_bus(net, 20), 25, 110, 20, 0, 0.01, 0, 0
    )
    model = model_of(
        tmp_path, net, plant("a", 1), max_loading_percent=50, relief_loading_share=1 - 1e-9
    )
    table = {datetime.fromisoformat(f"2013-{at}Z"): row for at, row in TABLE_5_8.items()}
    p_kw = [250 * table.get(start, (40,))[0] for start in Slots(START, 365 * 96)]
    events = look_ahead(model, prospect(model, a=p_kw)).findings
    needs_mva = {start: -kw / 1000 for event in events for start, kw in event.need_kw.items()}
    assert needs_mva == pytest.approx({at: need for at, (_, need) in table.items()}, abs=5e-5)
    durations = [event.end - event.start for event in events]
    assert (len(events), sum(durations, timedelta()), max(durations)) == (13, 14 * SLOT, 2 * SLOT)
    assert sum(needs_mva.values()) / 4 == pytest.approx(-1.628, abs=5e-4)


@pytest.mark.parametrize(
    ("snapshot", "violated"),
    [((3.13, 0, 0), set()), ((1, 1.14, 0), set()), ((2, 2.3, 900), {"line", "trafo", "bus"})],
)
def test_the_three_snapshots_violate_what_they_should(tmp_path, snapshot, violated):
    limits = {"max_loading_percent": 50, "min_u_pu": 0.95, "max_u_pu": 1.05}
    model = model_of(tmp_path, reference_net(*snapshot), plant("a", 1), **limits)
    findings = look_ahead(model, prospect(model, a=[0])).findings
    assert {each.element.partition(":")[0] for each in findings} == violated


def test_exactly_at_its_limit_a_loading_violates_and_a_voltage_does_not(tmp_path):
    bounds = model_of(tmp_path, area_net()).bounds
    at_limit = bounds.limit >= bounds.breach
    assert at_limit.tolist() == [True] * bounds.branch_count + [False] * 2 * bounds.bus_count


def test_n_minus_1_finds_what_the_loss_of_a_ring_cable_would_overload(tmp_path):
    net = area_net()
    net.switch.closed = True
    model = model_of(tmp_path, net, plant("a", 2))
    assert look_ahead(model, prospect(model, a=[13_000])).findings == []
    model = model_of(tmp_path, net, plant("a", 2), n_minus_1=True)
    found = {each.element: each for each in look_ahead(model, prospect(model, a=[13_000])).findings}
    pp.create_sgen(net, 2, 13)
    worst = {}
    for lost in net.line.index:
        net.line["in_service"] = net.line.index != lost
        for line, percent in run_pandapower(net).res_line.loading_percent.items():
            worst[f"line:{line}"] = max(worst.get(f"line:{line}", 0), percent)
    expected = {element: percent for element, percent in worst.items() if percent >= 100}
    assert {key: each.value for key, each in found.items()} == pytest.approx(expected, abs=0.01)
    assert (found["line:1"].contingency, found["line:0"].contingency) == ("line:0", "line:1")


def test_bought_relief_keeps_a_violation_yellow_and_its_need_is_sized_by_ac_flow(tmp_path):
    net = area_net()
    model = model_of(tmp_path, net, plant("a", 4))
    bare = prospect(model, a=[0, 0, 0, 13_000])
    need_kw = look_ahead(model, bare).findings[0].need_kw[START + 3 * SLOT]
    bought_kva = np.zeros_like(bare.others_kva)
    bought_kva[3, 4] = -need_kw
    cured = look_ahead(
        model, InjectionForecast(bare.slots, bare.asset_kw, bare.others_kva, bought_kva)
    )
    pp.create_sgen(net, 4, 13 - need_kw / 1000)
    assert run_pandapower(net).res_line.loading_percent[2] == pytest.approx(95, abs=0.1)
    assert cured.findings[0].need_kw[START + 3 * SLOT] == pytest.approx(need_kw, rel=0.02)
    violations = Violations(model.settings)
    violations.expect(cured.findings, (), (), START)
    violations.judge(START + 3 * SLOT)
    assert violations.open["v1"].phase == "yellow"


def test_a_forecast_violation_clears_only_after_the_margin_and_the_dwell(tmp_path):
    model = model_of(tmp_path, area_net(), plant("a", 4))
    violations = Violations(model.settings)

    def phases(minute, p_kw):
        now = START + timedelta(minutes=minute)
        known = [
            Watched(v.id, v.finding.spot, None, v.start, v.end) for v in violations.open.values()
        ]
        forecast = look_ahead(model, prospect(model, a=[0] * 20 + [p_kw]), known)
        violations.expect(forecast.findings, forecast.near, (), now)
        violations.judge(now)
        return [(each.id, each.phase) for each in violations.open.values()]

    steps = [(0, 13_000), (1, 11_800), (60, 11_800), (61, 9000), (75, 9000), (76, 9000)]
    assert [phases(*step) for step in steps] == [[("v1", "yellow")]] * 5 + [[]]


def test_a_window_keeps_the_slots_that_its_limit_holds_at_the_aim(tmp_path):
    model = model_of(tmp_path, area_net(), plant("a", 4))
    (first,) = look_ahead(model, prospect(model, a=[0, 13_000, 0, 0])).findings
    known = [Watched("v1", first.spot, None, first.start, first.end)]
    (grown,) = look_ahead(model, prospect(model, a=[11_800, 11_800, 13_000, 0]), known).findings
    assert (grown.start, grown.breach_at) == (START + SLOT, START + 2 * SLOT)
