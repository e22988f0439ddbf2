"""The limits of every element, as one vector that a flow's stress is held against.

Its rows are each branch's loading in percent, each bus's voltage in pu, and each bus's negated
voltage, so that more is worse in every row.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leitwarte.grid.flow import Flow
from leitwarte.grid.network import Network
from leitwarte.grid.topology import Topology
from leitwarte.model.errors import InputError
from leitwarte.model.grid_settings import GridSettings
from leitwarte.model.slots import Flags, Floats

_AT_AIM = 0.1  # of the way from aim to limit: a state held at the aim does not count as cleared


class Spot(NamedTuple):
    """What a violation is about: a branch or a feeder's voltage, and which way it is stressed."""

    place: str
    sense: str
    """`forward` or `backward` for a branch, `high` or `low` for voltage."""


class Bounds:
    def __init__(self, network: Network, topology: Topology, settings: GridSettings) -> None:
        self._supplied = network.supplied
        self.branch_count, self.bus_count = len(network.branches), len(network.bus_ids)
        buses = [f"bus:{key}" for key in network.bus_ids]
        self.elements = [*network.branches, *buses, *buses]
        self.places = np.array([*network.branches, *topology.feeder_of, *topology.feeder_of])
        self._rows = {element: row for row, element in enumerate([*network.branches, *buses])}
        self._feeder_buses: dict[str, NDArray[np.intp]] = {}
        self.limit = self._stacked(
            settings.max_loading_percent, settings.max_u_pu, -settings.min_u_pu
        )
        self.watched = np.ones(len(self.limit), bool)
        self._apply_exceptions(network, settings)

        is_loading = np.arange(len(self.limit)) < self.branch_count
        self.margin = np.where(
            is_loading, (1 - settings.relief_loading_share) * self.limit, settings.relief_margin_pu
        )
        self.aim = self.limit - self.margin
        clear_margin = np.where(is_loading, settings.clear_margin_percent, settings.clear_margin_pu)
        self.clear = self.limit - np.maximum(clear_margin, (1 + _AT_AIM) * self.margin)
        self.breach = np.where(is_loading, self.limit, np.nextafter(self.limit, np.inf))
        """The least stress that violates: a loading does at its limit, a voltage beyond it."""

    def _stacked(
        self, loading: Floats | float, high: Floats | float, low: Floats | float
    ) -> Floats:
        sizes = (self.branch_count, self.bus_count, self.bus_count)
        parts = zip((loading, high, low), sizes, strict=True)
        return np.concatenate([np.broadcast_to(part, size) for part, size in parts], dtype=float)

    def _apply_exceptions(self, network: Network, settings: GridSettings) -> None:
        for table in settings.limits:
            for name in table.elements:
                try:
                    row = self._rows[network.resolve(name)]
                except InputError as error:
                    raise InputError(f"grid.limits: {error}") from None
                limits = {row: table.max_loading_percent}
                if row >= self.branch_count:
                    low = None if table.min_u_pu is None else -table.min_u_pu
                    limits = {row: table.max_u_pu, row + self.bus_count: low}
                for at, limit in limits.items():
                    self.watched[at] = table.watched
                    self.limit[at] = self.limit[at] if limit is None else limit

    def stress(self, flow: Flow) -> Floats:
        """For one flow or many. NaN, which violates nothing, where there is nothing to judge."""
        u_pu = np.where(self._supplied, flow.u_pu, np.nan)
        stress = np.concatenate([flow.loading_percent, u_pu, -u_pu], axis=-1)
        stress[..., ~self.watched] = np.nan
        return stress

    def by_row(self, branches: NDArray[np.generic], buses: NDArray[np.generic]) -> Floats:
        return np.concatenate([branches, buses, buses], dtype=float)

    def row_of(self, element: str, sense: str = "high") -> int:
        return self._rows[element] + (self.bus_count if sense == "low" else 0)

    def rows_at(self, spot: Spot) -> NDArray[np.intp]:
        if spot.sense in ("forward", "backward"):
            return np.array([self._rows[spot.place]] if spot.place in self._rows else [], np.intp)
        first = self.branch_count + (self.bus_count if spot.sense == "low" else 0)
        if spot.place not in self._feeder_buses:
            places = self.places[first : first + self.bus_count]
            self._feeder_buses[spot.place] = np.flatnonzero(places == spot.place)
        return first + self._feeder_buses[spot.place]

    def spot_of(self, row: int, flow_kva: NDArray[np.complex128]) -> Spot:
        """`flow_kva` is one flow's power into each branch."""
        if row < self.branch_count:
            return Spot(self.elements[row], "forward" if flow_kva[row].real >= 0 else "backward")
        is_high = row < self.branch_count + self.bus_count
        return Spot(str(self.places[row]), "high" if is_high else "low")

    def worst_rows(self, excess: Floats, chosen: Flags, flow: Flow) -> dict[Spot, int]:
        """Among the chosen rows, each spot's row with the largest excess."""
        rows = np.flatnonzero(chosen)
        return {
            self.spot_of(row, flow.flow_kva): row
            for row in rows[np.argsort(excess[rows], kind="stable")].tolist()
        }
