"""Hands the whole Pyomo model to a solver other than the HiGHS that comes with Leitwarte."""

import io
import math
import time
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept

from leitwarte.model.slots import Floats
from leitwarte.planning.blocks.objective import PROFIT
from leitwarte.planning.errors import SetupError
from leitwarte.planning.matrix import PER_EUR, Result, time_left
from leitwarte.planning.problem import Effort
from leitwarte.planning.pyomo_model import PyomoModel
from leitwarte.planning.search import halfway

_GAP_OPTIONS = {"cbc": "ratioGap", "glpk": "mipgap"}  # any other stops at its own default gap
_OUT_OF_TIME = ("maxTimeLimit", "intermediateNonInteger")


def find_solver(name: str) -> Any:
    """Pyomo's interface to that solver, or a `SetupError`."""
    from pyomo.environ import SolverFactory  # loads every interface, which takes 0.3 s

    # For a name that it does not know, Pyomo would run any program that is so called.
    if name not in SolverFactory:
        known = "such as highs, cbc, glpk, scip, gurobi or cplex"
        raise SetupError(f"planning.solver: Pyomo knows no solver {name!r}; use one {known}")
    with LoggingIntercept(io.StringIO(), "pyomo"):
        try:
            if (solver := SolverFactory(name)).available(exception_flag=False):
                return solver
        except Exception as error:
            raise SetupError(f"planning.solver: {name} cannot be started: {error}") from None
    raise SetupError(f"planning.solver: {name} is not installed, or not on the PATH")


class OtherSolver:
    """It stops at the effort's gap or at the deadline; nodes are not counted."""

    def __init__(self, name: str, effort: Effort) -> None:
        self._name, self._solver, self._gap = name, find_solver(name), effort.gap
        self.status = ""
        """How the last search ended."""

    def run(self, built: PyomoModel, deadline: float) -> Result | None:
        """As much of the concept's goal as there can be, and with that the most profit."""
        if built.has_goal:
            built.objective.deactivate()
            built.model.goal_objective.activate()
            if (values := self._solve(built, halfway(deadline))) is None:
                return None
            built.model.goal_objective.deactivate()
            built.objective.activate()
            built.keep_goal(values)
        if (values := self._solve(built, deadline)) is None:
            return None
        objective = built.matrix.objective(PROFIT)
        reached = float(objective @ values)
        # Solvers report their bounds in too many ways, so it rests on the gap or the relaxation.
        bound = reached + self._gap * abs(reached) if self.status == "optimal" else math.inf
        if built.has_goal:
            goal = built.matrix.objectives["goal"]
            built.matrix.keep_at_least(goal, float(goal @ values) - 1e-6 * PER_EUR)
        if relaxed := built.matrix.relaxed().solve(objective, time_left(deadline + 1)):
            bound = min(bound, relaxed.objective)
        return Result(values, reached, bound, duals=np.zeros(0))

    def _solve(self, built: PyomoModel, deadline: float) -> Floats | None:
        options = {_GAP_OPTIONS[self._name]: self._gap} if self._name in _GAP_OPTIONS else {}
        limit_s = max(int(deadline - time.monotonic()), 1)
        try:
            with LoggingIntercept(io.StringIO(), "pyomo"):
                results = self._solver.solve(
                    built.model, options=options, timelimit=limit_s, load_solutions=False
                )
                ending = str(results.solver.termination_condition)
                self.status = "time limit reached" if ending in _OUT_OF_TIME else ending
                if ending not in ("optimal", "feasible", "maxTimeLimit") or not len(
                    results.solution
                ):
                    return None
                built.model.solutions.load_from(results)
        except Exception as error:
            cause = " ".join(str(error).split())[:500]
            raise SetupError(f"planning.solver: {self._name} failed: {cause}") from None
        # A variable that is in no constraint and costs nothing gets no value.
        values = np.array([each.value or 0.0 for each in built.variables])
        clipped: Floats = np.clip(values, built.matrix.low, built.matrix.high)
        return clipped
