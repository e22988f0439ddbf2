"""What PV and wind share. The block's symbols are those of `planning/blocks/units.py`."""

from typing import Annotated, Literal

from pydantic import Field

from leitwarte.model.assets import Generator
from leitwarte.model.capabilities import PUBLISHED_LOSS_CURVE, LossCurve, Range
from leitwarte.model.fields import AnyCase, NonNegative, Number
from leitwarte.model.reserve import PRODUCT_OF
from leitwarte.planning.blocks.objective import TIE_BREAK_EUR_PER_MWH, over_slots
from leitwarte.planning.blocks.spec import SIGN, Block, BlockSpec, Input, pyo
from leitwarte.planning.blocks.units import (
    define_headroom,
    define_held,
    define_power,
    span_kw,
    unit_inputs,
)
from leitwarte.planning.fleet import FleetInputs
from leitwarte.planning.problem import Problem, Unit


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

    def planned_as(self, fleet: FleetInputs) -> Unit:
        available_kw = fleet.available_kw(self)
        held = self.id in fleet.situation.held
        sold_kw = available_kw if held else available_kw * fleet.caution.sold_share
        percent = fleet.caution.reserve_reliability_percent
        low_kw, high_kw = fleet.bounds(self, fleet.zero, sold_kw)
        return Unit(
            id=self.id,
            block=renewable_block,
            low_kw=low_kw,
            high_kw=high_kw,
            cost_eur_per_mwh=self.cost_eur_per_mwh,
            poolable=True,
            weather_driven=not held,
            premium_eur_per_mwh=self.premium_eur_per_mwh,
            products=self.prequalified,
            reach=(1.0, 1.0, 1.0),
            firm_share=fleet.outlook.firm_share(self, percent) if percent else 1.0,
            spare_kw=available_kw - sold_kw,
        )


def define_renewable(b: Block, reserves: tuple[str, ...], firm: bool) -> None:
    """PV or wind, between zero and its forecast. New bids rest only on the forecast's firm share.

    firm_reserve:  Σ r[t], up and down ≤ firm_share · span[t]
    """
    define_power(b)
    define_held(b, reserves)
    for side in SIGN:
        define_headroom(b, side)
    sold_kw = [sum(b.held_kw[r, t] for r in reserves if r in PRODUCT_OF) for t in b.slots]
    b.tie_break_eur_per_mwh, b.firm_share = Input(), Input()
    b.profit.expr -= over_slots(b, b.tie_break_eur_per_mwh, sold_kw)
    if firm:
        b.firm_reserve = pyo.Constraint(
            b.slots, rule=lambda b, t: sold_kw[t] <= b.firm_share * span_kw(b, t)
        )


def renewable_block(unit: Unit, problem: Problem) -> BlockSpec:
    reserves = tuple(each.name for each in problem.requirements if unit.may_hold(each))
    inputs = unit_inputs(unit, problem)
    inputs["firm_share"] = unit.firm_share
    inputs["tie_break_eur_per_mwh"] = unit.weather_driven * TIE_BREAK_EUR_PER_MWH
    firm = unit.firm_share < 1 and any(name in PRODUCT_OF for name in reserves)
    return BlockSpec(define_renewable, inputs, {"reserves": reserves, "firm": firm})
