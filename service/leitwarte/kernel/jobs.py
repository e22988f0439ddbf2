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


@dataclass(kw_only=True)
class Job:
    """It never runs twice at once. Runs that are missed coalesce into one; none is skipped."""

    name: str
    work: Work
    alarms: Alarms
    trigger: BaseTrigger | None
    grace_s: float | None
    is_urgent: bool
    is_paused: bool = False
    is_owed: bool = False
    due: datetime | None = None
    task: asyncio.Task[None] | None = None

    def start(self) -> None:
        """Runs it now, or once more after the run that is under way."""
        self.is_owed = True
        if not self.is_paused and (self.task is None or self.task.done()):
            self.task = asyncio.create_task(self._run())

    def resume(self) -> None:
        self.is_paused = False
        if self.is_owed:
            self.start()

    async def _run(self) -> None:
        while self.is_owed and not self.is_paused:
            self.is_owed = False
            with self.alarms.contained(self.name):
                await self.work()


class Jobs:
    def __init__(self, alarms: Alarms) -> None:
        self._alarms = alarms
        self._jobs: list[Job] = []

    def add(
        self,
        name: str,
        work: Work,
        trigger: BaseTrigger | None = None,
        grace_s: float | None = None,
        is_urgent: bool = False,
    ) -> Job:
        """A job with a trigger also runs at the start. One later than `grace_s` is an alarm.

        An urgent job is quick, and goes on while a reload waits for the others.
        """
        job = Job(
            name=name,
            work=work,
            alarms=self._alarms,
            trigger=trigger,
            grace_s=grace_s,
            is_urgent=is_urgent,
        )
        self._jobs.append(job)
        return job

    def start_due(self, now: datetime) -> None:
        for job in self._jobs:
            if job.trigger is None or (job.due is not None and now < job.due):
                continue
            if job.due is not None and job.grace_s is not None:
                late_s = (now - job.due).total_seconds()
                fault = f"the job {job.name} ran {late_s:.0f} s late"
                self._alarms.report(f"job:{job.name}", fault if late_s > job.grace_s else None)
            job.due = job.trigger.get_next_fire_time(None, now + timedelta(milliseconds=1))
            job.start()

    def reschedule(self) -> None:
        """After the clock has jumped, no due time can be trusted."""
        for job in self._jobs:
            job.due = None

    async def idle(self) -> None:
        await _finished(self._jobs)

    async def stop(self, patience_s: float = 0, keep_urgent: bool = False) -> None:
        """No job starts until `resume`. One that takes longer to finish is cut short, and owed."""
        jobs = [job for job in self._jobs if not (keep_urgent and job.is_urgent)]
        for job in jobs:
            job.is_paused = True
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                await _finished(jobs)
        running = [(job, job.task) for job in jobs if job.task]
        for job, task in running:
            job.is_owed |= not task.done()
        await end_tasks(*(task for _, task in running))

    def resume(self) -> None:
        for job in self._jobs:
            job.resume()


async def _finished(jobs: Collection[Job]) -> None:
    while running := [job.task for job in jobs if job.task and not job.task.done()]:
        await asyncio.wait(running)
