"""Plans a large fleet of batteries by prices, in a time that grows only with their number.

1. A small model, with the batteries averaged into a few, prices power and each requirement by slot.
2. The batteries answer those prices one at a time, the largest first. After each answer the prices
   lean against what the sums still miss: flat blocks, a position, an award, a limit.
3. A few batteries are kept to the end. They round the others' sums to lots and steps.
4. Whatever is then still missing of a position or an award is asked of each battery in turn.

What every battery could earn at the first prices bounds the optimum (Lagrangian relaxation).
"""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from leitwarte.model.slots import Floats
from leitwarte.planning.bank import Bank
from leitwarte.planning.blocks.battery_inputs import BatteryOptions
from leitwarte.planning.clusters import Clusters, around_largest, divided, shapes_of
from leitwarte.planning.coupling import Coupling, Sums, room_within
from leitwarte.planning.errors import NoPlanError
from leitwarte.planning.matrix import PER_EUR, Index
from leitwarte.planning.problem import Effort, Problem
from leitwarte.planning.responses import Responder, responders
from leitwarte.planning.rounding import rounded
from leitwarte.planning.solution import Solution
from leitwarte.planning.steering import Prices, Steering, Target

PRICE_CLUSTERS = 12
KEPT_CLUSTERS = 3
KEPT_SHARE, KEPT_LOTS = 0.005, 3  # the kept batteries have at least this much power
KEPT_TRUST = 0.9  # the share of it that the small model counts on
STEPS_AHEAD = 8  # where that is too little to round bids, they are chosen this many steps earlier
WARM_STARTS = 32  # groups of like batteries, which start from each other's basis
ANSWER_TIME = 0.75  # the share of the time after which no more plain batteries are asked


