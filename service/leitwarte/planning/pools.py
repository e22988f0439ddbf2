"""Units that the solver cannot tell apart are planned as one, and then share its plan."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from leitwarte.model.slots import Floats
from leitwarte.planning.problem import Problem, Unit


@dataclass(frozen=True)
class Pool:
    members: list[Unit]

    @cached_property
    def unit(self) -> Unit:
        """It keeps the first member's id, and so that member's weights in the limits."""
        return replace(
            self.members[0],
            low_kw=np.sum([unit.low_kw for unit in self.members], axis=0),
            high_kw=np.sum([unit.high_kw for unit in self.members], axis=0),
        )

    @cached_property
    def shares(self) -> Floats:
        """Each member's part of the pool's range."""
        spans_kw, span_kw = np.array([unit.span_kw for unit in self.members]), self.unit.span_kw
        shares: Floats = np.divide(spans_kw, span_kw, out=0 * spans_kw, where=span_kw > 0)
        return shares

    def split_kw(self, pool_kw: Floats) -> Floats:
        """Each member goes equally far through its range."""
        low_kw: Floats = np.array([unit.low_kw for unit in self.members])
        return low_kw + self.shares * (pool_kw - self.unit.low_kw)


def pools_of(problem: Problem) -> list[Pool]:
    """The poolable units that agree in block, cost, reserve and weights."""
    groups: dict[object, list[Unit]] = defaultdict(list)
    for unit in problem.units:
        likeness = (
            (unit.block, unit.cost_eur_per_mwh, unit.premium_eur_per_mwh, unit.weather_driven),
            (unit.products, unit.reach, unit.firm_share) if problem.requirements else (),
            tuple(limit.weights.get(unit.id, 0.0) for limit in problem.limits),
        )
        groups[likeness if unit.poolable else unit.id].append(unit)
    return [Pool(members) for members in groups.values()]
