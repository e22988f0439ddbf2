"""A day's schedule: with all prices known, or gate by gate on estimates."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leitwarte.forecast.outlook import Outlook
from leitwarte.model.errors import InputError
from leitwarte.model.market import MARKETS, Market
from leitwarte.model.plan import Plan
from leitwarte.model.reserve import Award
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, SLOT_H, Floats
from leitwarte.planning.concepts import sells_reserve
from leitwarte.planning.fleet import Situation
from leitwarte.planning.money import trade_eur
from leitwarte.planning.orders import reserve_bids
from leitwarte.planning.prepare import gate_problem, study_problem
from leitwarte.planning.problem import QUICK, THOROUGH, Problem
from leitwarte.planning.solve import solve
from leitwarte.planning.venues import premium_paid, whole_day_venue
from leitwarte.studies.backtest.inputs import DayInputs, GateView


def time_limit_s(site: Site) -> float:
    """HiGHS stops by its count of nodes, which is the same on any machine. Others need a time."""
    return 3600.0 if site.planning.solver == "highs" else site.planning.deadline_s / 2


class Schedule(NamedTuple):
    problem: Problem
    plan: Plan
    """Its money is at the true prices."""
    gap: float
    rejected_bids: int = 0


def with_foresight(site: Site, inputs: DayInputs, situation: Situation) -> Schedule:
    problem = study_problem(site, inputs.series(), inputs.day, situation, price_gaps=True)
    plan = solve(problem, THOROUGH, time_limit_s(site))
    return Schedule(problem, plan, plan.gap)


def through_gates(site: Site, inputs: DayInputs, expected: Situation, real: Situation) -> Schedule:
    """The eve's bids rest on the `expected` state at midnight; the last gate sees the real one."""
    # A day that cannot be run with foresight lacks data, and has the same faults here.
    study_problem(site, inputs.series(), inputs.day, real, price_gaps=True)
    _check_estimates(site, inputs)
    awards: list[Award] = []
    traded: dict[Market, Floats] = {}
    gap, rejected = 0.0, 0
    for view in filter(lambda view: _takes_part(site, view), inputs.gates):
        last = view is inputs.gates[-1]
        situation = replace(real if last else expected, awards=tuple(awards))
        problem = gate_problem(
            site, inputs.series(view), inputs.day, situation, view.markets, traded=traded
        )
        effort = QUICK if problem.committed else THOROUGH  # as the daemon corrects a position
        plan = solve(replace(problem, insists=last), effort, time_limit_s(site))
        bids = reserve_bids(plan, problem)
        won = list(_awarded(bids, problem, view, inputs))
        awards += won
        gap, rejected = max(gap, plan.gap), rejected + len(bids) - len(won)
        if "day_ahead" in view.markets:
            traded = {"day_ahead": plan.day_ahead_kw}
    return Schedule(problem, _at_true_prices(site, inputs, plan), gap, rejected)


def _takes_part(site: Site, view: GateView) -> bool:
    if "day_ahead" in view.markets:
        return site.market.concept != "regional"
    return "intraday" in view.markets or sells_reserve(site.market)


def _check_estimates(site: Site, inputs: DayInputs) -> None:
    needed = [site.market.concept.replace("-", "_")]
    if site.market.concept != "regional":
        needed.append("intraday" if np.isnan(inputs.of("day_ahead")).all() else "day_ahead")
    for view in inputs.gates:
        for market in (market for market in view.markets if market in needed):
            if market not in view.price or np.isnan(view.price[market]).all():
                raise InputError(f"series.{market}: no earlier prices to rest an estimate on")


def _awarded(
    bids: list[Award], problem: Problem, view: GateView, inputs: DayInputs
) -> Iterator[Award]:
    """Pay-as-cleared bids take any price. The others ask the estimate, and lose if it is above."""
    for bid in bids:
        first, end = ((edge - inputs.slots.start) // SLOT for edge in (bid.start, bid.end))
        block = slice(first, end)
        published = float(inputs.of(bid.product)[block].mean())
        if problem.rules.reserve(bid.product).pricing == "pay-as-cleared":
            yield replace(bid, eur_per_mw_h=published)
        elif (asked := float(view.price[bid.product][block].mean())) <= published + 1e-9:
            yield replace(bid, eur_per_mw_h=asked)


def _at_true_prices(site: Site, inputs: DayInputs, plan: Plan) -> Plan:
    outlook, zero = Outlook(site, inputs.series(), inputs.slots), np.zeros(inputs.slots.count)
    money_eur = {**plan.money_eur, "fees": zero}
    for market, kw in zip(MARKETS, (plan.day_ahead_kw, plan.intraday_kw), strict=True):
        earned_eur = trade_eur(whole_day_venue(site, market, inputs.day, outlook), kw)
        money_eur[market] = earned_eur[market]
        money_eur["fees"] = money_eur["fees"] + earned_eur["fees"]
    assets = (site.assets[key] for key in plan.asset_ids)
    premiums = [asset.market_premium_eur_per_mwh for asset in assets]
    money_eur["premium"] = np.dot(premiums, plan.p_kw) * premium_paid(outlook) * SLOT_H / 1000
    return replace(plan, money_eur=money_eur, profit_eur=sum(money_eur.values(), zero))
