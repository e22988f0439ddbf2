"""A battery's block.

    c, d    charge_kw, discharge_kw         P       limit_kw
    p       p_kw = d − c                    h       hours
    e       stored_kwh, at a slot's end     ηc, ηd  charge_efficiency, discharge_efficiency
    r       held_kw, for each reserve       τ       hold_h, how long that reserve must last

e[−1] is the charge at the start. The band runs from low_kwh to high_kwh.
"""

from typing import Any, NamedTuple

from pyomo.core import Binary, Constraint, Expression, Integers, RangeSet, Reals, Var

from leitwarte.planning.blocks.objective import over_slots
from leitwarte.planning.blocks.spec import SIGN, Block, Input, of_side


class Cells(NamedTuple):
    """A charge at each edge of a slot, and the efficiencies by which it follows from the power."""

    stored_kwh: Any
    charge_efficiency: Any
    discharge_efficiency: Any


def define_battery(
    b: Block,
    reserves: tuple[str, ...],
    exclusive: bool,
    outside: tuple[str, ...],
    timed_return: bool,
    own_limits: bool,
    cluster: bool,
) -> None:
    """A battery that may hold `reserves`, and starts `outside` its band on those sides.

    A `cluster` is several that share a plan. Its least efficient member must not run empty, and
    its most efficient one, with components named best_…, must not overflow.
    """
    define_power(b, reserves)
    define_direction(b, exclusive)
    if own_limits:
        define_own_limits(b)
    b.start_kwh, b.floor_kwh, b.ceiling_kwh = Input(), Input(), Input()
    b.low_kwh, b.high_kwh = Input(), Input()
    b.edges = RangeSet(-1, b.slots.last())
    cells = define_storage(b)
    define_final_charge(b)
    for side in SIGN:
        if cluster and side == "down":
            cells = define_storage(b, prefix="best_")
        room_kwh, backing_kwh = _room_kwh(b, side, cells), _backing_kwh(b, side, cells)
        if side in outside:
            room_kwh = define_return_to_band(b, side, room_kwh)
        if side in outside and of_side(reserves, side):
            define_reserve_inside_band(b, side, backing_kwh, timed_return)
        if of_side(reserves, side):
            define_reserve(b, side, room_kwh, backing_kwh)


def define_power(b: Block, reserves: tuple[str, ...]) -> None:
    """What it decides: c, d and r, each from 0 up. An override fixes c and d by their bounds.

    profit = −wear · Σ h[t] · d[t]
    """
    b.limit_kw, b.wear_eur_per_mwh = Input(b.slots), Input()
    b.least_charge_kw, b.most_charge_kw = Input(b.slots), Input(b.slots)
    b.least_discharge_kw, b.most_discharge_kw = Input(b.slots), Input(b.slots)
    b.hold_h, b.most_held_kw = Input(reserves), Input(reserves, b.slots)
    b.charge_kw = Var(b.slots, bounds=lambda b, t: (b.least_charge_kw[t], b.most_charge_kw[t]))
    b.discharge_kw = Var(
        b.slots, bounds=lambda b, t: (b.least_discharge_kw[t], b.most_discharge_kw[t])
    )
    b.held_kw = Var(reserves, b.slots, bounds=lambda b, r, t: (0, b.most_held_kw[r, t]))
    b.p_kw = Expression(b.slots, rule=lambda b, t: b.discharge_kw[t] - b.charge_kw[t])
    b.profit = Expression(expr=-over_slots(b, b.wear_eur_per_mwh, b.discharge_kw))


def define_direction(b: Block, exclusive: bool) -> None:
    """It charges or it discharges, within its rating.

        charge_only:     c[t] ≤ P[t] · charging[t]
        discharge_only:  d[t] ≤ P[t] · (1 − charging[t])

    Without `exclusive` there is no binary, and the caller must `forbid_simultaneous_charging`:

        rating:          c[t] + d[t] ≤ P[t]
    """
    if not exclusive:
        b.rating = Constraint(
            b.slots, rule=lambda b, t: b.charge_kw[t] + b.discharge_kw[t] <= b.limit_kw[t]
        )
        return
    b.charging = Var(b.slots, within=Binary)
    b.charge_only = Constraint(
        b.slots, rule=lambda b, t: b.charge_kw[t] <= b.limit_kw[t] * b.charging[t]
    )
    b.discharge_only = Constraint(
        b.slots, rule=lambda b, t: b.discharge_kw[t] <= b.limit_kw[t] * (1 - b.charging[t])
    )


