"""The parts that the blocks of assets without storage are made of. Each kind has its own block.

p  p_kw    r  held_kw, for each reserve    h  hours    span = high_kw − low_kw
"""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from leitwarte.planning.blocks.objective import TIE_BREAK_EUR_PER_MWH, over_slots
from leitwarte.planning.blocks.spec import SIGN, Block, BlockSpec, Input, Key, of_side, pyo
from leitwarte.planning.problem import Problem, Unit


def define_power(b: Block) -> None:
    """Its power lies between two bounds, and earns its premium less its cost.

    low_kw[t] ≤ p[t] ≤ high_kw[t]
    profit = Σ margin[t] · h[t] · p[t]
    """
    b.low_kw, b.high_kw, b.margin_eur_per_mwh = Input(b.slots), Input(b.slots), Input(b.slots)
    b.p_kw = pyo.Var(b.slots, bounds=lambda b, t: (b.low_kw[t], b.high_kw[t]))
    b.profit = pyo.Expression(expr=over_slots(b, b.margin_eur_per_mwh, b.p_kw))


def define_held(b: Block, reserves: Sequence[str]) -> None:
    """It holds each reserve within the share of its span that it reaches in that reserve's time.

    0 ≤ r[t] ≤ reach · span[t], in the slots where that reserve is wanted
    """
    b.reach, b.wanted = Input(reserves), Input(reserves, b.slots)
    b.held_kw = pyo.Var(
        reserves, b.slots, bounds=lambda b, r, t: (0, b.reach[r] * span_kw(b, t) * b.wanted[r, t])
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
        b.add_component(f"headroom_{side}", pyo.Constraint(b.slots, rule=headroom))


def span_kw(b: Block, t: int) -> Any:
    return b.high_kw[t] - b.low_kw[t]


def unit_inputs(unit: Unit, problem: Problem) -> dict[Key, ArrayLike]:
    """The inputs of `define_power` and `define_held`, and the unit's own."""
    margin = unit.premium_eur_per_mwh * problem.premium_paid - unit.cost_eur_per_mwh
    inputs: dict[Key, ArrayLike] = {
        "low_kw": unit.low_kw,
        "high_kw": unit.high_kw,
        "margin_eur_per_mwh": margin + unit.weather_driven * TIE_BREAK_EUR_PER_MWH,
    }
    inputs.update(unit.inputs.items())
    for each in filter(unit.may_hold, problem.requirements):
        inputs["reach", each.name] = unit.reach[each.speed]
        inputs["wanted", each.name] = each.slots
    return inputs


def power_block(unit: Unit, problem: Problem) -> BlockSpec:
    """The block of a unit that has nothing but its bounds."""
    return BlockSpec(define_power, unit_inputs(unit, problem))
