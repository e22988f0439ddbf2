"""Dated cos φ tariffs, and what one makes of a quarter-hour's energies."""

import math
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from leitwarte.model.fields import AnyCase, Table
from leitwarte.model.money import CENT, money

ZERO = Decimal(0)
ENERGY_DIGITS = 6  # of a kWh or kvarh; finer digits are a float's noise


def _written_as_date(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError("must be a date such as 2012-01-01")
    return value


Day = Annotated[
    date, BeforeValidator(_written_as_date), Field(ge=date(1900, 1, 1), lt=date(9999, 1, 1))
]
Currency = Annotated[str, Field(pattern="^[A-Za-z]{3}$"), AfterValidator(str.upper)]


class Tariff(Table):
    valid_from: Day
    valid_until: Day | None = None  # its last day; without one, it lasts until the next tariff
    price_per_mvarh: Annotated[Decimal, Field(ge=0, le=100_000)]
    currency: Currency
    cos_phi: Annotated[Decimal, Field(ge=Decimal("0.1"), le=1)] | None = None
    free_ratio: Annotated[Decimal, Field(ge=0, le=10)] | None = None
    transformer_share: Annotated[Decimal, Field(ge=0, le=10)] = ZERO
    period: Annotated[Literal["quarter-hour", "month"], AnyCase] = "quarter-hour"

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.cos_phi is None and self.free_ratio is None:
            raise ValueError("needs cos_phi, or free_ratio in kvarh per kWh")
        if self.valid_until and self.valid_until < self.valid_from:
            raise ValueError("valid_until lies before valid_from")
        return self

    @cached_property
    def kvarh_per_kwh(self) -> Decimal:
        """The free share. A published factor goes before the exact tangent of the angle."""
        if self.free_ratio is not None:
            return self.free_ratio
        assert self.cos_phi is not None
        return round((1 - self.cos_phi**2).sqrt() / self.cos_phi, 12)

    @property
    def price_per_kvarh(self) -> Decimal:
        return self.price_per_mvarh / 1000


def _swissgrid(year: int, transformer_share: str) -> Tariff:
    return Tariff(
        valid_from=date(year, 1, 1),
        price_per_mvarh=Decimal("7.16"),
        currency="CHF",
        cos_phi=Decimal("0.90"),
        free_ratio=Decimal("0.4843"),
        transformer_share=Decimal(transformer_share),
    )


SWISSGRID = (_swissgrid(2011, "1"), _swissgrid(2012, "0.25"))
SWISSGRID_KNOWN_UNTIL = date(2012, 12, 31)


@dataclass(frozen=True)
class Assessment:
    """Energies against their free band, which reaches from `-band_kvarh` to `band_kvarh`."""

    p_kwh: Decimal
    q_kvarh: Decimal
    band_kvarh: Decimal
    price_per_kvarh: Decimal

    @property
    def excess_kvarh(self) -> Decimal:
        return max(ZERO, abs(self.q_kvarh) - self.band_kvarh)

    @property
    def correction_kvarh(self) -> Decimal:
        """What to add to `q_kvarh` to reach the band."""
        return -self.excess_kvarh if self.q_kvarh > 0 else self.excess_kvarh

    @property
    def amount(self) -> Decimal:
        return money(self.excess_kvarh * self.price_per_kvarh, CENT)

    @property
    def power_factor(self) -> float | None:
        apparent_kvah = math.hypot(self.p_kwh, self.q_kvarh)
        return abs(float(self.p_kwh)) / apparent_kvah if apparent_kvah else None


@dataclass(frozen=True)
class Terms:
    """A tariff as it applies to one group on one day."""

    tariff: Tariff
    transformer_band_kvarh: Decimal  # per quarter-hour

    def assess(self, p_kwh: float | Decimal, q_kvarh: float | Decimal) -> Assessment:
        """The rule, for a group's net energies: metered, or projected to the interval's end."""
        active_kwh, reactive_kvarh = exact_energy(p_kwh), exact_energy(q_kvarh)
        band_kvarh = max(self.tariff.kvarh_per_kwh * abs(active_kwh), self.transformer_band_kvarh)
        return Assessment(active_kwh, reactive_kvarh, band_kvarh, self.tariff.price_per_kvarh)


def exact_energy(energy: float | Decimal) -> Decimal:
    """The decimal number that a meter's float stands for."""
    if not math.isfinite(energy):
        raise ValueError("an unknown energy cannot be billed")
    if isinstance(energy, Decimal):
        return energy
    return Decimal(repr(round(float(energy), ENERGY_DIGITS) + 0.0))  # adding 0 drops the sign of -0
