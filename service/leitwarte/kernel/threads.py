"""Threads for blocking work, kept apart so that nothing urgent queues behind something slow.

asyncio's default executor belongs to control: planning, the grid's look-ahead and clearing.
Requests, deliveries and notices never use it.
"""

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_Call = tuple[Future[Any], Callable[[], Any]]


class BusyError(Exception):
    """Too much work of one kind waits, or it has taken too long. It may be asked for again."""


class Threads:
    """A queue of blocking calls, with threads that serve nothing else and end when it is empty."""

    def __init__(
        self,
        name: str,
        count: int,
        *,
        most_waiting: int | None = None,
        deadline_s: float | None = None,
        expendable: bool = False,
    ) -> None:
        """`deadline_s` includes the wait. The process may end in the midst of `expendable` work."""
        self.name, self.count = name, count
        self.most_waiting, self.deadline_s = most_waiting, deadline_s
        self._expendable = expendable
        self._lock = threading.Lock()
        self._waiting: deque[_Call] = deque()
        self._running = 0

    async def run(
        self, work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        """Raises `BusyError` beyond the bounds. A call that is given up before its turn is void."""
        future: Future[Result] = Future()
        call = future, partial(work, *args, **kwargs)
        self._submit(call)
        try:
            async with asyncio.timeout(self.deadline_s) as deadline:
                return await asyncio.wrap_future(future)
        except TimeoutError:
            if not deadline.expired():
                raise
            raise BusyError(f"{self.name}: no answer in {self.deadline_s:g} s") from None
        finally:
            if future.cancel():
                with self._lock, suppress(ValueError):
                    self._waiting.remove(call)

    def _submit(self, call: _Call) -> None:
        with self._lock:
            if self._running < self.count:
                threading.Thread(
                    target=self._serve, args=([call],), name=self.name, daemon=self._expendable
                ).start()
                self._running += 1
            elif self.most_waiting is None or len(self._waiting) < self.most_waiting:
                self._waiting.append(call)
            else:
                raise BusyError(f"{self.name}: {len(self._waiting)} are waiting already")

    def _serve(self, turn: list[_Call]) -> None:
        while True:
            _carry_out(*turn.pop())
            with self._lock:
                if not self._waiting:
                    self._running -= 1
                    return
                turn.append(self._waiting.popleft())


def _carry_out(future: Future[Result], work: Callable[[], Result]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


STOP_THREAD = Threads("stop", 1)
"""Stores the emergency stop, and nothing else."""
LEDGER_THREAD = Threads("ledger", 1)
"""Writes to the ledger, in the order in which they were asked for."""
CALL_THREAD = Threads("calls", 1)
"""Checks a grid operator's calls and shares them out."""
HISTORY_THREAD = Threads("history", 1)
"""Writes to the history, and thins it."""
DECISIONS_THREAD = Threads("decisions", 1)
"""Writes the record of decisions, which must not wait for a history server."""
SERIES_THREADS = Threads("series", 2)
"""Store the series that have arrived, and derive forecasts from them."""
DELIVERY_THREADS = Threads("deliveries", 2, expendable=True)
"""Parse uploads, messages and watched files. Each of these ways in bounds its own queue."""
HISTORY_READS = Threads("reads of the history", 3, most_waiting=32, deadline_s=45, expendable=True)
"""For requests that read the history, whose server may hang."""
REQUEST_THREADS = Threads("requests", 2, most_waiting=128, deadline_s=60, expendable=True)
"""For all other slow work of requests that only read. More would crowd the cycle's interpreter."""
