"""Declares the community market, for a site with a [community]."""

from pathlib import Path

from leitwarte.kernel.checks import Checks
from leitwarte.kernel.feature import Feature, Services
from leitwarte.kernel.parts import LivePart
from leitwarte.model.site import Site


def _build(services: Services) -> LivePart | None:
    if services.site.community is None:
        return None
    from leitwarte.features.community.service import CommunityService

    return CommunityService(services)


def _check(site: Site, checks: Checks) -> None:
    if site.community and site.grid and not checks.faults:
        from leitwarte.features.community.setup import check_community

        check_community(site)


def _routes() -> object:
    from leitwarte.features.community.routes import ROUTES

    return ROUTES


FEATURE = Feature(
    name="community",
    build=_build,
    needs=("forecasts", "trading", "grid"),
    check=_check,
    alarms=Path(__file__).with_name("alarms.toml"),
    routes=_routes,
)
