"""The physics of a site's grid, for its simulated field."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from leitwarte.model.errors import InputError
from leitwarte.model.grid_settings import GridSettings
from leitwarte.model.site import Site
from leitwarte_adapters.grids import as_pandapower, read_grid
from leitwarte_sim.grid.background import Profile, Side
from leitwarte_sim.grid.elements import BRANCHES, INJECTORS, Elements
from leitwarte_sim.grid.limits import Limit
from leitwarte_sim.grid.physics import GridPhysics, Place

_OUTSIDE = "outside"


def grid_physics(site: Site, profiles: Mapping[Side, Profile], seed: int = 0) -> GridPhysics:
    """Raises `InputError` with every name that the model does not have."""
    assert site.grid is not None
    net = as_pandapower(read_grid(site.grid.source))
    placer = _Placer(net)
    buses, places = placer.asset_buses(site), placer.meter_places(site)
    limits = placer.limits(site.grid)
    if placer.faults:
        raise InputError(*placer.faults)
    return GridPhysics(net, buses, places, profiles, limits, seed)


class _Placer:
    def __init__(self, net: Any) -> None:
        self.faults: list[str] = []
        self._net, self._elements = net, Elements(net)

    def asset_buses(self, site: Site) -> dict[str, int]:
        """Also takes what stands for an asset out of the model. One with no bus is left out."""
        buses = {}
        for key, asset in site.assets.items():
            own = [] if asset.element else self._elements.injectors_called(key)
            if asset.element:
                with self._noting(f"assets[{key}].element"):
                    own = [self._elements.find(asset.element, INJECTORS)]
            for table, number in own:
                self._net[table].at[number, "in_service"] = False
                buses[key] = int(self._net[table].at[number, "bus"])
            if asset.bus == _OUTSIDE:
                buses.pop(key, None)
            elif asset.bus is not None:
                with self._noting(f"assets[{key}].bus"):
                    buses[key] = self._elements.bus(asset.bus)
        return buses

    def meter_places(self, site: Site) -> dict[str, Place]:
        places = {}
        for key, meter in site.meters.items():
            if text := meter.element:
                name, side = (text, "") if text.startswith("bus:") else text.rsplit(":", 1)
                with self._noting(f"meters[{key}].element"):
                    places[key] = Place(self._elements.find(name, ("bus", *BRANCHES)), side)
        return places

    def limits(self, grid: GridSettings) -> list[Limit]:
        limits = [Limit(None, grid.max_loading_percent, grid.min_u_pu, grid.max_u_pu)]
        for each in grid.limits:
            with self._noting("grid.limits"):
                found = tuple(self._elements.find(e, ("bus", *BRANCHES)) for e in each.elements)
                bounds = (each.max_loading_percent, each.min_u_pu, each.max_u_pu)
                limits.append(Limit(found, *bounds, watched=each.watched))
        return limits

    @contextmanager
    def _noting(self, place: str) -> Iterator[None]:
        try:
            yield
        except LookupError as error:
            self.faults.append(f"{place}: {error}")
