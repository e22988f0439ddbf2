"""What ties a fleet's batteries to each other: the balance, reserve and the shared limits."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from leitwarte.model.limits import PowerLimit
from leitwarte.model.settings import Product
from leitwarte.model.slots import Floats
from leitwarte.planning.bank import Bank
from leitwarte.planning.blocks.battery_inputs import BatteryOptions, battery_blocks
from leitwarte.planning.blocks.objective import PROFIT, Penalties
from leitwarte.planning.blocks.site import define_chosen_bid, define_fleet_cost, define_fleet_sum
from leitwarte.planning.blocks.spec import BlockSpec, Key
from leitwarte.planning.day_model import DayModel
from leitwarte.planning.errors import NoPlanError
from leitwarte.planning.layout import PlacedBlocks, Summand
from leitwarte.planning.matrix import Index, Result, time_left
from leitwarte.planning.pools import pools_of
from leitwarte.planning.problem import REDISPATCH, Effort, Problem
from leitwarte.planning.search import Search
from leitwarte.planning.steering import Prices

# Without crossover, the duals lie in the middle of all optimal ones, and suit more batteries.
_CENTRAL = {"solver": "ipm", "run_crossover": "off"}


@dataclass(frozen=True, eq=False)
class Sums:
    """The batteries that are planned already, in the rows of `Prices`."""

    given_kw: Floats
    limited_kw: Floats
    own_objective: float
    """Their wear and their penalties."""


class Coupling:
    """Builds and solves the small models that stand for the whole fleet."""

    def __init__(self, problem: Problem) -> None:
        problem = _with_goal_priced(problem)
        ids = [store.battery.id for store in problem.stores]
        strict = not (problem.committed or problem.limits or problem.awarded_kw)
        self.options = BatteryOptions(
            problem.hours, problem.requirements, Penalties.of(problem), strict, exclusive=False
        )
        bank, shared = _with_own_limits(Bank.of(problem.stores, problem.slots.count), ids, problem)
        self.bank = bank.with_reachable_end(problem.hours)
        self.problem = problem = replace(problem, limits=tuple(shared))
        self.pools = pools_of(problem)
        self.shape = (1 + len(problem.requirements), problem.slots.count)
        self.weights = np.array([[each.weights.get(key, 0.0) for each in shared] for key in ids])
        most_kw = np.reshape([limit.most_kw for limit in shared], (-1, self.shape[1]))
        self.binding = np.isfinite(most_kw)
        self.budget_kw = most_kw - np.reshape(
            [_least_use_kw(problem, each) for each in shared], most_kw.shape
        )
        """What the units can leave of each limit. Within it, idle batteries keep the limit."""
        marks = np.hstack(
            [np.sign(self.weights), self.bank.prequalified * bool(problem.requirements)]
        )
        labels = np.unique(marks, axis=0, return_inverse=True)[1].ravel()
        self.classes: list[Index] = [np.flatnonzero(labels == n) for n in range(labels.max() + 1)]
        """Batteries that are under the same limits and may hold the same requirements."""
        self.closed = sum((venue.open for venue in problem.venues), np.zeros(self.shape[1])) == 0
        sizes_kw = [max(v.rules.step_kw, v.rules.min_bid_kw) for v in problem.reserve_venues]
        self.step_kw = max(sizes_kw, default=0.0)
        self._unlotted = replace(
            problem, venues=tuple(replace(v, lot_kw=0.0) for v in problem.venues)
        )
        self._smooth = replace(
            self._unlotted,
            reserve_venues=tuple(
                replace(v, rules=v.rules._replace(min_bid_kw=0, step_kw=0))
                for v in problem.reserve_venues
            ),
        )
        self._bids_kw: dict[Product, Floats] = {}

    def day(self, problem: Problem, sums: Sums) -> tuple[DayModel, PlacedBlocks]:
        """The day's model with the planned batteries in it, who may hold less than offered."""
        least_kw = sums.given_kw * (np.arange(self.shape[0]) == 0)[:, None]
        low_kw = np.vstack([least_kw, sums.limited_kw])
        high_kw = np.vstack([np.maximum(sums.given_kw, least_kw), sums.limited_kw])
        day, planned = self._day_with_sums(problem, low_kw, high_kw)
        day.add("cost", (), BlockSpec(define_fleet_cost, {"own_objective": sums.own_objective}))
        return day, planned

    def _day_with_sums(
        self, problem: Problem, low_kw: Floats, high_kw: Floats, prices: Floats | float = 0.0
    ) -> tuple[DayModel, PlacedBlocks]:
        """The arrays have a row for power, one for each requirement, and one for each limit."""
        day, only = DayModel(problem, self.pools, strict=False), np.eye(len(low_kw))
        inputs: dict[Key, ArrayLike] = {"low_kw": low_kw, "high_kw": high_kw, "price": prices}
        sums = day.add("fleet", (), BlockSpec(define_fleet_sum, inputs, count=len(low_kw)))
        totals = [*(day.given[key] for key in day.keys), *day.limited]
        for summands, weights in zip(totals, only, strict=True):
            summands.append(Summand(sums, "sum_kw", weights))
        return day, sums

    def _with(
        self, problem: Problem, bank: Bank, weights: Floats, sums: Sums
    ) -> tuple[DayModel, PlacedBlocks]:
        day, _ = self.day(problem, sums)
        spec = battery_blocks(bank, replace(self.options, strict=False))
        batteries = day.add_assets((), spec, weights)
        day.close()
        return day, batteries

    def choose_bids(
        self, bank: Bank, weights: Floats, sums: Sums, effort: Effort, deadline: float
    ) -> None:
        """Whole steps, once. From then on the prices steer the fleet to hold just those."""
        if self._bids_kw:
            return
        day, _ = self._with(self._unlotted, bank, weights, sums)
        if result := Search(day, day.matrix(), replace(effort, gap=1e-3, nodes=20)).run(deadline):
            self._bids_kw = day.bids_kw(result.values)

    def price(
        self, bank: Bank, weights: Floats, sums: Sums, deadline: float
    ) -> tuple[Prices, Floats, Floats]:
        """The prices at which these batteries complete the sums, their plans, and spare limits."""
        day, batteries = self._with(self._smooth, bank, weights, sums)
        self.steer_bids(day)
        result = _relaxed(day, _CENTRAL | time_left(deadline), deadline)
        limits = np.maximum(result.duals[day.limit_rows], 0) * self.binding
        prices = Prices(-result.duals[day.sum_rows], limits)
        return prices, day.read_assets(batteries, result.values), day.spare_kw(result.values)

    def steer_bids(self, day: DayModel) -> None:
        """Once bids are chosen: no more than those, and hardly ever less."""
        for venue in self.problem.reserve_venues if self._bids_kw else ():
            # To miss a bid by a little is to lose a whole step.
            weight = 3 * np.nan_to_num(np.abs(venue.eur_per_mw_h)) + 20
            inputs: dict[Key, ArrayLike] = {
                "chosen_kw": self._bids_kw[venue.product],
                "weight": weight,
            }
            bid_kw = Summand(day.auctions[venue.product], "bid_kw")
            spec = BlockSpec(define_chosen_bid, inputs)
            day.add("chosen", [venue.product], spec, totals={"bid_kw": [bid_kw]})

    def products(self) -> Index:
        """Numbers the entries of `Prices.given` by the one product that takes them, else 0."""
        labels, count = np.zeros(self.shape, np.int64), self.shape[1]
        alone = sum((venue.open for venue in self.problem.venues), np.zeros(count)) == 1
        for number, venue in enumerate(self.problem.venues):
            product = 1 + number * count + np.arange(count) // venue.product_slots
            labels[0] += product * (venue.open & alone)
        for auction in () if self._bids_kw else self.problem.reserve_venues:
            rows = [
                n
                for n, requirement in enumerate(self.problem.requirements, 1)
                if requirement.product == auction.product
            ]
            for block in auction.blocks:
                labels[rows, block] = labels.max() + 1
        for row, requirement in enumerate(self.problem.requirements, 1):
            if (
                requirement.name in self.problem.incentive_eur_per_mw_h
                and requirement.name not in self.problem.least_redispatch_kw
            ):
                labels[row] = labels.max() + 1 + np.arange(count)
        return labels

    def upper_bound_of_rest(self, prices: Prices) -> float:
        """The most that units and markets could earn, if they paid the batteries these prices."""
        limit_kw = self.bank.limit_kw.sum(axis=0)
        power = (np.arange(self.shape[0]) == 0)[:, None]
        weighted_kw = np.abs(self.weights).T @ self.bank.limit_kw
        day, _ = self._day_with_sums(
            self._smooth,
            low_kw=np.vstack([-limit_kw * power, -weighted_kw]),
            high_kw=np.vstack([limit_kw * (2 - power), weighted_kw]),
            prices=np.vstack([prices.given, -prices.limits]),
        )
        day.close()
        return _relaxed(day, {}, np.inf).objective

    def price_of_missing(self) -> Floats:
        """The price of imbalance and of a shortfall, in the rows of `Prices.given`."""
        penalties, requirements = self.options.penalties, self.problem.requirements
        prices = [
            penalties.shortfall_of(requirement.product) if requirement.product else 0.0
            for requirement in requirements
        ]
        return np.outer([penalties.imbalance, *prices], self.problem.hours)


