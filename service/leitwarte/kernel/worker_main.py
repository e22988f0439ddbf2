"""A worker's process: calls on standard input, results or errors on standard output."""

import fcntl
import importlib
import logging
import os
import pickle
import resource
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

import psutil


def _end_with_the_parent(lifeline: int) -> None:
    """The kernel ends us when the pipe closes, even amid a call that holds the interpreter."""
    signal.signal(signal.SIGIO, signal.SIG_DFL)
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


@contextmanager
def _memory_limit(more_bytes: int | None) -> Iterator[None]:
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    if more_bytes is not None:
        wanted = psutil.Process().memory_info().vms + more_bytes
        if soft == resource.RLIM_INFINITY or wanted < soft:
            resource.setrlimit(resource.RLIMIT_AS, (wanted, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))


def _outcome(
    work: Callable[[], object], memory_bytes: int | None
) -> tuple[object, Exception | None]:
    try:
        with _memory_limit(memory_bytes):
            return work(), None
    except MemoryError:
        return None, MemoryError()
    except Exception as error:
        try:
            return None, pickle.loads(pickle.dumps(error))
        except Exception:
            return None, RuntimeError(repr(error))


def _send(pipe: BinaryIO, answer: object) -> None:
    pickle.dump(answer, pipe)
    pipe.flush()


def main(module: str, lifeline: int) -> None:
    _end_with_the_parent(lifeline)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the daemon, which then ends us
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # some libraries abort at the memory limit
    os.nice(5)
    logging.disable(logging.WARNING)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # libraries print
    importlib.import_module(module)
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), answers:  # the daemon is gone
        _send(answers, "ready")
        while True:
            _send(answers, _outcome(*pickle.load(sys.stdin.buffer)))


if __name__ == "__main__":
    main(module=sys.argv[1], lifeline=int(sys.argv[2]))
