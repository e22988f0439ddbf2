"""The convex step of the optimal power flow, by an interior-point method (Mehrotra, 1992).

It minimises ½·dᵀ·H·d + gᵀ·d + Σ cost(row·d). Bids, limits and the coupling point are all such rows,
each with a convex cost made of segments. The segments drop out of the linear system, which keeps
the size of d however finely the bids are drawn.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from leitwarte.grid.circuit import Positions
from leitwarte.model.slots import Floats

_MOST_STEPS = 60
_GAP = 1e-11
_RESIDUAL = 1e-10  # of that at the start
_GOOD_ENOUGH = 1e-6
_LEAST_GIVE = 1e-13
_TO_THE_EDGE = 0.995


class Segments(NamedTuple):
    """A row's value is its floor plus what its segments are filled by."""

    row: Positions
    width: Floats
    first_price: Floats
    last_price: Floats


class Rows:
    """The rows of one step's program: the bids first."""

    def __init__(self, low: Floats, high: Floats, bids: Segments, unit_price: float) -> None:
        self._low, self._high, self._count = low, high, len(low)
        self._rows, self._floors = [np.eye(len(low))], [low]
        self._segments = [Segments(*bids[:2], bids[2] / unit_price, bids[3] / unit_price)]

    def add_ceilings(self, slopes: Floats, room: Floats, penalty: float) -> Positions:
        """Returns which of them a step could reach. The others are left out."""
        least, most = self._span(slopes)
        near = most > room
        room = room[near]
        edges = np.stack([np.minimum(least[near], room) - 1, room, most[near] + 1], axis=1)
        self._add(slopes[near], edges, np.array([0.0, penalty]))
        return np.flatnonzero(near)

    def add_band(self, slopes: Floats, low: float, high: float, penalty: float) -> int:
        """Returns its row."""
        least, most = self._span(slopes)
        low, high = np.clip([low, high], least - 1, most + 1)
        edges, prices = np.array([least - 2, low, high, most + 2]), np.array([-1.0, 0.0, 1.0])
        if high - low < 1e-9:
            edges, prices = edges[[0, 1, 3]], prices[[0, 2]]
        self._add(slopes[None], edges[None], prices * penalty)
        return self._count - 1

    def stacked(self) -> tuple[Floats, Floats, Segments]:
        segments = Segments(*map(np.concatenate, zip(*self._segments, strict=True)))
        return np.concatenate(self._rows), np.concatenate(self._floors), segments

    def _span(self, slopes: Floats) -> tuple[Floats, Floats]:
        middle = slopes @ (self._high + self._low) / 2
        half = abs(slopes) @ (self._high - self._low) / 2
        return middle - half, middle + half

    def _add(self, rows: Floats, edges: Floats, prices: Floats) -> None:
        numbers = np.repeat(self._count + np.arange(len(rows)), len(prices))
        flat = np.tile(prices, len(rows))
        self._segments.append(Segments(numbers, np.diff(edges).ravel(), flat, flat))
        self._rows.append(rows)
        self._floors.append(edges[:, 0])
        self._count += len(rows)


class _Iterate(NamedTuple):
    step: Floats
    row_prices: Floats
    room: Floats
    """Two rows: how far each segment is from empty, and from full."""
    pressure: Floats
    """The multipliers of `room`."""


@np.errstate(all="ignore")
def minimise(
    hessian: Floats, gradient: Floats, rows: Floats, floors: Floats, segments: Segments
) -> tuple[Floats, Floats]:
    """The step, and each row's marginal price there. Steps and prices should be of order one."""
    row, width, first_price, last_price = segments
    curvature, sides = (last_price - first_price) / width, np.array([[1.0], [-1.0]])
    middle = (first_price + last_price) / 2
    pressure = np.maximum(sides * middle, 0) + (1 + abs(middle).mean()) / 10
    at = _Iterate(
        np.zeros(len(gradient)), np.zeros(len(rows)), np.tile(width / 2, (2, 1)), pressure
    )
    residual = 1.0
    for _ in range(_MOST_STEPS):
        step, row_prices, room, pressure = at
        gap = float(np.vdot(room, pressure)) / room.size
        if gap < _GAP and residual < _RESIDUAL:
            break
        system = _System(hessian, rows, row, curvature, at)
        lacks = (
            hessian @ step + gradient + row_prices @ rows,
            rows @ step - floors - np.bincount(row, room[0], len(rows)),
            first_price + curvature * room[0] - row_prices[row],
        )
        guess = system.direction(*lacks, np.zeros_like(room))
        reach = min(_reach(at, guess), 1.0)
        hoped = np.vdot(room + reach * guess.room, pressure + reach * guess.pressure) / room.size
        aim = max((hoped / gap) ** 3 * gap, _GAP / 10)
        move = system.direction(*lacks, aim - reach * guess.room * guess.pressure)
        if not np.isfinite(move.step).all():  # rounding has the last word
            break
        reach = min(_TO_THE_EDGE * _reach(at, move), 1.0)
        at = _Iterate(*(value + reach * change for value, change in zip(at, move, strict=True)))
        residual *= 1 - reach
    if not max(gap, residual) < _GOOD_ENOUGH:
        raise ArithmeticError("the interior-point method does not converge")
    return at.step, at.row_prices


class _System:
    """Newton's equations at one iterate."""

    def __init__(
        self, hessian: Floats, rows: Floats, row: Positions, curvature: Floats, at: _Iterate
    ) -> None:
        self._rows, self._row, self._at = rows, row, at
        self._ratio = at.pressure / at.room
        self._give = 1 / (curvature + self._ratio[0] + self._ratio[1])
        self._stiffness = 1 / (np.bincount(row, self._give, len(rows)) + _LEAST_GIVE)
        matrix = hessian + (rows.T * self._stiffness) @ rows
        matrix.flat[:: len(matrix) + 1] *= 1 + 1e-14  # or a binding row rounds the rest away
        self._factors = dgetrf(matrix)[:2]

    def direction(
        self, slope: Floats, mismatch: Floats, margin: Floats, products: Floats
    ) -> _Iterate:
        """Towards no slope, mismatch or margin, and these products of room and pressure."""
        wanted = products / self._at.room
        drift = (wanted[0] - wanted[1] - margin) * self._give
        pull = (mismatch - np.bincount(self._row, drift, len(mismatch))) * self._stiffness
        step = dgetrs(*self._factors, -slope - pull @ self._rows)[0]
        row_prices = pull + self._stiffness * (self._rows @ step)
        filling = drift + self._give * row_prices[self._row]
        room = np.array([filling, -filling])
        return _Iterate(step, row_prices, room, wanted - self._at.pressure - self._ratio * room)


def _reach(at: _Iterate, move: _Iterate) -> float:
    """The multiple of a move at which a room or a pressure runs out."""
    shrinking = -min((move.room / at.room).min(), (move.pressure / at.pressure).min())
    return 1 / max(float(shrinking), 1e-9)
