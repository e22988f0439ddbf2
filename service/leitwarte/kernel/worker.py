"""A child process for work that may hang, crash, exhaust the memory or hold the interpreter."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")

_MAIN_MODULE = "leitwarte.kernel.worker_main"
_START_DEADLINE_S = 120
_LEAST_MEMORY_BYTES, _MOST_MEMORY_BYTES = 200_000_000, 2_000_000_000
_MEMORY_PER_INPUT_BYTE = 20


class WorkerError(Exception):
    """The child has given no result. The message completes "the work …"."""


class WorkerTimeoutError(WorkerError):
    """It was ended at its deadline."""


class WorkerMemoryError(WorkerError):
    """It has reached its memory limit."""


class WorkerCrashError(WorkerError):
    """It has ended of itself, or was killed."""


def memory_for(input_bytes: int) -> int:
    """A memory limit that grows with the input as it arrived, so that inflating it gains none."""
    return min(_LEAST_MEMORY_BYTES + _MEMORY_PER_INPUT_BYTE * input_bytes, _MOST_MEMORY_BYTES)


class Worker:
    """Runs one call at a time. The child starts on demand, and again after any failure."""

    def __init__(self, module: str, *, report_idle_crash: bool = False) -> None:
        """The child imports `module` before any deadline runs.

        A child that has died between two calls is replaced quietly, unless `report_idle_crash`.
        """
        self._module, self._report_idle_crash = module, report_idle_crash
        self._turn, self._starting = threading.Lock(), threading.Lock()
        self._child: _Child | None = None
        self._closed = False

    def call(
        self, work: partial[Result], *, deadline_s: float, memory_bytes: int | None = None
    ) -> Result:
        """Blocks. Raises what `work` raises, or a `WorkerError`. All must be fit for pickling."""
        with self._turn:
            try:
                child = self._ready_child()
                result, error = child.exchange((work, memory_bytes), deadline_s)
                if isinstance(error, MemoryError):
                    limit = f"{memory_bytes / 1e6:,.0f} MB of " if memory_bytes else "the free "
                    raise WorkerMemoryError(f"needs more than {limit}memory")
            except BaseException:
                self._discard_child()
                raise
        if error is not None:
            raise error
        answer: Result = result
        return answer

    def close(self) -> None:
        """End the child for good, from any thread. A call that is under way fails."""
        with self._starting:
            self._closed, child = True, self._child
        if child:
            child.kill()
        with self._turn:
            self._discard_child()

    def _ready_child(self) -> "_Child":
        if self._child and not self._report_idle_crash and self._child.has_ended():
            self._discard_child()
        if self._child is None:
            with self._starting:
                if self._closed:
                    raise WorkerCrashError("was stopped")
                self._child = _Child(self._module)
            self._child.exchange(None, _START_DEADLINE_S)
        return self._child

    def _discard_child(self) -> None:
        child, self._child = self._child, None
        if child:
            child.close()


class _Child:
    def __init__(self, module: str) -> None:
        # Nothing is ever written to the lifeline: it closes when we end, however we end.
        theirs, self._lifeline = os.pipe()
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", _MAIN_MODULE, module, str(theirs)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[theirs],
            )
        except OSError as error:
            os.close(self._lifeline)
            raise WorkerCrashError(f"could not be started: {error.strerror}") from None
        finally:
            os.close(theirs)
        atexit.register(self.kill)

    def exchange(self, request: object, deadline_s: float) -> Any:
        """Send the request, if there is one, and wait for an answer."""
        process, expired = self._process, threading.Event()
        assert process.stdin is not None and process.stdout is not None

        def expire() -> None:
            expired.set()
            process.kill()

        timer = threading.Timer(deadline_s, expire)
        timer.daemon = True
        timer.start()
        try:
            if request is not None:
                pickle.dump(request, process.stdin)
                process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            status = self.kill()
            if expired.is_set():
                raise WorkerTimeoutError(f"takes more than {deadline_s:g} s") from None
            raise WorkerCrashError(f"crashed (exit status {status})") from None
        finally:
            timer.cancel()

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def kill(self) -> int:
        self._process.kill()
        return self._process.wait()

    def close(self) -> None:
        self.kill()
        atexit.unregister(self.kill)
        os.close(self._lifeline)
        for pipe in (self._process.stdin, self._process.stdout):
            assert pipe is not None
            with suppress(OSError):  # what was not written is not wanted any more
                pipe.close()
