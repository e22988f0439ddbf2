"""Runs a command that starts other processes, so that it always cleans up after itself."""

import asyncio
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

import typer

from leitwarte.cli.output import tell
from leitwarte_sim.bench.errors import BenchError

Result = TypeVar("Result")


def run_until_interrupted(work: Coroutine[Any, Any, Result]) -> Result:
    """Ctrl-C and SIGTERM cancel the work. Unless it takes that as its end, the status is 130."""

    async def guarded() -> Result:
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # Only once: a second signal must not cut short the release of a device.
            asyncio.get_running_loop().add_signal_handler(
                number, lambda: task.cancelling() or task.cancel()
            )
        return await task

    try:
        return asyncio.run(guarded())
    except asyncio.CancelledError:
        raise typer.Exit(130) from None
    except BenchError as error:
        tell(str(error))
        raise typer.Exit(1) from None
