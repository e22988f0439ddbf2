"""The orders that turn a position into the one that a plan needs."""

from collections.abc import Mapping
from dataclasses import replace
from decimal import ROUND_FLOOR, Decimal

import numpy as np

from leitwarte.forecast.outlook import Outlook
from leitwarte.forecast.prices import Estimate
from leitwarte.model.market import ENERGY_PRODUCT_OF, Fill, Gates, Order, rules_for
from leitwarte.model.money import CENT
from leitwarte.model.plan import Plan
from leitwarte.model.reserve import Award
from leitwarte.model.series import Series
from leitwarte.model.settings import Auction
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, Slots, local_day
from leitwarte.planning.problem import Problem
from leitwarte.planning.venues import best_price


def orders_for(
    plan: Plan, problem: Problem, site: Site, prefix: str, auction: Auction | None = None
) -> list[Order]:
    """One order for each product in which `plan`, the solution of `problem`, trades energy.

    Intraday orders go to `auction` as far as that trades their slots.
    """
    gates = Gates.of_day(problem.day, site.market, site.zone)
    orders: list[Order] = []
    for venue in problem.venues:
        market = venue.outlet
        if not venue.bidding or (market != "day_ahead" and market != "intraday"):
            continue
        planned_kw = plan.day_ahead_kw if market == "day_ahead" else plan.intraday_kw
        difference_kw = planned_kw - problem.booked_kw[market]
        price = (venue.sell_eur_per_mwh + venue.buy_eur_per_mwh) / 2
        for first in range(0, problem.slots.count, venue.product_slots):
            if p_kw := Decimal(f"{difference_kw[first]:.3f}"):
                start = problem.slots.start + first * SLOT
                orders.append(
                    Order(
                        id=f"{prefix}-{len(orders) + 1}",
                        market=market,
                        start=start,
                        end=min(start + venue.product_slots * SLOT, problem.slots.end),
                        p_kw=p_kw,
                        expected_eur_per_mwh=Decimal(
                            f"{price[first : first + venue.product_slots].mean():.2f}"
                        ),
                        closes=gates.closes(market, start),
                        mandate=plan.mandate,
                        simulated=site.market.exchange == "simulated",
                    )
                )
    if auction is None:
        return orders
    closes, slots = gates.intraday_auctions[auction]
    return [
        replace(order, market=auction, closes=closes) if order.start >= slots.start else order
        for order in orders
    ]


def nil_bid(plan: Plan, site: Site, prefix: str) -> Order:
    """The record of a choice to trade nothing day-ahead. It makes the day's position zero."""
    closes = Gates.of_day(plan.day, site.market, site.zone).auction_closes
    return Order(
        id=f"{prefix}-1",
        market="day_ahead",
        start=plan.slots.start,
        end=plan.slots.end,
        p_kw=Decimal(0),
        expected_eur_per_mwh=Decimal(0),
        closes=closes,
        mandate=plan.mandate,
        simulated=site.market.exchange == "simulated",
    )


def reserve_bids(plan: Plan, problem: Problem) -> list[Award]:
    """What `plan` offers in the auctions that are open, each as if won at its expected price."""
    return [
        Award(
            venue.product,
            problem.slots.start + block.start * SLOT,
            problem.slots.start + block.stop * SLOT,
            float(plan.bid_kw[venue.product][block.start]),
            float(venue.eur_per_mw_h[block].mean()),
        )
        for venue in problem.reserve_venues
        for block in venue.blocks
        if venue.bidding and plan.bid_kw[venue.product][block.start]
    ]


def capacity_orders(
    plan: Plan, problem: Problem, site: Site, prefix: str, estimates: Mapping[str, Estimate]
) -> list[Order]:
    """The reserve bids with their prices. Where all are paid alike, it takes the price."""
    gates, orders = Gates.of_day(problem.day, site.market, site.zone), []
    for number, bid in enumerate(reserve_bids(plan, problem), 1):
        price = bid.eur_per_mw_h
        if estimate := estimates.get(bid.product):  # planning saw its worth, with activations
            expected = Series.of_slots(estimate.slots, estimate.price)
            price = float(expected.slot_means(Slots.between(bid.start, bid.end)).mean())
        as_bid = problem.rules.reserve(bid.product).pricing == "pay-as-bid"
        price = max(price, 0.0) * site.market.reserve_bid_factor if as_bid else 0.0
        orders.append(
            Order(
                id=f"{prefix}-{number}",
                market=bid.product,
                start=bid.start,
                end=bid.end,
                p_kw=Decimal(f"{bid.kw:.3f}"),
                expected_eur_per_mwh=Decimal(f"{price:.6f}").quantize(CENT, ROUND_FLOOR),
                closes=gates.reserve_closes[bid.product],
                mandate=plan.mandate,
                simulated=site.market.exchange == "simulated",
            )
        )
    return orders


def energy_bids(
    site: Site, bid: Order, award: Fill, batch: str, series: Mapping[str, Series]
) -> list[Order]:
    """The balancing energy bids that an award obliges. A positive price is paid to the site.

    Each asks for the most that a call can cost, and the margin on top.
    """
    rules = rules_for(site.market, local_day(bid.start, site.zone)).balancing_energy
    if rules is None or bid.product not in ENERGY_PRODUCT_OF or not award.p_kw:
        return []
    slots, assets = Slots.between(bid.start, bid.end), site.planned_assets.values()
    market_price = np.nan_to_num(best_price(Outlook(site, series, slots)))
    if bid.market.endswith("_up"):  # fuel and wear, or buying a battery's charge back
        cost = np.maximum(market_price, max(asset.cost_eur_per_mwh for asset in assets))
    else:  # a lost premium, or paying to be rid of the charge
        premiums = (each.market_premium_eur_per_mwh for each in assets)
        cost = np.maximum(-market_price, max(premiums, default=0.0))
    price = cost + site.market.balancing_energy_margin_eur_per_mwh
    # The block in which the clock changes may be longer than a product, and is still one.
    step = rules.product_slots if slots.count % rules.product_slots == 0 else slots.count
    return [
        replace(
            bid,
            id=f"{batch}-{first // step + 1}",
            market=ENERGY_PRODUCT_OF[bid.product],
            start=(start := bid.start + first * SLOT),
            end=start + step * SLOT,
            p_kw=award.p_kw,
            expected_eur_per_mwh=Decimal(f"{price[first : first + step].max():.2f}"),
            closes=start - rules.lead,
            placed=False,
        )
        for first in range(0, slots.count, step)
    ]
