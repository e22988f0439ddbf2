"""A site, as its file describes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from zoneinfo import ZoneInfo

from leitwarte.model import settings as tables
from leitwarte.model.alarm_settings import AlarmSettings
from leitwarte.model.assets import Asset, Meter
from leitwarte.model.community_settings import CommunitySettings
from leitwarte.model.fields import Table
from leitwarte.model.flexibility_settings import FlexibilitySettings
from leitwarte.model.forecast_settings import MeritOrderSettings, PriceEstimateSettings
from leitwarte.model.grid_settings import GridSettings
from leitwarte.model.reactive_settings import ReactiveSettings

ENERGY_PRICES = ("day_ahead", "intraday", "imbalance")
RESERVE_PRICES = ("fcr", "afrr_up", "afrr_down", "mfrr_up", "mfrr_down")
PRICE_SERIES = ENERGY_PRICES + RESERVE_PRICES


@dataclass(frozen=True)
class Site:
    site: tables.SiteSettings
    http: tables.HttpSettings = field(default_factory=tables.HttpSettings)
    mqtt: tables.MqttSettings = field(default_factory=lambda: tables.MqttSettings(embedded=True))
    influxdb: tables.InfluxSettings | None = None
    history: tables.HistorySettings = field(default_factory=tables.HistorySettings)
    alarms: AlarmSettings = field(default_factory=AlarmSettings)
    grid: GridSettings | None = None
    flexibility: FlexibilitySettings | None = None
    reactive: ReactiveSettings | None = None
    community: CommunitySettings | None = None
    market: tables.MarketSettings = field(default_factory=tables.MarketSettings)
    planning: tables.PlanningSettings = field(default_factory=tables.PlanningSettings)
    control: tables.ControlSettings = field(default_factory=tables.ControlSettings)
    price_estimate: PriceEstimateSettings = field(default_factory=PriceEstimateSettings)
    merit_order: MeritOrderSettings | None = None
    series: Mapping[str, tables.SeriesSettings] = field(default_factory=dict)
    assets: Mapping[str, Asset] = field(default_factory=dict)
    meters: Mapping[str, Meter] = field(default_factory=dict)
    feature_tables: Mapping[str, Table] = field(default_factory=dict)
    """The tables of features that declare their own `settings`, by the feature's name."""

    @property
    def name(self) -> str:
        return self.site.name

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @cached_property
    def devices(self) -> dict[str, Asset | Meter]:
        return {**self.assets, **self.meters}

    @cached_property
    def members_assets(self) -> frozenset[str]:
        """They follow the community market, so the VPP neither plans nor trades them."""
        members = self.community.members if self.community else ()
        return frozenset(key for member in members for key in member.assets)

    @cached_property
    def planned_assets(self) -> dict[str, Asset]:
        own = (asset for asset in self.assets.values() if asset.id not in self.members_assets)
        return {asset.id: asset for asset in own if asset.plannable}

    @cached_property
    def renewables(self) -> frozenset[str]:
        """The assets whose setpoint is a cap."""
        return frozenset(key for key, asset in self.assets.items() if asset.weather)

    @cached_property
    def planned_kw(self) -> float:
        """The summed rating of all that is planned."""
        return sum(asset.rated_kw for asset in self.planned_assets.values())

    @cached_property
    def users_of(self) -> dict[str, list[Asset]]:
        """The assets that name each forecast series."""
        users: dict[str, list[Asset]] = {}
        for asset in self.assets.values():
            if name := asset.forecast_series:
                users.setdefault(name, []).append(asset)
        return users

    @cached_property
    def weather_levels(self) -> tuple[str | None, str | None]:
        """The keys of the wind and PV series that explain prices, or the largest plants'."""

        def of_largest(weather: str) -> str | None:
            plants = [each for each in self.planned_assets.values() if each.weather == weather]
            return self.forecast_of(max(plants, key=lambda p: p.rated_kw))[0] if plants else None

        given = self.price_estimate
        return given.wind or of_largest("wind"), given.pv or of_largest("sun")

    def forecast_of(self, asset: Asset) -> tuple[str, float]:
        """The key of the asset's forecast series, and the factor that makes it the asset's kW."""
        name = asset.forecast_series
        assert name is not None
        series = self.series[name]
        if series.per_asset:
            return f"{name}/{asset.id}", 1.0
        return name, asset.rated_kw / series.capacity_kw if series.capacity_kw else 1.0

    def warnings(self) -> list[str]:
        """What is allowed, yet may not do what its author expects."""
        found = []
        taken = self.planned_assets.keys() | self.members_assets
        if unplanned := [key for key in self.assets if key not in taken]:
            found.append(
                f"{some_of(unplanned)}: no forecast (or, for a load, energy_kwh), "
                "so watched but neither planned nor traded"
            )
        concept = self.market.concept
        priced = concept == "regional" or {"day_ahead", "intraday"} & self.series.keys()
        if self.assets and not priced:
            found.append("there is no day_ahead or intraday series, so nothing is planned")
        elif 0 < self.planned_kw < 5 * self.market.lot_kw:
            found.append(
                f"the site has less than five lots of {self.market.lot_kw:g} kW, and what fills no "
                "lot is curtailed or left unused; market.lot_kw = 0 allows any amount"
            )
        if (name := concept.replace("-", "_")) in RESERVE_PRICES and name not in self.series:
            found.append(
                f"the concept {concept} has no series.{name}, so it offers none of that reserve"
            )
        if concept == "regional" and self.market.regional_load is None:
            found.append(
                "market.regional_load is not set, so the region is taken to buy any amount"
            )
        for name, series in self.series.items():
            if not (series.file or series.feed or series.providers):
                found.append(f"series.{name} has no file or feed; it must arrive by MQTT or HTTP")
        if self.flexibility and not self.grid:
            found.append("[flexibility] is not used: the market needs a [grid]")
        return found


def some_of(names: list[str], most: int = 8) -> str:
    """Names for a message that must stay short however large the fleet is."""
    listed = ", ".join(names[:most])
    return listed if len(names) <= most else f"{listed} and {len(names) - most} more"
