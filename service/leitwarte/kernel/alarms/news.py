"""What a receiver has yet to hear.

There is no queue that could overflow: the news is the difference between how each condition stands
and what the receiver was last told of it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from leitwarte.kernel.alarms.alarm import Alarm
from leitwarte.kernel.alarms.board import QUIET


class Told(NamedTuple):
    alarm_id: int
    subjects: int
    stands: bool

    @classmethod
    def of(cls, alarm: Alarm, stands: bool) -> "Told":
        return cls(alarm.id, len(alarm.subjects), stands)


@dataclass
class News:
    raised: list[Alarm] = field(default_factory=list)
    """New, or spread to further subjects. Some may have gone again."""
    cleared: list[Alarm] = field(default_factory=list)
    told: dict[str, Told] = field(default_factory=dict)
    """What the receiver knows once it has this."""

    def __bool__(self) -> bool:
        return bool(self.raised or self.cleared)


def news_for(
    told: Mapping[str, Told], alarms: Iterable[Alarm], now: datetime, settle: timedelta
) -> News:
    """An all-clear waits until the condition has stayed away for `settle`."""
    news = News()
    for alarm in alarms:
        last, is_over = told.get(alarm.key), _is_over(alarm, now, settle)
        if last and last.stands:
            if is_over:
                news.cleared.append(replace(alarm))
            elif alarm.shelf or not _has_spread(alarm, last):
                continue
            else:
                news.raised.append(replace(alarm))
        elif alarm.shelf or (last and last.alarm_id == alarm.id and not alarm.active):
            continue
        else:
            news.raised.append(replace(alarm))
            if is_over:
                news.cleared.append(news.raised[-1])
        news.told[alarm.key] = Told.of(alarm, stands=not is_over)
    return news


def passed_over(told: Mapping[str, Told], alarms: Iterable[Alarm]) -> dict[str, Told]:
    """Those that are gone and owe no all-clear, marked so that they never become news."""
    return {
        alarm.key: Told.of(alarm, stands=False)
        for alarm in alarms
        if not alarm.active and not (alarm.key in told and told[alarm.key].stands)
    }


def _is_over(alarm: Alarm, now: datetime, settle: timedelta) -> bool:
    if alarm.cleared is None or alarm.unconfirmed:
        return False
    return abs(now - alarm.cleared) >= (max(QUIET, settle) if alarm.chattering else settle)


def _has_spread(alarm: Alarm, last: Told) -> bool:
    if alarm.id == last.alarm_id:
        return len(alarm.subjects) > last.subjects
    return alarm.active and bool(alarm.subjects)  # it is back, perhaps about others