class Decomposition:
    """One run of the steps above."""

    def __init__(self, problem: Problem, effort: Effort, deadline: float) -> None:
        self._effort, self._deadline = effort, deadline
        self._last_call = deadline - (1 - ANSWER_TIME) * (deadline - time.monotonic())
        self._coupling = Coupling(problem)
        self._bank = bank = self._coupling.bank
        self._shapes, self._warm_group = shapes_of(bank), np.zeros(len(bank), np.int64)
        for number, rows in enumerate(divided(np.arange(len(bank)), self._shapes, WARM_STARTS)):
            self._warm_group[rows] = number
        self._kept = self._keep()
        self._waiting = np.ones(len(bank), bool)
        self._waiting[np.concatenate(self._kept)] = False
        self._done = np.zeros((len(bank), *self._coupling.shape))
        self._own_objectives = np.zeros(len(bank))

    def solve(self) -> Solution:
        rated_kw, step_kw = self._bank.rated_kw, self._coupling.step_kw
        rows = np.flatnonzero(self._waiting)
        rows = rows[np.lexsort((-rated_kw[rows], self._bank.plain[rows]))]
        kept_kw = float(rated_kw[~self._waiting].sum())
        rest_kw = rated_kw.sum() - rated_kw[rows].cumsum()
        late = (rest_kw < STEPS_AHEAD * step_kw) & (kept_kw < 2 * step_kw)
        prices, target = self._price(choose_bids=False)
        with ThreadPoolExecutor(1) as beside:
            bound = beside.submit(self._bound, prices)
            steering = Steering(prices, rated_kw, self._coupling.weights, self._coupling.closed)
            steering.aim_at(target, rows, kept_kw)
            self._ask(rows[~late], steering)
            if late.any():
                steering.aim_at(self._price(choose_bids=True)[1], rows[late], kept_kw)
                self._ask(rows[late], steering)
            return replace(self._finish(), bound_eur=bound.result() / PER_EUR)

    def _clustered(self, rows: Index, count: int) -> list[Index]:
        """About `count` clusters, and none that mixes classes."""
        classes = [np.intersect1d(rows, members) for members in self._coupling.classes]
        each = max(count // len(classes), 1)
        return [part for members in classes for part in divided(members, self._shapes, each)]

    def _keep(self) -> list[Index]:
        bank, venues = self._bank, self._coupling.problem.venues
        lots_kw = KEPT_LOTS * max((venue.lot_kw for venue in venues), default=0.0)
        share = max(KEPT_SHARE, lots_kw / max(bank.rated_kw.sum(), 1e-9))
        kept = []
        for rows in self._clustered(np.arange(len(bank)), KEPT_CLUSTERS):
            # Only plain batteries can share a plan.
            plain = rows[bank.plain[rows]]
            wanted_kw = share * bank.rated_kw[rows].sum() if len(plain) else 0.0
            kept.append(
                around_largest(
                    plain if len(plain) else rows, self._shapes, bank.rated_kw, wanted_kw
                )
            )
        return kept

    def _sums(self) -> Sums:
        limited_kw = self._coupling.weights.T @ self._done[:, 0]
        return Sums(self._done.sum(axis=0), limited_kw, float(self._own_objectives.sum()))

    def _price(self, choose_bids: bool) -> tuple[Prices, Target]:
        coupling, bank, sums = self._coupling, self._bank, self._sums()
        count = KEPT_CLUSTERS if choose_bids else PRICE_CLUSTERS
        groups = self._clustered(np.flatnonzero(self._waiting & bank.plain), count)
        groups += self._clustered(np.flatnonzero(self._waiting & ~bank.plain), 1)
        clusters = Clusters(bank, groups + self._clustered(np.concatenate(self._kept), 1))
        trust = np.where(np.arange(len(clusters.groups)) < len(groups), 1.0, KEPT_TRUST)
        if coupling.problem.committed:  # a position may take all that the fleet has
            trust[:] = 1.0
        averaged, weights = (
            clusters.averaged().scaled(trust[:, None]),
            clusters.mean(coupling.weights),
        )
        if choose_bids:
            coupling.choose_bids(averaged, weights, sums, self._effort, self._last_call)
        prices, plans, spare_kw = coupling.price(averaged, weights, sums, self._deadline)
        cluster = np.zeros(len(bank), np.int64)
        for number, rows in enumerate(groups):
            cluster[rows] = number
        plans /= np.maximum(averaged.rated_kw, 1e-9)[:, None, None]
        return prices, Target(plans, cluster, spare_kw, coupling.products())

    def _ask(self, rows: Index, steering: Steering) -> None:
        coupling, used_kw = self._coupling, self._sums().limited_kw
        bases: dict[object, Any] = {}
        for battery in _each(self._bank, rows, replace(coupling.options, timed_return=True)):
            row, weights = battery.row, coupling.weights[battery.row]
            if self._bank.plain[row] and time.monotonic() > self._last_call:
                return
            group, prices = (
                (self._warm_group[row], battery.size),
                steering.prices.for_battery(weights),
            )
            room_kw = room_within(weights, coupling.budget_kw - used_kw)
            self._done[row], objective, bases[group] = battery.answer(
                prices, room_kw, bases.get(group)
            )
            self._waiting[row] = False
            self._own_objectives[row] = objective
            used_kw += np.outer(weights, self._done[row, 0])
            steering.learn(row, self._done[row])

    def _finish(self) -> Solution:
        """The real model, over the kept batteries and any for which there was no time."""
        groups = self._kept + self._clustered(np.flatnonzero(self._waiting), KEPT_CLUSTERS)
        clusters = Clusters(self._bank, groups)
        day, result, clusters_kw, planned_kw = rounded(self._coupling, clusters, self._sums())
        needed_kw = planned_kw + clusters_kw.sum(axis=0)
        for members, plan in zip(groups, clusters_kw, strict=True):
            self._done[members] = clusters.shares(members)[:, :, None] * plan
        # In most slots the batteries have offered a little more than is needed.
        offered_kw = np.maximum(self._done[:, 1:].sum(axis=0), 1e-9)
        self._done[:, 1:] *= np.clip(needed_kw[1:] / offered_kw, 0, 1)
        asked = np.setdiff1d(np.arange(len(self._bank)), np.concatenate(groups))
        gained = self._repair(asked, day.missing_kw(result.values), day.spare_kw(result.values))
        return day.solution(replace(result, objective=result.objective + gained), self._done)

    def _repair(self, rows: Index, missing_kw: Floats, spare_kw: Floats) -> float:
        """Asks the batteries again, for what position and awards lack. Returns what that earns."""
        coupling, options = self._coupling, replace(self._coupling.options, timed_return=True)
        gained, penalties = 0.0, coupling.price_of_missing()
        rows = rows[np.argsort(-self._bank.rated_kw[rows], kind="stable")]
        for battery in _each(self._bank, rows, options) if missing_kw.any() else ():
            if np.abs(missing_kw).max() < 1e-4 or time.monotonic() > self._deadline:
                break
            row, weights = battery.row, coupling.weights[battery.row]
            less_kw, more_kw = room_within(weights, spare_kw)
            wanted_kw = self._done[row] + missing_kw
            wanted_kw[0] = self._done[row, 0] + np.clip(missing_kw[0], -less_kw, more_kw)
            prices = penalties * np.sign(missing_kw)
            try:
                done_kw, objective = battery.moved(self._done[row], wanted_kw, prices)
            except NoPlanError:  # rounding errors can put its own plan just out of reach
                continue
            change_kw = done_kw - self._done[row]
            gained += objective - self._own_objectives[row] + float((prices * change_kw).sum())
            self._done[row], missing_kw = done_kw, missing_kw - change_kw
            spare_kw = spare_kw - np.outer(weights, change_kw[0])
        return gained

    def _bound(self, prices: Prices) -> float:
        coupling, total = self._coupling, 0.0
        bases: dict[object, Any] = {}
        duals: dict[object, Floats] = {}
        for battery in _each(
            self._bank, np.lexsort((self._shapes[:, 0], self._warm_group)), coupling.options
        ):
            own = prices.for_battery(coupling.weights[battery.row])
            group = (self._warm_group[battery.row], battery.size)
            if group in duals and time.monotonic() > self._last_call:
                total += battery.rough_upper_bound(own, duals[group])
                continue
            bound, bases[battery.size] = battery.upper_bound(own, bases.get(battery.size))
            duals[group] = battery.duals()
            total += bound
        return total + coupling.upper_bound_of_rest(prices)


def _each(bank: Bank, rows: Index, options: BatteryOptions) -> Iterator[Responder]:
    """Plain batteries come last and apart, since their models are smaller."""
    for part in (rows[~bank.plain[rows]], rows[bank.plain[rows]]):
        yield from responders(bank, part, options)
