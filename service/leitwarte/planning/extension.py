"""Runs a site's own `extend(model, problem)`, and reads what it has added as linear rows."""

import inspect
import io
import math
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from types import ModuleType
from typing import Any, NamedTuple

from pyomo import core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.repn import generate_standard_repn

from leitwarte.model.extension import Extension
from leitwarte.planning.errors import SetupError
from leitwarte.planning.problem import Problem

_MODULE = "leitwarte_extension"
_LINEAR_KINDS = {
    pyo.Block,
    pyo.Set,
    pyo.SetOf,
    pyo.RangeSet,
    pyo.Param,
    pyo.Suffix,
    pyo.Var,
    pyo.Expression,
    pyo.Constraint,
    pyo.Objective,
}


def refusal(extension: Extension | None, cause: str) -> SetupError:
    return SetupError(f"planning.extend: {extension} {cause}")


@contextmanager
def blamed_on(extension: Extension, hint: str = "") -> Iterator[None]:
    """Turns any failure into the extension's, with its line. What it prints goes to stderr."""
    try:
        with redirect_stdout(sys.stderr), LoggingIntercept(io.StringIO(), "pyomo"):
            yield
    except SetupError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(extension.file)]
        place = f" in line {lines[-1]}" if lines else ""
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:500]
        raise refusal(extension, f"fails{place}: {cause}{hint}") from None


def load_extension(extension: Extension) -> Callable[[Any, Problem], object]:
    """Runs the file as it was when the site was read, and returns its function."""
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(extension.file)
    with blamed_on(extension):
        exec(compile(extension.source, extension.file, "exec"), vars(module))
    function: Callable[[Any, Problem], object] | None = vars(module).get(extension.function)
    if not callable(function):
        raise refusal(extension, f"is not there: the file has no function {extension.function}")
    try:
        inspect.signature(function).bind("model", "problem")
    except TypeError:
        raise refusal(extension, "must take two arguments, the model and the problem") from None
    if inspect.isgeneratorfunction(function) or inspect.iscoroutinefunction(function):
        raise refusal(extension, "must be a plain function, without yield or async")
    return function


def apply_extension(extension: Extension, model: Any, problem: Problem, hint: str = "") -> None:
    function = load_extension(extension)
    with blamed_on(extension, hint):
        returned = function(model, problem)
    unattached = isinstance(returned, pyo.Constraint) and returned.parent_block() is None
    if unattached or isinstance(returned, RelationalExpression):
        raise refusal(extension, "returns a constraint; it must add it to the model instead")
    for kind in model.collect_ctypes(active=True) - _LINEAR_KINDS:
        raise refusal(extension, f"adds a {kind.__name__}; only linear constraints can be planned")


class Row(NamedTuple):
    """low ≤ Σ factor · variable ≤ high"""

    variables: Sequence[Any]
    factors: Sequence[float]
    low: float
    high: float


def linear(expression: Any, name: Any, extension: Extension | None) -> Any:
    """Pyomo's linear form of an expression, in which fixed variables are constants."""
    try:
        repn = generate_standard_repn(expression, quadratic=False)
    except (ValueError, ArithmeticError) as error:  # such as a parameter without a value
        raise refusal(extension, f"leaves {name} without a value: {error}") from None
    if not repn.is_linear():
        raise refusal(extension, f"makes {name} nonlinear; only linear models can be planned")
    if not math.isfinite(sum(repn.linear_coefs, repn.constant)):
        raise refusal(extension, f"puts a number into {name} that is not finite")
    return repn


def rows_of(constraints: Iterable[Any], extension: Extension | None) -> Iterator[Row]:
    for constraint in constraints:
        low, body, high = constraint.to_bounded_expression()
        repn = linear(body, constraint, extension)
        low, high = (
            open_end if bound is None else pyo.value(bound, exception=False)
            for bound, open_end in ((low, -math.inf), (high, math.inf))
        )
        if low is None or high is None or not (low < math.inf and high > -math.inf):
            raise refusal(extension, f"gives {constraint} a bound that is no number")
        yield Row(repn.linear_vars, repn.linear_coefs, low - repn.constant, high - repn.constant)


def bounds_of(variable: Any) -> tuple[float, float]:
    """A fixed value narrows the bounds, and never widens them."""
    low, high = variable.bounds
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if variable.fixed and variable.value is not None:
        return max(variable.value, low), min(variable.value, high)
    return low, high
