"""Declares the grid side, for a site with a [grid]. No other loads the power flow."""

from pathlib import Path

from leitwarte.kernel.checks import Checks
from leitwarte.kernel.feature import Feature, Services
from leitwarte.kernel.parts import LivePart
from leitwarte.model.site import Site


def _build(services: Services) -> LivePart | None:
    if services.site.grid is None:
        return None
    from leitwarte.features.grid.live import Grid

    return Grid(services)


def _check(site: Site, checks: Checks) -> None:
    from leitwarte.features.grid.source import grid_warnings

    grid_warnings(site)


def _routes() -> object:
    from leitwarte.features.grid.routes import ROUTES

    return ROUTES


FEATURE = Feature(
    name="grid",
    build=_build,
    needs=("forecasts", "trading"),
    check=_check,
    alarms=Path(__file__).with_name("alarms.toml"),
    routes=_routes,
    status_if_unused={"grid_phase": None},
)
