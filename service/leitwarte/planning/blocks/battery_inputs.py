"""The numbers that go into the blocks of a bank of batteries."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from leitwarte.model.slots import Floats
from leitwarte.planning.bank import Bank
from leitwarte.planning.blocks.battery import define_battery
from leitwarte.planning.blocks.objective import TIE_BREAK_EUR_PER_MWH, Penalties
from leitwarte.planning.blocks.spec import SIGN, BlockSpec, Key
from leitwarte.planning.problem import ReserveRequirement


@dataclass(frozen=True, eq=False)
class BatteryOptions:
    """How batteries enter a model."""

    hours: Floats
    requirements: Sequence[ReserveRequirement]
    penalties: Penalties
    strict: bool
    """Whether the final charge is a hard constraint."""
    exclusive: bool = True
    """If not, a battery may charge in one part of a slot and discharge in the other."""
    timed_return: bool = False
    """Whether one outside its band has a set time to return, which needs no integers."""


def battery_blocks(bank: Bank, options: BatteryOptions, best: Bank | None = None) -> BlockSpec:
    """A block for each battery. For clusters, `best` has their best members' efficiencies."""
    inputs: dict[Key, ArrayLike] = {
        "limit_kw": bank.limit_kw,
        "wear_eur_per_mwh": bank.wear_eur_per_mwh + TIE_BREAK_EUR_PER_MWH,
        "charge_efficiency": bank.charge_efficiency,
        "discharge_efficiency": bank.discharge_efficiency,
        "start_kwh": bank.start_kwh,
        "low_kwh": bank.low_kwh,
        "high_kwh": bank.high_kwh,
        "floor_kwh": bank.floor_kwh,
        "ceiling_kwh": bank.ceiling_kwh,
        "end_kwh": bank.end_kwh,
        "is_last": np.arange(len(options.hours)) == len(options.hours) - 1,
        "most_short_kwh": 0 if options.strict else bank.end_kwh,
        "penalty_eur_per_mwh": options.penalties.charge,
    }
    for flow, sign in (("charge", -1), ("discharge", 1)):
        forced_kw = np.maximum(sign * bank.forced_kw, 0)
        inputs[f"least_{flow}_kw"] = np.where(bank.free, 0, forced_kw)
        inputs[f"most_{flow}_kw"] = np.where(bank.free, bank.limit_kw, forced_kw)
    for each in options.requirements:
        inputs["hold_h", each.name] = each.hold_h
        # Charging would count as upward redispatch, and make a battery cycle for nothing.
        most_kw = bank.limit_kw * (2 if each.product else 1)
        inputs["most_held_kw", each.name] = most_kw * bank.may_hold(each)
    if best is not None:
        inputs["best_charge_efficiency"] = best.charge_efficiency
        inputs["best_discharge_efficiency"] = best.discharge_efficiency
    if own_limits := bool(bank.limited.any()):
        inputs["excess_eur_per_mwh"] = options.penalties.limit
        for side, limit_kw in (("up", bank.most_kw), ("down", -bank.least_kw)):
            inputs["own_limit_kw", side] = limit_kw
            inputs["most_excess_kw", side] = np.maximum(bank.limit_kw - limit_kw, 0)
    below = _outside_band(bank, options, "up")
    above = _outside_band(bank if best is None else best, options, "down")
    structure = {
        "reserves": tuple(each.name for each in options.requirements),
        "exclusive": options.exclusive,
        "outside": ("up",) * bool(below) + ("down",) * bool(above),
        "timed_return": options.timed_return and bool(below or above),
        "own_limits": own_limits,
        "cluster": best is not None,
    }
    return BlockSpec(define_battery, inputs | below | above, structure, count=len(bank))


def _outside_band(bank: Bank, options: BatteryOptions, side: str) -> dict[Key, ArrayLike]:
    """The inputs for batteries that start outside their band on one side; none if none does."""
    sign, edge_kwh = SIGN[side], bank.low_kwh if side == "up" else bank.high_kwh
    beyond_kwh = np.maximum(sign * (edge_kwh - bank.start_kwh), 0)
    if not beyond_kwh.any():
        return {}
    inside = beyond_kwh == 0
    if options.timed_return:
        back = sign * (bank.furthest_kwh(options.hours, charging=sign > 0) - edge_kwh)[:, :-1] >= 0
        inside = inside | (back & (bank.free & ~bank.limited).all(axis=1, keepdims=True))
    return {
        f"beyond_{side}_kwh": beyond_kwh,
        f"least_inside_{side}": inside,
        f"most_inside_{side}": inside if options.timed_return else 1,
    }
