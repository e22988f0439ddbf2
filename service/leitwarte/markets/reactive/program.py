"""The convex step of the optimal power flow, as a quadratic program for Clarabel.

It minimises ½·dᵀ·H·d + gᵀ·d, plus the bids, plus a penalty on each ceiling that is exceeded. Its
variables are the step d, how far each segment of a bid is filled, and each ceiling's excess.
"""

from typing import NamedTuple

import clarabel  # type: ignore[import-untyped]
import numpy as np
from scipy import sparse

from leitwarte.grid.circuit import Matrix, Positions
from leitwarte.model.slots import Floats

_TOLERANCE = 1e-12  # of the objective, in which a broken limit outweighs the bids a millionfold
_GOOD_ENOUGH = 1e-6


class Segments(NamedTuple):
    """The parts of all bids, in each of which the price runs straight."""

    provider: Positions
    width: Floats
    first_price: Floats
    last_price: Floats


class Ceilings(NamedTuple):
    """Each row of `slopes`·d should stay within its `room`. What exceeds it pays the penalty."""

    slopes: Floats
    room: Floats
    penalty: Floats


def minimise(
    hessian: Floats, gradient: Floats, low: Floats, bids: Segments, ceilings: Ceilings
) -> tuple[Floats, Floats]:
    """The step, and each ceiling's marginal price. Steps and prices should be of order one.

    A provider's step is its `low` plus its segments' fillings. Raises `ArithmeticError`.
    """
    count, segment_count = len(low), len(bids.width)
    half = np.bincount(bids.provider, bids.width) / 2
    middle, reach = ceilings.slopes @ (low + half), abs(ceilings.slopes) @ half
    near = (middle + reach > ceilings.room) & (ceilings.penalty > 0)
    # A ceiling that every step exceeds acts the same from any distance.
    room = np.maximum(ceilings.room, middle - reach - 1)[near]

    fillings = count + np.arange(segment_count)
    excesses = count + segment_count + np.arange(len(room))
    size = count + segment_count + len(room)
    curvature = (bids.last_price - bids.first_price) / bids.width
    quadratic = _matrix(
        (size, size), _dense(np.triu(hessian)), _Entries(fillings, fillings, curvature)
    )
    linear = np.concatenate([gradient, bids.first_price, ceilings.penalty[near]])

    # The rows: each step's sum, the ceilings, no filling or excess below zero, no filling too full.
    ceiling_rows = count + np.arange(len(room))
    floor_rows = count + len(room) + np.arange(size - count)
    width_rows = size + len(room) + np.arange(segment_count)
    limits = np.concatenate([low, room, np.zeros(size - count), bids.width])
    rows = _matrix(
        (len(limits), size),
        _dense(np.vstack([np.eye(count), ceilings.slopes[near]])),
        _Entries(bids.provider, fillings, -1.0),
        _Entries(ceiling_rows, excesses, -1.0),
        _Entries(floor_rows, np.arange(count, size), -1.0),
        _Entries(width_rows, fillings, 1.0),
    )
    cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(limits) - count)]
    solution = clarabel.DefaultSolver(quadratic, linear, rows, limits, cones, _settings()).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise ArithmeticError(f"Clarabel finds no step: {solution.status}")
    prices = np.zeros(len(near))
    prices[near] = np.array(solution.z)[ceiling_rows]
    return np.array(solution.x[:count]), prices


def _settings() -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = _GOOD_ENOUGH
    settings.reduced_tol_feas = _GOOD_ENOUGH
    return settings


class _Entries(NamedTuple):
    rows: Positions
    columns: Positions
    values: Floats | float


def _dense(block: Floats) -> _Entries:
    """A block in the matrix's upper left corner."""
    rows, columns = np.nonzero(block)
    return _Entries(rows, columns, block[rows, columns])


def _matrix(shape: tuple[int, int], *parts: _Entries) -> Matrix:
    """From entries, since stacking sparse blocks takes longer than solving a small program."""
    values = np.concatenate([np.full(len(part.rows), part.values) for part in parts])
    rows = np.concatenate([part.rows for part in parts])
    columns = np.concatenate([part.columns for part in parts])
    return sparse.csc_matrix((values, (rows, columns)), shape)
