"""The last step of a decomposition: a few batteries round the fleet's sums to lots and steps."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leitwarte.model.slots import Floats
from leitwarte.planning.blocks.battery_inputs import battery_blocks
from leitwarte.planning.blocks.objective import PENALTIES, PROFIT
from leitwarte.planning.clusters import Clusters
from leitwarte.planning.coupling import Coupling, Sums
from leitwarte.planning.day_model import DayModel, flows_of
from leitwarte.planning.dive import Dive
from leitwarte.planning.errors import NoPlanError
from leitwarte.planning.matrix import Result

_RETRIES = 4
_TRIFLE_KWH = 1e-4


class Rounded(NamedTuple):
    day: DayModel
    result: Result
    clusters_kw: Floats
    """For each cluster a row of power, then one for each requirement."""
    planned_kw: Floats
    """The same for the batteries planned before, as far as it is needed."""


def rounded(coupling: Coupling, clusters: Clusters, sums: Sums) -> Rounded:
    """The last lots can eat into the final charge. It then aims higher, and rounds again."""
    spare_kwh = np.zeros((len(clusters.groups), 1))
    first, short_kwh = _dived(coupling, clusters, sums, spare_kwh)
    if short_kwh.max() <= _TRIFLE_KWH or not coupling.options.strict:
        return first
    for _ in range(_RETRIES):
        spare_kwh = 2 * spare_kwh + 1.5 * short_kwh.max()
        with suppress(NoPlanError):
            again, short_kwh = _dived(coupling, clusters, sums, spare_kwh)
            if short_kwh.max() <= _TRIFLE_KWH:
                return again
    return first


def _dived(
    coupling: Coupling, clusters: Clusters, sums: Sums, spare_kwh: Floats
) -> tuple[Rounded, Floats]:
    """The result, and what each cluster then lacks of its true final charge."""
    worst, best = clusters.safe()
    alike = np.array_equal(worst.charge_efficiency, best.charge_efficiency) and np.array_equal(
        worst.discharge_efficiency, best.discharge_efficiency
    )
    aimed = replace(worst, end_kwh=np.minimum(worst.end_kwh + spare_kwh, worst.high_kwh))
    day, planned = coupling.day(coupling.problem, sums)
    options = replace(coupling.options, strict=False, timed_return=True)
    spec = battery_blocks(aimed, options, best=None if alike else best)
    batteries = day.add_assets((), spec, clusters.mean(coupling.weights))
    day.close()
    coupling.steer_bids(day)
    matrix = day.matrix()
    # Slack must stay dearer than the bids that the dive has settled on.
    objective = matrix.objective({"profit": 1, "goal": 1}) + 30 * matrix.objective(PENALTIES)
    values = Dive(matrix, objective, flows_of(batteries)).values(day.bid_columns, day.lot_columns)
    if values is None:
        raise NoPlanError("the solver found no plan for the fleet")
    short = batteries.columns("short_kwh")
    values[short] = np.maximum(values[short] - (aimed.end_kwh - worst.end_kwh), 0.0)
    reached = float(matrix.objective(PROFIT) @ values)
    result = Result(values, reached, bound=np.inf, duals=np.zeros(0))
    planned_kw = planned.read(values, "sum_kw")[: len(day.keys)]
    return Rounded(day, result, day.read_assets(batteries, values), planned_kw), values[short]
