"""The tables of the site file other than assets and meters."""

from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal, get_args
from urllib.parse import urlsplit
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from leitwarte.model.extension import Extension
from leitwarte.model.fields import (
    AnyCase,
    Name,
    NonNegative,
    Number,
    Positive,
    SiteFile,
    SitePath,
    Table,
)

Mode = Literal["observe", "advise", "automatic"]
Concept = Literal[
    "profit",
    "regional",
    "fcr",
    "afrr-up",
    "afrr-down",
    "redispatch-up",
    "redispatch-down",
    "adherence",
]
CONCEPTS: tuple[Concept, ...] = get_args(Concept)
Product = Literal["fcr", "afrr_up", "afrr_down", "mfrr_up", "mfrr_down"]
PRODUCTS: tuple[Product, ...] = get_args(Product)
Market = Literal["day_ahead", "intraday"]
Auction = Literal["ida1", "ida2", "ida3"]


def _url_check(*schemes: str) -> AfterValidator:
    def check(url: str) -> str:
        parts = urlsplit(url)
        if parts.username or parts.password:
            raise ValueError("must hold no credentials: use username and password_env")
        if parts.scheme not in schemes or not parts.hostname or parts.port == 0:
            raise ValueError(f"must look like {' or '.join(f'{s}://HOST:PORT' for s in schemes)}")
        return url

    return AfterValidator(check)


HttpUrl = Annotated[str, _url_check("http", "https")]


class SiteSettings(Table):
    name: Name
    timezone: str = "Europe/Berlin"
    mode: Annotated[Mode, AnyCase] = "observe"
    state_dir: SitePath = Field(Path("state"), validate_default=True)
    cycle_s: Annotated[Number, Field(ge=0.01, le=900)] = 1.0
    stale_after_s: Positive = Field(30.0, validate_default=True)
    setpoint_ttl_s: Annotated[Positive, Field(le=43_200)] = Field(60.0, validate_default=True)
    inventory: SiteFile | None = None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        for known in available_timezones():
            if known.lower() == name.strip().lower():
                return known
        raise ValueError('is no time zone; use an IANA name such as "Europe/Berlin"')

    @field_validator("stale_after_s", "setpoint_ttl_s")
    @classmethod
    def _outlasts_a_cycle(cls, seconds: float, info: ValidationInfo) -> float:
        if seconds <= info.data.get("cycle_s", 0):
            raise ValueError(f"must be longer than cycle_s ({info.data['cycle_s']:g})")
        return seconds


class HttpSettings(Table):
    listen: str = "127.0.0.1:8080"
    notice: str | None = None
    cert_file: SiteFile | None = None
    key_file: SiteFile | None = None

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
            raise ValueError('must be HOST:PORT, such as "127.0.0.1:8080"')
        return listen

    @model_validator(mode="after")
    def _both_or_neither(self) -> "HttpSettings":
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("TLS needs both cert_file and key_file")
        return self


class Credentials(Table):
    username: str | None = None
    password_env: str | None = None
    password_file: SiteFile | None = None
    ca_file: SiteFile | None = None


