"""Declares the record of decisions, and the preview of an override."""

from leitwarte.kernel.feature import Feature, Services
from leitwarte.kernel.parts import LivePart


def _build(services: Services) -> LivePart | None:
    from leitwarte.features.why.recorder import Recorder

    return Recorder(services)


def _routes() -> object:
    from leitwarte.features.why.routes import ROUTES

    return ROUTES


FEATURE = Feature(
    name="why",
    build=_build,
    needs=("forecasts", "trading", "grid", "flexibility", "reactive", "community"),
    routes=_routes,
)