def _relaxed(day: DayModel, options: dict[str, object], deadline: float) -> Result:
    matrix = day.matrix().relaxed()
    objective = matrix.objective(PROFIT | {"goal": 1})
    if result := matrix.solve(objective, options) or matrix.solve(objective, time_left(deadline)):
        return result
    raise NoPlanError(f"the solver found no plan ({matrix.status})")


def room_within(weights: Floats, spare_kw: Floats) -> Floats:
    """How far a battery may go down and up, given what is spare of each limit."""
    room_kw = np.full((2, spare_kw.shape[1]), np.inf)
    for number in np.flatnonzero(weights):
        side = room_kw[int(weights[number] > 0)]
        np.minimum(side, np.maximum(spare_kw[number], 0) / abs(weights[number]), out=side)
    return room_kw


def _with_goal_priced(problem: Problem) -> Problem:
    """Prices can only carry a goal that has one: more than any trade could gain."""
    goal, plain = problem.goal, replace(problem, goal=None)
    if goal is None:
        return problem
    prices = [np.abs(problem.price_eur_per_mwh), *(v.eur_per_mw_h for v in problem.reserve_venues)]
    bonus = 200 + 2 * float(np.nan_to_num(prices).max(axis=1).sum())
    if goal in REDISPATCH:
        return replace(plain, incentive_eur_per_mw_h={goal: bonus})
    venues = [
        replace(venue, eur_per_mw_h=venue.eur_per_mw_h + bonus * (venue.product == goal))
        for venue in problem.reserve_venues
    ]
    return replace(plain, reserve_venues=tuple(venues))


