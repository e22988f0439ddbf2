"""The plants, batteries, loads and meters of a site. Positive power is injection."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import time
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator

from leitwarte.model.capabilities import (
    NOTHING_KW,
    PUBLISHED_LOSS_CURVE,
    CallOrder,
    DeviceProfile,
    HomeStorage,
    LossCurve,
    Range,
    Storage,
)
from leitwarte.model.fields import AnyCase, NonNegative, Number, Positive, Share
from leitwarte.model.links import Device, SetpointFormat
from leitwarte.model.settings import PRODUCTS, Product, SeriesSettings
from leitwarte.model.slots import Floats

KVAR_PER_KW = 0.4843  # cos φ = 0.9 at rated power
# Relief's costs, as shares of the energy's value: energy moves in time, or a consumer goes without.
SHIFTED, DIMMED = 0.2, 3.0
_WINDOW = re.compile(r"(\d\d?):(00|15|30|45) *[-–] *(\d\d?):(00|15|30|45)")
_MINUTES_A_DAY = 24 * 60

Efficiency = Annotated[Number, Field(gt=0, le=1)]
QMode = Literal["load", "lv", "mv", "hv-mv", "max-inject", "max-absorb"]


class BaseAsset(Device):
    """The keys that all kinds share, and the capabilities that the service asks in place of a kind.

    As it stands it is a plant that follows its setpoint at once, and holds no reserve.
    """

    if TYPE_CHECKING:
        kind: str  # each kind declares it, with its own name

    bus: int | str | None = None
    element: Annotated[str, Field(pattern=r"^(load|sgen|gen|storage):.+$")] | None = None
    """What stands for it in the grid model, and so is no background."""
    rated_kw: Annotated[Positive, Field(le=1e7)]
    max_kvar: NonNegative | None = None
    q_mode: Annotated[QMode, AnyCase] | None = None
    cost_eur_per_mwh: Number = 0.0
    fixed_cost_eur_per_kw_year: NonNegative = 0.0
    investment_eur_per_kw: NonNegative = 0.0
    relief_eur_per_mwh: Positive | None = None
    fallback_kw: Number | None = None
    setpoint: SetpointFormat | None = None

    # Limit or target

    weather: ClassVar[str | None] = None
    """What bounds its power, such as "sun" or "wind". Its setpoint is then a cap, not a target."""
    is_consumer: ClassVar[bool] = False
    """Whether it only ever draws power."""

    @property
    def follows_plan(self) -> bool:
        """Whether a plan may command it. If not, it is taken as it comes."""
        return True

    # Range

    @property
    def range_kw(self) -> Range:
        """The least and the most that it may ever be asked for."""
        return 0.0, self.rated_kw

    @property
    def running_range_kw(self) -> Range:
        """The part of its range that it can hold while it runs."""
        return self.range_kw

    @property
    def feed_in_limit_kw(self) -> float | None:
        """A fixed cap, which holds with or without the daemon."""
        return None

    @property
    def safe_kw(self) -> float | None:
        """Where it goes when control is lost; None is free running."""
        return self.fallback_kw

    @property
    def limit_kvar(self) -> float:
        return KVAR_PER_KW * self.rated_kw if self.max_kvar is None else self.max_kvar

    def refusal_of(self, p_kw: float) -> str | None:
        """Why it may never be set to this power; None if it may."""
        low_kw, high_kw = self.range_kw
        return None if low_kw <= p_kw <= high_kw else f"must lie between {low_kw:g} and {high_kw:g}"

    def may_run_at(self, local: time) -> bool:
        return True

    def tracking_range_kw(self, planned_kw: float, later_kw: Floats) -> Range:
        """Where it may be moved within a slot. `later_kw` is its plan for the rest of the day."""
        return self.running_range_kw

    # Storage and ramp

    @property
    def storage(self) -> Storage | None:
        return None

    @property
    def daily_energy_kwh(self) -> float | None:
        """What it must draw each day, at times that the plan chooses."""
        return None

    @property
    def max_ramp_kw_per_min(self) -> float:
        return math.inf

    # Reserve

    call_order: ClassVar[CallOrder] = CallOrder.PLANT

    @property
    def reserve_products(self) -> tuple[Product, ...]:
        """The reserve that it may hold."""
        return ()

    def reserve_reach_kw(self, activation_s: float, is_fcr: bool) -> float:
        """How far it can move in the time that a reserve allows."""
        return math.inf

    # Money, and the cost of relief

    @property
    def market_premium_eur_per_mwh(self) -> float:
        """Paid on what it injects. It lapses while the price is negative."""
        return 0.0

    @property
    def guaranteed_draw_kw(self) -> float | None:
        """What the site file says it may draw whatever happens."""
        return None

    def relief_costs_eur_per_mwh(self, value_eur_per_mwh: float) -> tuple[float, float]:
        """Of less injection, and of more, at this value of energy."""
        least, margin = SHIFTED * value_eur_per_mwh, value_eur_per_mwh - self.cost_eur_per_mwh
        return max(margin, least), max(-margin, least)

    # Forecasts

    @property
    def forecast_series(self) -> str | None:
        """The series that says what it could give, or will take."""
        return None

    @property
    def has_location(self) -> bool:
        """Whether its power can be worked out from a weather forecast."""
        return False

    @property
    def loss_curve(self) -> LossCurve | None:
        """The inverter's losses, if its forecast is of the power before them."""
        return None

    @property
    def home_storage(self) -> HomeStorage | None:
        return None

    def other_series(self) -> Mapping[str, str]:
        """Its keys that name a series, apart from its forecast, and the names that they hold."""
        return {}

    def series_faults(self, series: Mapping[str, SeriesSettings]) -> Iterable[str]:
        """Where its keys do not fit those series, each as the key and the cause."""
        return ()

    # Planning

    @property
    def plannable(self) -> bool:
        return True

    @property
    def device_profile(self) -> DeviceProfile:
        """The kind of device that drivers and simulators treat it as."""
        if self.weather:
            return "pv" if self.weather == "sun" else "wind"
        return "battery" if self.storage else "load" if self.is_consumer else "biomass"

    @field_validator("min_kw", "limit_kw", check_fields=False)
    @classmethod
    def _within_rating(cls, power_kw: float | None, info: ValidationInfo) -> float | None:
        if power_kw is not None and power_kw > info.data.get("rated_kw", power_kw):
            raise ValueError(f"must not be above rated_kw ({info.data['rated_kw']:g})")
        return power_kw

    @model_validator(mode="after")
    def _consistent(self) -> "BaseAsset":
        if self.fallback_kw is not None and (refusal := self.refusal_of(self.fallback_kw)):
            raise ValueError(f"fallback_kw {refusal}")
        if self.telemetry and self.telemetry.fields and self.telemetry.p_kw is None:
            raise ValueError("telemetry names paths, but none for p_kw")
        if self.q_mode and (self.q_mode == "load") != self.is_consumer:
            raise ValueError('q_mode "load" is for loads, and the other modes are for the rest')
        return self


