"""Alarms by their likely cause, so that one fault reads as one."""

from collections.abc import Iterable

from leitwarte.kernel.alarms.alarm import Alarm


def by_cause(alarms: Iterable[Alarm]) -> list[list[Alarm]]:
    """Each group begins with its cause. Those that stand come first, then the most urgent."""
    ordered = sorted(alarms, key=lambda alarm: (not alarm.active, alarm.kind.urgency, alarm.id))
    first_of: dict[str, Alarm] = {}
    for alarm in ordered:
        first_of.setdefault(alarm.kind_name, alarm)

    def root(alarm: Alarm) -> Alarm:
        for name in alarm.kind.caused_by:
            cause = first_of.get(name)
            if cause and _may_explain(cause, alarm):
                return root(cause)
        first = first_of[alarm.kind_name]  # many of one kind are one group
        return alarm if first is alarm else root(first)

    groups: dict[int, list[Alarm]] = {}
    for alarm in ordered:
        cause = root(alarm)
        group = groups.setdefault(cause.id, [cause])
        if alarm is not cause:
            group.append(alarm)
    return list(groups.values())


def _may_explain(cause: Alarm, effect: Alarm) -> bool:
    """A cause that has gone explains nothing that still stands, or that came later."""
    if cause.cleared is None:
        return True
    return effect.cleared is not None and effect.raised <= cause.cleared
