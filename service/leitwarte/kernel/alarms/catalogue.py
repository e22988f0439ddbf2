"""The kinds of alarm, as `kinds.toml` and the features' files describe them."""

import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from leitwarte.kernel.plugins import declared_features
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
    feature: str | None
    """The one that raises it. None is the kernel."""

    @property
    def urgency(self) -> int:
        return PRIORITIES.index(self.priority)

    def is_for(self, sees_grid: bool) -> bool:
        return sees_grid or self.side != "grid"


@cache
def all_kinds() -> Mapping[str, Kind]:
    """The kernel's and every feature's, by name."""
    files = {each.name: each.alarms for each in declared_features() if each.alarms}
    return {
        name: Kind.model_validate(table | {"feature": feature})
        for feature, path in {None: Path(__file__).with_name("kinds.toml"), **files}.items()
        for name, table in tomllib.loads(path.read_text("utf-8")).items()
    }


def kind_name(key: str) -> str:
    """A ledger may hold a key that this release does not know."""
    return next((name for name in (key, key.partition(":")[0]) if name in all_kinds()), "other")