class Source(BaseAsset):
    """An asset that can inject, and so may hold reserve."""

    prequalified: tuple[Product, ...] = PRODUCTS

    @property
    def reserve_products(self) -> tuple[Product, ...]:
        return self.prequalified

    @field_validator("prequalified", mode="before")
    @classmethod
    def _products(cls, given: Any) -> Any:
        """A list, or words in one text as an inventory has them. "afrr" is both directions."""
        words = re.findall(r"[\w-]+", given) if isinstance(given, str) else given
        if not isinstance(words, list | tuple):
            return given
        products: set[Product] = set()
        for word in words:
            name = str(word).strip().lower().replace("-", "_")
            named = {each for each in PRODUCTS if name in (each, each.partition("_")[0])}
            if not named and name != "none":
                raise ValueError(f"{word!r} is none of {', '.join(PRODUCTS)}, afrr, mfrr, none")
            products |= named
        return tuple(each for each in PRODUCTS if each in products)


class Generator(Source):
    """A source that may be paid a market premium."""

    premium_eur_per_mwh: NonNegative = 0.0

    @property
    def market_premium_eur_per_mwh(self) -> float:
        return self.premium_eur_per_mwh


class Consumer(BaseAsset):
    """An asset that only draws power. Tracking leaves it at its plan."""

    is_consumer = True
    call_order = CallOrder.CONSUMER

    @property
    def range_kw(self) -> Range:
        return -self.rated_kw, 0.0

    def tracking_range_kw(self, planned_kw: float, later_kw: Floats) -> Range:
        return planned_kw, planned_kw

    def relief_costs_eur_per_mwh(self, value_eur_per_mwh: float) -> tuple[float, float]:
        return (DIMMED * value_eur_per_mwh,) * 2


