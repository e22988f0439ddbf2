"""Compiles a Pyomo block once, with its inputs symbolic, and fills in numbers with NumPy.

Building a battery's block takes 50 ms, and filling it in well under one. So fleets, backtests and
the daemon's re-plans all go through here.
"""

import math
import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel, Constraint, Expression, Param, Var
from pyomo.repn import generate_standard_repn

from leitwarte.model.slots import Floats
from leitwarte.planning.blocks.objective import PARTS
from leitwarte.planning.blocks.spec import BlockSpec, Key, members_of
from leitwarte.planning.formulas import Formulas
from leitwarte.planning.matrix import Index, Matrix

_DAY = 96  # blocks are compiled for whole days of slots, and then cut
_PYOMO = threading.Lock()  # Pyomo keeps global state while it builds


class Terms(NamedTuple):
    """A linear expression for each slot: the sum of factors times columns over the first axis."""

    columns: Index
    factors: NDArray[Any]


@dataclass(frozen=True, eq=False)
class CompiledBlock:
    """A block as a matrix in which every number is still the place of a formula."""

    formulas: Formulas
    inputs: Mapping[Key, slice]
    column_of: Mapping[Key, Index]
    row_of: Mapping[Key, Index]
    expressions: Mapping[Key, Terms]
    objectives: Mapping[str, Index]
    bounds: Index
    row_bounds: Index
    """Each has the lower ones in its first row, and the upper ones in its second."""
    integer: NDArray[np.int32]
    entries: Index
    """Their rows, their columns and their factors, in the order of the rows."""
    column_slots: Index
    row_slots: Index


def _compile(spec: BlockSpec, slot_count: int) -> CompiledBlock:
    block = ConcreteModel()
    spec.build(block, slot_count)
    inputs, places = {}, dict[int, int]()
    for key, members in members_of(block, Param).items():
        inputs[key] = slice(len(places), len(places) + len(members))
        places |= {id(each): place for place, each in enumerate(members.values(), len(places))}
    formulas = Formulas()
    formula = partial(formulas.add, places=places)
    zero = formula(0)
    variables, column_of, column_slots = _numbered(members_of(block, Var))
    constraints, row_of, row_slots = _numbered(members_of(block, Constraint))
    column = {id(variable): number for number, variable in enumerate(variables)}

    def linear(expression: Any) -> tuple[dict[int, int], Any]:
        """The formula of each column's factor, and the constant."""
        repn = generate_standard_repn(expression, compute_values=False, quadratic=False)
        if not repn.is_linear():
            raise ValueError(f"{spec.define.__name__}: {expression} is not linear")
        pairs = zip(repn.linear_vars, repn.linear_coefs, strict=True)
        return {column[id(variable)]: formula(factor) for variable, factor in pairs}, repn.constant

    def bounds(low: Any, high: Any, constant: Any = 0) -> tuple[int, int]:
        return (
            formula(-math.inf if low is None else low - constant),
            formula(math.inf if high is None else high - constant),
        )

    entries, row_bounds = [], []
    for row, constraint in enumerate(constraints):
        low, body, high = constraint.to_bounded_expression()
        factors, constant = linear(body)
        if fault := _why_uncuttable(row_slots[row], column_slots[list(factors)], slot_count):
            raise ValueError(f"{spec.define.__name__}: {constraint.name} {fault}")
        entries += [(row, number, factor) for number, factor in factors.items()]
        row_bounds.append(bounds(low, high, constant))

    expressions, objectives = {}, {name: np.full(len(variables), zero) for name in PARTS}
    for key, members in members_of(block, Expression).items():
        by_slot, constants = zip(*(linear(each.expr) for each in members.values()), strict=True)
        if key in PARTS:
            objectives[key][list(by_slot[0])] = list(by_slot[0].values())
            continue
        if any(formula(constant) != zero for constant in constants):
            raise ValueError(f"{spec.define.__name__}: the expression {key} has a constant term")
        width = max(map(len, by_slot))
        padded = [[*each.items(), *[(0, zero)] * (width - len(each))] for each in by_slot]
        columns, formula_numbers = np.array(padded, np.int64).reshape(len(by_slot), width, 2).T
        expressions[key] = Terms(columns, formula_numbers)
    column_bounds = [bounds(variable.lower, variable.upper) for variable in variables]
    formulas.close()
    return CompiledBlock(
        formulas=formulas,
        inputs=inputs,
        column_of=column_of,
        row_of=row_of,
        expressions=expressions,
        objectives=objectives,
        bounds=np.array(column_bounds).T,
        row_bounds=np.array(row_bounds, np.int64).reshape(-1, 2).T,
        integer=np.array([variable.is_integer() for variable in variables], np.int32),
        entries=np.array(entries, np.int64).reshape(-1, 3).T,
        column_slots=column_slots,
        row_slots=row_slots,
    )


