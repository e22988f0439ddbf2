"""Solves a day's matrix with HiGHS: first for the concept's goal, then for profit."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leitwarte.model.slots import Floats
from leitwarte.planning.blocks.objective import GOAL, PROFIT
from leitwarte.planning.day_model import DayModel
from leitwarte.planning.dive import Dive
from leitwarte.planning.matrix import Index, Matrix, Result, time_left
from leitwarte.planning.problem import Effort

# With a few dozen integers, plain branching is quicker than HiGHS's cleverness.
_PLAIN_BRANCHING = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
}
_POLISH_SHARE = 0.02  # of the nodes, for a search around bids that are chosen already
_NEAR = 0.005  # this close to the bound, HiGHS's heuristics cost far more than they find


class _Stage(NamedTuple):
    """What to maximise, and when to stop."""

    objective: Floats
    gap: float
    absolute_gap: float
    nodes: int
    offset: float = 0.0

    def options(self, deadline: float) -> dict[str, object]:
        return time_left(deadline) | {
            "mip_rel_gap": self.gap,
            "mip_abs_gap": self.absolute_gap,
            "mip_max_nodes": self.nodes,
            "mip_heuristic_run_feasibility_jump": False,
        }


def halfway(deadline: float) -> float:
    return (time.monotonic() + deadline) / 2


class Search:
    """`flows` are the batteries' columns of charging and discharging, if they have binaries."""

    def __init__(
        self, day: DayModel, matrix: Matrix, effort: Effort, flows: Index | None = None
    ) -> None:
        self._day, self._matrix, self._effort, self._flows = day, matrix, effort, flows
        self._reach_kw = float(np.abs(day.problem.physical_range_kw).max())

    def most_of_goal(self, deadline: float) -> Result | None:
        effort, objective = self._effort, self._matrix.objective(GOAL)
        stage = _Stage(
            objective, gap=0.0, absolute_gap=effort.gap * self._reach_kw, nodes=effort.nodes
        )
        return self._best(stage, deadline)

    def run(self, deadline: float) -> Result | None:
        """As much of the concept's goal as there can be, and with that the most profit."""
        matrix, problem, start, offset = self._matrix, self._day.problem, None, 0.0
        if (goal := matrix.objectives["goal"]).any():
            # Half the time must be left for the profit.
            if (most := self.most_of_goal(halfway(deadline))) is None:
                return None
            start = most.values
            matrix.keep_at_least(goal, float(goal @ start) * (1 - 1e-12))
        objective = matrix.objective(PROFIT)
        if problem.committed and (problem.limits or problem.awarded_kw):
            # The price of an obligation that cannot be met would swell the objective and the gap.
            relaxation = matrix.relaxed()
            if (relaxed := relaxation.solve(objective, time_left(deadline))) is None:
                matrix.status = relaxation.status
                return None
            offset = float(matrix.objectives["obligation_penalty"] @ relaxed.values)
        effort = self._effort
        absolute_gap = effort.gap_eur_per_mw * self._reach_kw
        stage = _Stage(objective, effort.gap, absolute_gap, effort.nodes, offset)
        return self._best(stage, deadline, start)

    def _best(self, stage: _Stage, deadline: float, start: Floats | None = None) -> Result | None:
        """Bids first, then lots: in one search, a battery's many lots hide the few bids."""
        matrix, bids, flows, loose = self._matrix, self._day.bid_columns, self._flows, None
        objective, offset = stage.objective, stage.offset
        if bids and flows is not None and flows.size:
            options = stage.options(halfway(deadline)) | _PLAIN_BRANCHING
            loose = matrix.relaxed(but=bids).solve(objective, options, start, offset)
        if loose is None or flows is None:
            return matrix.solve(objective, stage.options(deadline), start, offset)
        starts = (start, self._with_lots(stage, flows, loose.values, deadline))
        rounded = max(
            (each for each in starts if each is not None), key=objective.dot, default=None
        )
        top, options = loose.bound + offset, stage.options(deadline)
        options["objective_target"] = top - max(stage.gap * abs(top), stage.absolute_gap)
        if rounded is not None:
            options["mip_max_nodes"] = math.ceil(_POLISH_SHARE * stage.nodes)
            if objective @ rounded > loose.bound - _NEAR * abs(top):
                options |= _PLAIN_BRANCHING
        result = matrix.solve(objective, options, rounded, offset)
        if (
            result is None and rounded is not None
        ):  # rounding knows nothing of an extension's integers
            result = matrix.solve(objective, stage.options(deadline), start, offset)
        return result and replace(result, bound=min(result.bound, loose.bound))

    def _with_lots(
        self, stage: _Stage, flows: Index, loose: Floats, deadline: float
    ) -> Floats | None:
        """Lots beside these bids: by rounding, else by a short search, else with a step less."""
        matrix, bids = self._matrix, self._day.bid_columns
        rounded = Dive(matrix, stage.objective, flows).around(bids, loose, self._day.lot_columns)
        if rounded is not None:
            return rounded
        steps = loose[bids].round()
        short = stage._replace(nodes=math.ceil(_POLISH_SHARE * stage.nodes))
        for fewest in (steps, np.maximum(steps - 1, 0)):
            narrowed, options = (
                matrix.narrowed(bids, fewest, steps),
                short.options(halfway(deadline)),
            )
            if result := narrowed.solve(stage.objective, options, offset=stage.offset):
                return result.values
        return None
