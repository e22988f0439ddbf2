"""The blocks of the assets without storage: PV and wind, biomass, and loads.

p  p_kw    r  held_kw, for each reserve    h  hours    span = high_kw − low_kw
"""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike
from pyomo.core import Constraint, Expression, Var

from leitwarte.model.reserve import PRODUCT_OF
from leitwarte.planning.blocks.objective import TIE_BREAK_EUR_PER_MWH, over_slots
from leitwarte.planning.blocks.spec import SIGN, Block, BlockSpec, Input, Key, of_side
from leitwarte.planning.problem import Problem, Unit


def define_power(b: Block) -> None:
    """Its power lies between two bounds, and earns its premium less its cost.

    low_kw[t] ≤ p[t] ≤ high_kw[t]
    profit = Σ margin[t] · h[t] · p[t]
    """
    b.low_kw, b.high_kw, b.margin_eur_per_mwh = Input(b.slots), Input(b.slots), Input(b.slots)
    b.p_kw = Var(b.slots, bounds=lambda b, t: (b.low_kw[t], b.high_kw[t]))
    b.profit = Expression(expr=over_slots(b, b.margin_eur_per_mwh, b.p_kw))


def define_held(b: Block, reserves: Sequence[str]) -> None:
    """It holds each reserve within the share of its span that it reaches in that reserve's time.

    0 ≤ r[t] ≤ reach · span[t], in the slots where that reserve is wanted
    """
    b.reach, b.wanted = Input(reserves), Input(reserves, b.slots)
    b.held_kw = Var(
        reserves, b.slots, bounds=lambda b, r, t: (0, b.reach[r] * _span_kw(b, t) * b.wanted[r, t])
    )


def define_headroom(b: Block, side: str) -> None:
    """Power and reserve together lie within its bounds.

    headroom_up:    p[t] + Σ r[t] ≤ high_kw[t]
    headroom_down:  p[t] − Σ r[t] ≥ low_kw[t]
    """
    reserves, sign = of_side(b.reach, side), SIGN[side]
    edge_kw = b.high_kw if side == "up" else b.low_kw

    def headroom(b: Block, t: int) -> Any:
        return sign * b.p_kw[t] + sum(b.held_kw[r, t] for r in reserves) <= sign * edge_kw[t]

    if reserves:
        b.add_component(f"headroom_{side}", Constraint(b.slots, rule=headroom))


def _span_kw(b: Block, t: int) -> Any:
    return b.high_kw[t] - b.low_kw[t]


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
        b.firm_reserve = Constraint(
            b.slots, rule=lambda b, t: sold_kw[t] <= b.firm_share * _span_kw(b, t)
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
        return sum(b.held_kw[r, t] for r in faster) <= b.reach[reserve] * _span_kw(b, t)

    if ramps:
        b.ramp_kw, b.initial_kw = Input(), Input()
        b.ramp = Constraint(b.slots, rule=ramp)
    for side in SIGN:
        shared = Constraint(of_side(slow, side), b.slots, rule=reserve_ramp)
        b.add_component(f"reserve_ramp_{side}", shared)
        define_headroom(b, side)


def define_load(b: Block, shiftable: bool) -> None:
    """A load, whose power is negative. One that is not `shiftable` has equal bounds.

    daily_energy:  Σ h[t] · p[t] = energy_kwh
    """
    define_power(b)
    if shiftable:
        b.energy_kwh = Input()
        taken_kwh = sum(b.hours[t] * b.p_kw[t] for t in b.slots)
        b.daily_energy = Constraint(expr=taken_kwh == b.energy_kwh)


def _inputs(unit: Unit, problem: Problem) -> dict[Key, ArrayLike]:
    """Those of `define_power` and `define_held`."""
    margin = unit.premium_eur_per_mwh * problem.premium_paid - unit.cost_eur_per_mwh
    inputs: dict[Key, ArrayLike] = {
        "low_kw": unit.low_kw,
        "high_kw": unit.high_kw,
        "margin_eur_per_mwh": margin + unit.weather_driven * TIE_BREAK_EUR_PER_MWH,
    }
    for each in filter(unit.may_hold, problem.requirements):
        inputs["reach", each.name] = unit.reach[each.speed]
        inputs["wanted", each.name] = each.slots
    return inputs


def renewable_block(unit: Unit, problem: Problem) -> BlockSpec:
    reserves = tuple(each.name for each in problem.requirements if unit.may_hold(each))
    inputs = _inputs(unit, problem)
    inputs["firm_share"] = unit.firm_share
    inputs["tie_break_eur_per_mwh"] = unit.weather_driven * TIE_BREAK_EUR_PER_MWH
    firm = unit.firm_share < 1 and any(name in PRODUCT_OF for name in reserves)
    return BlockSpec(define_renewable, inputs, {"reserves": reserves, "firm": firm})


def biomass_block(unit: Unit, problem: Problem) -> BlockSpec:
    held = [each for each in problem.requirements if unit.may_hold(each)]
    slow = tuple(
        each.name
        for number, each in enumerate(held)
        if unit.reach[each.speed] < 1 and any(faster.up == each.up for faster in held[:number])
    )
    inputs = _inputs(unit, problem)
    if unit.ramp_kw_per_slot is not None:
        inputs["ramp_kw"], inputs["initial_kw"] = unit.ramp_kw_per_slot, unit.initial_kw
    reserves = tuple(each.name for each in held)
    structure = {"reserves": reserves, "slow": slow, "ramps": "ramp_kw" in inputs}
    return BlockSpec(define_biomass, inputs, structure)


def load_block(unit: Unit, problem: Problem) -> BlockSpec:
    inputs = _inputs(unit, problem)
    if unit.energy_kwh is not None:
        inputs["energy_kwh"] = unit.energy_kwh
    return BlockSpec(define_load, inputs, {"shiftable": "energy_kwh" in inputs})


def absent_block(unit: Unit, problem: Problem) -> BlockSpec:
    return BlockSpec(define_power, _inputs(unit, problem))


UNIT_BLOCKS: dict[str, Callable[[Unit, Problem], BlockSpec]] = {
    "renewable": renewable_block,
    "biomass": biomass_block,
    "load": load_block,
    "absent": absent_block,
}
"""By `Unit.kind`. A block must have `p_kw[t]`, and `held_kw[name, t]` if it holds reserve."""
