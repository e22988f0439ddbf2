"""Lays compiled blocks side by side in one matrix, and links them through their totals.

A total is a variable that stands for a weighted sum over other blocks, such as all assets' power.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from leitwarte.model.slots import Floats
from leitwarte.planning.blocks.objective import PARTS
from leitwarte.planning.blocks.spec import BlockSpec, Key
from leitwarte.planning.compiler import FilledBlocks, Terms
from leitwarte.planning.matrix import Index, Matrix


class Summand(NamedTuple):
    """A variable or expression of each of some blocks, with a weight for each block."""

    blocks: "PlacedBlocks"
    key: Key
    weights: ArrayLike = 1.0

    def terms(self) -> Terms:
        columns, factors = self.blocks.terms(self.key)
        weights = np.broadcast_to(self.weights, len(columns))
        used, slots = weights != 0, columns.shape[2]
        factors = factors[used] * weights[used, None, None]
        return Terms(columns[used].reshape(-1, slots), factors.reshape(-1, slots))


@dataclass(frozen=True, eq=False)
class PlacedBlocks:
    """The blocks of one spec in a matrix. What the methods return has a row for each block."""

    group: str
    names: Sequence[str]
    """Each is `model.<group>[name]`. Without names, the one block is `model.<group>`."""
    filled: FilledBlocks
    column_places: Index
    """Where each of a block's own columns lies in the matrix. A total has none, and -1."""
    row_places: Index
    totals: Mapping[Key, Sequence[Summand]]

    def has(self, key: Key) -> bool:
        return key in self.filled.block.column_of or key in self.filled.block.expressions

    def columns(self, key: Key) -> Index:
        return self.column_places[:, self.filled.block.column_of[key]]

    def rows(self, key: Key) -> Index:
        return self.row_places[:, self.filled.block.row_of[key]]

    def terms(self, key: Key) -> Terms:
        if (expression := self.filled.block.expressions.get(key)) is None:
            columns = self.columns(key)[:, None]
            return Terms(columns, np.ones(columns.shape))
        columns = self.column_places[:, expression.columns]
        return Terms(columns, self.filled.numbers(expression.factors))

    def read(self, values: Floats, key: Key) -> Floats:
        """A variable or an expression by slot, given the value of each column."""
        columns, factors = self.terms(key)
        by_slot: Floats = (values[columns] * factors).sum(axis=1)
        return by_slot

    def entries(self) -> Iterator[tuple[Index, Index, Floats]]:
        """Rows, columns and factors of the matrix, with each total replaced by its sum."""
        filled = self.filled
        rows, columns = self.row_places[:, filled.rows], self.column_places[:, filled.columns]
        yield rows, columns, filled.factors * (columns >= 0)
        for key, summands in self.totals.items():
            total = filled.block.column_of[key]
            uses = (total[0] <= filled.columns) & (filled.columns <= total[-1])
            slots = filled.columns[uses] - total[0]
            for terms in map(Summand.terms, summands):
                into = rows[:, uses].repeat(len(terms.columns), axis=0)
                yield (
                    into,
                    terms.columns[:, slots],
                    terms.factors[:, slots] * filled.factors[:, uses],
                )

    def add_objective(self, part: str, objective: Floats) -> None:
        own, placed = self.filled.objectives[part], self.column_places >= 0
        objective[self.column_places[placed]] += own[placed]
        for key, summands in self.totals.items():
            if (by_slot := own[0, self.filled.block.column_of[key]]).any():
                for terms in map(Summand.terms, summands):
                    np.add.at(objective, terms.columns, terms.factors * by_slot)


class Layout:
    """The blocks of one model, in the order of their columns."""

    def __init__(self, hours: Floats) -> None:
        self.hours = hours
        self.placed: list[PlacedBlocks] = []
        self.column_count = self._row_count = 0

    def add(
        self,
        group: str,
        names: Sequence[str],
        spec: BlockSpec,
        totals: Mapping[Key, Sequence[Summand]] | None = None,
    ) -> PlacedBlocks:
        """Only a single block can have `totals`."""
        filled, totals = FilledBlocks(spec, self.hours), totals or {}
        own = (each for key, each in filled.block.column_of.items() if key not in totals)
        columns, self.column_count = _places(own, filled.low.shape, self.column_count)
        rows, self._row_count = _places(
            filled.block.row_of.values(), filled.row_low.shape, self._row_count
        )
        self.placed.append(placed := PlacedBlocks(group, names, filled, columns, rows, totals))
        return placed

    def matrix(self) -> Matrix:
        # The totals' -1 points at a spare last column.
        low, high = np.zeros((2, self.column_count + 1))
        row_low, row_high = np.zeros((2, self._row_count))
        integer = np.zeros(self.column_count + 1, np.int32)
        objectives = {part: np.zeros(self.column_count) for part in PARTS}
        for each in self.placed:
            filled, columns, rows = each.filled, each.column_places, each.row_places
            low[columns], high[columns] = filled.low, filled.high
            row_low[rows], row_high[rows] = filled.row_low, filled.row_high
            integer[columns] = filled.block.integer
            for part, objective in objectives.items():
                each.add_objective(part, objective)
        entries = (entry for each in self.placed for entry in each.entries())
        rows, columns, factors = (np.concatenate(a, axis=None) for a in zip(*entries, strict=True))
        used = np.flatnonzero(factors)
        used = used[np.argsort(rows[used], kind="stable")]
        return Matrix(
            objectives=objectives,
            low=low[:-1],
            high=high[:-1],
            integer=integer[:-1],
            row_low=row_low,
            row_high=row_high,
            starts=np.searchsorted(rows[used], np.arange(self._row_count)).astype(np.int32),
            columns=columns[used].astype(np.int32),
            factors=factors[used],
        )


def _places(components: Iterable[Index], shape: tuple[int, ...], first: int) -> tuple[Index, int]:
    """Numbers one component of all blocks after the other. Also returns the next free number."""
    places, count = np.full(shape, -1), shape[0]
    for members in components:
        places[:, members] = first + np.arange(count * len(members)).reshape(count, -1)
        first += count * len(members)
    return places, first
