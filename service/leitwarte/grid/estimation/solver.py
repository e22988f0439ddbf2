"""Weighted least squares in Hachtel's augmented form, which takes exact balances in its stride."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from leitwarte.grid.circuit import Complexes, Matrix, Positions
from leitwarte.grid.estimation.equations import Equations, Point
from leitwarte.grid.estimation.prior import Prior
from leitwarte.grid.estimation.readings import Table
from leitwarte.grid.flow import FlowError
from leitwarte.model.slots import Floats

_STEP_TOLERANCE_PU = 1e-5
_LOOSE_STEP_TOLERANCE_PU = 2e-4  # where the readings have overruled the assumptions
_READING_TOLERANCE = 0.02  # of a reading's sigma
_MOST_STEPS = 80
_MOST_FACTORISATIONS, _MOST_WITH_CURRENTS = 9, 18
_UNDAMPED, _DAMPING_GROWTH, _MOST_DAMPING = 2, 4.0, 256.0
_FREE_MOVE_PU = 0.05
_WIDEST_TURN_RAD = 0.5
_LONGEST_STEP_PU = 0.3
_SLOW = 0.5  # a step's length over that of the step before
_SANE_PU = 0.3, 2.0
_SMALL = 2000  # rows, below which the ordering hardly matters
_BLOCK = 32  # right sides at a time; more would leave the processor's cache


class NotPreparedError(Exception):
    """What is kept from earlier estimates does not serve, and nothing else was allowed."""


@dataclass(frozen=True, eq=False)
class Fit:
    equations: Equations
    prior: Prior
    table: Table
    point: Point
    multipliers: Floats
    modes: Floats
    """How far each of the prior's modes has moved, in sigmas."""
    scatter: Floats
    """How far each unknown has moved on its own."""
    costs: Floats
    """The square of that, in sigmas."""

    @property
    def voltages(self) -> Complexes:
        return self.point.voltages

    @property
    def unknowns(self) -> Floats:
        moved: Floats = self.prior.mean + self.scatter
        return moved + self.prior.modes @ self.modes if len(self.modes) else moved

    @property
    def residuals(self) -> Floats:
        """Estimated less read, in sigmas."""
        equations = self.equations
        return self.multipliers[equations.first_reading :] * self.table.sigmas[equations.used]


