"""Batteries as arrays with one row each, and their physics."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from leitwarte.model.settings import PRODUCTS
from leitwarte.model.slots import Flags, Floats
from leitwarte.planning.matrix import Index
from leitwarte.planning.problem import Headroom, ReserveRequirement, Store


@dataclass(frozen=True, eq=False)
class Bank:
    """What has one value for each battery is a column, so that it broadcasts over the slots."""

    limit_kw: Floats
    forced_kw: Floats
    least_kw: Floats
    most_kw: Floats
    """Limits that concern this battery alone; infinite where there are none."""
    start_kwh: Floats
    low_kwh: Floats
    high_kwh: Floats
    end_kwh: Floats
    """The least that it should hold after the last slot."""
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_eur_per_mwh: Floats
    prequalified: Flags
    """A column for each product."""

    @classmethod
    def of(cls, stores: Sequence[Store], slot_count: int) -> "Bank":
        def column(name: str) -> Floats:
            return np.array([getattr(store.battery, name) for store in stores], float)[:, None]

        capacity_kwh = column("capacity_kwh")
        flags = [[name in store.battery.reserve_products for name in PRODUCTS] for store in stores]
        return cls(
            limit_kw=np.array([store.limit_kw for store in stores]).reshape(-1, slot_count),
            forced_kw=np.array([store.forced_kw for store in stores]).reshape(-1, slot_count),
            least_kw=np.broadcast_to(-np.inf, (len(stores), slot_count)),
            most_kw=np.broadcast_to(np.inf, (len(stores), slot_count)),
            start_kwh=capacity_kwh * np.array([store.soc for store in stores])[:, None],
            low_kwh=capacity_kwh * column("soc_min"),
            high_kwh=capacity_kwh * column("soc_max"),
            end_kwh=capacity_kwh * column("soc_at_day_end"),
            charge_efficiency=column("charge_efficiency"),
            discharge_efficiency=column("discharge_efficiency"),
            wear_eur_per_mwh=column("cost_eur_per_mwh"),
            prequalified=np.array(flags, bool).reshape(-1, len(PRODUCTS)),
        )

    def __len__(self) -> int:
        return len(self.limit_kw)

    def __getitem__(self, rows: Index | Flags | slice) -> "Bank":
        return Bank(**{each.name: getattr(self, each.name)[rows] for each in fields(self)})

    def scaled(self, factor: Floats) -> "Bank":
        sizes = [each.name for each in fields(self) if each.name.endswith(("_kw", "_kwh"))]
        return replace(self, **{name: factor * getattr(self, name) for name in sizes})

    @cached_property
    def free(self) -> Flags:
        return np.isnan(self.forced_kw)

    @cached_property
    def rated_kw(self) -> Floats:
        """One value for each battery, and not a column."""
        rated_kw: Floats = self.limit_kw.min(axis=1)
        return rated_kw

    @cached_property
    def limited(self) -> Flags:
        return np.isfinite(self.least_kw) | np.isfinite(self.most_kw)

    @cached_property
    def plain(self) -> Flags:
        """The batteries that start inside their band, and that nothing holds or limits."""
        inside = (self.low_kwh <= self.start_kwh) & (self.start_kwh <= self.high_kwh)
        return np.asarray((inside & self.free & ~self.limited & (self.limit_kw > 0)).all(axis=1))

    def furthest_kwh(self, hours: Floats, charging: bool) -> Floats:
        """The charge at each edge of a slot, if it went one way whenever it is free to."""
        p_kw = np.where(self.free, -self.limit_kw if charging else self.limit_kw, self.forced_kw)
        return self.stored_kwh(p_kw, hours)

    def with_reachable_end(self, hours: Floats) -> "Bank":
        most_kwh = self.furthest_kwh(hours, charging=True)[:, -1:]
        return replace(self, end_kwh=np.minimum(self.end_kwh, most_kwh))

    @property
    def floor_kwh(self) -> Floats:
        """The least that it may hold: a battery that starts outside its band may stay there."""
        return np.minimum(self.low_kwh, self.start_kwh)

    @property
    def ceiling_kwh(self) -> Floats:
        return np.maximum(self.high_kwh, self.start_kwh)

    def may_hold(self, requirement: ReserveRequirement) -> Flags:
        allowed = self.free & requirement.slots
        if requirement.product:
            allowed &= self.prequalified[:, [PRODUCTS.index(requirement.product)]]
        return allowed

    def kwh_per_kw(self, requirement: ReserveRequirement) -> Floats:
        """The charge, or the room, that stands behind one kW of a requirement."""
        return requirement.hold_h * (
            1 / self.discharge_efficiency if requirement.up else self.charge_efficiency
        )

    def inflow_kw(self, p_kw: Floats) -> Floats:
        return -p_kw * np.where(p_kw < 0, self.charge_efficiency, 1 / self.discharge_efficiency)

    def power_kw(self, inflow_kw: Floats) -> Floats:
        """The reverse of `inflow_kw`."""
        factor = np.where(inflow_kw > 0, 1 / self.charge_efficiency, self.discharge_efficiency)
        return -inflow_kw * factor

    def stored_kwh(self, p_kw: Floats, hours: Floats) -> Floats:
        """The charge at every edge of a slot that follows from the net power alone."""
        return np.cumsum(np.hstack([self.start_kwh, self.inflow_kw(p_kw) * hours]), axis=1)

    def held(
        self,
        requirements: Iterable[ReserveRequirement],
        held_kw: Mapping[Headroom, Floats],
        up: bool,
    ) -> tuple[Floats, Floats]:
        """The power and the energy that are held in one direction."""
        power_kw, energy_kwh = np.zeros(self.limit_kw.shape), np.zeros(self.limit_kw.shape)
        for requirement in requirements:
            if requirement.up == up and requirement.name in held_kw:
                power_kw += held_kw[requirement.name]
                energy_kwh += held_kw[requirement.name] * self.kwh_per_kw(requirement)
        return power_kw, energy_kwh
