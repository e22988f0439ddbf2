"""What all assets share, the bases that a kind builds on, and meters. Positive is injection.

The kinds themselves are in `leitwarte.assets`.
"""

import math
import re
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from datetime import time
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator

from leitwarte.model.capabilities import (
    CallOrder,
    DeviceProfile,
    HomeStorage,
    LossCurve,
    Range,
    Storage,
)
from leitwarte.model.fields import AnyCase, NonNegative, Number, Positive
from leitwarte.model.links import Device, SetpointFormat
from leitwarte.model.settings import PRODUCTS, Product, SeriesSettings
from leitwarte.model.slots import Floats

KVAR_PER_KW = 0.4843  # cos φ = 0.9 at rated power
# Relief's costs, as shares of the energy's value: energy moves in time, or a consumer goes without.
SHIFTED, DIMMED = 0.2, 3.0

QMode = Literal["load", "lv", "mv", "hv-mv", "max-inject", "max-absorb"]


class Asset(Device):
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
        """Whether the site file says enough to plan it. If not, it is only watched."""
        return True

    @abstractmethod
    def planned_as(self, fleet: Any) -> Any:
        """Its `Unit`, which names its Pyomo block, or its `Store`. `fleet` is a `FleetInputs`."""

    # Drivers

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
    def _consistent(self) -> "Asset":
        if self.fallback_kw is not None and (refusal := self.refusal_of(self.fallback_kw)):
            raise ValueError(f"fallback_kw {refusal}")
        if self.telemetry and self.telemetry.fields and self.telemetry.p_kw is None:
            raise ValueError("telemetry names paths, but none for p_kw")
        if self.q_mode and (self.q_mode == "load") != self.is_consumer:
            raise ValueError('q_mode "load" is for loads, and the other modes are for the rest')
        return self


class Source(Asset):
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


class Consumer(Asset):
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


class Meter(Device):
    element: (
        Annotated[
            str, Field(pattern=r"^(line:.+:(from|to)|trafo:.+:(hv|lv)|trafo3w:.+:[hml]v|bus:.+)$")
        ]
        | None
    ) = None
    nominal_v: Positive | None = None