def _with_own_limits(bank: Bank, ids: list[str], problem: Problem) -> tuple[Bank, list[PowerLimit]]:
    """A limit on one battery alone ties nothing together. Also returns the other limits."""
    rows, planned, shared = {key: row for row, key in enumerate(ids)}, set(problem.asset_ids), []
    least_kw, most_kw = bank.least_kw.copy(), bank.most_kw.copy()
    for limit in problem.limits:
        keys = [key for key, weight in limit.weights.items() if weight and key in planned]
        if len(keys) != 1 or keys[0] not in rows:
            shared.append(limit)
        elif (weight := limit.weights[keys[0]]) > 0:
            most_kw[rows[keys[0]]] = np.minimum(most_kw[rows[keys[0]]], limit.most_kw / weight)
        else:
            least_kw[rows[keys[0]]] = np.maximum(least_kw[rows[keys[0]]], limit.most_kw / weight)
    return replace(bank, least_kw=least_kw, most_kw=most_kw), shared


def _least_use_kw(problem: Problem, limit: PowerLimit) -> Floats:
    used_kw = np.zeros(problem.slots.count)
    for unit in problem.units:
        if weight := limit.weights.get(unit.id):
            used_kw += weight * (unit.low_kw if weight > 0 else unit.high_kw)
    return used_kw