class Renewable(Generator):
    """PV or wind: it gives what the weather allows, and its setpoint is a cap."""

    kind: Annotated[Literal["pv", "wind"], AnyCase]
    forecast: str | None = None
    limit_kw: NonNegative | None = None
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    inverter_losses: bool | tuple[NonNegative, NonNegative, NonNegative] = False
    """True for the published curve, or a, b and c of a·s² + b·s + c, all in percent."""

    @property
    def range_kw(self) -> Range:
        return 0.0, self.rated_kw if self.limit_kw is None else self.limit_kw

    @property
    def safe_kw(self) -> float | None:
        return self.limit_kw if self.fallback_kw is None else self.fallback_kw

    @property
    def plannable(self) -> bool:
        return self.forecast is not None

    @property
    def feed_in_limit_kw(self) -> float | None:
        return self.limit_kw

    @property
    def forecast_series(self) -> str | None:
        return self.forecast

    @property
    def has_location(self) -> bool:
        return self.latitude is not None and self.longitude is not None

    @property
    def loss_curve(self) -> LossCurve | None:
        losses = self.inverter_losses
        return PUBLISHED_LOSS_CURVE if losses is True else losses or None


class Pv(Renewable):
    weather = "sun"
    call_order = CallOrder.SUN

    tilt_deg: Annotated[Number, Field(ge=0, le=90)] | None = None
    azimuth_deg: Annotated[Number, Field(ge=0, le=360)] | None = None
    peak_kw: Positive | None = None
    home_storage_share: Share = 0.0
    """The part of the rating that is on homes with a battery."""
    home_load: str | None = None
    """The series of those homes' load."""
    home_load_kw: Positive | None = None
    """Scales that series, as rated_kw scales a forecast."""

    @property
    def home_storage(self) -> HomeStorage | None:
        if not self.home_storage_share or self.home_load is None:
            return None
        return HomeStorage(self.home_storage_share, self.home_load, self.home_load_kw)

    def other_series(self) -> Mapping[str, str]:
        return {} if self.home_load is None else {"home_load": self.home_load}

    def series_faults(self, series: Mapping[str, SeriesSettings]) -> Iterator[str]:
        if bool(self.home_storage_share) != (self.home_load is not None):
            yield "home_load: it and a home_storage_share above 0 go together"
        elif self.home_load and self.home_load in series:
            scaled = series[self.home_load].capacity_kw is not None
            if scaled != (self.home_load_kw is not None):
                yield f"home_load_kw: it and capacity_kw in series.{self.home_load} go together"


class Wind(Renewable):
    weather = "wind"
    call_order = CallOrder.WIND

    hub_height_m: Positive | None = None
    power_curve: tuple[tuple[NonNegative, NonNegative], ...] | None = None


class Biomass(Generator):
    kind: Annotated[Literal["biomass"], AnyCase]
    min_kw: NonNegative = 0.0
    ramp_kw_per_min: Positive | None = None
    fcr_share: Share = 0.2
    """The part of the plant that can follow the frequency."""

    @property
    def running_range_kw(self) -> Range:
        return self.min_kw, self.rated_kw

    @property
    def max_ramp_kw_per_min(self) -> float:
        return self.ramp_kw_per_min or math.inf

    def reserve_reach_kw(self, activation_s: float, is_fcr: bool) -> float:
        ramp_kw = self.max_ramp_kw_per_min * activation_s / 60
        return min(ramp_kw, self.rated_kw) * (self.fcr_share if is_fcr else 1)

    def refusal_of(self, p_kw: float) -> str | None:
        if 0 < p_kw < self.min_kw:
            return f"must be 0, to stop it, or at least min_kw ({self.min_kw:g})"
        return super().refusal_of(p_kw)


