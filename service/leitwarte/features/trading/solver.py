"""Solves in a child process, so that a slow, hung or crashed solver cannot touch the cycle."""

import asyncio
from functools import partial

from leitwarte.kernel.threads import Threads
from leitwarte.kernel.worker import Worker, WorkerError, WorkerTimeoutError
from leitwarte.model.plan import Plan
from leitwarte.planning.errors import NoPlanError
from leitwarte.planning.problem import Effort, Problem

WORKER_MODULE = "leitwarte.features.trading.solver_worker"


class Solver:
    """One problem at a time. The child is started on demand, and again after any failure."""

    def __init__(self, deadline_s: float) -> None:
        self.deadline_s = deadline_s
        self._worker: Worker | None = None
        self._threads = Threads("solver", 2, expendable=True)  # one waits, and one can stop it

    async def solve(self, problem: Problem, effort: Effort) -> Plan:
        """The plan, or a `NoPlanError` that names the cause."""
        self._worker = self._worker or Worker(WORKER_MODULE, report_idle_crash=True)
        # Half the time is for the search, the rest for building and checking.
        work = partial(_solve_in_the_child, problem, effort, search_s=self.deadline_s / 2)
        try:
            return await self._threads.run(self._worker.call, work, deadline_s=self.deadline_s)
        except WorkerTimeoutError:
            raise NoPlanError(f"the solver hung: no answer in {self.deadline_s:g} s") from None
        except WorkerError as error:
            raise NoPlanError(f"the solver {error}") from None
        except asyncio.CancelledError:
            await self.stop()
            raise

    async def stop(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            await asyncio.shield(self._threads.run(worker.close))


def _solve_in_the_child(problem: Problem, effort: Effort, search_s: float) -> Plan:
    from leitwarte.features.trading.solver_worker import solve

    try:
        return solve(problem, effort, search_s)
    except NoPlanError:
        raise
    except Exception as error:
        raise NoPlanError(f"the solver failed: {error!r}") from None


async def solve_once(problem: Problem, effort: Effort, deadline_s: float) -> Plan:
    solver = Solver(deadline_s)
    try:
        return await solver.solve(problem, effort)
    finally:
        await solver.stop()
