"""A plant that burns fuel. The block's symbols are those of `planning/blocks/units.py`."""

import math
from typing import Annotated, Any, Literal

from leitwarte.model.assets import Generator
from leitwarte.model.capabilities import (
    Range,
)
from leitwarte.model.fields import AnyCase, NonNegative, Positive, Share
from leitwarte.planning.blocks.spec import SIGN, Block, BlockSpec, Input, of_side, pyo
from leitwarte.planning.blocks.units import (
    define_headroom,
    define_held,
    define_power,
    span_kw,
    unit_inputs,
)
from leitwarte.planning.fleet import FleetInputs
from leitwarte.planning.problem import Problem, Unit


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

    def planned_as(self, fleet: FleetInputs) -> Unit:
        high = fleet.limit_kw(self)
        low = min(self.min_kw, high)
        initial_kw = fleet.situation.initial_kw.get(self.id, 0.5 * self.rated_kw)
        ramp_kw = 15 * self.max_ramp_kw_per_min
        ramps = ramp_kw < high - low and self.id not in fleet.situation.held
        low_kw, high_kw = fleet.bounds(self, fleet.zero + low, fleet.zero + high)
        return Unit(
            id=self.id,
            block=biomass_block,
            low_kw=low_kw,
            high_kw=high_kw,
            cost_eur_per_mwh=self.cost_eur_per_mwh,
            poolable=not ramps,
            ramp_kw_per_slot=ramp_kw if ramps else None,
            initial_kw=min(max(initial_kw, low), high),
            premium_eur_per_mwh=self.premium_eur_per_mwh,
            products=self.prequalified,
            reach=fleet.reach(self, high - low),
        )


def define_biomass(b: Block, reserves: tuple[str, ...], slow: tuple[str, ...], ramps: bool) -> None:
    """A plant between its minimum and its rating. A `slow` reserve shares the ramp with faster.

    ramp:            |p[t] − p[t−1]| ≤ ramp_kw, with initial_kw before slot 0
    reserve_ramp_…:  r[t] + Σ faster r[t] of that side ≤ reach · span[t]
    """
    define_power(b)
    define_held(b, reserves)

    def ramp(b: Block, t: int) -> Any:
        return -b.ramp_kw, b.p_kw[t] - (b.p_kw[t - 1] if t else b.initial_kw), b.ramp_kw

    def reserve_ramp(b: Block, reserve: str, t: int) -> Any:
        faster = of_side(reserves[: reserves.index(reserve) + 1], reserve.rpartition("_")[2])
        return sum(b.held_kw[r, t] for r in faster) <= b.reach[reserve] * span_kw(b, t)

    if ramps:
        b.ramp_kw, b.initial_kw = Input(), Input()
        b.ramp = pyo.Constraint(b.slots, rule=ramp)
    for side in SIGN:
        shared = pyo.Constraint(of_side(slow, side), b.slots, rule=reserve_ramp)
        b.add_component(f"reserve_ramp_{side}", shared)
        define_headroom(b, side)


def biomass_block(unit: Unit, problem: Problem) -> BlockSpec:
    held = [each for each in problem.requirements if unit.may_hold(each)]
    slow = tuple(
        each.name
        for number, each in enumerate(held)
        if unit.reach[each.speed] < 1 and any(faster.up == each.up for faster in held[:number])
    )
    inputs = unit_inputs(unit, problem)
    if unit.ramp_kw_per_slot is not None:
        inputs["ramp_kw"], inputs["initial_kw"] = unit.ramp_kw_per_slot, unit.initial_kw
    reserves = tuple(each.name for each in held)
    structure = {"reserves": reserves, "slow": slow, "ramps": "ramp_kw" in inputs}
    return BlockSpec(define_biomass, inputs, structure)


KIND = Biomass