class Battery(Source):
    call_order = CallOrder.STORAGE

    kind: Annotated[Literal["battery"], AnyCase]
    capacity_kwh: Positive
    soc: Share = 0.5
    soc_min: Share = 0.0
    soc_max: Share = Field(1.0, validate_default=True)
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    guaranteed_kw: NonNegative | None = None

    @property
    def range_kw(self) -> Range:
        return -self.rated_kw, self.rated_kw

    @property
    def safe_kw(self) -> float:
        return self.fallback_kw or 0.0

    @property
    def storage(self) -> Storage:
        return self

    @property
    def guaranteed_draw_kw(self) -> float | None:
        return self.guaranteed_kw

    def relief_costs_eur_per_mwh(self, value_eur_per_mwh: float) -> tuple[float, float]:
        return (SHIFTED * value_eur_per_mwh + abs(self.cost_eur_per_mwh),) * 2

    @property
    def soc_at_day_end(self) -> float:
        return min(max(self.soc, self.soc_min), self.soc_max)

    @field_validator("soc_max")
    @classmethod
    def _above_minimum(cls, soc_max: float, info: ValidationInfo) -> float:
        if soc_max <= info.data.get("soc_min", -1):
            raise ValueError(f"must be above soc_min ({info.data['soc_min']:g})")
        return soc_max


def _window_minutes(window: str) -> tuple[int, int]:
    """The window's start as a minute of the day, and its length."""
    match = _WINDOW.fullmatch(window.strip())
    if match:
        start, end = int(match[1]) * 60 + int(match[2]), int(match[3]) * 60 + int(match[4])
        if start < _MINUTES_A_DAY and end <= _MINUTES_A_DAY:
            return start, (end - start) % _MINUTES_A_DAY or _MINUTES_A_DAY
    raise ValueError('must be two local times on the quarter-hour, such as "06:00-22:00"')


class Load(Consumer):
    """A consumer. With `energy_kwh` the plan shifts it; with `forecast` it is taken as it comes."""

    kind: Annotated[Literal["load"], AnyCase]
    forecast: str | None = None
    min_kw: NonNegative = 0.0
    window: str = "00:00-24:00"
    energy_kwh: Positive | None = None
    guaranteed_kw: NonNegative | None = None

    @property
    def follows_plan(self) -> bool:
        return self.energy_kwh is not None

    @property
    def running_range_kw(self) -> Range:
        return -self.rated_kw, -self.min_kw

    def tracking_range_kw(self, planned_kw: float, later_kw: Floats) -> Range:
        """It may help only while it runs, and only if a later slot can even out its energy."""
        if planned_kw < -NOTHING_KW and later_kw.any():
            return self.running_range_kw
        return planned_kw, planned_kw

    @property
    def daily_energy_kwh(self) -> float | None:
        return self.energy_kwh

    @property
    def guaranteed_draw_kw(self) -> float | None:
        return self.guaranteed_kw

    @property
    def forecast_series(self) -> str | None:
        return self.forecast

    @property
    def plannable(self) -> bool:
        return self.forecast is not None or self.energy_kwh is not None

    def may_run_at(self, local: time) -> bool:
        start, length = _window_minutes(self.window)
        return (local.hour * 60 + local.minute - start) % _MINUTES_A_DAY < length

    @field_validator("window")
    @classmethod
    def _readable_window(cls, window: str) -> str:
        _window_minutes(window)
        return window

    @field_validator("energy_kwh")
    @classmethod
    def _fits_window(cls, energy_kwh: Any, info: ValidationInfo) -> Any:
        if energy_kwh is None:
            return None
        if info.data.get("forecast"):
            raise ValueError("a load has either energy_kwh (shiftable) or a forecast (fixed)")
        if {"window", "rated_kw", "min_kw"} <= info.data.keys():
            hours = _window_minutes(info.data["window"])[1] / 60
            least, most = info.data["min_kw"] * hours, info.data["rated_kw"] * hours
            if not least <= energy_kwh <= most:
                raise ValueError(f"must lie between {least:g} and {most:g} to fit the window")
        return energy_kwh


class Meter(Device):
    element: (
        Annotated[
            str, Field(pattern=r"^(line:.+:(from|to)|trafo:.+:(hv|lv)|trafo3w:.+:[hml]v|bus:.+)$")
        ]
        | None
    ) = None
    nominal_v: Positive | None = None


Asset = Pv | Wind | Biomass | Battery | Load

ASSET_TYPES: dict[str, type[Asset]] = {
    "pv": Pv,
    "wind": Wind,
    "biomass": Biomass,
    "battery": Battery,
    "load": Load,
}
