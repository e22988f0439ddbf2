"""The least costly change of P and Q that brings violated elements to their aim.

Linear programs on the AC flow's sensitivities, repeated until the AC flow confirms the result.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from leitwarte.grid.areas import levelled
from leitwarte.grid.bounds import Spot
from leitwarte.grid.flow import Flow, FlowError
from leitwarte.grid.model import GridModel
from leitwarte.grid.placement import Powers
from leitwarte.model.slots import Floats

KVAR_EUR_PER_MVARH = 2.0
_UNRELIEVED_EUR_PER_MWH = 1e5
_ROUNDS = 12
_CLOSE_ENOUGH = 0.01  # of the margin between aim and limit


class ControllableResource(NamedTuple):
    """An asset that relief may move. Equal bounds hold that quantity still."""

    asset_id: str
    bus: int
    wanted_kva: complex
    range_kw: tuple[float, float]
    range_kvar: tuple[float, float]
    down_eur_per_mwh: float
    up_eur_per_mwh: float


class SumLimit(NamedTuple):
    """The weighted sum of some assets' power is to be at most `most_kw`."""

    weights: Mapping[str, float]
    most_kw: float


class Remedy(NamedTuple):
    kva: Powers
    """Each resource's power."""
    stress: Floats
    """By the AC flow with that power."""
    sums_hold: bool


@dataclass
class _Cut:
    """A plane that the resources' change must stay under, in kW at the most effective bus."""

    row: int | None
    slope: Powers
    level: float
    effect: Powers
    """As `slope`, but levelled and steady from solve to solve, to tell which ones are alike."""

    def at(self, change_kva: Powers) -> float:
        return self.level + float((self.slope.conj() @ change_kva).real)


