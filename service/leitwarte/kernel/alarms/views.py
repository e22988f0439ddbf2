"""The alarms as one reader may see them. Without `sees_grid`, the grid side's do not exist."""

from collections.abc import Iterable

from leitwarte.kernel.alarms.alarm import Alarm
from leitwarte.kernel.alarms.board import Alarms
from leitwarte.kernel.alarms.groups import by_cause
from leitwarte.model.alarm_settings import PRIORITIES, Priority
from leitwarte.model.fields import Json


def visible(alarms: Iterable[Alarm], sees_grid: bool) -> list[Alarm]:
    return [alarm for alarm in alarms if alarm.kind.is_for(sees_grid)]


def status(alarms: Alarms, sees_grid: bool) -> Json:
    """The alarms' part of the site's status."""
    latest = visible(alarms.latest.values(), sees_grid)
    listed = [alarm for alarm in latest if alarm.is_open]
    groups = by_cause(listed)
    causes = {alarm.id: group[0].id for group in groups for alarm in group[1:]}
    active = visible(reversed(alarms.active.values()), sees_grid)
    return {
        "alarms": len(active),
        "active_alarms": [
            alarm.as_json(sees_grid) | {"cause": causes.get(alarm.id)} for alarm in active
        ],
        "alarm_counts": {
            "open": len(listed),
            "groups": len(groups),
            "unacknowledged": sum(not alarm.acknowledgement for alarm in listed),
            "shelved": sum(bool(alarm.shelf) for alarm in latest),
        },
    }


def open_groups(alarms: Alarms, sees_grid: bool) -> list[list[Json]]:
    listed = (alarm for alarm in visible(alarms.latest.values(), sees_grid) if alarm.is_open)
    return [
        [alarm.as_json(sees_grid) | {"advice": alarm.kind.advice} for alarm in group]
        for group in by_cause(listed)
    ]


def shelved(alarms: Alarms, sees_grid: bool) -> list[Json]:
    latest = visible(alarms.latest.values(), sees_grid)
    return [alarm.as_json(sees_grid) for alarm in latest if alarm.shelf]


def counts(alarms: Alarms) -> dict[str, dict[Priority, int]]:
    """By state and priority, of both sides."""
    latest = alarms.latest.values()
    chosen = {
        "active": list(alarms.active.values()),
        "unacknowledged": [each for each in latest if each.is_open and not each.acknowledgement],
        "shelved": [each for each in latest if each.shelf],
    }
    return {
        state: {level: sum(each.kind.priority == level for each in found) for level in PRIORITIES}
        for state, found in chosen.items()
    }
