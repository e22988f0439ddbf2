"""An integer solution near a model's relaxed optimum, found by rounding and no search."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from leitwarte.model.slots import Floats
from leitwarte.planning.matrix import Index, Matrix, new_highs

_AT_ONCE_KW = 1e-6
_KEEP_BID = 4  # what a bid is worth once it is chosen, in times its price
_MUCH = 0.01  # of the objective
_TRIFLE = 5e-6  # of the objective: for less, the other side of a rounding is not tried


def forbid_simultaneous_charging(
    highs: Any, flows: Index, values: Floats, rerun: Callable[[], Floats], in_turns: bool = True
) -> Floats:
    """Closes one direction wherever a battery charges and discharges at once.

    `flows` has the columns of charging in one row, and those of discharging in the other. The two
    get whole slots in turns, in their proportion; or else the stronger one stays.
    """
    is_open = np.ones(flows.shape[1], bool)
    while len(both := np.flatnonzero(is_open & (values[flows].min(axis=0) > _AT_ONCE_KW))):
        is_open[both] = False
        charge_kw, discharge_kw = values[flows[:, both]]
        share = charge_kw / (charge_kw + discharge_kw)
        charges = np.diff(np.round(np.cumsum(share)), prepend=0) if in_turns else np.round(share)
        closed = flows[(charges > 0).astype(int), both].astype(np.int32)
        highs.changeColsBounds(len(closed), closed, 0.0 * closed, 0.0 * closed)
        values = rerun()
    return values


class _StuckError(Exception):
    """The numbers fixed so far leave no solution."""


class Dive:
    """Rounds integers one at a time. The steps are few, so it has no time limit of its own."""

    def __init__(self, matrix: Matrix, objective: Floats, flows: Index) -> None:
        self._highs, self._relaxation = new_highs({}), matrix.relaxed()
        self._objective, self._flows, self._reached = objective, flows, -math.inf

    def values(self, bids: Sequence[int], lots: Sequence[int]) -> Floats | None:
        """Bids before lots, and the other way round too if that loses much or gets stuck."""
        found: list[Floats] = []
        for attempt in (self._bids_first, self._lots_first, self._without_bids):
            if found and attempt == self._without_bids:
                break
            self._relaxation.load(self._highs, self._objective)
            relaxed = self._optimum()
            with suppress(_StuckError):
                found.append(attempt(bids, lots))
                if not bids or self._reached >= relaxed - _MUCH * abs(relaxed):
                    break
        return max(found, key=self._objective.dot, default=None)

    def around(self, bids: Sequence[int], chosen: Floats, lots: Sequence[int]) -> Floats | None:
        """With the bids as they are in `chosen`, or None if the lots do not fit beside them."""
        columns = np.array(bids, np.int32)
        self._relaxation.load(self._highs, self._objective)
        steps = chosen[columns].round()
        self._highs.changeColsBounds(len(bids), columns, steps, steps)
        with suppress(_StuckError):
            return self._round_all(lots, self._start())
        return None

    def _bids_first(self, bids: Sequence[int], lots: Sequence[int]) -> Floats:
        highs, columns = self._highs, np.array(bids, np.int32)
        values = self._round_all(bids, self._start())
        # A bid is dear to give up, but must yield if the lots cannot be met beside it.
        highs.changeColsBounds(len(bids), columns, 0.0 * columns, values[columns].round())
        highs.changeColsCost(len(bids), columns, _KEEP_BID * self._objective[columns])
        return self._lots_first(bids, lots)

    def _lots_first(self, bids: Sequence[int], lots: Sequence[int]) -> Floats:
        return self._round_all(bids, self._round_all(lots, self._start()))

    def _without_bids(self, bids: Sequence[int], lots: Sequence[int]) -> Floats:
        for column in bids:
            self._highs.changeColBounds(column, 0, 0)
        return self._round_all(lots, self._start())

    def _start(self) -> Floats:
        return forbid_simultaneous_charging(self._highs, self._flows, self._solved(), self._solved)

    def _round_all(self, columns: Sequence[int], values: Floats) -> Floats:
        for column in columns:
            values = self._settled(self._round(column, values))
        return values

    def _settled(self, values: Floats) -> Floats:
        return forbid_simultaneous_charging(
            self._highs, self._flows, values, self._solved, in_turns=False
        )

    def _round(self, column: int, values: Floats) -> Floats:
        """To whichever side loses less."""
        nearest = round(values[column])
        self._highs.changeColBounds(column, nearest, nearest)
        if abs(values[column] - nearest) < 1e-9:
            return values
        if (optimum := self._optimum()) < self._reached - _TRIFLE * abs(self._reached):
            other = nearest + (1 if values[column] > nearest else -1)
            self._highs.changeColBounds(column, other, other)
            if self._optimum() < optimum:
                self._highs.changeColBounds(column, nearest, nearest)
        return self._solved()

    def _optimum(self) -> float:
        if self._highs.getModelStatus().name != "kOptimal":  # as after any change
            self._highs.run()
        solved = self._highs.getModelStatus().name == "kOptimal"
        return self._highs.getObjectiveValue() if solved else -math.inf

    def _solved(self) -> Floats:
        self._reached = self._optimum()
        if self._reached == -math.inf:
            raise _StuckError
        return np.array(self._highs.getSolution().col_value)
