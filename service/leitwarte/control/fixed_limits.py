"""The site's fixed feed-in limits and fallbacks, which hold with or without the daemon."""

import zlib

from leitwarte.control.arbiter import Arbiter
from leitwarte.model.authority import Authority
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim, Rank
from leitwarte.model.site import Site, some_of


class FixedLimits:
    rank = Rank.LIMIT

    def __init__(self, site: Site) -> None:
        # A plant learns its fallback from a setpoint, so one with a fallback always has a cap.
        plants = [
            asset for asset in site.assets.values() if asset.weather and asset.safe_kw is not None
        ]
        settings = [(plant.id, plant.feed_in_limit_kw, plant.fallback_kw) for plant in plants]
        mandate = f"limits-{zlib.crc32(repr(settings).encode()):08x}"
        self.authority = Authority.protective(mandate, side="vpp")
        self.summary = f"the fixed limits and fallbacks of {some_of([each.id for each in plants])}"
        self.caps = [
            Claim(
                plant.id,
                *plant.range_kw,
                "running free" if plant.feed_in_limit_kw is None else "fixed limit",
                self.authority,
            )
            for plant in plants
        ]

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> list[Claim]:
        return self.caps
