"""A site's grid in one switching state, with all that is worked out once for it."""

from functools import cached_property

import numpy as np

from leitwarte.grid.areas import Area
from leitwarte.grid.bounds import Bounds, Spot
from leitwarte.grid.estimation import Estimator
from leitwarte.grid.flow import Flow, PowerFlow
from leitwarte.grid.network import Network
from leitwarte.grid.placement import Placement
from leitwarte.grid.sensitivity import Sensitivities
from leitwarte.grid.topology import Topology
from leitwarte.model.errors import InputError
from leitwarte.model.phases import Kind
from leitwarte.model.site import Site, some_of
from leitwarte.model.slots import Floats

_PROBE = 0.1  # of a branch's rating


class GridModel:
    """It caches, so each thread needs its own. Any thread may call `stated_area`."""

    def __init__(self, site: Site, network: Network, placement: Placement | None = None) -> None:
        assert site.grid is not None
        self.site, self.settings, self.network = site, site.grid, network
        self.placement = placement or Placement(site, network)
        self.topology = Topology(network)
        self.bounds = Bounds(network, self.topology, self.settings)
        self.power_flow = PowerFlow(network)
        self.meters = {key: meter.element for key, meter in site.meters.items() if meter.element}
        self._areas: dict[tuple[int, Spot], Area] = {}
        self._linearised: tuple[Flow, Sensitivities] | None = None

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.network, self.meters, self.settings)

    def switched(self, closed: dict[str, bool]) -> "GridModel":
        """With no changes, a copy for another thread."""
        return GridModel(self.site, self.network.switched(closed), self.placement)

    def name_of(self, element: str) -> str | None:
        """Of a bus or a branch, as the model has it."""
        row, network = self.bounds.row_of(element), self.network
        count = self.bounds.branch_count
        return network.branch_names[row] if row < count else network.bus_names[row - count]

    def gradient(self, row: int, flow: Flow) -> tuple[Floats, Floats]:
        """What one more kW, and one more kvar, at each bus adds to a row's stress."""
        kept = self._linearised
        if kept is None or kept[0] is not flow:
            kept = self._linearised = flow, Sensitivities(self.network, flow)
        per_kw, per_kvar = kept[1].of(self.bounds.elements[row])
        is_low = row >= self.bounds.branch_count + self.bounds.bus_count
        return (-per_kw, -per_kvar) if is_low else (per_kw, per_kvar)

    def area(self, row: int, flow: Flow) -> Area:
        """As at the first flow that asked, so that an area does not flicker."""
        key = row, self.bounds.spot_of(row, flow.flow_kva)
        if key not in self._areas:
            self._areas[key] = self.fresh_area(row, flow)
        return self._areas[key]

    def has_area(self, row: int, flow: Flow) -> bool:
        """Whether `area` has it at hand."""
        return (row, self.bounds.spot_of(row, flow.flow_kva)) in self._areas

    def forget_areas(self) -> None:
        self._areas.clear()

    def fresh_area(self, row: int, flow: Flow) -> Area:
        spot, share = self.bounds.spot_of(row, flow.flow_kva), self.settings.area_share
        gradient = self.gradient(row, flow)
        if spot.sense in ("high", "low"):
            kind: Kind = "overvoltage" if spot.sense == "high" else "undervoltage"
            feeder = self.topology.feeder_buses(spot.place)
            return Area.of_sensitivities(kind, feeder, *gradient, share)
        if (downstream := self.topology.downstream(spot.place)) is not None:
            return Area.of_sensitivities(None, downstream, *gradient, share=0.0)
        return Area.of_sensitivities(None, self.network.supplied, *gradient, share)

    def stated_area(self, element: str, kind: Kind) -> Area:
        """The area of a violation for which no flow is at hand."""
        network, is_bus = self.network, element.startswith("bus:")
        if not is_bus and element not in network.branches:
            raise InputError(f"{element} is neither a bus nor a branch")
        if kind == "outage":
            return Area.of_outage(network.supplied & ~network.switched({element: False}).supplied)
        if is_bus != (kind in ("overvoltage", "undervoltage")):
            raise InputError(f"{element} cannot have an {kind}")
        row = self.bounds.row_of(element, "low" if kind == "undervoltage" else "high")
        probe_kva, power_flow = np.zeros(self.bounds.bus_count, complex), PowerFlow(network)
        if is_bus:
            return self.fresh_area(row, power_flow.solve(probe_kva))
        size_kva = _PROBE * np.nan_to_num(network.branch_rated_kva[row], nan=1000)
        probe_kva[network.branch_buses[row]] = -size_kva, size_kva
        return self.fresh_area(row, power_flow.solve(probe_kva)).turned_to(kind)

    def warnings(self) -> list[str]:
        """What is allowed, yet may not do what its author expects."""
        found = [*self.network.findings, *self.placement.warnings(self.site, self.network)]
        if unplaced := [key for key in self.site.meters if key not in self.meters]:
            found.append(f"{some_of(unplaced)}: no element, so not used to estimate the grid")
        if not self.meters:
            found.append("no meter has an element, so the grid's background stays unobserved")
        return found


def checked_model(site: Site, network: Network) -> GridModel:
    """The model, or an `InputError` for whatever in the site does not fit the network."""
    assert site.grid is not None
    faults = [
        f"grid.{key}: there is no [series.{name}]"
        for key in ("load_profile", "generation_profile")
        if (name := getattr(site.grid, key)) and name not in site.series
    ]
    try:
        Estimator(network, {k: m.element for k, m in site.meters.items() if m.element}, site.grid)
    except InputError as error:
        faults += error.faults
    try:
        model = GridModel(site, network)
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(*faults)
    return model
