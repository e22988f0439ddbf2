"""One deadline for a whole exchange over blocking sockets.

A socket's own timeout begins anew with every byte, so a peer that drips can hold it for ever.
"""

import socket
import threading
from contextlib import suppress
from contextvars import ContextVar
from types import TracebackType

_in_force: ContextVar[tuple["Deadline", ...]] = ContextVar("deadlines", default=())


class Deadline:
    """A block whose watched sockets are shut down when its time is up.

    It then raises `TimeoutError`, also if the block took the cut for the end of an answer.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._timer = threading.Timer(seconds, self._expire)
        self._timer.daemon = True
        self._lock = threading.Lock()
        self._sockets: list[socket.socket] = []
        self._expired = False

    def __enter__(self) -> None:
        self._timer.start()
        self._mark = _in_force.set((*_in_force.get(), self))

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        _in_force.reset(self._mark)
        self._timer.cancel()
        with self._lock:
            while self._sockets:
                self._sockets.pop().close()
        if self._expired and (error is None or isinstance(error, Exception)):
            raise TimeoutError(f"no complete answer in {self._seconds:g} s") from None

    def _watch(self, connection: socket.socket) -> None:
        with self._lock:  # a duplicate, because TLS takes the original's descriptor away
            self._sockets.append(
                socket.fromfd(connection.fileno(), connection.family, connection.type)
            )
        if self._expired:
            self._expire()

    def _expire(self) -> None:
        with self._lock:
            self._expired = True
            for each in self._sockets:
                with suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)


def watched(connection: socket.socket) -> socket.socket:
    """Put a connected socket under the deadlines that are in force in this thread."""
    for deadline in _in_force.get():
        deadline._watch(connection)
    return connection
