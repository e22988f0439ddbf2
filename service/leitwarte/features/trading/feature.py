"""Declares planning, trading, reserve and settlement, which every site has."""

from pathlib import Path

from leitwarte.kernel.checks import Checks
from leitwarte.kernel.feature import Feature, Services
from leitwarte.kernel.parts import LivePart
from leitwarte.model.site import Site


def _build(services: Services) -> LivePart | None:
    from leitwarte.features.trading.live import Trading

    return Trading(services)


def _check(site: Site, checks: Checks) -> None:
    from leitwarte.features.trading.planning_check import check_planning

    check_planning(site.planning)


def _routes() -> object:
    from leitwarte.features.trading.routes import ROUTES

    return ROUTES


FEATURE = Feature(
    name="trading",
    build=_build,
    needs=("forecasts",),
    check=_check,
    alarms=Path(__file__).with_name("alarms.toml"),
    routes=_routes,
)
