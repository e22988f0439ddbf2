"""The balanced AC power flow of one switching state."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from leitwarte.grid.circuit import BASE_KVA, Circuit, Complexes, Positions
from leitwarte.grid.solvers import solver_for
from leitwarte.model.slots import Flags, Floats

if TYPE_CHECKING:
    from leitwarte.grid.network import Network

_VALUES_AT_ONCE = 50_000  # so that a batch's intermediate arrays stay in the processor's cache


class FlowError(Exception):
    """The power flow has no solution, or none was found."""


@dataclass(frozen=True, eq=False)
class Flow:
    """The last axis runs over buses or branches. A batch has a leading axis of cases."""

    u_pu: Floats
    """0 where unsupplied."""
    angle_rad: Floats
    loading_percent: Floats
    """The largest current at any end against that end's rating; NaN where unrated."""
    flow_kva: Complexes
    """Into each branch at its from or hv end."""
    flow_to_kva: Complexes
    """Into it at its to or lv end; for three windings, the mv end."""
    solved: Flags = field(default_factory=lambda: np.array(True))
    """All values of an unsolved case are NaN."""

    def case(self, row: int) -> "Flow":
        return Flow(*(getattr(self, each.name)[row] for each in fields(self)))


class PowerFlow:
    """An instance serves one thread; any number of them may share a network.

    The injections passed are constant powers at the buses and replace all of the model's.
    `source_pu` replaces the voltage of each source, in a batch for all cases or for each.
    """

    def __init__(self, network: "Network") -> None:
        self.network = network
        self._circuit = circuit = network.circuit
        self._solver = solver_for(circuit) if circuit.size else None

    def solve(self, injection_kva: ArrayLike, source_pu: ArrayLike | None = None) -> Flow:
        injection_kva = np.asarray(injection_kva, complex)
        flow = self.solve_many(injection_kva[None], source_pu).case(0)
        if flow.solved:
            return flow
        if (unknown := np.flatnonzero(~np.isfinite(injection_kva) & self.network.supplied)).size:
            raise FlowError(f"the power at bus:{self.network.bus_ids[unknown[0]]} is not known")
        raise FlowError("the power flow does not converge: the grid may not carry these powers")

    def solve_many(self, injection_kva: ArrayLike, source_pu: ArrayLike | None = None) -> Flow:
        circuit, injection_kva = self._circuit, np.asarray(injection_kva, complex)
        if injection_kva.shape[1:] != circuit.node_of.shape:
            raise ValueError(f"{injection_kva.shape} is not cases × {len(circuit.node_of)} buses")
        count = len(injection_kva)
        slack = np.broadcast_to(circuit.slack_voltage(source_pu), (count, len(circuit.slack_nodes)))
        step = max(_VALUES_AT_ONCE // len(circuit.node_of), 1)
        if count <= step:
            return self._solve_part(injection_kva, slack)
        results: list[Any] = []
        for first in range(0, count, step):
            cases = slice(first, first + step)
            part = vars(self._solve_part(injection_kva[cases], slack[cases])).values()
            results = results or [np.empty((count, *a.shape[1:]), a.dtype) for a in part]
            for whole, values in zip(results, part, strict=True):
                whole[cases] = values
        return Flow(*results)

    def without(
        self, branch: str, injection_kva: ArrayLike, source_pu: ArrayLike | None = None
    ) -> Flow:
        """As `solve_many`, with one branch out of service."""
        outage = PowerFlow(self.network.switched({branch: False}))
        return outage.solve_many(injection_kva, source_pu)

    def _solve_part(self, injection_kva: Complexes, slack: Complexes) -> Flow:
        with np.errstate(all="ignore"):
            power = self._circuit.node_power(injection_kva)
        usable = np.isfinite(power).all(axis=1) & (np.isfinite(slack) & (slack != 0)).all(axis=1)
        if self._solver and usable.all() and usable.size:
            return flow_at(self._circuit, self._solver.solve(power, slack))
        voltage = np.full(power.shape, np.nan, complex)
        if self._solver and usable.any():
            voltage[usable] = self._solver.solve(power[usable], slack[usable])
        return flow_at(self._circuit, voltage)


def flow_at(circuit: Circuit, voltage: Complexes) -> Flow:
    """All results that follow from the node voltages of one case, or of one in each row."""
    equipment, count = circuit.equipment, len(circuit.from_node)
    solved = np.isfinite(voltage).all(axis=-1)
    # The added zero is what the node -1 picks.
    padded = np.concatenate([voltage, np.zeros((*voltage.shape[:-1], 1))], axis=-1)
    with np.errstate(invalid="ignore"):
        current = np.ascontiguousarray((circuit.y_ends @ voltage.T).T)
        kva = _pick(padded * BASE_KVA, circuit.end_node) * current.conj()
        percent = abs(current) * (100 / equipment.end_rated_current)
    loading = np.maximum(percent[..., :count], percent[..., count : 2 * count])
    three = equipment.end_branch[2 * count :]
    loading[..., three] = np.maximum(loading[..., three], percent[..., 2 * count :])
    results: list[Any] = [
        *(_pick(values, circuit.node_of) for values in (np.abs(padded), np.angle(padded))),
        loading,
        kva[..., :count],
        kva[..., count : 2 * count],
    ]
    if not solved.all():
        for values in results:
            values[~solved] = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
    results.append(np.asarray(solved))
    return Flow(*results)


def _pick(values: Any, nodes: Positions) -> Any:
    return np.take(values, nodes, axis=-1, mode="wrap")
