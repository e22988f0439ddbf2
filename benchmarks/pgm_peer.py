"""power-grid-model as the peer of the power flow and of the estimator, on the same circuit.

It is asked for what ours give too: all voltages, and the powers and currents at all branch ends.
"""

import numpy as np
from power_grid_model import (
    ComponentType,
    DatasetType,
    MeasuredTerminalType,
    PowerGridModel,
    initialize_array,
)

from leitwarte.grid.estimation.places import Places
from leitwarte.grid.estimation.readings import P, Q, U, tabulate
from leitwarte.grid.estimation.wiring import Wiring
from leitwarte.grid.network import Network
from leitwarte.grid.pgm_input import BASE_VA, pgm_input
from tests.support.metering import SETTINGS, Metered, Read

FLOW_METHODS = ("iterative_current", "newton_raphson")
"""Its other two are approximations."""
ESTIMATION_METHODS = ("iterative_linear", "newton_raphson")

_OUTPUT = {
    ComponentType.node: ["u_pu", "u_angle"],
    ComponentType.generic_branch: ["p_from", "q_from", "i_from", "p_to", "q_to", "i_to"],
}
_LEAST_SIGMA_VA = 1.0  # it takes no sigma of zero


class PgmFlow:
    def __init__(self, network: Network, method: str) -> None:
        self._circuit, self._method = network.circuit, method
        self._model = PowerGridModel(pgm_input(self._circuit))

    def solve(self, injection_kva: np.ndarray) -> np.ndarray:
        """Each bus's voltage in pu."""
        self._model.update(update_data=self._update(injection_kva))
        return self._calculate()

    def solve_many(self, injection_kva: np.ndarray) -> np.ndarray:
        return self._calculate(update_data=self._update(injection_kva))

    def _update(self, injection_kva: np.ndarray) -> dict:
        va = self._circuit.node_power(injection_kva) * BASE_VA
        return {
            ComponentType.sym_gen: {"p_specified": va.real.copy(), "q_specified": va.imag.copy()}
        }

    def _calculate(self, **options: dict) -> np.ndarray:
        found = self._model.calculate_power_flow(
            calculation_method=self._method, output_component_types=_OUTPUT, **options
        )
        return found[ComponentType.node]["u_pu"][..., self._circuit.node_of]


class PgmEstimator:
    """For meters of P, Q and voltage on branches, with the same sigmas and assumed powers."""

    def __init__(self, grid: Metered, method: str) -> None:
        circuit = self._circuit = grid.network.circuit
        self._method, self._places = method, Places(Wiring(grid.network), grid.places)
        data = pgm_input(circuit)
        first_id = sum(map(len, data.values()))

        # A node without an appliance has exactly no power.
        va = circuit.node_power(grid.pseudo_kva) * BASE_VA
        p_sigma, q_sigma = (
            1e3 * np.sqrt(np.bincount(circuit.node_of, part**2))
            for part in (grid.sigma_kva.real, grid.sigma_kva.imag)
        )
        nodes = np.flatnonzero(p_sigma + q_sigma)
        data[ComponentType.sym_gen] = data[ComponentType.sym_gen][nodes]

        # A line that is open at its far end is a shunt there, and can carry no sensor.
        self._on_branch = np.isin(self._places.arm, circuit.live_arms)
        arms, ends = self._places.arm[self._on_branch], self._places.end[self._on_branch]
        branches = data[ComponentType.generic_branch][np.searchsorted(circuit.live_arms, arms)]
        sides = np.where(
            circuit.equipment.end_terminal[ends] % 2,
            MeasuredTerminalType.branch_to,
            MeasuredTerminalType.branch_from,
        )
        power = initialize_array(
            DatasetType.input, ComponentType.sym_power_sensor, len(arms) + len(nodes)
        )
        power["id"] = first_id + np.arange(len(power))
        metered, assumed = power[: len(arms)], power[len(arms) :]
        metered["measured_object"], metered["measured_terminal_type"] = branches["id"], sides
        assumed["measured_object"] = data[ComponentType.sym_gen]["id"]
        assumed["measured_terminal_type"] = MeasuredTerminalType.generator
        assumed["p_measured"], assumed["q_measured"] = va[nodes].real, va[nodes].imag
        assumed["p_sigma"] = np.maximum(p_sigma[nodes], _LEAST_SIGMA_VA)
        assumed["q_sigma"] = np.maximum(q_sigma[nodes], _LEAST_SIGMA_VA)

        self._live = self._places.is_live
        voltage = initialize_array(
            DatasetType.input, ComponentType.sym_voltage_sensor, self._live.sum()
        )
        voltage["id"] = first_id + len(power) + np.arange(len(voltage))
        voltage["measured_object"] = self._places.node[self._live]
        self._power_ids, self._voltage_ids = metered["id"].copy(), voltage["id"].copy()
        sensors = {ComponentType.sym_power_sensor: power, ComponentType.sym_voltage_sensor: voltage}
        self._model = PowerGridModel(data | sensors)

    def sensor_values(self, readings: dict[str, Read]) -> dict:
        table = tabulate(self._places, readings, SETTINGS)
        va, sigma_va = 1e3 * table.values[self._on_branch], 1e3 * table.sigmas[self._on_branch]
        rated_v = 1e3 * self._circuit.node_kv[self._places.node[self._live]]
        return {
            ComponentType.sym_power_sensor: {
                "id": self._power_ids,
                "p_measured": va[:, P].copy(),
                "q_measured": va[:, Q].copy(),
                "p_sigma": sigma_va[:, P].copy(),
                "q_sigma": sigma_va[:, Q].copy(),
            },
            ComponentType.sym_voltage_sensor: {
                "id": self._voltage_ids,
                "u_measured": rated_v * table.values[self._live, U],
                "u_sigma": rated_v * table.sigmas[self._live, U],
            },
        }

    def estimate(self, sensor_values: dict) -> np.ndarray:
        """Each bus's voltage in pu. It stops at the same size of step as ours."""
        self._model.update(update_data=sensor_values)
        found = self._model.calculate_state_estimation(
            calculation_method=self._method,
            error_tolerance=1e-5,
            max_iterations=100,
            output_component_types=_OUTPUT,
        )
        return found[ComponentType.node]["u_pu"][self._circuit.node_of]
