"""Prices that learn, battery by battery, what makes the fleet's sums come out right.

This is descent on the dual, one battery at a time, aimed at what is left of the target.
"""

import math
from dataclasses import dataclass

import numpy as np

from leitwarte.model.slots import Flags, Floats
from leitwarte.planning.matrix import Index

# When a battery misses its target by all its rating, a price moves by this many times its usual
# level, over the root of the number of batteries still to come.
POWER_STEP = 0.3
POSITION_STEP = 2.5  # where no market is open to take a miss
RESERVE_STEP = 0.6


@dataclass(frozen=True, eq=False)
class Prices:
    given: Floats
    """What a kW earns in each slot: a row for power, then one for each requirement."""
    limits: Floats
    """What a kW costs in each of the shared limits."""

    def for_battery(self, weights: Floats) -> Floats:
        own = self.given.copy()
        own[0] -= weights @ self.limits
        return own


@dataclass(frozen=True, eq=False)
class Target:
    """What the batteries that are still to come should do."""

    plans: Floats
    """For each cluster, what its members do for each kW of their rating."""
    cluster: Index
    """Each battery's cluster."""
    spare_kw: Floats
    """What these plans leave unused of each limit."""
    products: Index
    """A market takes any amount that is equal in all entries of one number, other than 0."""


class Steering:
    """Holds the prices, and moves them after each battery's answer."""

    def __init__(self, prices: Prices, rated_kw: Floats, weights: Floats, closed: Flags) -> None:
        self.prices = Prices(prices.given.copy(), prices.limits.copy())
        self._rated_kw, self._weights = rated_kw, weights
        sizes = np.abs(prices.given)
        self._level = sizes[0].mean() + 0.1
        self._steps = RESERVE_STEP * (sizes + sizes.mean(axis=1, keepdims=True) + 0.1 * self._level)
        self._steps[0] = np.where(closed, POSITION_STEP, POWER_STEP) * self._level

    def aim_at(self, target: Target, rows: Index, kept_kw: float) -> None:
        """`rows` are to come, and then batteries of `kept_kw` that make up for a small miss."""
        self._target, self._entries = target, np.maximum(np.bincount(target.products.ravel()), 1)
        self._rest_kw = float(self._rated_kw[rows].sum()) + kept_kw / 2
        self._rest_squares = self._rated_kw[rows] @ self._weights[rows] ** 2
        self._owed_kw, self._spare_kw = np.zeros(target.products.shape), target.spare_kw.copy()
        self._wanted = self.prices.given.copy()
        self._block_prices = self._by_block(np.maximum(self._wanted[1:], 0))
        self._shift = np.zeros(len(self._block_prices))

    def learn(self, row: int, done_kw: Floats) -> None:
        target, rated_kw = self._target, self._rated_kw[row]
        if not rated_kw:
            return
        missed_kw = done_kw - rated_kw * target.plans[target.cluster[row]]
        for number in np.flatnonzero(self._weights[row]).tolist():
            self._learn_limit(number, self._weights[row, number], rated_kw, missed_kw[0])
        taken_kw = np.bincount(target.products.ravel(), missed_kw.ravel()) / self._entries
        taken_kw[0] = 0.0
        missed_kw -= taken_kw[target.products]
        share = min(rated_kw / self._rest_kw, 0.999)
        over = (missed_kw - share * self._owed_kw) / rated_kw
        self._wanted -= self._steps * math.sqrt(share) * over
        self._owed_kw -= missed_kw
        self._rest_kw *= 1 - share
        self.prices.given[0] = self._wanted[0]
        if len(self._wanted) > 1:
            self.prices.given[1:] = self._reserve_prices()

    def _learn_limit(self, number: int, weight: float, rated_kw: float, missed_kw: Floats) -> None:
        share = min(rated_kw * weight**2 / self._rest_squares[number], 0.999)
        over = (weight * missed_kw - share * self._spare_kw[number]) / (abs(weight) * rated_kw)
        step = POWER_STEP * self._level * math.sqrt(share) / abs(weight)
        price = self.prices.limits[number]
        price[:] = np.where(np.isfinite(over), np.maximum(price + step * over.clip(-2, 2), 0), 0)
        self._spare_kw[number] -= weight * missed_kw
        self._rest_squares[number] *= 1 - share

    def _reserve_prices(self) -> Floats:
        """The nearest prices that are not negative and add up to what each block pays."""
        wanted, blocks = self._wanted[1:], self._target.products[1:]
        for _ in range(2):  # Newton steps, from the last battery's shift
            prices = np.maximum(wanted - self._shift[blocks], 0)
            excess = self._by_block(prices) - self._block_prices
            self._shift += excess / np.maximum(self._by_block(np.sign(prices)), 1)
            self._shift[0] = 0.0
        return np.maximum(wanted - self._shift[blocks], 0)

    def _by_block(self, values: Floats) -> Floats:
        return np.bincount(self._target.products[1:].ravel(), values.ravel(), 1).astype(float)
