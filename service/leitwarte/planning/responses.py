"""What single batteries do at given prices: many small linear programs of one form."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from leitwarte.model.slots import Floats
from leitwarte.planning.bank import Bank
from leitwarte.planning.blocks.battery_inputs import BatteryOptions, battery_blocks
from leitwarte.planning.blocks.objective import PROFIT
from leitwarte.planning.blocks.spec import Key
from leitwarte.planning.compiler import FilledBlocks
from leitwarte.planning.dive import forbid_simultaneous_charging
from leitwarte.planning.errors import NoPlanError
from leitwarte.planning.matrix import Index, Matrix, new_highs

_CHUNK = 200  # batteries whose matrices are in memory together
_OPTIONS = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 0}


@dataclass(frozen=True, eq=False)
class Responder:
    """One battery. Prices and answers have a row for its power, then one for each requirement."""

    row: int
    matrix: Matrix
    own_objective: Floats
    """Its wear and its penalties, before any prices."""
    columns: Index
    """Those of charging, of discharging and of each requirement."""
    highs: Any

    @property
    def size(self) -> tuple[int, int]:
        """Batteries whose matrices have one size can start from each other's basis."""
        return len(self.matrix.low), len(self.matrix.row_low)

    def _objective(self, prices: Floats) -> Floats:
        objective = self.own_objective.copy()
        objective[self.columns[0]] -= prices[0]
        objective[self.columns[1:]] += prices
        return objective

    def _load(self, prices: Floats, basis: Any) -> None:
        self.matrix.load(self.highs, self._objective(prices))
        if basis is not None:
            self.highs.setBasis(basis)

    def _run(self) -> None:
        self.highs.run()
        if self.highs.getModelStatus().name != "kOptimal":
            self.highs.clearSolver()  # another battery's basis can be a bad start
            self.highs.run()
        if (status := self.highs.getModelStatus()).name != "kOptimal":
            raise NoPlanError(f"the solver found no plan for a battery ({status.name})")

    def _values(self) -> Floats:
        self._run()
        return np.array(self.highs.getSolution().col_value)

    def upper_bound(self, prices: Floats, basis: Any) -> tuple[float, Any]:
        """At least the most that it could earn, and the basis that proves it."""
        self._load(prices, basis)
        self._run()
        return self.highs.getObjectiveValue(), self.highs.getBasis()

    def rough_upper_bound(self, prices: Floats, duals: Floats) -> float:
        """A looser bound, from another battery's duals and no solving."""
        return self.matrix.dual_bound(self._objective(prices), duals)

    def duals(self) -> Floats:
        return np.array(self.highs.getSolution().row_dual)

    def answer(self, prices: Floats, room_kw: Floats, basis: Any) -> tuple[Floats, float, Any]:
        """What it does, its own objective, and its basis. `room_kw` caps charge and discharge."""
        flows, low, high = self.columns[:2], self.matrix.low, self.matrix.high
        high[flows] = np.maximum(np.minimum(high[flows], room_kw), low[flows])
        self._load(prices, basis)
        values, basis = self._values(), self.highs.getBasis()
        values = forbid_simultaneous_charging(self.highs, flows, values, self._values)
        done = values[self.columns[1:]]
        done[0] -= values[flows[0]]
        return done, float(self.own_objective @ values), basis

    def moved(self, done_kw: Floats, wanted_kw: Floats, prices: Floats) -> tuple[Floats, float]:
        """Like `answer`, but each power stays between what it does and what is wanted of it."""
        low, high = self.matrix.low, self.matrix.high
        now, wanted = (np.maximum(np.vstack([-kw[:1], kw]), 0) for kw in (done_kw, wanted_kw))
        least, most = low[self.columns], high[self.columns]
        low[self.columns] = np.clip(np.minimum(now, wanted), least, most)
        high[self.columns] = np.clip(np.maximum(now, wanted), least, most)
        moved_kw, objective, _ = self.answer(prices, np.full((2, done_kw.shape[1]), np.inf), None)
        return moved_kw, objective


def responders(bank: Bank, rows: Index, options: BatteryOptions) -> Iterator[Responder]:
    """Each is the battery's block by itself, as a linear program."""
    highs = new_highs(_OPTIONS)
    keys: list[Key] = ["charge_kw", "discharge_kw"]
    keys += [("held_kw", each.name) for each in options.requirements]
    for first in range(0, len(rows), _CHUNK):
        chunk = rows[first : first + _CHUNK]
        filled = FilledBlocks(battery_blocks(bank[chunk], options), options.hours)
        columns = np.array([filled.block.column_of[key] for key in keys])
        weighted = (weight * filled.objectives[part] for part, weight in PROFIT.items())
        objectives = sum(weighted, np.zeros(filled.low.shape))
        for number, row in enumerate(chunk.tolist()):
            yield Responder(row, filled.relaxation(number), objectives[number], columns, highs)
