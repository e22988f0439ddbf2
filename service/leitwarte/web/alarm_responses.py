"""The answers about alarms."""

from typing import Literal

from leitwarte.model.alarm_settings import Language, Priority, Side
from leitwarte.web.responses import Answer, Texts, Time


class Acknowledgement(Answer):
    by: str
    time: Time
    note: str | None


class Shelf(Answer):
    by: str
    until: Time
    reason: str


class Alarm(Answer):
    """`time` is when it was raised. With the `severity` `error`, it degrades the site."""

    id: int
    key: str
    kind: str
    priority: Priority
    severity: Literal["error", "warning"]
    side: Side
    title: Texts
    message: str
    time: Time
    cleared: Time | None
    active: bool
    unconfirmed: bool
    count: int
    chattering: bool
    acknowledged: Acknowledgement | None
    shelved: Shelf | None


class ActiveAlarm(Alarm):
    """`cause` is the id of the alarm that it follows from."""

    cause: int | None


class AdvisedAlarm(Alarm):
    advice: Texts


class OpenAlarms(Answer):
    groups: list[list[AdvisedAlarm]]
    shelved: list[Alarm]


class AlarmCounts(Answer):
    open: int
    groups: int
    unacknowledged: int
    shelved: int


class AlarmChannel(Answer):
    name: str
    type: str
    priority: Priority
    side: Side
    language: Language
    waiting: int
    last_sent: Time | None
    fault: str | None


class ChannelTest(AlarmChannel):
    delivered: bool
