"""Statistics over the steps. A step at which any case failed is left out of all cases."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np

from leitwarte.kernel.spreadsheets import csv_text
from leitwarte.model.reactive_settings import Shape
from leitwarte.model.slots import Floats
from leitwarte.studies.reactive_market.cases import CASES, MARKETS, StepResult
from leitwarte.studies.reactive_market.models import MV_BAND_PU

View = Literal["cases", "combined"]
Statistic = Literal["mean", "std", "min", "max"]

STATISTICS: tuple[Statistic, ...] = ("mean", "std", "min", "max")
VIEWS: dict[View, tuple[str, ...]] = {"cases": CASES, "combined": tuple(MARKETS)}

_NO_SHORTFALL_KVAR = 1.0


class Summary:
    def __init__(self, results: Iterable[StepResult], shape: Shape) -> None:
        ordered = sorted(results, key=lambda result: result.row)
        self.shape = shape
        self.steps = [result for result in ordered if not result.failures]
        self.failed = [result for result in ordered if result.failures]

    def keys(self, case: str, view: View = "cases") -> list[str]:
        return list(getattr(self.steps[0], view)[case])

    def values(self, case: str, key: str, view: View = "cases") -> Floats:
        return np.array([getattr(step, view)[case][key] for step in self.steps], float)

    def statistic(self, case: str, key: str, which: Statistic, view: View = "cases") -> float:
        return float(getattr(self.values(case, key, view), which)())

    def shares(self, case: str, view: View = "cases") -> dict[str, float]:
        """The cost against the central optimum, and how often something went wrong."""

        def of(key: str) -> Floats:
            return self.values(case, key, view)

        central = self.statistic("B", "cost_eur_per_h", "mean")
        shares = {
            "above_b_percent": of("cost_eur_per_h").mean() / central - 1,
            "mv_overvoltage_steps_percent": (of("mv_u_max_pu") > MV_BAND_PU[1]).mean(),
            "mv_undervoltage_steps_percent": (of("mv_u_min_pu") < MV_BAND_PU[0]).mean(),
            "broken_limit_steps_percent": (of("broken_limits") > 0).mean(),
        }
        if "shortfall_kvar" in self.keys(case, view):
            shares["shortfall_steps_percent"] = (of("shortfall_kvar") > _NO_SHORTFALL_KVAR).mean()
        return {key: 100 * float(share) for key, share in shares.items()}

    def failures(self) -> Iterator[tuple[StepResult, str, str]]:
        for step in self.failed:
            for case, reason in step.failures.items():
                yield step, case, reason

    def as_json(self) -> dict[str, Any]:
        return {
            **{view: {case: self._case(case, view) for case in VIEWS[view]} for view in VIEWS},
            "shape": self.shape,
            "rows": [step.row for step in self.steps],
            "failed": [
                {"row": step.row, "time": step.time, "case": case, "reason": reason}
                for step, case, reason in self.failures()
            ],
        }

    def as_csv(self) -> str:
        """A line for each step and case. One that failed has its reason and no figures."""
        keys = self.keys("EPF3")
        lines: list[list[Any]] = [
            [step.row, step.time, step.infeed_kw, case, view == "combined", None]
            + [figures.get(key) for key in keys]
            for step in self.steps
            for view in VIEWS
            for case, figures in getattr(step, view).items()
        ]
        lines += [
            [step.row, step.time, step.infeed_kw, case, False, reason] + [None] * len(keys)
            for step, case, reason in self.failures()
        ]
        return csv_text(["row", "time", "infeed_kw", "case", "combined", "failure", *keys], lines)

    def _case(self, case: str, view: View) -> dict[str, Any]:
        found: dict[str, dict[str, float]] = {
            which: {key: self.statistic(case, key, which, view) for key in self.keys(case, view)}
            for which in STATISTICS
        }
        return {**found.pop("mean"), **self.shares(case, view), **found}