class MqttSettings(Credentials):
    url: Annotated[str, _url_check("mqtt", "mqtts")] = "mqtt://127.0.0.1:1883"
    embedded: bool = False
    cert_file: SiteFile | None = None
    key_file: SiteFile | None = None
    max_messages_per_s: Positive = 5000.0

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or (8883 if self.tls else 1883)

    @model_validator(mode="after")
    def _consistent(self) -> "MqttSettings":
        if self.embedded and (self.tls or self.address[0] not in ("127.0.0.1", "localhost")):
            raise ValueError("the embedded broker has no access rules: its url must be on loopback")
        if not self.tls and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError("certificates are given, but the url is not mqtts://")
        if (self.password_env or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        return self


class InfluxSettings(Credentials):
    url: HttpUrl = "http://127.0.0.1:8086"
    bucket: Annotated[str, Field(min_length=1)] = "leitwarte"
    org: str | None = None
    token_env: str | None = None
    token_file: SiteFile | None = None


class HistorySettings(Table):
    retention_days: Positive = 30.0
    spool_limit_mb: Annotated[Number, Field(ge=0.02)] = 256.0
    decisions_limit_mb: Annotated[Number, Field(ge=1, le=1e9)] = 512.0


class ReserveSettings(Table):
    """What differs from the dated rules for one kind of reserve."""

    min_bid_kw: NonNegative | None = None
    step_kw: NonNegative | None = None
    hold_minutes: Annotated[Positive, Field(le=1440)] | None = None


class SimulatedCut(Table):
    """Bids that the simulated exchange accepts only in part, or not at all."""

    market: Annotated[Literal[Product, Market, Auction], AnyCase]
    start: time | None = None
    """The local time at which the bid's delivery begins. Without it, all of that market's."""
    fill_percent: Annotated[Number, Field(ge=0, le=100)] = 0.0


class MarketSettings(Table):
    rules: Annotated[Literal["current", "richter"], AnyCase] = "current"
    concept: Annotated[Concept, AnyCase] = "profit"
    lot_kw: NonNegative = 100.0
    day_ahead_fee_eur_per_mwh: NonNegative = 0.04
    intraday_fee_eur_per_mwh: NonNegative = 0.09
    day_ahead_gate: time = time(12)
    day_ahead_bid_at: time = Field(time(11, 30), validate_default=True)
    intraday: bool = True
    intraday_auctions: bool = True
    bid_ahead_minutes: Annotated[int, Field(ge=5, le=55)] = 30
    intraday_lead_minutes: Annotated[int, Field(ge=0, le=180)] = 5
    intraday_margin_eur_per_mwh: NonNegative = 2.0
    exchange: Annotated[Literal["simulated", "files", "none"], AnyCase] = "simulated"
    exchange_dir: SitePath = Field(Path("exchange"), validate_default=True)
    simulated_cuts: tuple[SimulatedCut, ...] = ()
    exchange_fee_eur_per_year: NonNegative = 0.0
    intraday_price_factor: Annotated[Number, Field(gt=0, le=1)] | None = None

    fcr: ReserveSettings = ReserveSettings()
    afrr: ReserveSettings = ReserveSettings()
    mfrr: ReserveSettings = ReserveSettings()
    reserve_reliability_percent: Annotated[Number, Field(ge=0, lt=100)] = 99.0
    reserve_bid_factor: Annotated[Number, Field(ge=0, le=10)] = 1.0
    balancing_energy_margin_eur_per_mwh: Annotated[NonNegative, Field(le=10_000)] = 50.0
    frequency_stale_after_s: Positive = 10.0

    local_tariff_eur_per_mwh: Number = 70.0
    regional_load: str | None = None
    adherence_factor: Annotated[Number, Field(gt=0, le=1)] = 0.97
    redispatch_incentive_eur_per_mw_h: Annotated[NonNegative, Field(le=1e5)] | None = None
    redispatch_min_up_kw: NonNegative = 0.0
    redispatch_min_down_kw: NonNegative = 0.0

    @field_validator("day_ahead_gate", "day_ahead_bid_at")
    @classmethod
    def _local_and_in_order(cls, moment: time, info: ValidationInfo) -> time:
        if moment.tzinfo is not None:
            raise ValueError('must be a local time such as "12:00"')
        if "day_ahead_gate" in info.data and moment >= info.data["day_ahead_gate"]:
            raise ValueError("must be before day_ahead_gate")
        return moment


class PlanningSettings(Table):
    deadline_s: Annotated[Number, Field(ge=1, le=3600)] = 90.0
    solver: Annotated[Name, AnyCase] = "highs"
    extend: Extension | None = None

    @field_validator("extend", mode="plain")
    @classmethod
    def _read_extension(cls, reference: object, info: ValidationInfo) -> Extension:
        return Extension.read(reference, (info.context or {}).get("folder", Path()))


class ControlSettings(Table):
    tracking: bool = True
    response_s: Positive = 30.0


class SeriesSettings(Table):
    """Where a series comes from. With neither file nor feed, it arrives by MQTT or HTTP."""

    file: SiteFile | None = None
    feed: tuple[str, ...] = ()
    capacity_kw: Positive | None = None

    providers: tuple[str, ...] = ()
    """Other forecast series, of which this one is the combination."""
    refit: Annotated[Literal["monthly", "daily"], AnyCase] = "daily"
    train_days: Annotated[int, Field(ge=2, le=730)] = 90

    zone: str = "DE-LU"
    token_env: str | None = None
    token_file: SiteFile | None = None
    base_url: dict[str, HttpUrl] = Field(default_factory=dict)
    refresh_minutes: Annotated[Number, Field(ge=1)] = 60.0
    published_by: time = time(14)

    column: str | None = None
    product: str | None = None
    unit: str | None = None
    timezone: str | None = None
    date_order: Annotated[Literal["dmy", "mdy"], AnyCase] | None = None
    decimal: Literal[".", ","] | None = None
    stamps: Annotated[Literal["start", "end"], AnyCase] | None = None
    encoding: str | None = None
    sheet: str | None = None
    sequence: Annotated[int, Field(ge=1)] | None = None
    resolution_minutes: Annotated[int, Field(ge=1)] | None = None

    @property
    def per_asset(self) -> bool:
        """Whether it is weather, which becomes one forecast for each asset that names it."""
        return "open-meteo" in self.feed

    @field_validator("feed", mode="before")
    @classmethod
    def _one_or_many(cls, feed: Any) -> Any:
        return (feed,) if isinstance(feed, str) else feed

    @model_validator(mode="after")
    def _consistent(self) -> "SeriesSettings":
        if self.file and self.feed:
            raise ValueError("has both a file and a feed; keep one")
        if self.providers and (self.file or self.feed):
            raise ValueError("is combined from providers, so it has no file or feed of its own")
        if self.per_asset and (len(self.feed) > 1 or self.capacity_kw):
            raise ValueError("open-meteo gives each asset's own kW: no other feed, no capacity_kw")
        return self
