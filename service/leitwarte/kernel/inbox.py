"""Messages that must each take effect once: calls, series and peers' messages."""

from collections import Counter, defaultdict, deque
from collections.abc import Awaitable, Callable
from datetime import datetime
from functools import partial
from typing import NamedTuple

from leitwarte.kernel.clock import Clock
from leitwarte.kernel.jobs import Job, Jobs


class Message(NamedTuple):
    subject: str
    """What its topic says, such as a series' name or the sender."""
    payload: bytes
    retained: bool
    arrived: datetime


Handler = Callable[[Message], Awaitable[None]]

MOST_WAITING_BYTES = 64 * 1024 * 1024  # of each kind
_LEAST_BYTES = 16 * 1024  # what a small message counts as, which bounds their number too


class _Queue:
    def __init__(self) -> None:
        self.messages: deque[Message] = deque()
        self._bytes = 0

    def put(self, message: Message) -> bool:
        """False if there is no room."""
        if has_room := self._bytes < MOST_WAITING_BYTES:
            self.messages.append(message)
            self._bytes += max(len(message.payload), _LEAST_BYTES)
        return has_room

    def drop_first(self) -> None:
        self._bytes -= max(len(self.messages.popleft().payload), _LEAST_BYTES)


class Inbox:
    """A queue for each kind of message, so that a slow kind holds up no other.

    The queues outlast a reload. A message stays in its queue until it has been dealt with, so a
    handler that is cut short sees it again, and must not act on it twice.
    """

    def __init__(self, clock: Clock, jobs: Jobs, before: "Inbox | None" = None) -> None:
        self._clock, self._jobs = clock, jobs
        self._queues: dict[str, _Queue] = before._queues if before else defaultdict(_Queue)
        self._workers: dict[str, Job] = {}
        self.refused: Counter[str] = before.refused if before else Counter()
        """By kind, how many have found their queue full."""

    def open(
        self, kind: str, handle: Handler, is_urgent: bool = True
    ) -> Callable[[str, bytes, bool], None]:
        """Returns what takes in a message: its subject, its payload, and whether it is retained."""

        def receive(subject: str, payload: bytes, retained: bool) -> None:
            if not self._queues[kind].put(Message(subject, payload, retained, self._clock.now())):
                self.refused[kind] += 1
            self._workers[kind].start()

        work = partial(self._work_off, kind, handle)
        self._workers[kind] = self._jobs.add(kind, work, is_urgent=is_urgent)
        return receive

    def start_waiting(self) -> None:
        """Takes up what has come in for another daemon, or while the jobs were stopped."""
        for kind, worker in self._workers.items():
            if self._queues[kind].messages:
                worker.start()

    async def finish(self) -> None:
        """At the end, when all jobs have stopped: the broker counts what waits as delivered."""
        for worker in self._workers.values():
            worker.resume()
        await self._jobs.idle()

    async def _work_off(self, kind: str, handle: Handler) -> None:
        queue = self._queues[kind]
        if not queue.messages:
            return
        try:
            await handle(queue.messages[0])
        except Exception:  # a defect, which must not block the queue for ever
            self._pass_on(kind)
            raise
        self._pass_on(kind)

    def _pass_on(self, kind: str) -> None:
        self._queues[kind].drop_first()
        if self._queues[kind].messages:
            self._workers[kind].start()
