"""Slow results that the estimator keeps from cycle to cycle, and when they still serve."""

from dataclasses import dataclass

import numpy as np

from leitwarte.grid.estimation.prior import Leeway, Prior
from leitwarte.grid.estimation.readings import Table
from leitwarte.grid.estimation.solver import Fit
from leitwarte.grid.estimation.verdict import Setup, Verdict
from leitwarte.model.slots import Flags, Floats

_MUCH = 0.2  # the change of the sigmas after which what rests on them is worked out anew


@dataclass(frozen=True, eq=False)
class Standing:
    """A verdict on bad data, and the circumstances in which it holds."""

    verdict: Verdict
    usable: Flags
    sigmas: Floats
    misfit: float
    lies: Floats
    moved: Floats

    def applies_to(self, table: Table, stated: Prior) -> bool:
        same_meters = np.array_equal(self.usable, table.usable)
        return same_meters and not differ(np.sqrt(stated.variance), self.sigmas)


@dataclass(frozen=True, eq=False)
class Sigmas:
    """The standard deviations of an estimate, and what they rest on."""

    setup: Setup
    leeway: Leeway
    inputs: Floats
    u_pu: Floats
    loading_percent: Floats

    def serve(self, setup: Setup, leeway: Leeway, fit: Fit) -> bool:
        is_same = setup is self.setup and leeway is self.leeway
        return is_same and not differ(input_sigmas(fit), self.inputs)


def input_sigmas(fit: Fit) -> Floats:
    return np.concatenate([np.sqrt(fit.prior.variance), fit.table.sigmas[fit.equations.used]])


def differ(now: Floats, before: Floats, share: float = _MUCH) -> bool:
    return bool(abs(now - before).sum() > share * abs(before).sum())
