"""Declares the series and forecasts, which every site has."""

from pathlib import Path

from leitwarte.kernel.checks import Checks
from leitwarte.kernel.feature import Feature, Services
from leitwarte.kernel.parts import LivePart
from leitwarte.model.site import Site


def _build(services: Services) -> LivePart | None:
    from leitwarte.features.forecasts.live import Forecasting

    return Forecasting(services)


def _check(site: Site, checks: Checks) -> None:
    from leitwarte.features.forecasts.fleet_table import load_merit_order
    from leitwarte.features.forecasts.sources import open_feeds, read_file_series

    for name, series in site.series.items():
        with checks.at(f"series.{name}"):
            if series.file:
                read_file_series(name, series)
        with checks.at(f"series.{name}"):
            if series.feed and checks.with_connections:
                open_feeds(site, name)
    load_merit_order(site)


def _routes() -> object:
    from leitwarte.features.forecasts.routes import ROUTES

    return ROUTES


FEATURE = Feature(
    name="forecasts",
    build=_build,
    check=_check,
    alarms=Path(__file__).with_name("alarms.toml"),
    routes=_routes,
)
