"""What other features may use of the grid side. Importing this loads no power flow."""

from typing import TYPE_CHECKING, cast

from leitwarte.features.grid.contributions import InjectionsChanged, LookAheadUpdated
from leitwarte.features.grid.source import load_network, parse_network
from leitwarte.kernel.parts import LiveParts

if TYPE_CHECKING:
    from leitwarte.features.grid.live import Grid
    from leitwarte.features.grid.side import GridSide

__all__ = [
    "Grid",
    "GridSide",
    "InjectionsChanged",
    "LookAheadUpdated",
    "grid_of",
    "load_network",
    "parse_network",
]


def grid_of(features: LiveParts) -> "Grid | None":
    return cast("Grid | None", features.get("grid"))
