"""A figure for `/metrics`."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Metric(NamedTuple):
    name: str
    """A counter if it ends in `_total`, else a gauge."""
    meaning: str
    values: float | Mapping[Any, float]
    """One number, or one for each value of the label."""
    label: str = ""
