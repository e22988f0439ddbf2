"""The blocks that tie assets and markets together. `DayModel` sums the others into their totals.

A `most_…` input bounds a slack. It is zero where the model is strict.
"""

from typing import Any

from pyomo.core import Constraint, Expression, NonNegativeReals, Var

from leitwarte.planning.blocks.objective import over_slots
from leitwarte.planning.blocks.spec import Block, Input


def define_balance(b: Block) -> None:
    """The assets deliver the position and the new trades. What they do not is imbalance.

    power_balance:  assets_kw[t] − traded_kw[t] + deficit_kw[t] − surplus_kw[t] = position_kw[t]
    soft_penalty = penalty · Σ h[t] · (deficit_kw[t] + surplus_kw[t])
    """
    b.assets_kw, b.traded_kw = Var(b.slots), Var(b.slots)  # totals
    b.position_kw, b.most_slack_kw, b.penalty_eur_per_mwh = Input(b.slots), Input(), Input()
    b.deficit_kw = Var(b.slots, bounds=(0, b.most_slack_kw))
    b.surplus_kw = Var(b.slots, bounds=(0, b.most_slack_kw))

    def power_balance(b: Block, t: int) -> Any:
        slack_kw = b.deficit_kw[t] - b.surplus_kw[t]
        return b.assets_kw[t] - b.traded_kw[t] + slack_kw == b.position_kw[t]

    b.power_balance = Constraint(b.slots, rule=power_balance)
    imbalance_kw = [b.deficit_kw[t] + b.surplus_kw[t] for t in b.slots]
    b.soft_penalty = Expression(expr=over_slots(b, b.penalty_eur_per_mwh, imbalance_kw))


def define_reserve_cover(b: Block, legs: tuple[str, ...]) -> None:
    """In each direction of a product, the assets hold what is awarded and what is bid.

    cover:  held_kw[leg, t] + shortfall_kw[t] − bid_kw[t] = awarded_kw[t]
    obligation_penalty = penalty · Σ h[t] · shortfall_kw[t]
    """
    b.held_kw, b.bid_kw = Var(legs, b.slots), Var(b.slots)  # totals
    b.awarded_kw, b.most_shortfall_kw = Input(b.slots), Input(b.slots)
    b.penalty_eur_per_mwh = Input()
    b.shortfall_kw = Var(b.slots, bounds=lambda b, t: (0, b.most_shortfall_kw[t]))

    def cover(b: Block, leg: str, t: int) -> Any:
        return b.held_kw[leg, t] + b.shortfall_kw[t] - b.bid_kw[t] == b.awarded_kw[t]

    b.cover = Constraint(legs, b.slots, rule=cover)
    b.obligation_penalty = Expression(expr=over_slots(b, b.penalty_eur_per_mwh, b.shortfall_kw))


def define_redispatch(b: Block, has_minimum: bool) -> None:
    """The potential in one direction is what the assets hold for it.

    cover:    held_kw[t] − potential_kw[t] = 0
    minimum:  potential_kw[t] + short_kw[t] ≥ least_kw
    profit = incentive · Σ h[t] · potential_kw[t]
    goal = Σ h[t] · potential_kw[t], if this is the concept's goal
    soft_penalty = penalty · Σ h[t] · short_kw[t]
    """
    b.held_kw = Var(b.slots)  # a total
    b.incentive_eur_per_mw_h, b.is_goal = Input(), Input()
    b.potential_kw = Var(b.slots, within=NonNegativeReals)
    b.cover = Constraint(b.slots, rule=lambda b, t: b.held_kw[t] - b.potential_kw[t] == 0)
    b.profit = Expression(expr=over_slots(b, b.incentive_eur_per_mw_h, b.potential_kw))
    b.goal = Expression(expr=over_slots(b, b.is_goal, b.potential_kw))
    if has_minimum:
        b.least_kw, b.most_slack_kw, b.penalty_eur_per_mwh = Input(), Input(), Input()
        b.short_kw = Var(b.slots, bounds=(0, b.most_slack_kw))
        b.minimum = Constraint(
            b.slots, rule=lambda b, t: b.potential_kw[t] + b.short_kw[t] >= b.least_kw
        )
        b.soft_penalty = Expression(expr=over_slots(b, b.penalty_eur_per_mwh, b.short_kw))


def define_power_limit(b: Block) -> None:
    """A weighted sum of the assets' powers stays under a bound, such as one from the grid.

    power_limit:  used_kw[t] − scale · excess_kw[t] ≤ most_kw[t]
    obligation_penalty = penalty · Σ h[t] · excess_kw[t]
    """
    b.used_kw = Var(b.slots)  # a total
    b.most_kw, b.scale = Input(b.slots), Input()
    b.most_slack_kw, b.penalty_eur_per_mwh = Input(), Input()
    b.excess_kw = Var(b.slots, bounds=(0, b.most_slack_kw))
    b.power_limit = Constraint(
        b.slots, rule=lambda b, t: b.used_kw[t] - b.scale * b.excess_kw[t] <= b.most_kw[t]
    )
    b.obligation_penalty = Expression(expr=over_slots(b, b.penalty_eur_per_mwh, b.excess_kw))


def define_fleet_sum(b: Block) -> None:
    """In a decomposition, one sum over batteries that have no block: power, a reserve or a limit.

    low_kw[t] ≤ sum_kw[t] ≤ high_kw[t]
    profit = −Σ price[t] · sum_kw[t]
    """
    b.low_kw, b.high_kw, b.price = Input(b.slots), Input(b.slots), Input(b.slots)
    b.sum_kw = Var(b.slots, bounds=lambda b, t: (b.low_kw[t], b.high_kw[t]))
    b.profit = Expression(expr=-sum(b.price[t] * b.sum_kw[t] for t in b.slots))


def define_fleet_cost(b: Block) -> None:
    """Those batteries' own objective. It rests on a variable, so that relative gaps count it."""
    b.own_objective, b.counted = Input(), Var(bounds=(1, 1))
    b.profit = Expression(expr=b.own_objective * b.counted)


def define_chosen_bid(b: Block) -> None:
    """In a decomposition, a bid that has been chosen: no more than that, and hardly ever less.

    chosen_bid:  bid_kw[t] ≤ chosen_kw[t]
    goal = Σ weight[t] · h[t] · bid_kw[t]
    """
    b.bid_kw = Var(b.slots)  # a total
    b.chosen_kw, b.weight = Input(b.slots), Input(b.slots)
    b.chosen_bid = Constraint(b.slots, rule=lambda b, t: b.bid_kw[t] <= b.chosen_kw[t])
    b.goal = Expression(expr=over_slots(b, b.weight, b.bid_kw))
