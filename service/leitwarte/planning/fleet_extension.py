"""What an extension can ask of a decomposed fleet: limits on the assets' powers, slot by slot."""

import math
from collections.abc import Sequence

import numpy as np
from pyomo import core as pyo

from leitwarte.model.limits import PowerLimit
from leitwarte.model.plan import Plan
from leitwarte.planning.errors import SetupError
from leitwarte.planning.extension import Row, apply_extension, bounds_of, refusal, rows_of
from leitwarte.planning.problem import Problem

_TOLERANCE_KW = 1e-3
_OFFERED = "linear constraints on the assets' p_kw within one slot"


def limits_of_extension(problem: Problem) -> list[PowerLimit]:
    """Runs the extension on a model that has nothing but `asset[id].p_kw`."""
    if (extension := problem.extension) is None:
        return []
    model = pyo.ConcreteModel()
    model.slots = pyo.RangeSet(0, problem.slots.count - 1)
    model.asset = pyo.Block(problem.asset_ids)
    for key in problem.asset_ids:
        model.asset[key].slots = pyo.SetOf(model.slots)
        model.asset[key].p_kw = pyo.Var(model.slots)
    powers = {key: asset.p_kw for key, asset in model.asset.items()}
    hint = f"; this fleet is decomposed, and takes only {_OFFERED}"
    apply_extension(extension, model, problem, hint)
    for objective in model.component_objects(pyo.Objective, active=True):
        raise _beyond(problem, f"the objective {objective.name}")

    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    named = list(zip(constraints, rows_of(constraints, extension), strict=True))
    for variable in (each for p_kw in powers.values() for each in p_kw.values()):
        if not variable.is_continuous():
            raise _beyond(problem, f"the domain of {variable.name}")
        if (bounds := bounds_of(variable)) != (-math.inf, math.inf):
            named.append((variable, Row([variable], [1.0], low=bounds[0], high=bounds[1])))
    asset_of = {id(p_kw): key for key, p_kw in powers.items()}
    limits: dict[object, PowerLimit] = {}
    for component, row in named:
        keys = [asset_of.get(id(each.parent_component()), "") for each in row.variables]
        slots = {each.index() for each in row.variables}
        if "" in keys or len(slots) > 1 or (not slots and not row.low <= 0 <= row.high):
            raise _beyond(problem, component.name)
        for sign, most_kw in ((1, row.high), (-1, -row.low)):
            if slots and most_kw < math.inf:
                weights = {k: sign * factor for k, factor in zip(keys, row.factors, strict=True)}
                name, unlimited = (
                    component.parent_component().name,
                    np.full(len(model.slots), np.inf),
                )
                new = PowerLimit(name, weights, problem.slots, unlimited)
                limit = limits.setdefault((name, frozenset(weights.items())), new)
                np.minimum.at(limit.most_kw, list(slots), most_kw)
    return list(limits.values())


def check_kept(limits: Sequence[PowerLimit], plan: Plan, problem: Problem) -> None:
    """A decomposition only prices limits, so the final plan may still break one."""
    for limit in limits:
        used_kw = sum(weight * plan.p_kw[plan.rows[key]] for key, weight in limit.weights.items())
        excess_kw = used_kw - limit.most_kw
        if (broken := excess_kw > _TOLERANCE_KW * max(map(abs, limit.weights.values()))).any():
            span = problem.slots.describe(broken, problem.zone)
            raise _beyond(problem, limit.id, f"it is missed by up to {excess_kw.max():.3g}, {span}")


def _beyond(problem: Problem, what: str, why: str = f"it takes only {_OFFERED}") -> SetupError:
    fleet = f"a decomposed fleet of {len(problem.stores)} batteries"
    return refusal(problem.extension, f"asks for {what}, which {fleet} cannot honour: {why}")