class Search:
    def __init__(
        self,
        model: GridModel,
        others_kva: Powers,
        source_pu: Floats,
        resources: Sequence[ControllableResource],
        sums: Sequence[SumLimit] = (),
    ) -> None:
        self._model, self._others_kva, self._source_pu = model, others_kva, source_pu
        self._resources = resources
        self._buses = np.array([resource.bus for resource in resources], np.intp)
        self.wanted_kva = np.array([resource.wanted_kva for resource in resources], complex)
        self._sums = [self._cut_of(limit) for limit in sums]

    def flow(self, kva: Powers) -> Flow:
        injection_kva = self._others_kva.copy()
        np.add.at(injection_kva, self._buses, kva)
        return self._model.power_flow.solve(injection_kva, self._source_pu)

    def sums_excess_kw(self, kva: Powers) -> float:
        return max((cut.at(kva - self.wanted_kva) for cut in self._sums), default=-np.inf)

    def solve(self, spots: Collection[Spot], present_kva: Powers) -> Remedy:
        """What is not violated is left as it is, and made no worse than its aim."""
        bounds, kva = self._model.bounds, self.wanted_kva
        try:
            flow = self.flow(kva)
        except FlowError:  # what they want is beyond all bounds
            kva = present_kva
            flow = self.flow(kva)
        stress = bounds.stress(flow)
        most = np.where(stress >= bounds.breach, bounds.aim, np.fmax(bounds.aim, stress))
        for spot in spots:
            most[bounds.rows_at(spot)] = bounds.aim[bounds.rows_at(spot)]
        cuts: list[_Cut] = []
        for _ in range(_ROUNDS):
            excess = (stress - most) / bounds.margin
            rows = set(bounds.worst_rows(excess, excess > _CLOSE_ENOUGH, flow).values())
            rows |= {cut.row for cut in cuts if cut.row is not None}
            for row in sorted(rows):
                self._add_cut(cuts, row, flow, stress[row] - most[row], kva - self.wanted_kva)
            if not cuts and not self._sums:
                break
            before, kva = stress, self.wanted_kva + self._cheapest([*cuts, *self._sums])
            flow = self.flow(kva)
            stress = bounds.stress(flow)
            if not (np.abs(stress - before) > _CLOSE_ENOUGH * bounds.margin).any():
                break
        return Remedy(kva, stress, self.sums_excess_kw(kva) < 1e-3)

    def _cut_of(self, limit: SumLimit) -> _Cut:
        slope = np.array(
            [limit.weights.get(resource.asset_id, 0) for resource in self._resources], complex
        )
        return _Cut(None, slope, float(slope.real @ self.wanted_kva.real) - limit.most_kw, slope)

    def _add_cut(
        self, cuts: list[_Cut], row: int, flow: Flow, excess: float, change_kva: Powers
    ) -> None:
        area = self._model.area(row, flow)
        per_kw, per_kvar = self._model.gradient(row, flow)
        slope = ((per_kw + 1j * per_kvar) * area.buses)[self._buses] / area.stress_per_kw
        effect = next((cut.effect for cut in cuts if cut.row == row), None)
        if effect is None:
            effect = levelled(area.per_kw[self._buses]) + 1j * levelled(area.per_kvar[self._buses])
        excess_kw = excess / area.stress_per_kw
        # Earlier planes still outline a loading's curve, but must not cut off what is true here.
        for cut in (cut for cut in cuts if cut.row == row):
            cut.level -= max(cut.at(change_kva) - excess_kw, 0.0)
        if row >= self._model.bounds.branch_count:  # a voltage is all but linear
            cuts[:] = [cut for cut in cuts if cut.row != row]
        cuts.append(_Cut(row, slope, excess_kw - float((slope.conj() @ change_kva).real), effect))

    def _cheapest(self, cuts: Sequence[_Cut]) -> Powers:
        """Resources that are alike form a group, and all give the same share of their room."""
        resources, wanted = self._resources, self.wanted_kva
        change_kva = np.zeros(len(resources), complex)
        if not resources:
            return change_kva
        rooms = [
            np.array([resource.range_kw[0] for resource in resources]) - wanted.real + 0j,
            np.array([resource.range_kw[1] for resource in resources]) - wanted.real + 0j,
            1j * (np.array([resource.range_kvar[0] for resource in resources]) - wanted.imag),
            1j * (np.array([resource.range_kvar[1] for resource in resources]) - wanted.imag),
        ]
        prices = [
            np.array([resource.down_eur_per_mwh for resource in resources]),
            np.array([resource.up_eur_per_mwh for resource in resources]),
            *[np.full(len(resources), KVAR_EUR_PER_MVARH)] * 2,
        ]
        effects = np.array(list({id(cut.effect): cut.effect for cut in cuts}.values()))
        groups = [
            _groups([price, *part])
            for price, part in zip(prices, [effects.real] * 2 + [effects.imag] * 2, strict=True)
        ]
        moves = list(zip(rooms, prices, groups, strict=True))
        cost = np.concatenate([np.bincount(g, price * np.abs(room)) for room, price, g in moves])
        planes = [
            np.concatenate([np.bincount(g, (cut.slope.conj() * room).real) for room, _, g in moves])
            for cut in cuts
        ]
        # The planes of one element share their slack.
        slack = _groups(
            [np.array([-1 - n if c.row is None else c.row for n, c in enumerate(cuts)])]
        )
        slacks = int(slack.max()) + 1
        found = linprog(
            np.r_[cost, np.full(slacks, _UNRELIEVED_EUR_PER_MWH)],
            np.hstack([planes, -np.eye(slacks)[slack]]),
            [-cut.level for cut in cuts],
            bounds=[(0, 1)] * len(cost) + [(0, None)] * slacks,
        )
        if not found.success:
            raise FlowError(f"no relief could be worked out: {found.message}")
        shares = found.x
        for room, _, group in moves:
            change_kva += room * shares[group]
            shares = shares[group.max() + 1 :]
        return change_kva


def _groups(traits: Sequence[NDArray[np.generic]]) -> NDArray[np.intp]:
    """A number for each member, equal where all traits are."""
    table = np.array(traits)
    order = np.lexsort(table[::-1])
    is_new = (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0)
    numbers = np.zeros(len(order), np.intp)
    numbers[order[1:]] = np.cumsum(is_new)
    return numbers
