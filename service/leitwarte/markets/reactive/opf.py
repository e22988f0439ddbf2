"""The reactive optimal power flow of one grid, by sequential quadratic programming.

Active power is fixed. Every iterate is a full AC power flow, and so is the result. Limits come
first, then a setpoint, then cost: each is an exact penalty far above the next, so there is always
an answer, and it says what it could not keep.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leitwarte.grid.circuit import BASE_KVA, Complexes
from leitwarte.grid.flow import Flow, FlowError, PowerFlow
from leitwarte.grid.network import Network
from leitwarte.grid.newton import node_voltage
from leitwarte.markets.reactive.curves import KVAR_PER_MVAR, Curve
from leitwarte.markets.reactive.program import Rows, Segments, minimise
from leitwarte.markets.reactive.response import Equations, Limits, Response
from leitwarte.model.errors import InputError
from leitwarte.model.slots import Floats

_SETPOINT_PENALTY = 1e3  # times the steepest price
_LIMIT_PENALTY = 1e6
_INSIDE = 1e-6  # of a limit: rounding must not break one that binds
_SETTLED = 2e-4  # of the widest range; the error after such a step is far smaller
_STILL = 1e-6
_FREE_STEPS = 5
_MOST_STEPS = 30
_NARROWEST_KVAR = 1e-6
_NO_LEVERAGE = 1e-9
_DAMPING = 1e-6


class Provider(NamedTuple):
    """A plant, or a whole grid below."""

    id: str
    bus: int
    """The position of its bus."""
    curve: Curve
    p_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class Case:
    """One grid at one moment. All its sources together are its coupling point."""

    network: Network
    background_kva: Complexes
    """By bus, all injection but the providers' active and reactive power."""
    providers: Sequence[Provider]
    limits: Limits
    loss_eur_per_mwh: float
    source_pu: float | Floats | None = None


class Goal(NamedTuple):
    """What the coupling point's reactive power is worth. The default is the base case."""

    price: float = 0.0
    """Earned for export, in EUR/Mvarh."""
    band_kvar: tuple[float, float] = (-np.inf, np.inf)
    tariff: float = np.inf
    """Paid outside the band, in EUR/Mvarh."""

    @classmethod
    def setpoint(cls, q_kvar: float) -> "Goal":
        return cls(band_kvar=(q_kvar, q_kvar))


@dataclass(frozen=True, eq=False)
class Optimum:
    q_kvar: Mapping[str, float]
    coupling_kva: complex
    """What the grid exports to its parent."""
    loss_kw: float
    loss_eur_per_h: float
    bids_eur_per_h: float
    shortfall_kvar: float
    """The nearest point of the goal's band, less the coupling point's reactive power."""
    broken: tuple[str, ...]
    """Elements beyond their limits, which no dispatch could prevent."""
    converged: bool
    flow: Flow

    @property
    def coupling_kvar(self) -> float:
        return self.coupling_kva.imag

    @property
    def cost_eur_per_h(self) -> float:
        return self.loss_eur_per_h + self.bids_eur_per_h

    @property
    def is_sound(self) -> bool:
        return self.converged and not self.broken


class _State(NamedTuple):
    q_kvar: Floats
    flow: Flow
    voltage: Complexes
    coupling_kva: complex
    loss_kw: float


