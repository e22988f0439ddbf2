"""The objective, and the prices that soft constraints have in it.

A block adds to the objective by having expressions of these names. Money in them is kWh times
EUR/MWh, which is thousandths of a euro.

    profit              what it earns, less what it costs
    soft_penalty        for imbalance, a battery's charge, and the least redispatch potential
    obligation_penalty  for power limits and awarded reserve
    goal                in kWh: what the concept wants as much of as possible, before any profit
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from leitwarte.model.settings import PRODUCTS, Product
from leitwarte.planning.blocks.spec import Block, pyo
from leitwarte.planning.problem import Problem

PARTS = {
    "profit": "profit_eur",
    "soft_penalty": "soft_penalty_eur",
    "obligation_penalty": "obligation_penalty_eur",
    "goal": "goal_mwh",
}
"""Each part's name in a block, and that of its sum in the whole model."""
PENALTIES = {"soft_penalty": -1.0, "obligation_penalty": -1.0}
PROFIT = {"profit": 1.0, **PENALTIES}
GOAL = {"goal": 1.0, **PENALTIES}

# Too small to move the profit; among equal plans it picks the one that cycles and curtails least,
# and that holds reserve where the weather cannot take it away.
TIE_BREAK_EUR_PER_MWH = 1e-3


def define_objective(model: Block, blocks: Sequence[Block]) -> None:
    """Each part is summed over all blocks, and the model maximises

        objective:       profit_eur − soft_penalty_eur − obligation_penalty_eur

    A concept with a goal maximises this first, and then keeps the goal_mwh that it has reached:

        goal_objective:  goal_mwh − soft_penalty_eur − obligation_penalty_eur
    """
    for part, name in PARTS.items():
        given = (block.component(part) for block in blocks)
        model.add_component(
            name, pyo.Expression(expr=sum(e for e in given if e is not None) / 1000)
        )

    def weighted(weights: Mapping[str, float]) -> Any:
        total = sum(weight * model.component(PARTS[part]) for part, weight in weights.items())
        return pyo.Objective(expr=total, sense=pyo.maximize)

    model.objective, model.goal_objective = weighted(PROFIT), weighted(GOAL)
    model.goal_objective.deactivate()


def over_slots(b: Block, eur_per_mwh: Any, kw: Any) -> Any:
    """Σ price · h[t] · kw[t]. The price is one input for all slots, or one for each."""
    prices = eur_per_mwh if eur_per_mwh.is_indexed() else dict.fromkeys(b.slots, eur_per_mwh)
    return pyo.quicksum(prices[t] * b.hours[t] * kw[t] for t in b.slots)


class Penalties(NamedTuple):
    """The prices of slack in EUR/MWh. Each is above what a trade or an earlier one could save."""

    charge: float
    imbalance: float
    shortfall: float
    limit: float

    @classmethod
    def of(cls, problem: Problem) -> "Penalties":
        prices = [problem.price_eur_per_mwh, *(venue.sell_eur_per_mwh for venue in problem.venues)]
        dearest = float(np.abs(np.nan_to_num(prices)).max())
        dearest += max((unit.premium_eur_per_mwh for unit in problem.units), default=0.0)
        dearest += sum(problem.incentive_eur_per_mw_h.values())
        for venue in problem.reserve_venues:  # one kWh can stand behind a whole block
            block_eur_per_mw = max(np.nanmax(venue.eur_per_mw_h), 0) * venue.rules.block_hours
            dearest += block_eur_per_mw * max(60 / venue.rules.hold_minutes, 1)
        charge = 2 * dearest + 200
        imbalance = 2 * charge + 1000
        # One slot of reserve may take a battery several slots of charging.
        hold_slots = max(
            (4 * each.hold_h for each in problem.requirements if each.product), default=0
        )
        shortfall = imbalance * (2 + 2 * hold_slots)
        return cls(charge, imbalance, shortfall, 4 * shortfall)

    def shortfall_of(self, product: Product) -> float:
        """Where not all can be held, the slowest reserve is the first to go."""
        return self.shortfall * (2 - PRODUCTS.index(product) / len(PRODUCTS))
