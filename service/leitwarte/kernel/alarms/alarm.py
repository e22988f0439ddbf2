"""One alarm, from its start to its all-clear, and what people have done about it."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from leitwarte.kernel.alarms.catalogue import Kind, all_kinds, kind_name
from leitwarte.model.slots import iso

CHATTERS_FROM = 3


class Acknowledgement(NamedTuple):
    by: str
    time: datetime
    note: str | None

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"time": iso(self.time)}


class Shelf(NamedTuple):
    by: str
    until: datetime
    reason: str

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"until": iso(self.until)}


@dataclass
class Alarm:
    id: int
    key: str
    """Its kind, and after a colon which one of that kind."""
    message: str
    raised: datetime
    cleared: datetime | None = None
    unconfirmed: bool = False
    """It stood before a restart or a reload, and nothing has said since whether it still does."""
    count: int = 1
    """How often its key has been raised in quick succession."""
    subjects: frozenset[str] = frozenset()
    """All the devices or elements that it has been about."""
    acknowledgement: Acknowledgement | None = None
    shelf: Shelf | None = None

    @property
    def kind_name(self) -> str:
        return kind_name(self.key)

    @property
    def kind(self) -> Kind:
        return all_kinds()[self.kind_name]

    @property
    def degrading(self) -> bool:
        return self.kind.degrades

    @property
    def active(self) -> bool:
        return self.cleared is None

    @property
    def chattering(self) -> bool:
        return self.count >= CHATTERS_FROM

    @property
    def is_open(self) -> bool:
        """Whether it belongs on the operator's list."""
        return not self.shelf and (self.active or self.unconfirmed or not self.acknowledgement)

    def as_json(self, sees_grid: bool = True) -> dict[str, Any]:
        kind = self.kind
        return {
            "id": self.id,
            "key": self.key,
            "kind": self.kind_name,
            "priority": kind.priority,
            "severity": "error" if kind.degrades else "warning",
            "side": kind.side,
            "title": kind.title,
            "message": self.message if sees_grid or not kind.names_grid else kind.title["en"],
            "time": iso(self.raised),
            "cleared": iso(self.cleared) if self.cleared else None,
            "active": self.active,
            "unconfirmed": self.unconfirmed,
            "count": self.count,
            "chattering": self.chattering,
            "acknowledged": self.acknowledgement and self.acknowledgement.as_json(),
            "shelved": self.shelf and self.shelf.as_json(),
        }