class Linearised:
    """The augmented matrix at one point, factorised."""

    def __init__(
        self,
        equations: Equations,
        prior: Prior,
        table: Table,
        point: Point,
        bend: Matrix = None,
    ) -> None:
        self.equations, self.prior, self.table, self.point = equations, prior, table, point
        coupling, scale = equations.coupling, sparse.diags(equations.scale)
        self.variances = _reading_variances(equations, table)
        noise = coupling @ sparse.diags(prior.variance) @ equations.coupling_back
        noise = scale @ (noise + sparse.diags(self.variances)) @ scale
        slope = scale @ sparse.hstack([equations.jacobian(point), -coupling @ prior.modes], "csr")
        if bend is None:
            bend = sparse.csr_matrix((equations.first_reading, equations.first_reading))
        bend = sparse.block_diag([bend, sparse.identity(prior.modes.shape[1])])
        self._states = slope.shape[1]
        matrix = sparse.bmat([[slope, -noise], [bend, slope.T]], "csc")
        matrix.eliminate_zeros()
        self._solve = _factorised(matrix, np.arange(equations.first_reading, self._states))

    def step(self, mismatch: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """The changes of state and of multipliers that bring both to zero."""
        scale = self.equations.scale
        change = self._solve(-np.concatenate([scale * mismatch, gradient]))
        return change[: self._states], scale * change[self._states :]

    def responses(self, errors: Floats) -> tuple[Complexes, Floats]:
        """How the voltages and the multipliers answer each column of errors in the rows."""
        scale, (rows, count) = self.equations.scale[:, None], errors.shape
        changes = np.zeros((rows + self._states, count), order="F")
        changes[:rows] = -scale * errors
        for first in range(0, count, _BLOCK):
            block = slice(first, first + _BLOCK)
            changes[:, block] = self._solve(changes[:, block])
        nodes = self.equations.wiring.node_count
        return changes[:nodes] + 1j * changes[nodes : 2 * nodes], scale * changes[self._states :]

    def errors(self, count: int) -> Floats:
        """Columns whose products with themselves sum to the covariance of the rows' errors.

        That holds exactly if `count` columns are enough, and else on average.
        """
        prior, coupling = self.prior, self.equations.coupling
        own = coupling @ sparse.diags(np.sqrt(prior.variance))
        causes = sparse.hstack([own, coupling @ prior.modes, sparse.diags(self.variances**0.5)])
        causes = causes.tocsc()
        causes.eliminate_zeros()
        causes = causes[:, np.flatnonzero(np.diff(causes.indptr))]
        if causes.shape[1] <= count:
            return np.asarray(causes.toarray())
        signs = 2.0 * np.random.default_rng(0).integers(2, size=(causes.shape[1], count)) - 1
        return np.asarray(causes @ signs / np.sqrt(count))


class Solver:
    """It keeps its factors for as long as the steps that they give shrink fast."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._linearised: Linearised | None = None

    def fit(self, prior: Prior, table: Table, start: Complexes, *, in_haste: bool = False) -> Fit:
        """Raises `FlowError`; in haste, also if it converges slowly, as a gross misfit does."""
        kept = self._linearised
        if kept and kept.prior.modes is not prior.modes:
            self._linearised = None
        most = _MOST_WITH_CURRENTS if len(self.equations.currents) else _MOST_FACTORISATIONS
        try:
            return self._iterate(prior, table, start, most // 3 if in_haste else most)
        except FlowError:
            self._linearised = None
            raise

    def refit(self, prior: Prior, table: Table, start: Complexes) -> Fit:
        """As `fit`, with the kept factors alone. Raises `NotPreparedError` if they will not do."""
        if self._linearised and self._linearised.prior.modes is prior.modes:
            with suppress(FlowError):
                return self._iterate(prior, table, start, most=0)
        raise NotPreparedError

    def _iterate(self, prior: Prior, table: Table, start: Complexes, most: int) -> Fit:
        """`most` is the number of factorisations allowed."""
        equations, nodes = self.equations, len(start)
        has_currents = len(equations.currents) > 0
        wanted = equations.coupling @ prior.mean + equations.targets(table.values)
        variances = _reading_variances(equations, table)
        tolerance = np.concatenate(
            [equations.balance_tolerance, _READING_TOLERANCE * table.sigmas[equations.used]]
        )
        point, multipliers = equations.at(start), np.zeros(equations.count)
        modes, length, last_length, factorisations = np.zeros(prior.modes.shape[1]), 1e3, 1e6, 0
        at_rest = _LOOSE_STEP_TOLERANCE_PU if len(modes) else _STEP_TOLERANCE_PU
        for _ in range(_MOST_STEPS):
            pull = equations.coupling_back @ multipliers
            scatter = prior.variance * pull
            moved = scatter + prior.modes @ modes if len(modes) else scatter
            mismatch = point.values - wanted - equations.coupling @ moved - variances * multipliers
            if length < at_rest and (abs(mismatch) < tolerance).all():
                return Fit(
                    equations, prior, table, point, multipliers, modes, scatter, scatter * pull
                )
            if self._linearised is None or length > _SLOW * last_length:
                if factorisations == most:
                    break
                bend = self._damping(point, multipliers, factorisations)
                self._linearised = Linearised(equations, prior, table, point, bend)
                factorisations, length = factorisations + 1, 1e3
            gradient = equations.gradient(point, multipliers)
            if len(modes):
                gradient = np.concatenate([gradient, modes - pull @ prior.modes])
            state, change = self._linearised.step(mismatch, gradient)
            last_length, length = length, float(abs(state[: 2 * nodes]).max())
            step = state[:nodes] + 1j * state[nodes : 2 * nodes]
            turn_rad = equations.turning(point, step, wanted) if has_currents else 0.0
            share = 1 / max(1, length / _LONGEST_STEP_PU, turn_rad / _WIDEST_TURN_RAD)
            voltages = point.voltages + share * step
            size = abs(voltages)
            if not _SANE_PU[0] < size.min() <= size.max() < _SANE_PU[1]:
                break
            point, multipliers = equations.at(voltages), multipliers + share * change
            modes = modes + share * state[2 * nodes :]
        raise FlowError("no power flow fits the readings and the assumed power")

    def _damping(self, point: Point, multipliers: Floats, factorisations: int) -> Matrix:
        """Brings to rest what hardly matters to the fit, and so would wander on and on."""
        equations, growth = self.equations, _DAMPING_GROWTH ** max(factorisations - _UNDAMPED, 0)
        weight = (min(growth, _MOST_DAMPING) - 1) / _FREE_MOVE_PU**2 / len(point.voltages)
        bend = weight * sparse.identity(equations.first_reading)
        if len(equations.currents):
            bend += growth * equations.curvature(point, multipliers)
        return bend


def _factorised(matrix: Matrix, dense: Positions) -> Callable[[Floats], Floats]:
    """The modes' columns go last, as their long rows would mislead the ordering."""
    options = {"relax": 1, "panel_size": 1}
    size = matrix.shape[0]
    try:
        if not len(dense) or size < _SMALL:
            return splu(matrix, **options).solve  # type: ignore[no-any-return]
        others = np.delete(np.arange(size), dense)
        core = matrix[:, others][: size - len(dense)]
        order = np.append(others[np.argsort(splu(core, **options).perm_c)], dense)
        factors = splu(matrix[:, order], permc_spec="NATURAL", **options)
    except RuntimeError as error:
        raise FlowError(f"the estimator's equations cannot be solved: {error}") from None
    back = np.argsort(order)
    return lambda right: factors.solve(right)[back]


def _reading_variances(equations: Equations, table: Table) -> Floats:
    return np.concatenate([np.zeros(equations.first_reading), table.sigmas[equations.used] ** 2])
