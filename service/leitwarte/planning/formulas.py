"""Evaluates many Pyomo expressions over inputs at once, with NumPy."""

import operator
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
from pyomo.core import is_constant, value
from pyomo.core.expr import numeric_expr as expr

from leitwarte.model.slots import Floats

_OPERATIONS: dict[type, Callable[..., Any]] = {
    expr.NPV_SumExpression: lambda *terms: sum(terms),
    expr.NPV_ProductExpression: operator.mul,
    expr.NPV_DivisionExpression: operator.truediv,
    expr.NPV_NegationExpression: operator.neg,
    expr.NPV_PowExpression: operator.pow,
    expr.NPV_MaxExpression: np.maximum,
    expr.NPV_MinExpression: np.minimum,
}
_INPUT = "input"


class Formulas:
    """Expressions that differ only in which inputs they read share a shape, and one evaluation."""

    def __init__(self) -> None:
        self._count = 0
        self._numbers: dict[Hashable, dict[tuple[int, ...], int]] = {}
        self._arrays: list[tuple[Any, Any, Any]] = []

    def add(self, expression: Any, places: Mapping[int, int]) -> int:
        """The expression's column in what `evaluate` returns. `places` are by an input's `id`."""
        reads: list[int] = []
        known = self._numbers.setdefault(_shape(expression, places, reads), {})
        number = known.setdefault(tuple(reads), self._count)
        self._count += number == self._count
        return number

    def close(self) -> None:
        self._arrays = [
            (shape, np.array(list(known), np.int64).T, np.array(list(known.values())))
            for shape, known in self._numbers.items()
        ]
        self._numbers.clear()

    def evaluate(self, inputs: Floats) -> Floats:
        """A row of values for each row of inputs."""
        values = np.empty((len(inputs), self._count))
        with np.errstate(all="ignore"):  # the slots past a short day's end have no inputs
            for shape, reads, numbers in self._arrays:
                values[:, numbers] = _value(shape, (inputs[:, each] for each in reads))
        return values


def _shape(node: Any, places: Mapping[int, int], reads: list[int]) -> Hashable:
    """The tree of operations and numbers. The inputs at its leaves are appended to `reads`."""
    if (place := places.get(id(node))) is not None:
        reads.append(place)
        return _INPUT
    if (operation := _OPERATIONS.get(type(node))) is not None:
        return (operation, *[_shape(each, places, reads) for each in node.args])
    if is_constant(node):
        return float(value(node))
    raise TypeError(f"a block's coefficient must be arithmetic on its inputs, not {node}")


def _value(shape: Any, inputs: Any) -> Any:
    if isinstance(shape, tuple):
        operation, *operands = shape
        return operation(*[_value(each, inputs) for each in operands])
    return next(inputs) if shape is _INPUT else shape
