"""Work beside the cycle: APScheduler's triggers, judged against the daemon's own clock."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.interval import IntervalTrigger

from leitwarte.kernel.alarms import Alarms
from leitwarte_adapters.tasks import end_tasks

Work = Callable[[], Awaitable[None]]

_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)


def every(seconds: float, offset_s: float = 0) -> BaseTrigger:
    """At whole multiples of `seconds` on the clock, plus the offset."""
    start = _EPOCH + timedelta(seconds=offset_s)
    return IntervalTrigger(seconds=seconds, start_date=start, timezone=UTC)


@dataclass
class _Job:
    work: Work
    trigger: BaseTrigger | None
    grace_s: float | None
    is_urgent: bool
    is_paused: bool = False
    due: datetime | None = None
    task: asyncio.Task[None] | None = None
    again: bool = False


class Jobs:
    """A job never runs twice at once. Runs that are missed coalesce into one; none is skipped."""

    def __init__(self, alarms: Alarms) -> None:
        self._alarms = alarms
        self._jobs: dict[str, _Job] = {}

    def add(
        self,
        name: str,
        work: Work,
        trigger: BaseTrigger | None = None,
        grace_s: float | None = None,
        is_urgent: bool = False,
    ) -> None:
        """A job with a trigger also runs at the start. One later than `grace_s` is an alarm.

        An urgent job is quick, and goes on while a reload waits for the others.
        """
        self._jobs[name] = _Job(work, trigger, grace_s, is_urgent)

    def start_due(self, now: datetime) -> None:
        for name, job in self._jobs.items():
            if job.trigger is None or (job.due is not None and now < job.due):
                continue
            if job.due is not None and job.grace_s is not None:
                late_s = (now - job.due).total_seconds()
                fault = f"the job {name} ran {late_s:.0f} s late" if late_s > job.grace_s else None
                self._alarms.report(f"job:{name}", fault)
            job.due = job.trigger.get_next_fire_time(None, now + timedelta(milliseconds=1))
            self.start(name)

    def start(self, name: str) -> None:
        """Run a job now, or once more after the run that is under way."""
        job = self._jobs[name]
        job.again = True
        if not job.is_paused and (job.task is None or job.task.done()):
            job.task = asyncio.create_task(self._run(name, job))

    def reschedule(self) -> None:
        """After the clock has jumped, no due time can be trusted."""
        for job in self._jobs.values():
            job.due = None

    async def idle(self) -> None:
        await _finished(self._jobs.values())

    async def stop(self, patience_s: float = 0, keep_urgent: bool = False) -> None:
        """No job starts until `resume`. One that takes longer to finish is cut short, and owed."""
        jobs = [job for job in self._jobs.values() if not (keep_urgent and job.is_urgent)]
        for job in jobs:
            job.is_paused = True
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                await _finished(jobs)
        running = [(job, job.task) for job in jobs if job.task]
        for job, task in running:
            job.again |= not task.done()
        await end_tasks(*(task for _, task in running))

    def resume(self, names: Collection[str] | None = None) -> None:
        """All jobs, or only those named."""
        for name in self._jobs if names is None else names:
            self._jobs[name].is_paused = False
            if self._jobs[name].again:
                self.start(name)

    async def _run(self, name: str, job: _Job) -> None:
        while job.again and not job.is_paused:
            job.again = False
            with self._alarms.contained(name):
                await job.work()


async def _finished(jobs: Collection[_Job]) -> None:
    while running := [job.task for job in jobs if job.task and not job.task.done()]:
        await asyncio.wait(running)