def define_storage(b: Block, prefix: str = "") -> Cells:
    """The charge follows from the power, less losses, and stays in the band.

        energy_balance:  e[t] = e[t−1] + h[t] · ηc · c[t] − h[t] / ηd · d[t]
        e[−1] = start_kwh,  floor_kwh ≤ e[t] ≤ ceiling_kwh

    Floor and ceiling are the band, widened to include the charge at the start.
    """

    def bounds(b: Block, t: int) -> tuple[Any, Any]:
        return (b.start_kwh, b.start_kwh) if t < 0 else (b.floor_kwh, b.ceiling_kwh)

    def energy_balance(b: Block, t: int) -> Any:
        gained_kwh = b.hours[t] * cells.charge_efficiency * b.charge_kw[t]
        drawn_kwh = b.hours[t] / cells.discharge_efficiency * b.discharge_kw[t]
        return cells.stored_kwh[t] == cells.stored_kwh[t - 1] + gained_kwh - drawn_kwh

    cells = Cells(Var(b.edges, bounds=bounds), Input(), Input())
    for name, component in cells._asdict().items():
        b.add_component(prefix + name, component)
    b.add_component(f"{prefix}energy_balance", Constraint(b.slots, rule=energy_balance))
    return cells


def define_final_charge(b: Block) -> None:
    """It ends with end_kwh or more. This is a soft constraint.

    final_charge:  e[last] + short_kwh ≥ end_kwh
    soft_penalty = penalty · short_kwh
    """
    b.is_last, b.end_kwh, b.most_short_kwh = Input(b.slots), Input(), Input()
    b.penalty_eur_per_mwh = Input()
    b.short_kwh = Var(bounds=(0, b.most_short_kwh))
    last_kwh = sum(b.is_last[t] * b.stored_kwh[t] for t in b.slots)
    b.final_charge = Constraint(expr=last_kwh + b.short_kwh >= b.end_kwh)
    b.soft_penalty = Expression(expr=b.penalty_eur_per_mwh * b.short_kwh)


def _room_kwh(b: Block, side: str, cells: Cells) -> dict[int, Any]:
    """At each edge: the charge above the band's lower end (up), or the room below its upper."""
    if side == "up":
        return {t: cells.stored_kwh[t] - b.low_kwh for t in b.edges}
    return {t: b.high_kwh - cells.stored_kwh[t] for t in b.edges}


def _backing_kwh(b: Block, side: str, cells: Cells) -> list[Any]:
    """In each slot: how much of that room the reserves of one side need."""
    losses = 1 / cells.discharge_efficiency if side == "up" else cells.charge_efficiency
    reserves = of_side(b.hold_h, side)
    return [sum(b.hold_h[r] * losses * b.held_kw[r, t] for r in reserves) for t in b.slots]


def define_reserve(b: Block, side: str, room_kwh: dict[int, Any], backing_kwh: list[Any]) -> None:
    """Reserve needs power to spare, and energy at both the start and the end of the slot.

    headroom_up:          p[t] + Σ r[t] ≤ P[t]
    headroom_down:       −p[t] + Σ r[t] ≤ P[t]
    energy_at_end_up:     e[t] − low_kwh ≥ Σ τ · r[t] / ηd
    energy_at_end_down:   high_kwh − e[t] ≥ Σ τ · r[t] · ηc
    energy_at_start_…:    the same with e[t−1]
    """

    def headroom(b: Block, t: int) -> Any:
        held_kw = sum(b.held_kw[r, t] for r in of_side(b.hold_h, side))
        return SIGN[side] * b.p_kw[t] + held_kw <= b.limit_kw[t]

    def energy_at_start(b: Block, t: int) -> Any:
        return room_kwh[t - 1] - backing_kwh[t] >= 0

    def energy_at_end(b: Block, t: int) -> Any:
        return room_kwh[t] - backing_kwh[t] >= 0

    for rule in (headroom, energy_at_start, energy_at_end):
        b.add_component(f"{rule.__name__}_{side}", Constraint(b.slots, rule=rule))


