"""The yardstick: the least energy that a central operator with full knowledge leaves unserved.

Linear programs are solved in turn, each with the limits linearised at the last one's exact power
flows. AC power flow is not convex, so the result is a feasible local optimum and no proven bound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from leitwarte.markets.community.curtailment import TOLERANCE, Positions
from leitwarte.markets.community.storage import Battery
from leitwarte.model.slots import SLOT_H, Floats
from leitwarte.planning.matrix import Matrix
from leitwarte.studies.community.simulation import FIRST_SOC

_MOST_INTERVALS = 480  # at once; longer runs hand their batteries' charge on
_FRESH_STEPS = 4  # after these, old cuts stay, so that the search cannot go round in circles
_MOST_STEPS = 30
_NEAR = 0.98
_THROUGHPUT_COST = 1e-3  # against 1 for unserved energy, so that batteries rest unless needed


class Optimum(NamedTuple):
    unserved_kwh: float
    sold_kwh: Floats
    battery_kwh: Floats


class _Cut(NamedTuple):
    """slopes · positions ≤ most"""

    row: int
    slopes: Floats
    most: float


def central_optimum(
    positions: Positions, surplus_kwh: Floats, batteries: Sequence[Battery | None]
) -> Optimum:
    """`surplus_kwh` is intervals × members. The batteries have no losses."""
    capacity_kwh = np.array([each.capacity_kwh if each else 0.0 for each in batteries])
    most_kwh = np.array([each.rated_kw * SLOT_H if each else 0.0 for each in batteries])
    stored_kwh = FIRST_SOC * capacity_kwh
    sold, moved = [], []
    for first in range(0, len(surplus_kwh), _MOST_INTERVALS):
        part = _Part(surplus_kwh[first : first + _MOST_INTERVALS], capacity_kwh, most_kwh)
        sold_kwh, battery_kwh = part.optimise(positions, stored_kwh)
        stored_kwh = np.clip(stored_kwh - battery_kwh.sum(axis=0), 0, capacity_kwh)
        sold.append(sold_kwh)
        moved.append(battery_kwh)
    sold_kwh, battery_kwh = np.concatenate(sold), np.concatenate(moved)
    return Optimum(float(abs(surplus_kwh + battery_kwh - sold_kwh).sum()), sold_kwh, battery_kwh)


class _Part(NamedTuple):
    surplus_kwh: Floats
    capacity_kwh: Floats
    most_kwh: Floats

    def optimise(self, positions: Positions, stored_kwh: Floats) -> tuple[Floats, Floats]:
        sold_kwh, battery_kwh = self.surplus_kwh.copy(), np.zeros_like(self.surplus_kwh)
        cuts: dict[tuple[int, int, int], _Cut] = {}
        # A cut made far away can be too tight, so whatever has one is linearised again.
        has_cut = np.zeros(positions.read(sold_kwh).shape, bool)
        for step in range(_MOST_STEPS):
            peaks = positions.read(sold_kwh).max(axis=1)
            is_fresh = step < _FRESH_STEPS
            if peaks.max() <= 1 + TOLERANCE and not (is_fresh and cuts):
                break
            is_due = (peaks > _NEAR) | has_cut.any(axis=1) if is_fresh else peaks > 1 + TOLERANCE
            for row in np.flatnonzero(is_due).tolist():
                at_kwh = sold_kwh[row]
                if np.isinf(peaks[row]):
                    at_kwh = positions.curtailed(at_kwh)[0]
                x, slopes = positions.read(at_kwh[None])[0], positions.slopes(at_kwh).T
                is_near = x >= min(_NEAR, x.max())
                has_cut[row] |= is_near
                for element in np.flatnonzero(has_cut[row] if is_fresh else is_near).tolist():
                    most = 1 - x[element] + slopes[element] @ at_kwh
                    cuts[row, element, 0 if is_fresh else step] = _Cut(row, slopes[element], most)
            if not (found := self._solve(list(cuts.values()), stored_kwh)):
                break
            sold_kwh, battery_kwh = found
        for row in np.flatnonzero(positions.read(sold_kwh).max(axis=1) > 1 + TOLERANCE).tolist():
            sold_kwh[row] = positions.curtailed(sold_kwh[row])[0]
        return sold_kwh, battery_kwh

    def _solve(self, cuts: Sequence[_Cut], stored_kwh: Floats) -> tuple[Floats, Floats] | None:
        """The columns are served, charged and discharged energy, then the charge at each edge."""
        surplus_kwh, size, members = self.surplus_kwh, self.surplus_kwh.size, len(stored_kwh)
        zeros, identity = np.zeros_like(surplus_kwh), sparse.eye_array(size)
        edges = size + members
        change = sparse.eye_array(size, edges, k=members) - sparse.eye_array(size, edges)
        slopes = sparse.lil_array((len(cuts), size))
        for number, cut in enumerate(cuts):
            slopes[number, cut.row * members : (cut.row + 1) * members] = cut.slopes
        balance, limits = [None, -identity, identity, change], [slopes, -slopes, slopes, None]
        rows = sparse.block_array([balance, limits], format="csr")
        most_kwh, full_kwh = zeros + self.most_kwh, zeros + self.capacity_kwh
        low = [np.minimum(surplus_kwh, 0), zeros, zeros, stored_kwh, zeros]
        high = [np.maximum(surplus_kwh, 0), most_kwh, most_kwh, stored_kwh, full_kwh]
        matrix = Matrix(
            objectives={},
            low=np.concatenate(low, axis=None),
            high=np.concatenate(high, axis=None),
            integer=np.zeros(rows.shape[1], np.int32),
            row_low=np.r_[np.zeros(size), np.full(len(cuts), -np.inf)],
            row_high=np.r_[np.zeros(size), [cut.most for cut in cuts]],
            starts=rows.indptr[:-1].astype(np.int32),
            columns=rows.indices.astype(np.int32),
            factors=rows.data,
        )
        throughput = np.full(2 * size, -_THROUGHPUT_COST)
        objective = np.r_[np.sign(surplus_kwh).ravel(), throughput, np.zeros(edges)]
        if (result := matrix.solve(objective, {})) is None:
            return None
        served, charged, discharged = result.values[: 3 * size].reshape(3, -1, members)
        battery_kwh = discharged - charged
        return served + battery_kwh, battery_kwh
