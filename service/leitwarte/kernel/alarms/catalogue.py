"""The kinds of alarm, as `kinds.toml` describes them."""

import tomllib
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from leitwarte.model.alarm_settings import PRIORITIES, Language, Priority, Side


class Kind(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    priority: Priority
    side: Side
    """Whose business it is. The VPP side does not learn of the grid side's alarms."""
    names_grid: bool = False
    """Its message may name parts of the grid, so the VPP side gets the title instead."""
    degrades: bool = False
    """Control itself is impaired, which shows in /readyz."""
    known_at_start: bool = False
    """A daemon that has only just started can tell for sure that it is gone."""
    caused_by: tuple[str, ...] = ()
    """The kinds that can explain it, the likeliest first."""
    title: dict[Language, str]
    advice: dict[Language, str]

    @property
    def urgency(self) -> int:
        return PRIORITIES.index(self.priority)

    def is_for(self, sees_grid: bool) -> bool:
        return sees_grid or self.side != "grid"


_TABLES = tomllib.loads(Path(__file__).with_name("kinds.toml").read_text("utf-8"))
KINDS = {name: Kind.model_validate(table) for name, table in _TABLES.items()}


def kind_name(key: str) -> str:
    """A ledger may hold a key that this release does not know."""
    return next((name for name in (key, key.partition(":")[0]) if name in KINDS), "other")