def _why_uncuttable(slot: int, used_slots: Index, slot_count: int) -> str | None:
    """Why a constraint of this slot would mean something else on a shorter day."""
    latest = used_slots.max(initial=-1)
    if slot >= 0:
        return "refers to a later slot" if latest > slot else None
    # A sum may leave out the first slot, which has none before it.
    if latest == slot_count - 1 and len(set(used_slots[used_slots > 0])) < slot_count - 1:
        return "singles out the last slot, which a shorter plan lacks; mark it with an input"
    return None


def _numbered(
    members: Mapping[Key, Mapping[int | None, Any]],
) -> tuple[list[Any], dict[Key, Index], Index]:
    """All members in a list, each key's places in it, and their slots (-1 for none)."""
    listed, places, slots = list[Any](), {}, []
    for key, by_slot in members.items():
        places[key] = len(listed) + np.arange(len(by_slot))
        listed += by_slot.values()
        slots += [-1 if slot is None else slot for slot in by_slot]
    return listed, places, np.array(slots, np.int64)


def _cut(block: CompiledBlock, slot_count: int) -> CompiledBlock:
    """Without the variables and constraints of later slots."""
    kept, kept_rows = block.column_slots < slot_count, block.row_slots < slot_count
    new_column, new_row = kept.cumsum() - 1, kept_rows.cumsum() - 1
    rows, columns, factors = block.entries
    entries = np.array([new_row[rows], new_column[columns], factors])
    return replace(
        block,
        column_of={key: new_column[each[kept[each]]] for key, each in block.column_of.items()},
        row_of={key: new_row[each[kept_rows[each]]] for key, each in block.row_of.items()},
        expressions={
            key: Terms(new_column[each.columns[:, :slot_count]], each.factors[:, :slot_count])
            for key, each in block.expressions.items()
        },
        objectives={name: each[kept] for name, each in block.objectives.items()},
        bounds=block.bounds[:, kept],
        row_bounds=block.row_bounds[:, kept_rows],
        integer=block.integer[kept],
        entries=entries[:, kept_rows[rows] & kept[columns]],
        column_slots=block.column_slots[kept],
        row_slots=block.row_slots[kept_rows],
    )


@lru_cache(maxsize=256)
def _for_whole_days(signature: Any, slot_count: int) -> CompiledBlock:
    define, structure = signature
    with PauseGC():
        return _compile(BlockSpec(define, inputs={}, structure=dict(structure)), slot_count)


@lru_cache(maxsize=128)
def _compiled(signature: Hashable, slot_count: int) -> CompiledBlock:
    with _PYOMO:
        return _cut(_for_whole_days(signature, _DAY * math.ceil(slot_count / _DAY)), slot_count)


class FilledBlocks:
    """The numbers of a spec's blocks. Each array has a row for each block."""

    def __init__(self, spec: BlockSpec, hours: Floats) -> None:
        self.spec, self.block = spec, _compiled(spec.signature, len(hours))
        block, given = self.block, {"hours": hours, **spec.inputs}
        inputs = np.zeros((spec.count, max(places.stop for places in block.inputs.values())))
        for key, places in block.inputs.items():
            if key not in given:
                raise ValueError(
                    f"{spec.define.__name__}: the input {key} has no value; "
                    f"given are {', '.join(map(str, given))}"
                )
            inputs[:, places][:, : len(hours)] = given[key]
        self._values = block.formulas.evaluate(inputs)
        self.low, self.high = map(self.numbers, block.bounds)
        self.row_low, self.row_high = map(self.numbers, block.row_bounds)
        self.objectives = {name: self.numbers(each) for name, each in block.objectives.items()}
        rows, columns, formulas = block.entries
        used = np.asarray(self._values.any(axis=0))[formulas]
        self.rows, self.columns = rows[used], columns[used].astype(np.int32)
        self.factors = self.numbers(formulas[used])
        self._starts = np.searchsorted(self.rows, np.arange(len(block.row_slots))).astype(np.int32)

    def numbers(self, formulas: Index) -> Floats:
        return self._values.take(formulas, axis=1)

    def relaxation(self, number: int) -> Matrix:
        """One of the blocks by itself, without integers or an objective."""
        return Matrix(
            objectives={},
            low=self.low[number],
            high=self.high[number],
            integer=np.zeros(self.low.shape[1], np.int32),
            row_low=self.row_low[number],
            row_high=self.row_high[number],
            starts=self._starts,
            columns=self.columns,
            factors=self.factors[number],
        )
