"""The bodies that the market's routes take."""

from typing import Annotated, Literal

from pydantic import Field

from leitwarte.model.fields import Name, NonNegative, Number, QuarterHour, Table

Energy = Annotated[NonNegative, Field(le=1e6)]


class OrderWish(Table):
    id: Name
    start: QuarterHour
    side: Literal["buy", "sell"]
    energy_kwh: Number
    limit_eur_per_mwh: Number
    opening_eur_per_mwh: Number | None = None
    bus: int | str | None = None


class MeterValue(Table):
    start: QuarterHour
    fed_kwh: Energy
    drawn_kwh: Energy
