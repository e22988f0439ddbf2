"""The threads and the child process that keep slow work away from control."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from functools import partial

import psutil
import pytest

from leitwarte.features.trading.solver import Solver
from leitwarte.kernel.threads import BusyError, Threads
from leitwarte.kernel.worker import (
    Worker,
    WorkerCrashError,
    WorkerMemoryError,
    WorkerTimeoutError,
)
from leitwarte.planning.errors import NoPlanError
from tests.support.basics import until, wait_for


async def test_calls_on_one_thread_keep_their_order():
    threads, done = Threads("test", 1), []
    await asyncio.gather(*(threads.run(done.append, number) for number in range(200)))
    assert done == list(range(200))


async def test_a_full_queue_refuses_and_what_was_given_up_is_never_run():
    threads = Threads("test", 1, most_waiting=2, deadline_s=0.1)
    release, done = threading.Event(), []
    calls = [threads.run(release.wait), *(threads.run(done.append, n) for n in range(3))]
    errors = await asyncio.gather(*calls, return_exceptions=True)
    assert all(isinstance(each, BusyError) for each in errors)
    assert list(map(str, errors)) == 3 * ["test: no answer in 0.1 s"] + [
        "test: 2 are waiting already"
    ]
    threads.deadline_s = None
    release.set()
    await threads.run(done.append, "later")
    assert done == ["later"]


def has_ended(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


def pid_of(worker):
    return worker.call(partial(os.getpid), deadline_s=30)


@pytest.mark.parametrize(
    ("work", "deadline_s", "error", "message"),
    [
        (partial(time.sleep, 600), 0.1, WorkerTimeoutError, r"takes more than 0\.1 s"),
        (partial(bytearray, 200_000_000), 30, WorkerMemoryError, "more than 50 MB of memory"),
        (partial(os._exit, 3), 30, WorkerCrashError, "exit status 3"),
    ],
)
def test_a_child_that_fails_is_ended_and_replaced(work, deadline_s, error, message):
    with closing(Worker("json")) as worker:
        first = pid_of(worker)
        with pytest.raises(error, match=message):
            worker.call(work, deadline_s=deadline_s, memory_bytes=50_000_000)
        assert has_ended(first)
        second = pid_of(worker)
    assert has_ended(second)


def test_the_child_outlasts_an_error_of_the_work_and_is_replaced_if_it_dies_idle():
    with closing(Worker("json")) as worker:
        first = pid_of(worker)
        with pytest.raises(ValueError, match="invalid literal"):
            worker.call(partial(int, "x"), deadline_s=30)
        assert pid_of(worker) == first
        os.kill(first, signal.SIGKILL)
        wait_for(lambda: has_ended(first))
        assert pid_of(worker) != first


def test_a_child_that_holds_its_interpreter_ends_with_a_killed_parent(tmp_path):
    began = tmp_path / "began"
    endless = f"open({str(began)!r}, 'w').close(); sum(range(10**15))"
    script = (
        "from functools import partial; from leitwarte.kernel.worker import Worker;"
        f"Worker('json').call(partial(exec, {endless!r}), deadline_s=600)"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as parent:
        wait_for(began.exists)
        (child,) = psutil.Process(parent.pid).children()
        parent.kill()
    try:
        wait_for(lambda: has_ended(child.pid))
    finally:
        with suppress(psutil.NoSuchProcess):
            child.kill()


async def test_the_solver_names_a_hang_and_leaves_no_child_when_it_is_cancelled():
    known = set(psutil.Process().children())
    solver = Solver(deadline_s=0.2)
    solving = asyncio.create_task(solver.solve(Endless(), effort=None))
    await until(lambda: set(psutil.Process().children()) - known)
    solving.cancel()
    await asyncio.gather(solving, return_exceptions=True)
    assert set(psutil.Process().children()) <= known
    with pytest.raises(NoPlanError, match=r"the solver hung: no answer in 0\.2 s"):
        await solver.solve(Endless(), effort=None)
    assert set(psutil.Process().children()) <= known


class Endless:
    """A problem on which the child hangs as it receives it."""

    def __reduce__(self):
        return time.sleep, (600,)
