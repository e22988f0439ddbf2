"""Parses what is delivered to a running daemon, within bounds of memory and time."""

from functools import partial
from typing import TypeVar

from leitwarte.kernel.worker import Worker, WorkerCrashError, WorkerError, memory_for
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.files import ReadOptions, SeriesData, is_small_table, parse_series

Result = TypeVar("Result")

DEADLINE_S = 60.0
MOST_POINTS = 600_000  # a year of minutes, or 17 years of quarter-hours

_PARSER = Worker(__name__)


def parse_delivery(content: bytes, origin: str, options: ReadOptions) -> SeriesData:
    """Like `parse_series`, but in a child process unless it is a small plain table. Blocks."""
    if is_small_table(content):
        return parse_series(content, origin, options)
    work = partial(_parse_in_the_child, content, origin, options)
    return parse_within_bounds(work, origin=origin, size_bytes=len(content))


def parse_within_bounds(work: partial[Result], *, origin: str, size_bytes: int) -> Result:
    """Run a parser in the child process. Passing a bound is a `BadInputError`. Blocks."""
    memory_bytes = memory_for(size_bytes)
    try:
        return _PARSER.call(work, deadline_s=DEADLINE_S, memory_bytes=memory_bytes)
    except WorkerCrashError as error:  # the reader of workbooks aborts when memory runs out
        cause = f"{error}, perhaps at its limit of {memory_bytes / 1e6:,.0f} MB of memory"
    except WorkerError as error:
        cause = f"{error}; send less at a time, or unpack it first"
    raise BadInputError(f"{origin}: reading it {cause}")


def _parse_in_the_child(content: bytes, origin: str, options: ReadOptions) -> SeriesData:
    data = parse_series(content, origin, options)
    if len(data.values) > MOST_POINTS:
        raise BadInputError(f"{origin}: exceeds the limit of {MOST_POINTS:,} values in a delivery")
    return data
