"""Bids as providers write them, and the checks that an offer must pass."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from leitwarte.markets.reactive.curves import Curve
from leitwarte.model.errors import InputError
from leitwarte.model.fields import NonNegative, Number, Table
from leitwarte.model.slots import iso

MOST_POINTS = 200
_MOST_EUR_PER_H = 1e9
_ROUNDING = 1 + 1e-9


class Quadratic(Table):
    """a·Q² + b·Q + c in EUR/h, with Q in Mvar."""

    form: Literal["quadratic"] = "quadratic"
    low_kvar: Number
    high_kvar: Number
    a: Number
    b: Number = 0.0
    c: Number = 0.0

    def curve(self) -> Curve:
        return Curve.quadratic(self.low_kvar, self.high_kvar, self.a, self.b, self.c)


class Piecewise(Table):
    form: Literal["piecewise"] = "piecewise"
    points: Annotated[tuple[tuple[Number, Number], ...], Field(max_length=MOST_POINTS)]
    """In kvar and EUR/h."""

    def curve(self) -> Curve:
        return Curve.piecewise([q for q, _ in self.points], [eur for _, eur in self.points])


class Plant(Table):
    form: Literal["plant"] = "plant"
    low_kvar: Number
    high_kvar: Number
    loss_eur_per_mvar2h: Number
    fee_eur_per_h: NonNegative = 0.0
    mandatory_kvar: NonNegative = 0.0
    full_power_kvar: tuple[Number, Number] | None = None
    lost_sales_eur_per_mvar2h: Number | None = None

    def curve(self) -> Curve:
        return Curve.of_plant(
            self.low_kvar,
            self.high_kvar,
            self.loss_eur_per_mvar2h,
            fee_eur_per_h=self.fee_eur_per_h,
            mandatory_kvar=self.mandatory_kvar,
            full_power_kvar=self.full_power_kvar or (-float("inf"), float("inf")),
            lost_sales=self.lost_sales_eur_per_mvar2h,
        )


Bid = Annotated[Quadratic | Piecewise | Plant, Field(discriminator="form")]


def written(curve: Curve) -> Quadratic | Piecewise:
    """A grid's curve, which is straight between its knots or else one parabola."""
    if (curve.prices[:, 0] == curve.prices[:, 1]).all():
        return Piecewise(points=tuple(curve.outline()))
    ((first, last),), low, high = curve.prices.tolist(), curve.low_kvar, curve.high_kvar
    a = (last - first) / (high - low) * 500
    b = first - a * low / 500
    c = curve.low_eur_per_h - (a * low / 1000 + b) * low / 1000
    return Quadratic(low_kvar=low, high_kvar=high, a=a, b=b, c=c)


def admit(bid: Bid, rated_kvar: float, gate: datetime, now: datetime) -> Curve:
    """The bid's curve, or an `InputError` with the reason for refusing it."""
    if now >= gate:
        raise InputError(f"late: the gate closed at {iso(gate)}")
    curve = bid.curve()
    if (reach_kvar := max(-curve.low_kvar, curve.high_kvar)) > rated_kvar * _ROUNDING:
        raise InputError(f"over its rating: {reach_kvar:g} kvar offered, {rated_kvar:g} agreed")
    if max(abs(eur_per_h) for _, eur_per_h in curve.outline()) > _MOST_EUR_PER_H:
        raise InputError(f"its costs must stay within ±{_MOST_EUR_PER_H:,.0f} EUR/h")
    return curve


def capped(curve: Curve, base_kvar: float, cap_eur_per_mvarh: float) -> Curve:
    """The part of a curve whose marginal price stays within the cap; or else its base case."""
    edges = []
    for (start, end), (first, last) in zip(
        zip(curve.knots_kvar[:-1], curve.knots_kvar[1:], strict=True), curve.prices, strict=True
    ):
        if first <= cap_eur_per_mvarh and last >= -cap_eur_per_mvarh:
            per_price = (end - start) / (last - first) if last > first else 0.0
            edges += [
                start + per_price * max(-cap_eur_per_mvarh - first, 0),
                end - per_price * max(last - cap_eur_per_mvarh, 0),
            ]
    return curve.within(min([*edges, base_kvar]), max([*edges, base_kvar]))