class Opf:
    """Each solution starts from the one before. An instance serves one thread."""

    def __init__(self, case: Case, power_flow: PowerFlow | None = None) -> None:
        _check(case)
        self.case, network = case, case.network
        self._power_flow = power_flow or PowerFlow(network)
        self._equations = Equations(network, case.limits)
        self._inside = _INSIDE * abs(self._equations.limit)
        self._buses = np.array([each.bus for each in case.providers], np.intp)
        self._p_kw = np.array([each.p_kw for each in case.providers])
        curves = [each.curve for each in case.providers]
        self._low = np.array([curve.low_kvar for curve in curves])
        self._high = np.array([curve.high_kvar for curve in curves])
        self._free = np.flatnonzero(self._high - self._low > _NARROWEST_KVAR)
        self._nodes = network.circuit.node_of[self._buses[self._free]]
        self._unit_kvar = float((self._high - self._low).max(initial=_NARROWEST_KVAR))
        self._steepest = max([curve.steepest for curve in curves], default=0.0)
        self._bids = _bid_segments([curves[k] for k in self._free], self._unit_kvar)
        self._last: _State | None = None
        self._linearised: tuple[_State, Response] | None = None
        self._export_price, self._gauge_prices = 0.0, np.zeros(len(self._equations.limit))

    def solve(self, goal: Goal = Goal()) -> Optimum:  # noqa: B008
        """Raises `FlowError` if the grid has no power flow to start from."""
        if np.isnan([goal.tariff, *goal.band_kvar]).any() or not np.isfinite(goal.price):
            raise InputError("the coupling point's price or setpoint is not a number")
        state, converged = self._last or self._first_state(), not self._free.size
        self._export_price, damping, last_length = -goal.price, _DAMPING, np.inf
        safe = None
        for count in range(0 if converged else _MOST_STEPS):
            try:
                step_kvar = self._step(state, goal, damping)
                state = self._moved(state, step_kvar)
            except (FlowError, ArithmeticError):
                break
            length = abs(step_kvar).max() / self._unit_kvar
            is_sound = not self.case.limits.broken(self.case.network, state.flow)
            safe = state if is_sound else safe
            if converged := length < (_SETTLED if is_sound else _STILL):
                break
            if count >= _FREE_STEPS and length > last_length / 2:  # it swings or creeps
                damping = max(10 * damping, 1e-3)
            last_length = length
        self._last = state if converged else None
        if not converged:
            state = safe or state
            self._gauge_prices = np.zeros_like(self._gauge_prices)
        return self._optimum(state, goal, bool(converged))

    def evaluate(self, q_kvar: Mapping[str, float]) -> Optimum:
        """The power flow of a given dispatch, which need not be the best one."""
        given = np.array([q_kvar[each.id] for each in self.case.providers], float)
        return self._optimum(self._state(given), Goal(), converged=True)

    def start_from(self, q_kvar: Mapping[str, float]) -> None:
        given = [q_kvar.get(each.id, 0.0) for each in self.case.providers]
        self._last = self._state(np.clip(given, self._low, self._high))

    def _first_state(self) -> _State:
        idle = np.clip(0.0, self._low, self._high)
        try:
            return self._state(idle)
        except FlowError:  # a weak grid may stand only with their support
            return self._state((idle + self._high) / 2)

    def _state(self, q_kvar: Floats) -> _State:
        circuit, sources = self.case.network.circuit, self._equations.is_source
        injection_kva = self.case.background_kva.astype(complex)
        np.add.at(injection_kva, self._buses, self._p_kw + 1j * q_kvar)
        flow = self._power_flow.solve(injection_kva, self.case.source_pu)
        voltage = node_voltage(circuit, flow.u_pu, flow.angle_rad)
        power = voltage * (circuit.ybus @ voltage).conj()
        export = (circuit.node_power(injection_kva) - power)[sources].sum()
        return _State(q_kvar, flow, voltage, export * BASE_KVA, power.real.sum() * BASE_KVA)

    def _moved(self, state: _State, step_kvar: Floats) -> _State:
        for share in (1, 0.5, 0.2, 0.05):
            q_kvar = state.q_kvar.copy()
            q_kvar[self._free] += share * step_kvar
            try:
                return self._state(np.clip(q_kvar, self._low, self._high))
            except FlowError:
                continue
        raise FlowError("no step has a power flow")

    def _response(self, state: _State) -> Response:
        if self._linearised is None or self._linearised[0] is not state:
            self._linearised = state, Response(self._equations, state.voltage, self._nodes)
        return self._linearised[1]

    def _step(self, state: _State, goal: Goal, damping: float) -> Floats:
        """The local model's optimum. In it, the widest range and the steepest price are 1."""
        response, loss_price = self._response(state), self.case.loss_eur_per_mwh
        unit_pu = self._unit_kvar / BASE_KVA
        unit_price = max(self._steepest, abs(goal.price), abs(loss_price) / 100, 1e-3)
        low, high = (
            (edge - state.q_kvar)[self._free] / self._unit_kvar for edge in (self._low, self._high)
        )
        rows = Rows(low, high, self._bids, unit_price)

        leverage = response.leverage()
        movable = np.flatnonzero(leverage * unit_pu > _NO_LEVERAGE)
        gauges = rows.add_ceilings(
            response.excess_slopes[movable] / leverage[movable, None],
            -(response.excess + self._inside)[movable] / leverage[movable] / unit_pu,
            _LIMIT_PENALTY,
        )
        room = (np.array(goal.band_kvar) - state.coupling_kva.imag) / self._unit_kvar
        tariff = min(goal.tariff / unit_price, _SETPOINT_PENALTY)
        band = rows.add_band(response.export_slopes, room[0], room[1], tariff)

        hessian = response.curvature(loss_price, self._export_price, self._gauge_prices)
        values, vectors = np.linalg.eigh(hessian * (unit_pu / unit_price))
        convex = (vectors * (np.maximum(values, 0) + damping)) @ vectors.T
        gradient = loss_price * response.loss_slopes - goal.price * response.export_slopes
        step, prices = minimise(convex, gradient / unit_price, *rows.stacked())

        prices = np.where(abs(prices) > 1e-7, prices, 0.0) * unit_price
        self._export_price, self._gauge_prices = prices[band] - goal.price, np.zeros(len(leverage))
        near = movable[gauges]
        self._gauge_prices[near] = prices[len(low) : band] / leverage[near]
        return step * self._unit_kvar

    def _optimum(self, state: _State, goal: Goal, converged: bool) -> Optimum:
        case, coupling_kva = self.case, complex(state.coupling_kva)
        pairs = list(zip(case.providers, state.q_kvar.tolist(), strict=True))
        return Optimum(
            {provider.id: q_kvar for provider, q_kvar in pairs},
            coupling_kva,
            float(state.loss_kw),
            float(state.loss_kw) * case.loss_eur_per_mwh / KVAR_PER_MVAR,
            sum(provider.curve.at(q_kvar) for provider, q_kvar in pairs),
            float(np.clip(coupling_kva.imag, *goal.band_kvar)) - coupling_kva.imag,
            case.limits.broken(case.network, state.flow),
            converged,
            state.flow,
        )


def _bid_segments(curves: Sequence[Curve], unit_kvar: float) -> Segments:
    rows = np.repeat(np.arange(len(curves)), [len(curve.prices) for curve in curves])
    widths = np.concatenate([[], *(np.diff(curve.knots_kvar) for curve in curves)]) / unit_kvar
    prices = np.concatenate([np.empty((0, 2)), *(curve.prices for curve in curves)])
    return Segments(rows, widths, prices[:, 0], prices.max(axis=1))


def _check(case: Case) -> None:
    faults, seen = [], set()
    for provider in case.providers:
        if provider.id in seen:
            faults.append(f"{provider.id}: offers twice")
        elif not 0 <= provider.bus < len(case.network.bus_ids):
            faults.append(f"{provider.id}: its bus is not in the grid model")
        elif not case.network.supplied[provider.bus]:
            faults.append(f"{provider.id}: its bus has no supply")
        elif not np.isfinite(provider.p_kw):
            faults.append(f"{provider.id}: its active power is not finite")
        seen.add(provider.id)
    if faults:
        raise InputError(*faults)
