"""How a voltage or a loading answers to the power at each bus, by the adjoint of the Jacobian."""

import numpy as np

from leitwarte.grid.circuit import BASE_KVA, Complexes
from leitwarte.grid.flow import Flow, FlowError
from leitwarte.grid.network import Network
from leitwarte.grid.newton import Balance, node_voltage
from leitwarte.model.slots import Floats

_IDLE_SHARE = 1e-6


class Sensitivities:
    """Exact derivatives at one operating point. The sources take up every change."""

    def __init__(self, network: Network, flow: Flow) -> None:
        self._network, self._circuit = network, network.circuit
        if not np.isfinite(flow.u_pu[network.supplied]).all():
            raise FlowError("there are no sensitivities without a solved power flow")
        self._voltage = node_voltage(self._circuit, flow.u_pu, flow.angle_rad)
        self._end_currents = self._circuit.y_ends @ self._voltage
        self._balance = Balance(self._circuit)
        self._factors = None
        if self._balance.free_angles.size:
            self._factors = self._balance.factorise(self._voltage)
            if self._factors is None:
                raise FlowError("there are no sensitivities at the point of voltage collapse")

    def of(self, element: str) -> tuple[Floats, Floats]:
        """The change of a bus's `u_pu` or a branch's `loading_percent` per kW and per kvar.

        Both run over the buses of injection. They are zero for what is dead, unrated or idle:
        a branch without current has no direction in which its loading would fall.
        """
        circuit, balance = self._circuit, self._balance
        # The quantity changes by the real part of weights · d(voltage).
        if element.startswith("bus:"):
            weights = self._voltage_weights(self._network.bus_position(element))
        else:
            weights = self._loading_weights(self._network.branch_position(element))
        by_node = np.zeros((2, circuit.size + 1))  # dead buses pick the spare last entry
        if self._factors is not None and weights.any():
            turned = weights * self._voltage
            by_angle, by_magnitude = -turned.imag, turned.real / abs(self._voltage)
            gradient = [by_angle[balance.free_angles], by_magnitude[balance.free_magnitudes]]
            adjoint = self._factors.solve(np.concatenate(gradient), trans="T") / BASE_KVA
            by_node[0, balance.free_angles] = adjoint[: len(balance.free_angles)]
            by_node[1, balance.free_magnitudes] = adjoint[len(balance.free_angles) :]
        return by_node[0, circuit.node_of], by_node[1, circuit.node_of]

    def _voltage_weights(self, bus: int) -> Complexes:
        weights = np.zeros(self._circuit.size, complex)
        if (node := self._circuit.node_of[bus]) >= 0:
            weights[node] = self._voltage[node].conjugate() / abs(self._voltage[node])
        return weights

    def _loading_weights(self, branch: int) -> Complexes:
        ends = self._circuit.ends(branch)
        rated = self._circuit.equipment.end_rated_current[ends]
        shares = self._end_currents[ends] / rated
        worst = np.argmax(abs(shares))
        weights = np.zeros(self._circuit.size, complex)
        if abs(shares[worst]) > _IDLE_SHARE:
            y_ends, end = self._circuit.y_ends, ends[worst]
            row = slice(y_ends.indptr[end], y_ends.indptr[end + 1])
            along = 100 / rated[worst] * shares[worst].conjugate() / abs(shares[worst])
            np.add.at(weights, y_ends.indices[row], along * y_ends.data[row])
        return weights
