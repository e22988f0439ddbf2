"""From a solver's answer to a plan: checked, priced, and with all that falls short named."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from leitwarte.model.plan import MoneyPart, Plan
from leitwarte.model.reserve import LEGS
from leitwarte.model.settings import PRODUCTS
from leitwarte.model.site import some_of
from leitwarte.model.slots import SLOT_H, Floats
from leitwarte.planning.bank import Bank
from leitwarte.planning.checks import Checker
from leitwarte.planning.concepts import REGIONAL_LOAD
from leitwarte.planning.errors import InfeasibleError
from leitwarte.planning.errors import NoPlanError as NoPlanError
from leitwarte.planning.money import trade_eur
from leitwarte.planning.problem import Outlet, Problem
from leitwarte.planning.solution import Schedules, Solution

_NOTICED_KW = 0.01
_NOTICED_KWH = 0.05
_SLOT_MWH_PER_KW = SLOT_H / 1000


def plan_from(
    problem: Problem, solution: Solution, gap: float = 0.0, notes: Sequence[str] = ()
) -> Plan:
    check, bank = Checker(problem), Bank.of(problem.stores, problem.slots.count)
    units = check.units(solution.units)
    stores, stored_kwh = check.stores(bank, solution.stores)
    zero = np.zeros(problem.slots.count)
    bids_kw = dict.fromkeys(PRODUCTS, zero) | {
        venue.product: check.bid_kw(venue, solution.bids_kw[venue.product])
        for venue in problem.reserve_venues
    }
    money_eur = _asset_eur(problem, bank, units, stores)
    for auction in problem.reserve_venues:
        price = np.nan_to_num(auction.eur_per_mw_h)
        _add(money_eur, {auction.product: price * bids_kw[auction.product] * _SLOT_MWH_PER_KW})

    sold_kw: dict[Outlet, Floats] = dict(problem.booked_kw)
    imbalance_kw = units.p_kw.sum(axis=0) + stores.p_kw.sum(axis=0) - problem.position_kw
    for venue, given_kw in zip(problem.venues, solution.trades_kw, strict=True):
        trade_kw = check.trade_kw(venue, given_kw)
        imbalance_kw -= trade_kw
        if not solution.keeps_small_trades:
            trade_kw[np.abs(trade_kw) < venue.least_kw] = 0.0
        sold_kw[venue.outlet] = sold_kw.get(venue.outlet, zero) + trade_kw
        _add(money_eur, trade_eur(venue, trade_kw))

    rows = {asset_id: row for row, asset_id in enumerate(problem.asset_ids)}
    unit_rows = [rows[unit.id] for unit in problem.units]
    store_rows = [rows[store.battery.id] for store in problem.stores]

    def by_asset(of_units: Floats | float, of_stores: Floats | float) -> Floats:
        joined = np.empty((len(rows), len(zero)))
        joined[unit_rows], joined[store_rows] = of_units, of_stores
        return joined

    available_kw = [u.high_kw + (u.spare_kw if u.weather_driven else np.nan) for u in problem.units]
    capacity_kwh = np.array([store.battery.capacity_kwh for store in problem.stores])[:, None]
    plan = Plan(
        day=problem.day,
        slots=problem.slots,
        concept=problem.concept,
        asset_ids=problem.asset_ids,
        p_kw=by_asset(units.p_kw, stores.p_kw),
        available_kw=by_asset(np.reshape(available_kw, units.p_kw.shape), np.nan),
        soc=by_asset(np.nan, stored_kwh[:, 1:] / capacity_kwh),
        day_ahead_kw=sold_kw.get("day_ahead", zero),
        intraday_kw=sold_kw.get("intraday", zero),
        local_kw=sold_kw.get("local", zero),
        called_kw=problem.called_kw,
        imbalance_kw=np.where(np.abs(imbalance_kw) < _NOTICED_KW, 0.0, imbalance_kw),
        redispatch_up_kw=_redispatch_kw(problem, bank, units, stores, stored_kwh, up=True),
        redispatch_down_kw=_redispatch_kw(problem, bank, units, stores, stored_kwh, up=False),
        reserve_kw={name: kw + problem.awarded_kw.get(name, 0.0) for name, kw in bids_kw.items()},
        bid_kw=bids_kw,
        shortfall_kw={name: check.shortfall_kw(name, kw, solution) for name, kw in bids_kw.items()},
        held_kw={
            leg: by_asset(units.held_kw[leg], stores.held_kw[leg])
            for leg in LEGS
            if leg in units.held_kw
        },
        held_up_kwh=by_asset(0.0, bank.held(problem.requirements, stores.held_kw, up=True)[1]),
        held_down_kwh=by_asset(0.0, bank.held(problem.requirements, stores.held_kw, up=False)[1]),
        price_eur_per_mwh=problem.price_eur_per_mwh,
        premium_paid=problem.premium_paid.astype(float),
        money_eur=money_eur,
        profit_eur=sum(money_eur.values(), zero),
        gap=gap,
        absent=problem.absent,
    )
    misses = (*_misses(plan, problem), *_ending_low(problem, bank, stored_kwh))
    return replace(plan, notes=(*problem.gaps, *problem.notes, *notes, *misses))


def _ending_low(problem: Problem, bank: Bank, stored_kwh: Floats) -> Iterator[str]:
    """Around a position that is everyday business; in a fresh plan, rounding has cost charge."""
    short_kwh = (bank.end_kwh - stored_kwh[:, -1:]).ravel()
    if not problem.committed and len(low := np.flatnonzero(short_kwh > _NOTICED_KWH)):
        names = some_of([problem.stores[row].battery.id for row in low])
        yield f"the day ends {short_kwh[low].sum():.1f} kWh below the final charge of {names}"


def _add(money_eur: dict[MoneyPart, Floats], more: Mapping[MoneyPart, Floats]) -> None:
    for part, eur in more.items():
        money_eur[part] = money_eur.get(part, 0.0) + eur


def _asset_eur(
    problem: Problem, bank: Bank, units: Schedules, stores: Schedules
) -> dict[MoneyPart, Floats]:
    cost = np.array([unit.cost_eur_per_mwh for unit in problem.units]) @ units.p_kw
    cost += (bank.wear_eur_per_mwh * np.maximum(stores.p_kw, 0)).sum(axis=0)
    premium = np.array([unit.premium_eur_per_mwh for unit in problem.units]) @ units.p_kw
    return {
        **problem.settled_eur,
        "variable_cost": -cost * _SLOT_MWH_PER_KW,
        "premium": premium * problem.premium_paid * _SLOT_MWH_PER_KW,
    }


def _redispatch_kw(
    problem: Problem, bank: Bank, units: Schedules, stores: Schedules, stored_kwh: Floats, up: bool
) -> Floats:
    """How far the net power could move for one slot, without touching any reserve."""
    held_kw = 0 * units.p_kw
    for requirement in problem.requirements:
        if requirement.up == up and requirement.product:
            held_kw += units.held_kw[requirement.name]
    total_kw = np.zeros(problem.slots.count)
    for unit, p_kw, kept_kw in zip(problem.units, units.p_kw, held_kw, strict=True):
        room_kw = unit.high_kw + unit.spare_kw - p_kw if up else p_kw - unit.low_kw
        reach_kw = unit.reach[-1] * (unit.span_kw + unit.spare_kw)
        total_kw += np.maximum(np.minimum(room_kw, reach_kw) - kept_kw, 0)

    sign, edge_kwh = (1, bank.low_kwh) if up else (-1, bank.high_kwh)
    power_kw, energy_kwh = bank.held(problem.requirements, stores.held_kw, up)
    spare_kwh = np.maximum(sign * (stored_kwh[:, :-1] - edge_kwh) - energy_kwh, 0)
    lasting_kw = sign * bank.power_kw(-sign * spare_kwh / problem.hours)
    room_kw = np.minimum(bank.limit_kw - power_kw, lasting_kw) - sign * stores.p_kw
    total_kw += (np.maximum(room_kw, 0) * bank.free).sum(axis=0)
    return total_kw


def _misses(plan: Plan, problem: Problem) -> Iterator[str]:
    def said(name: str, missing_kw: Floats, how: str, of_concept: bool = False) -> Iterator[str]:
        if (missed := missing_kw > _NOTICED_KW).any():
            span = problem.slots.describe(missed, problem.zone)
            text = f"{name} cannot be met: up to {missing_kw.max():.1f} kW {how}, {span}"
            if of_concept and problem.insists:
                raise InfeasibleError(f"the concept {problem.concept} is infeasible: {text}")
            yield text

    for limit in problem.limits:
        weights = np.array([limit.weights.get(key, 0.0) for key in plan.asset_ids])
        regional = limit.id == REGIONAL_LOAD
        name = limit.id if regional else f"limit {limit.id}"
        yield from said(name, weights @ plan.p_kw - limit.most_kw, "over", regional)
    for product, short_kw in plan.shortfall_kw.items():
        yield from said(f"the award of {product}", short_kw, "short")
    for direction, least_kw in problem.least_redispatch_kw.items():
        key = f"market.{direction.replace('_', '_min_')}_kw"
        yield from said(key, least_kw - getattr(plan, f"{direction}_kw"), "short", True)
    if (imbalance_kwh := float(np.abs(plan.imbalance_kw) @ problem.hours)) >= 0.5:
        yield f"{imbalance_kwh:.0f} kWh cannot be matched by trades and stay as imbalance"
    for venue in problem.reserve_venues:
        if venue.product == problem.goal and not plan.bid_kw[venue.product].any():
            least_kw = max(venue.rules.min_bid_kw, venue.rules.step_kw)
            yield f"no block of {venue.product} can be filled to its minimum bid of {least_kw:g} kW"
