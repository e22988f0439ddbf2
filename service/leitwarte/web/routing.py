"""How a feature offers its routes, each with who may use it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from fastapi import APIRouter

from leitwarte.kernel.feature import all_features
from leitwarte.web.rules import SHELL_RULES, Rule


class Export(NamedTuple):
    """A route's answer as a table for `GET /export/{table}`."""

    route: str
    """With places for the `day`, its `start` and `end`, and the `asset`."""
    first_column: str
    within: str | None = None
    """The answer's key that holds the rows, unless it is a list."""
    row_for_each: str | None = None


SPAN = "start={start}&end={end}"


@dataclass(frozen=True, kw_only=True)
class Routes:
    routers: Sequence[APIRouter]
    rules: Mapping[str, Rule]
    """By method and path, which lies under /api/v1/ unless it starts with a slash.

    A route without a rule is for the admin alone.
    """
    exports: Mapping[str, Export] = field(default_factory=dict)


@cache
def feature_routes() -> list[Routes]:
    offered = [feature.routes() for feature in all_features() if feature.routes]
    assert all(isinstance(each, Routes) for each in offered)
    return [each for each in offered if isinstance(each, Routes)]


def all_rules() -> dict[str, Rule]:
    """By method and whole path."""
    return {
        route if " /" in route else route.replace(" ", " /api/v1/"): rule
        for rules in (*(each.rules for each in feature_routes()), SHELL_RULES)
        for route, rule in rules.items()
    }
