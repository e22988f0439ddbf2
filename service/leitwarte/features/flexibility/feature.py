"""Declares the flexibility market, for a site with a [grid]."""

from pathlib import Path

from leitwarte.kernel.feature import Feature, Services
from leitwarte.kernel.parts import LivePart


def _build(services: Services) -> LivePart | None:
    from leitwarte.features.flexibility.service import FlexibilityService
    from leitwarte.features.grid.public import grid_of

    grid = grid_of(services.features)
    return FlexibilityService(services, grid.side.light) if grid else None


def _routes() -> object:
    from leitwarte.features.flexibility.routes import ROUTES

    return ROUTES


FEATURE = Feature(
    name="flexibility",
    build=_build,
    needs=("forecasts", "trading", "grid"),
    alarms=Path(__file__).with_name("alarms.toml"),
    routes=_routes,
)
