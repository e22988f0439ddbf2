"""Declares the reactive power market, for a site with [reactive]."""

from pathlib import Path

from leitwarte.kernel.checks import Checks
from leitwarte.kernel.feature import Feature, Services
from leitwarte.kernel.parts import LivePart
from leitwarte.model.site import Site


def _build(services: Services) -> LivePart | None:
    if services.site.reactive is None:
        return None
    from leitwarte.features.reactive.service import ReactiveService

    return ReactiveService(services)


def _check(site: Site, checks: Checks) -> None:
    if site.reactive:
        from leitwarte.features.reactive.setup import check_reactive

        check_reactive(site, checks.with_connections)


def _routes() -> object:
    from leitwarte.features.reactive.routes import ROUTES

    return ROUTES


FEATURE = Feature(
    name="reactive",
    build=_build,
    needs=("grid", "flexibility"),
    check=_check,
    alarms=Path(__file__).with_name("alarms.toml"),
    routes=_routes,
)
