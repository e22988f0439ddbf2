"""A made-up market: a grid operator pays for keeping one plant under a limit in certain hours."""

from pathlib import Path

from leitwarte.extending import (
    Authority,
    Checks,
    Claim,
    Cycle,
    Feature,
    LivePart,
    Proposal,
    Rank,
    Services,
    Site,
    Table,
)

AUTHORITY = Authority("peak-contract")


class PeakSettings(Table):
    asset: str
    limit_kw: float
    hours: list[int]


class PeakMarket(LivePart):
    rank = Rank.CONTRACT

    def __init__(self, services: Services, settings: PeakSettings) -> None:
        self._services, self.settings = services, settings
        self.claimants = [self]
        self.is_called = False
        services.approvals.propose("peak", Proposal(AUTHORITY, "the peak contract", lapses=None))

    def observe(self, cycle: Cycle) -> None:
        asset, limit_kw = self.settings.asset, self.settings.limit_kw
        self.is_called = cycle.time.astimezone(self._services.site.zone).hour in self.settings.hours
        p_kw = cycle.fleet.p_kw.get(asset)
        is_broken = self.is_called and p_kw is not None and p_kw > 1.05 * limit_kw
        fault = f"{asset} gives more than {limit_kw:g} kW"
        self._services.alarms.report("peak", fault if is_broken else None)

    def claims(self, fleet, arbiter) -> list[Claim]:
        claim = Claim(self.settings.asset, 0.0, self.settings.limit_kw, "peak contract", AUTHORITY)
        return [claim] if self.is_called else []


def build(services: Services) -> PeakMarket | None:
    settings = services.site.feature_tables.get("peak")
    return PeakMarket(services, settings) if settings else None


def check(site: Site, checks: Checks) -> None:
    if (settings := site.feature_tables.get("peak")) and settings.asset not in site.assets:
        checks.fault("peak.asset", f"there is no asset {settings.asset!r}")


def routes():
    from leitwarte_example.routes import ROUTES

    return ROUTES


FEATURE = Feature(
    name="peak",
    build=build,
    settings=PeakSettings,
    check=check,
    alarms=Path(__file__).with_name("alarms.toml"),
    routes=routes,
)
