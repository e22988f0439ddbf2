"""Which conditions stand: one entry when each begins, and one all-clear."""

import logging
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta

from leitwarte.kernel.alarms.alarm import Alarm
from leitwarte.kernel.clock import Clock

log = logging.getLogger(__name__)

KEPT = 1000
LINGER_S = 60  # how long the alarm for a passing event stays
QUIET = timedelta(minutes=10)  # a condition that returns sooner counts as the same trouble
CONFIRM_WITHIN_S = 20 * 60  # some conditions are looked at only once a quarter-hour


class Alarms:
    """In memory only, so that a cycle never waits. `AlarmService` keeps it in the ledger."""

    def __init__(self, clock: Clock, earlier: Iterable[Alarm] = ()) -> None:
        self._clock = clock
        self._warm_at_s = clock.elapsed_s()
        self._doubted_until_s: dict[str, float] = {}
        self._passing_until_s: dict[str, float] = {}
        self._counts: dict[str, int] = {}
        self._recent = {alarm.id: alarm for alarm in earlier}
        self._unsaved: dict[int, Alarm] = {}
        self.active: dict[str, Alarm] = {}
        self.latest = {alarm.key: alarm for alarm in self._recent.values()}
        """The last alarm of every key that has ever been raised."""
        for alarm in self.latest.values():
            if alarm.active:
                alarm.cleared, alarm.unconfirmed = clock.now(), True
                self.changed(alarm)

    def doubt(self, warm_up_s: float) -> None:
        """A new daemon takes over. Until `warm_up_s` has passed, it may just not know of a fault.

        What it reports again is the same alarm, with its acknowledgement.
        """
        self._warm_at_s = self._clock.elapsed_s() + warm_up_s
        for key, alarm in self.latest.items():
            if alarm.active or alarm.unconfirmed:
                alarm.unconfirmed = True
                self._doubted_until_s[key] = self._warm_at_s + CONFIRM_WITHIN_S

    def withdraw(self, key: str) -> None:
        """Nothing watches this condition any longer."""
        if key in self.active or key in self._doubted_until_s:
            self._clear(key)

    def end_doubts(self) -> None:
        for key, until_s in list(self._doubted_until_s.items()):
            if self._clock.elapsed_s() >= until_s:
                self._clear(key)

    def report(self, key: str, fault: str | None, subjects: Collection[str] = ()) -> None:
        """State how a condition stands: what is wrong, or None. Only changes have an effect.

        An alarm that spreads to new `subjects` needs acknowledging again.
        """
        if fault is None:
            if key in self._doubted_until_s and not self.latest[key].kind.known_at_start:
                self._doubted_until_s[key] = self._warm_at_s
            elif key in self.active or key in self._doubted_until_s:
                self._clear(key)
            return
        alarm = self.active.get(key) or self._raise(key, fault)
        if self._doubted_until_s.pop(key, None) is not None:
            alarm.unconfirmed = False
            self.changed(alarm)
        if not alarm.subjects.issuperset(subjects):
            alarm.subjects, alarm.acknowledgement = alarm.subjects.union(subjects), None
            self.changed(alarm)
        if fault != alarm.message:
            alarm.message = fault
            self.changed(alarm)

    def report_passing(self, key: str, fault: str) -> None:
        """Raise an alarm for something that is over as soon as it has happened."""
        self._passing_until_s[key] = self._clock.elapsed_s() + LINGER_S
        self.report(key, fault)

    def report_rise(self, key: str, count: int, fault: str) -> None:
        """Likewise, whenever a count of such events has risen."""
        if count > self._counts.get(key, 0):
            self.report_passing(key, fault)
        self._counts[key] = count

    def end_passing(self) -> None:
        for key, until_s in list(self._passing_until_s.items()):
            if self._clock.elapsed_s() >= until_s:
                del self._passing_until_s[key]
                self.report(key, None)

    def _raise(self, key: str, fault: str) -> Alarm:
        now, last = self._clock.now(), self.latest.get(key)
        repeats = last.count if last and last.cleared and now - last.cleared < QUIET else 0
        if last and last.unconfirmed:
            alarm = last
        elif last and last.chattering and repeats:
            alarm = last
            alarm.count, alarm.acknowledgement = repeats + 1, None
        else:
            number = next(reversed(self._recent), 0) + 1
            shelf = last.shelf if last else None
            alarm = Alarm(number, key, fault, now, count=repeats + 1, shelf=shelf)
            self.latest[key] = self._recent[number] = alarm
            self._recent.pop(number - KEPT, None)
            self._unsaved.pop(number - KEPT, None)
        if alarm is not last or alarm.unconfirmed:
            log.warning(fault, extra={"alarm": key})
        alarm.cleared, alarm.unconfirmed = None, False
        self.active[key] = alarm
        self.changed(alarm)
        return alarm

    def _clear(self, key: str) -> None:
        alarm = self.latest[key]
        if self.active.pop(key, None):
            alarm.cleared = self._clock.now()
        self._doubted_until_s.pop(key, None)
        alarm.unconfirmed = False
        if not alarm.chattering:
            log.info("all clear", extra={"alarm": key})
        self.changed(alarm)

    @contextmanager
    def contained(self, function: str) -> Iterator[None]:
        """Turn a defect in one function into an alarm, so that the others still run."""
        key = f"function:{function}"
        try:
            yield
        except Exception as error:
            if key not in self.active:
                log.exception("a function failed", extra={"function": function})
            self.report(key, f"{function} failed: {error!r}")
        else:
            self.report(key, None)

    def newest_first(self) -> list[Alarm]:
        alarms = self._recent | {alarm.id: alarm for alarm in self.latest.values()}
        return [alarms[number] for number in sorted(alarms, reverse=True)]

    def changed(self, alarm: Alarm) -> None:
        self._unsaved[alarm.id] = alarm

    def unsaved(self) -> list[Alarm]:
        return [replace(alarm) for alarm in self._unsaved.values()]

    def mark_saved(self, saved: Iterable[Alarm]) -> None:
        for alarm in saved:
            if self._unsaved.get(alarm.id) == alarm:
                del self._unsaved[alarm.id]
