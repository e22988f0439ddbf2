"""A day's blocks as one Pyomo model with all its numbers: to extend, to write, or to hand on.

Building it costs far more than filling in compiled blocks, so it is built only for those uses.
"""

from collections import Counter, defaultdict
from collections.abc import Container
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from pyomo import core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.label import LPFileLabeler
from pyomo.repn.plugins.lp_writer import LPWriter

from leitwarte.model.slots import Floats
from leitwarte.planning.blocks.objective import PARTS, PENALTIES, define_objective
from leitwarte.planning.blocks.spec import Block, Key, members_of
from leitwarte.planning.day_model import DayModel
from leitwarte.planning.extension import (
    apply_extension,
    blamed_on,
    bounds_of,
    linear,
    refusal,
    rows_of,
)
from leitwarte.planning.layout import PlacedBlocks
from leitwarte.planning.matrix import PER_EUR, Matrix, time_left

_GROUPS = ("asset", "market", "auction", "reserve", "redispatch", "limit")


class PyomoModel:
    """`model` has the site's extension. So has `matrix`, which starts with `day`'s columns."""

    def __init__(self, day: DayModel) -> None:
        self._day, self._extension = day, day.problem.extension
        self.model = model = pyo.ConcreteModel(f"Leitwarte {day.problem.day}")
        model.slots = pyo.RangeSet(0, len(day.hours) - 1)
        with PauseGC():
            self._blocks = self._define_blocks()
            blocks = list(chain.from_iterable(self._blocks.values()))
            self.variables: list[Any] = [None] * day.column_count
            for placed in day.placed:
                self._place_variables(placed)
                self._define_totals(placed)
            for asset in model.asset.values():
                _define_net_power(asset)
            define_objective(model, blocks)
            ours = {id(each) for each in model.component_data_objects(pyo.Constraint)}
            trades = [each for market in model.market.values() for each in _variables(market)]
            trades += model.balance.traded_kw.values()
            before = list(map(bounds_of, trades))
            with blamed_on(self._extension) if self._extension else nullcontext():
                if self._extension:
                    apply_extension(self._extension, model, day.problem)
                self._constraints = list(model.component_data_objects(pyo.Constraint, active=True))
                self._constraints.sort(key=lambda each: id(each) not in ours)
                self._own_count = sum(id(each) in ours for each in self._constraints)
                self.matrix = self._compiled()
        added = np.append(self.matrix.starts, len(self.matrix.columns))[self._own_count]
        used = {id(self.variables[column]) for column in self.matrix.columns[added:]}
        bounded = before != list(map(bounds_of, trades))
        self.constrains_trades = bounded or any(id(each) in used for each in trades)
        """Whether the extension puts a constraint or a bound on what is traded."""

    def _define_blocks(self) -> dict[PlacedBlocks, list[Block]]:
        model, hours = self.model, self._day.hours
        names: dict[str, dict[str, None]] = defaultdict(dict)
        unique = {}
        for placed in self._day.placed:
            unique[placed] = [_unused(name, names[placed.group]) for name in placed.names]
            names[placed.group] |= dict.fromkeys(unique[placed])
        for group in _GROUPS:
            model.add_component(group, pyo.Block(list(names[group])))
        model.balance = pyo.Block()
        blocks = {}
        for placed, own in unique.items():
            spec, group = placed.filled.spec, model.component(placed.group)
            blocks[placed] = [group[name] for name in own] or [group]
            given = {"hours": hours, **spec.inputs}
            for number, block in enumerate(blocks[placed]):
                spec.build(block, len(hours))
                for key, inputs in members_of(block, pyo.Param).items():
                    values = np.broadcast_to(given[key], (spec.count, len(inputs)))[number]
                    for each, value in zip(inputs.values(), values.tolist(), strict=True):
                        each.set_value(float(value))
        return blocks

    def _place_variables(self, placed: PlacedBlocks) -> None:
        for block, columns in zip(self._blocks[placed], placed.column_places.tolist(), strict=True):
            own = (v for each in members_of(block, pyo.Var).values() for v in each.values())
            for column, variable in zip(columns, own, strict=True):
                if column >= 0:
                    self.variables[column] = variable

    def _define_totals(self, placed: PlacedBlocks) -> None:
        """Each total gets a constraint `<name>_sum` that equates it with its sum."""
        block = self._blocks[placed][0]
        for key, summands in placed.totals.items():
            terms = [
                (float(weight), _by_slot(source, each.key))
                for each in summands
                for source, weight in zip(
                    self._blocks[each.blocks],
                    np.broadcast_to(each.weights, each.blocks.filled.spec.count),
                    strict=True,
                )
                if weight
            ]
            sums = {
                t: total == pyo.quicksum(weight * source[t] for weight, source in terms)
                for t, total in enumerate(_by_slot(block, key))
            }
            name = key if isinstance(key, str) else "_".join(key)
            block.add_component(f"{name}_sum", pyo.Constraint(block.slots, rule=sums))

    def _compiled(self) -> Matrix:
        model, column = self.model, {id(each): n for n, each in enumerate(self.variables)}

        def columns_of(variables: Any) -> list[int]:
            for variable in variables:
                if column.setdefault(id(variable), len(column)) == len(self.variables):
                    self.variables.append(variable)
            return [column[id(variable)] for variable in variables]

        rows = list(rows_of(self._constraints, self._extension))
        columns = [number for row in rows for number in columns_of(row.variables)]
        active = list(model.component_data_objects(pyo.Objective, active=True))
        if len(active) != 1:
            raise refusal(self._extension, f"leaves {len(active)} active objectives, and not one")
        self.objective = active[0]
        # Whatever an extension has made of the objective counts as profit.
        parts = {part: model.component(name) for part, name in PARTS.items()}
        parts["profit"] = int(-self.objective.sense) * self.objective.expr
        parts["profit"] -= sum(weight * parts[name] for name, weight in PENALTIES.items())
        repns = {name: linear(e, "the objective", self._extension) for name, e in parts.items()}
        places = {name: columns_of(repn.linear_vars) for name, repn in repns.items()}
        objectives = {name: np.zeros(len(self.variables)) for name in PARTS}
        for name, repn in repns.items():
            objectives[name][places[name]] = PER_EUR * np.array(repn.linear_coefs)
        low, high = np.array(list(map(bounds_of, self.variables))).T.copy()
        return Matrix(
            objectives=objectives,
            low=low,
            high=high,
            integer=np.array([each.is_integer() for each in self.variables], np.int32),
            row_low=np.array([row.low for row in rows]),
            row_high=np.array([row.high for row in rows]),
            starts=np.cumsum([0, *(len(row.factors) for row in rows)], dtype=np.int32)[:-1],
            columns=np.array(columns, np.int32),
            factors=np.array([factor for row in rows for factor in row.factors], float),
        )

    @property
    def has_goal(self) -> bool:
        return bool(self.matrix.objectives["goal"].any())

    def keep_goal(self, values: Floats) -> None:
        """Demands as much of the concept's goal as these values reach, to the watt-hour."""
        reached_mwh = float(self.matrix.objectives["goal"] @ values) / PER_EUR
        self.model.goal_reached = pyo.Constraint(expr=self.model.goal_mwh >= reached_mwh - 1e-6)

    def refuse_if_infeasible(self, deadline: float) -> None:
        """Raises if the extension leaves no solution, and names its first constraint that does."""
        matrix, first = self.matrix, self._own_count

        def infeasible(row_count: int) -> bool:
            later = np.arange(len(matrix.starts)) >= row_count
            trial = replace(
                matrix,
                row_low=np.where(later, -np.inf, matrix.row_low),
                row_high=np.where(later, np.inf, matrix.row_high),
            )
            trial.solve(matrix.objective({}), time_left(deadline))
            return "infeasible" in trial.status

        last = len(self._constraints)
        if not infeasible(last):
            return
        while first < last:
            middle = (first + last) // 2
            first, last = (first, middle) if infeasible(middle) else (middle + 1, last)
        cause = "the bounds and fixed values that it sets"
        if last > self._own_count:
            cause = f"its constraint {self._constraints[last - 1].name}"
        problem = self._day.problem
        span = problem.slots.describe(np.ones(problem.slots.count, bool), problem.zone)
        raise refusal(self._extension, f"makes the model infeasible: {cause} cannot be met, {span}")

    def write_lp(self, path: Path) -> None:
        """Names that the format cannot tell apart, such as a-b and a_b, get a number."""
        plain, seen = LPFileLabeler(), Counter[str]()

        def labeler(component: Any) -> str:
            seen[label := plain(component)] += 1
            return str(label) if seen[label] == 1 else f"{label}#{seen[label]}"

        with path.open("w", encoding="utf-8", newline="") as file:
            LPWriter().write(self.model, file, labeler=labeler)


def _define_net_power(asset: Block) -> None:
    """Makes every asset's `p_kw` a variable, which an extension can fix or bound."""
    if (net_kw := asset.p_kw).ctype is pyo.Expression:
        asset.del_component(net_kw)
        asset.p_kw = pyo.Var(asset.slots)
        asset.net_power = pyo.Constraint(
            asset.slots, rule=lambda asset, t: asset.p_kw[t] == net_kw[t].expr
        )


def _variables(block: Block) -> list[Any]:
    return list(block.component_data_objects(pyo.Var))


def _by_slot(block: Block, key: Key) -> list[Any]:
    if isinstance(key, str):
        return list(block.component(key).values())
    component, index = block.component(key[0]), key[1]
    return [component[index, t] for t in block.slots]


def _unused(name: str, taken: Container[str]) -> str:
    """Two limits may have one id."""
    while name in taken:
        name += "'"
    return name
