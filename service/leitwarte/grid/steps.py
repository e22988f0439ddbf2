"""Computations that hand their slow parts to the caller, who may run those on another thread."""

from collections.abc import Callable, Generator
from concurrent.futures import Future
from typing import TypeAlias, TypeVar

Result = TypeVar("Result")

Work: TypeAlias = Callable[[], None]
"""A slow part. It raises nothing, and a second call does nothing."""

Steps: TypeAlias = Generator[Work, None, Result]
"""A computation that yields each slow part, and may be resumed once that has been called."""


def slow(compute: Callable[[], Result]) -> Steps[Result]:
    """`yield from slow(f)` returns or raises what `f()` does. `f` may change only caches."""
    outcome: Future[Result] = Future()

    def work() -> None:
        if not outcome.done():
            try:
                outcome.set_result(compute())
            except Exception as error:
                outcome.set_exception(error)

    yield work
    return outcome.result(timeout=0)


def at_once(steps: Steps[None]) -> None:
    """Runs a computation to its end, slow parts included."""
    for work in steps:
        work()
