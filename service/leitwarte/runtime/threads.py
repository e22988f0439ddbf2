"""Threads for blocking work, kept apart so that nothing urgent queues behind something slow."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Threads:
    """A queue of blocking calls, with threads that serve nothing else."""

    def __init__(self, name: str, count: int) -> None:
        self._executor = ThreadPoolExecutor(count, thread_name_prefix=name)

    async def run(
        self, work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        call = partial(work, *args, **kwargs)
        return await asyncio.get_running_loop().run_in_executor(self._executor, call)


STOP_THREAD = Threads("stop", 1)
"""Stores the emergency stop, and nothing else."""
LEDGER_THREAD = Threads("ledger", 1)
"""Writes to the ledger, in the order in which they were asked for."""
HISTORY_THREAD = Threads("history", 1)
"""Writes to the history, and thins it."""