def define_return_to_band(b: Block, side: str, room_kwh: dict[int, Any]) -> dict[int, Any]:
    """One that starts beyond_kwh outside its band goes back. This is a soft constraint.

        band_up:    e[t] − low_kwh + outside_kwh[t] ≥ 0
        band_down:  high_kwh − e[t] + outside_kwh[t] ≥ 0
        soft_penalty += penalty · Σ outside_kwh[t]

    Returns the left side, which takes the place of the room.
    """
    b.add_component(f"beyond_{side}_kwh", beyond_kwh := Input())
    b.add_component(f"outside_{side}_kwh", outside_kwh := Var(b.edges, bounds=(0, beyond_kwh)))
    widened_kwh = {t: room_kwh[t] + outside_kwh[t] for t in b.edges}
    b.add_component(f"band_{side}", Constraint(b.edges, rule=lambda b, t: widened_kwh[t] >= 0))
    b.soft_penalty.expr += b.penalty_eur_per_mwh * sum(outside_kwh[t] for t in b.slots)
    return widened_kwh


def define_reserve_inside_band(b: Block, side: str, backing_kwh: list[Any], timed: bool) -> None:
    """While it is outside its band, it holds no reserve on that side.

        inside_at_end_…:    outside_kwh[t] ≤ beyond_kwh · (1 − inside[t])
        inside_at_start_…:  the same with outside_kwh[t−1]
        reserve_inside_…:   the energy behind Σ r[t] ≤ (high_kwh − low_kwh) · inside[t]

    `inside` is 0 or 1. Where the return is `timed`, its bounds fix it.
    """
    b.add_component(f"least_inside_{side}", least := Input(b.slots))
    b.add_component(f"most_inside_{side}", most := Input(b.slots))
    inside = Var(
        b.slots, within=Reals if timed else Integers, bounds=lambda b, t: (least[t], most[t])
    )
    b.add_component(f"inside_{side}", inside)
    beyond_kwh, outside_kwh = b.component(f"beyond_{side}_kwh"), b.component(f"outside_{side}_kwh")

    def inside_at_start(b: Block, t: int) -> Any:
        return outside_kwh[t - 1] <= beyond_kwh * (1 - inside[t])

    def inside_at_end(b: Block, t: int) -> Any:
        return outside_kwh[t] <= beyond_kwh * (1 - inside[t])

    def reserve_inside(b: Block, t: int) -> Any:
        return backing_kwh[t] <= (b.high_kwh - b.low_kwh) * inside[t]

    for rule in (inside_at_start, inside_at_end, reserve_inside):
        b.add_component(f"{rule.__name__}_{side}", Constraint(b.slots, rule=rule))


def define_own_limits(b: Block) -> None:
    """In a decomposed fleet, the power limits that concern this battery alone.

    own_limit, up and down:  ±p[t] − excess_kw[t] ≤ own_limit_kw[t]
    obligation_penalty = excess penalty · Σ h[t] · excess_kw[t]
    """
    sides = list(SIGN)
    b.own_limit_kw, b.most_excess_kw = Input(sides, b.slots), Input(sides, b.slots)
    b.excess_eur_per_mwh = Input()
    b.excess_kw = Var(sides, b.slots, bounds=lambda b, side, t: (0, b.most_excess_kw[side, t]))

    def own_limit(b: Block, side: str, t: int) -> Any:
        return SIGN[side] * b.p_kw[t] - b.excess_kw[side, t] <= b.own_limit_kw[side, t]

    b.own_limit = Constraint(sides, b.slots, rule=own_limit)
    excess_kw = [b.excess_kw["up", t] + b.excess_kw["down", t] for t in b.slots]
    b.obligation_penalty = Expression(expr=over_slots(b, b.excess_eur_per_mwh, excess_kw))
