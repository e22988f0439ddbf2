"""A model with all its numbers filled in, as HiGHS takes it. It maximises.

Objectives are in thousandths of a euro, so that a kWh at 1 EUR/MWh is well above the tolerances.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from leitwarte.model.slots import Floats

Index = NDArray[np.int64]
PER_EUR = 1000.0


@dataclass(frozen=True, eq=False)
class Result:
    """A solver's answer: a value for each column."""

    values: Floats
    objective: float
    bound: float
    duals: Floats
    """For a linear program, what one more unit on each row's bound would earn."""


@dataclass(eq=False)
class Matrix:
    """row_low ≤ A·x ≤ row_high and low ≤ x ≤ high, with A stored row by row."""

    objectives: Mapping[str, Floats]
    """The coefficients of each part of the objective."""
    low: Floats
    high: Floats
    integer: NDArray[np.int32]
    row_low: Floats
    row_high: Floats
    starts: NDArray[np.int32]
    columns: NDArray[np.int32]
    factors: Floats
    status: str = ""
    """How the last search ended."""

    def objective(self, weights: Mapping[str, float]) -> Floats:
        parts = (weight * self.objectives[name] for name, weight in weights.items())
        return sum(parts, np.zeros(len(self.low)))

    def keep_at_least(self, coefficients: Floats, least: float) -> None:
        """Adds the row coefficients·x ≥ least."""
        used = np.flatnonzero(coefficients).astype(np.int32)
        self.row_low, self.row_high = np.r_[self.row_low, least], np.r_[self.row_high, np.inf]
        self.starts = np.append(self.starts, np.int32(len(self.columns)))
        self.columns = np.r_[self.columns, used]
        self.factors = np.r_[self.factors, coefficients[used]]

    def relaxed(self, but: Sequence[int] = ()) -> "Matrix":
        """The same with no integers, `but` for these columns."""
        integer = np.zeros_like(self.integer)
        integer[list(but)] = self.integer[list(but)]
        return replace(self, integer=integer)

    def narrowed(self, columns: Sequence[int], low: Floats, high: Floats) -> "Matrix":
        """The same with other bounds for some columns."""
        copy = replace(self, low=self.low.copy(), high=self.high.copy())
        copy.low[columns], copy.high[columns] = low, high
        return copy

    def load(self, highs: Any, objective: Floats, offset: float = 0.0) -> None:
        status = highs.passModel(  # it takes no keywords
            len(objective),
            len(self.starts),
            len(self.columns),
            highspy.MatrixFormat.kRowwise,
            highspy.ObjSense.kMaximize,
            offset,
            objective,
            self.low,
            self.high,
            self.row_low,
            self.row_high,
            self.starts,
            self.columns,
            self.factors,
            self.integer,
        )
        if status == highspy.HighsStatus.kError:
            raise ValueError("the model holds a number that HiGHS refuses")

    def solve(
        self,
        objective: Floats,
        options: Mapping[str, object],
        start: Floats | None = None,
        offset: float = 0.0,
    ) -> Result | None:
        """The best solution within the limits in `options`; None if none was found."""
        highs = new_highs(options)
        self.load(highs, objective, offset)
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.run()
        self.status = highs.modelStatusToString(highs.getModelStatus()).lower()
        info, solution = highs.getInfo(), highs.getSolution()
        linear = info.mip_node_count < 0
        if info.primal_solution_status != highspy.kSolutionStatusFeasible or (
            linear and self.status != "optimal"
        ):
            return None
        reached = info.objective_function_value - offset
        bound = reached if linear else info.mip_dual_bound - offset
        return Result(np.array(solution.col_value), reached, bound, np.array(solution.row_dual))

    def dual_bound(self, objective: Floats, duals: Floats) -> float:
        """No solution has a higher objective, whatever the duals are (weak duality)."""
        sides = np.where(duals > 0, self.row_high, self.row_low)
        duals, sides = np.where(np.isfinite(sides), (duals, sides), 0.0)
        by_entry = np.repeat(duals, np.diff(self.starts, append=len(self.columns)))
        left = objective - np.bincount(self.columns, by_entry * self.factors, len(objective))
        return float(duals @ sides + left @ np.where(left > 0, self.high, self.low))


def new_highs(options: Mapping[str, object]) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def time_left(deadline: float) -> dict[str, object]:
    """The option that stops HiGHS at `deadline`."""
    return {"time_limit": max(deadline - time.monotonic(), 0.0)}
