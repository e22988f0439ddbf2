"""The blocks of the markets. A product, or a block of reserve, is indexed by its first slot."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import Binary, Constraint, Expression, Integers, Reals, Var

from leitwarte.model.reserve import LEGS_OF
from leitwarte.planning.blocks.objective import over_slots
from leitwarte.planning.blocks.spec import Block, BlockSpec, Input, Key
from leitwarte.planning.problem import Problem, ReserveVenue, Venue


def define_energy_market(b: Block, product_slots: int, in_lots: bool, running_sum: bool) -> None:
    """Power is bought and sold in products k of equal length, and in whole lots.

        traded_kw[t] = sold_kw[k] − bought_kw[k], for the product k that holds slot t
        whole_lots:  traded_kw[k] = lot_kw · lots[k]
        profit = Σ h[t] · (sell[t] · sold_kw[k] − buy[t] · bought_kw[k])

    The prices include fees. With `running_sum`, the integer `lots[k]` counts all lots up to k. It
    stands for a battery's charge, and branching on it proves the optimum ten times sooner.
    """
    products = range(0, len(b.slots), product_slots)
    b.sell_eur_per_mwh, b.buy_eur_per_mwh = Input(b.slots), Input(b.slots)
    b.most_bought_kw, b.most_sold_kw = Input(b.slots), Input(b.slots)
    b.bought_kw = Var(products, bounds=lambda b, k: (0, b.most_bought_kw[k]))
    b.sold_kw = Var(products, bounds=lambda b, k: (0, b.most_sold_kw[k]))
    bought_kw = [b.bought_kw[t - t % product_slots] for t in b.slots]
    sold_kw = [b.sold_kw[t - t % product_slots] for t in b.slots]
    b.traded_kw = Expression(b.slots, rule=lambda b, t: sold_kw[t] - bought_kw[t])
    b.profit = Expression(
        expr=over_slots(b, b.sell_eur_per_mwh, sold_kw)
        - over_slots(b, b.buy_eur_per_mwh, bought_kw)
    )

    def lot_bounds(b: Block, k: int) -> tuple[Any, Any]:
        return (0, 0) if k < 0 else (b.fewest_lots[k], b.most_lots[k])

    def whole_lots(b: Block, k: int) -> Any:
        before = b.lots[k - product_slots] if running_sum else 0
        return b.traded_kw[k] == b.lot_kw * (b.lots[k] - before)

    if in_lots:
        b.lot_kw, b.fewest_lots, b.most_lots = Input(), Input(b.slots), Input(b.slots)
        counted = [-product_slots, *products] if running_sum else products
        b.lots = Var(counted, within=Integers, bounds=lot_bounds)
        b.whole_lots = Constraint(products, rule=whole_lots)


def energy_market_block(venue: Venue, problem: Problem) -> BlockSpec:
    slots, cost = np.arange(problem.slots.count), venue.fee_eur_per_mwh + venue.margin_eur_per_mwh
    firsts, product = slots[:: venue.product_slots], slots // venue.product_slots
    # No trade may take a position beyond what the assets could do.
    low_kw, high_kw = (kw - problem.position_kw for kw in problem.physical_range_kw)
    most_bought_kw = np.minimum.reduceat(np.maximum(-low_kw, 0) * venue.open, firsts)
    most_sold_kw = np.minimum.reduceat(np.maximum(high_kw, 0) * venue.open, firsts)
    inputs: dict[Key, ArrayLike] = {
        "sell_eur_per_mwh": np.nan_to_num(venue.sell_eur_per_mwh - cost),
        "buy_eur_per_mwh": np.nan_to_num(venue.buy_eur_per_mwh + cost),
        "most_bought_kw": most_bought_kw[product],
        "most_sold_kw": most_sold_kw[product],
    }
    running_sum = bool(venue.lot_kw and problem.stores)
    if venue.lot_kw:
        inputs["lot_kw"] = venue.lot_kw
        for name, sign, kw in (("fewest_lots", -1, most_bought_kw), ("most_lots", 1, most_sold_kw)):
            lots = sign * np.floor(kw / venue.lot_kw + 1e-9)
            inputs[name] = (lots.cumsum() if running_sum else lots)[product]
    structure = {
        "product_slots": venue.product_slots,
        "in_lots": bool(venue.lot_kw),
        "running_sum": running_sum,
    }
    return BlockSpec(define_energy_market, inputs, structure)


def define_reserve_auction(
    b: Block, blocks: tuple[range, ...], in_steps: bool, has_minimum: bool
) -> None:
    """For each block k there is no bid, or one in whole steps from the minimum up.

    bid_kw[t] = step_kw · steps[k], for the block k that holds slot t
    minimum_bid:  step_kw · steps[k] ≥ min_bid_kw · bidding[k]
    no_bid:       steps[k] ≤ most_steps[k] · bidding[k]
    profit = Σ price[t] · h[t] · bid_kw[t]
    goal = Σ h[t] · bid_kw[t], if this product is the concept's goal
    """
    firsts, first_of = [each[0] for each in blocks], {t: each[0] for each in blocks for t in each}
    b.step_kw, b.most_steps, b.eur_per_mw_h = Input(), Input(b.slots), Input(b.slots)
    b.is_goal = Input()
    b.steps = Var(
        firsts, within=Integers if in_steps else Reals, bounds=lambda b, k: (0, b.most_steps[k])
    )
    b.bid_kw = Expression(
        b.slots, rule=lambda b, t: b.step_kw * b.steps[first_of[t]] if t in first_of else 0
    )
    b.profit = Expression(expr=over_slots(b, b.eur_per_mw_h, b.bid_kw))
    b.goal = Expression(expr=over_slots(b, b.is_goal, b.bid_kw))
    if has_minimum:
        b.min_bid_kw, b.bidding = Input(), Var(firsts, within=Binary)
        b.minimum_bid = Constraint(
            firsts, rule=lambda b, k: b.step_kw * b.steps[k] - b.min_bid_kw * b.bidding[k] >= 0
        )
        b.no_bid = Constraint(
            firsts, rule=lambda b, k: b.steps[k] <= b.most_steps[k] * b.bidding[k]
        )


def reserve_auction_block(venue: ReserveVenue, problem: Problem) -> BlockSpec:
    rules, (low_kw, high_kw) = venue.rules, problem.physical_range_kw
    step_kw, most = rules.step_kw or 1.0, np.zeros(problem.slots.count)
    for block in venue.blocks:
        most[block] = (high_kw - low_kw)[block].min() / len(LEGS_OF[venue.product]) / step_kw
    inputs: dict[Key, ArrayLike] = {
        "step_kw": step_kw,
        "most_steps": np.floor(most + 1e-9) if rules.step_kw else most,
        "min_bid_kw": rules.min_bid_kw,
        "eur_per_mw_h": np.nan_to_num(venue.eur_per_mw_h),
        "is_goal": problem.goal == venue.product,
    }
    structure = {
        "blocks": tuple(range(problem.slots.count)[block] for block in venue.blocks),
        "in_steps": bool(rules.step_kw),
        "has_minimum": rules.min_bid_kw > rules.step_kw,
    }
    return BlockSpec(define_reserve_auction, inputs, structure)
