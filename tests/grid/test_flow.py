"""The power flow against pandapower, and against the published reference case."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from leitwarte.features.grid.source import load_network
from leitwarte.grid.flow import FlowError, PowerFlow
from leitwarte.grid.network import Network
from leitwarte.grid.pgm_input import fits_pgm
from leitwarte.grid.solvers import CurrentSolver, NewtonSolver, PgmSolver
from tests.support import grids

STOCK = (
    *("create_cigre_network_mv", "create_cigre_network_lv", "create_cigre_network_hv"),
    *("mv_oberrhein", "create_kerber_landnetz_freileitung_1", "create_kerber_dorfnetz"),
    *("create_kerber_vorstadtnetz_kabel_1", "kb_extrem_landnetz_kabel"),
    *("example_multivoltage", "case33bw", "case118", "case300"),
)
SIMBENCH = (
    *("1-LV-rural1--0-sw", "1-LV-urban6--2-no_sw", "1-MV-rural--0-sw", "1-MV-comm--1-sw"),
    *("1-HV-mixed--0-sw", "1-MVLV-rural-all-2-sw"),
)
SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv")}


def own_flow(network):
    return PowerFlow(network).solve(network.injection_kva)


def assert_agrees(network, net):
    flow = own_flow(network)
    grids.run_pandapower(net)
    buses = net.res_bus.loc[list(network.bus_ids)].fillna(0)
    expected = buses.vm_pu * np.exp(1j * np.radians(buses.va_degree))
    assert flow.u_pu * np.exp(1j * flow.angle_rad) == pytest.approx(expected.to_numpy(), abs=1e-6)
    assert list(network.supplied) == list(buses.vm_pu > 0)
    for table in ("line", "trafo", "trafo3w", "impedance", "switch"):
        own = [i for i, branch in enumerate(network.branches) if branch.startswith(f"{table}:")]
        rows = net[f"res_{table}"].loc[[int(network.branches[i].split(":")[1]) for i in own]]
        # pandapower gives no loading for three windings of which one is on a dead bus.
        is_unknown = table == "trafo3w" and rows.loading_percent.isna().any()
        rows = rows.fillna(0)
        sides = SIDES.get(table, ("from", "to"))
        for side, kva in zip(sides, (flow.flow_kva, flow.flow_to_kva), strict=True):
            mva = rows[f"p_{side}_mw"] + 1j * rows[f"q_{side}_mvar"]
            assert kva[own] == pytest.approx(1000 * mva.to_numpy(), rel=1e-5, abs=0.05)
        if table == "impedance":
            assert np.isnan(flow.loading_percent[own]).all()
        elif not is_unknown:
            assert flow.loading_percent[own] == pytest.approx(rows.loading_percent, abs=1e-3)


@pytest.mark.parametrize("name", STOCK)
def test_stock_grids_agree_with_pandapower(name, tmp_path):
    net = grids.stock_net(name)
    assert_agrees(load_network(grids.write_json(net, tmp_path / "grid.json")), net)


@pytest.mark.parametrize(
    "name", ["create_cigre_network_lv", "mv_oberrhein", "example_multivoltage"]
)
def test_workbooks_agree_with_pandapower(name, tmp_path):
    net = grids.stock_net(name)
    network = load_network(grids.write_excel(net, tmp_path / "grid.xlsx"))
    assert_agrees(network, net)
    np.testing.assert_allclose(network.bus_xy, grids.stock_network(name).bus_xy)


@pytest.mark.parametrize("code", SIMBENCH)
def test_simbench_grids_agree_with_pandapower(code):
    assert_agrees(grids.simbench_network(code), grids.simbench_net(code))


@pytest.mark.parametrize(
    ("powers", "l12", "tr1", "k7", "k11"),
    [
        ((3.13, 0, 0), 27.4, 13.6, 0.978, 0.977),
        ((1, 1.14, 0), 42.6, 18.4, 1.022, 1.019),
        ((2, 2.3, 900), 130.1, 58.5, 1.057, 1.050),
    ],
)
def test_the_reference_snapshots(powers, l12, tr1, k7, k11):
    network = grids.reference_network(*powers)
    flow = own_flow(network)
    branches = [network.branch_position(name) for name in ("line:L12", "trafo:TR1")]
    assert flow.loading_percent[branches] == pytest.approx([l12, tr1], abs=0.2)
    buses = [network.bus_position(name) for name in ("K7", "K11")]
    assert flow.u_pu[buses] == pytest.approx([k7, k11], abs=0.001)


TAPS = [
    ("trafo", {"tap_side": "lv", "tap_pos": -1}),
    ("trafo", {"tap_changer_type": None}),
    ("trafo", {"tap_step_degree": 60.0}),
    ("trafo", {"tap_changer_type": "Symmetrical", "tap_step_degree": 90.0, "tap_side": "lv"}),
    ("trafo", {"tap_changer_type": "Ideal"}),
    ("trafo", {"tap_changer_type": "Ideal", "tap_step_percent": 0.0, "tap_step_degree": 1.0}),
    ("trafo", {"tap_changer_type": "Ideal", "tap_side": "lv"}),
    ("trafo", {"leakage_resistance_ratio_hv": 0.2, "leakage_reactance_ratio_hv": 0.9}),
    (
        "trafo",
        {"tap2_changer_type": "Ratio", "tap2_side": "lv", "tap2_pos": 3.0, "tap2_neutral": 1.0}
        | {"tap2_step_percent": 1.0, "tap2_step_degree": 0.0},
    ),
    *(
        ("trafo3w", {"tap_side": side, "tap_at_star_point": at_star, "tap_step_degree": 20.0})
        for side in ("hv", "mv", "lv")
        for at_star in (False, True)
    ),
    ("trafo3w", {"loss_side": "lv", "shift_lv_degree": 30.0}),
]


@pytest.mark.parametrize(("table", "values"), TAPS)
def test_transformer_variants_agree_with_pandapower(table, values):
    net = grids.mixed_net()
    net.trafo[["leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"]] = 0.5
    for column, value in values.items():
        net[table].loc[net[table].index[0], column] = value
    assert_agrees(grids.network_of(net), net)


def add_tap_table(net):
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "voltage_ratio": [1.01, 1.04]}
        | {"angle_deg": [0.0, 0.5], "vk_percent": [12.2, 13.0], "vkr_percent": [0.3, 0.4]}
    )
    net.trafo["id_characteristic_table"] = pd.array([0, None], "Int64")
    net.trafo["tap_dependency_table"] = [True, False]


def add_shunt_table(net):
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.5, -1.7], "p_mw": [0.0, 0.02]}
    )
    net.shunt["id_characteristic_table"] = 0
    net.shunt["step_dependency_table"] = True


def add_dependent_load(net):
    bus = pp.create_bus(net, 10)
    grids.add_cable(net, 21, bus, 3)
    pp.create_load(net, bus, 1, 0.5, 30, 20, 10, 60)


def use_slack_generator(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 40, 0, 1.01, slack=True)


ADDITIONS = {
    "second source": lambda net: pp.create_ext_grid(net, 41, vm_pu=1.015, va_degree=4.8),
    "generator": lambda net: pp.create_gen(net, 8, 3, 1.01, scaling=0.5),
    "slack generator": use_slack_generator,
    "dc line": lambda net: pp.create_dcline(net, 8, 21, 1.5, 2, 0.01, 1.0, 0.98),
    "extended ward": lambda net: pp.create_xward(net, 8, 0.2, 0.1, 0.1, 0.1, 1, 9, 1.03),
    "impedance": lambda net: pp.create_impedance(net, 9, 6, 0.02, 0.05, 10, 0.03, 0.06, bf_pu=0.01),
    "phases": lambda net: pp.create_asymmetric_load(net, 0, 0.01, 0.02, 0.05, 0.01, scaling=0.5),
    "bypassed line": lambda net: grids.add_cable(net, 3, 9, 4),
    "voltage-dependent load": add_dependent_load,
    "tap table": add_tap_table,
    "shunt table": add_shunt_table,
}


@pytest.mark.parametrize("addition", ADDITIONS)
def test_other_elements_agree_with_pandapower(addition):
    net = grids.mixed_net()
    ADDITIONS[addition](net)
    network = grids.network_of(net)
    assert network.exact
    assert_agrees(network, net)


def test_every_single_switching_agrees_with_pandapower():
    net = grids.mixed_net()
    network = grids.network_of(net)
    for element, closed in network.states.items():
        if element == "bus:40":  # pandapower refuses a grid without a source
            continue
        table, index = element.split(":")
        place = int(index), "closed" if table == "switch" else "in_service"
        net[table].at[place] = not closed
        assert_agrees(network.switched({element: not closed}), net)
        net[table].at[place] = closed


def test_a_grid_without_its_source_is_dead():
    flow = own_flow(grids.area_network().switched({"bus:0": False}))
    assert not flow.u_pu.any()
    assert not flow.loading_percent.any()


def test_a_single_bus_has_its_source_voltage():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20), vm_pu=1.03)
    network = grids.network_of(net)
    assert PowerFlow(network).solve_many([[5], [7]]).u_pu.tolist() == [[1.03], [1.03]]


@pytest.mark.parametrize("name", ["create_cigre_network_mv", "example_multivoltage"])
def test_a_failed_case_harms_no_other(name):
    network = grids.stock_network(name)
    cases = network.injection_kva * np.array([[1000], [1], [np.nan], [0.4], [1e200], [0.7]])
    flows = PowerFlow(network).solve_many(cases)
    assert flows.solved.tolist() == [False, True, False, True, False, True]
    for values in (flows.u_pu, flows.angle_rad, flows.loading_percent, flows.flow_kva):
        assert np.isnan(values[~flows.solved]).all()
    for row in (1, 3, 5):
        assert flows.u_pu[row] == pytest.approx(PowerFlow(network).solve(cases[row]).u_pu, abs=1e-7)


def test_failure_names_its_cause_and_leaves_the_solver_usable():
    network = grids.area_network()
    power_flow = PowerFlow(network)
    with pytest.raises(FlowError, match="does not converge"):
        power_flow.solve(network.injection_kva * 1000)
    with pytest.raises(FlowError, match="bus:3 is not known"):
        power_flow.solve([0, 0, 0, np.nan, 0, 0])
    assert power_flow.solve(network.injection_kva).u_pu == pytest.approx(own_flow(network).u_pu)


def test_the_power_of_a_dead_bus_does_not_matter():
    network = grids.area_network().switched({"line:L12": False})
    assert PowerFlow(network).solve([0, 0, 0, np.nan, 0, 0]).u_pu[3] == 0


def test_a_case_close_to_collapse_is_still_solved():
    net = grids.area_net()
    net.load["scaling"] = 33.25
    network = grids.network_of(net)
    assert own_flow(network).u_pu.min() < 0.65
    assert_agrees(network, net)


def test_all_solvers_find_the_same_voltages():
    circuit = (network := grids.network_of(grids.mixed_net())).circuit
    assert fits_pgm(circuit)
    power = circuit.node_power(network.injection_kva * np.array([[1], [-0.5], [2]]))
    slack = circuit.slack_voltage([[1.0], [1.05], [0.98]])
    expected = CurrentSolver(circuit).solve(power, slack)
    assert np.isfinite(expected).all()
    for solver in (PgmSolver, NewtonSolver):
        assert solver(circuit).solve(power, slack) == pytest.approx(expected, abs=1e-7)


def test_source_voltages_are_given_per_case_and_source():
    net = grids.stock_net("mv_oberrhein")
    network = grids.stock_network("mv_oberrhein")
    source_pu = [[1.0, 1.04], [0.97, 1.01]]
    flows = PowerFlow(network).solve_many([network.injection_kva] * 2, source_pu)
    assert flows.u_pu[:, network.source_buses] == pytest.approx(np.array(source_pu))
    net.ext_grid["vm_pu"] = source_pu[1]
    assert flows.u_pu[1] == pytest.approx(grids.run_pandapower(net).res_bus.vm_pu, abs=1e-6)


def test_a_long_batch_keeps_its_order_and_an_empty_one_its_shape():
    network = grids.stock_network("mv_oberrhein")
    cases = network.injection_kva * np.linspace(0, 1, 700)[:, None]
    power_flow = PowerFlow(network)
    flows = power_flow.solve_many(cases)
    assert flows.u_pu[650] == pytest.approx(power_flow.solve(cases[650]).u_pu, abs=1e-7)
    assert power_flow.solve_many(cases[:0]).u_pu.shape == (0, len(network.bus_ids))


def test_an_outage_moves_the_flow_to_the_other_side_of_a_ring():
    ring = grids.area_network().switched({"switch:0": True})
    flows = PowerFlow(ring).without("line:0", ring.injection_kva[None])
    net = grids.area_net()
    net.switch["closed"] = True
    net.line.loc[0, "in_service"] = False
    expected = grids.run_pandapower(net).res_line.loading_percent.fillna(0)
    assert flows.loading_percent[0, :5] == pytest.approx(expected, abs=1e-4)


def test_threads_share_a_network():
    network = Network.from_tables(grids.from_pandapower(grids.cigre_mv_net()), "cigre")
    cases = [network.injection_kva * np.linspace(0.1, top, 50)[:, None] for top in range(1, 5)]

    def voltages(batch):
        return PowerFlow(network).solve_many(batch).u_pu

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(voltages, cases)), list(map(voltages, cases)))
