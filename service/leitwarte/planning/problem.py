"""All that the solver needs to know about one day. Arrays run over the problem's slots."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date, tzinfo
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from leitwarte.model.capabilities import Storage
from leitwarte.model.extension import Extension
from leitwarte.model.limits import PowerLimit
from leitwarte.model.market import ReserveRules, Rules
from leitwarte.model.plan import MoneyPart
from leitwarte.model.reserve import LEGS, PRODUCT_OF, Leg
from leitwarte.model.settings import Concept, Product
from leitwarte.model.slots import SLOT_H, Flags, Floats, Slots

Outlet = Literal["day_ahead", "intraday", "local", "untraded"]
"""Where power goes. What is untraded is only valued, at the best price known."""
Redispatch = Literal["redispatch_up", "redispatch_down"]
REDISPATCH: tuple[Redispatch, ...] = ("redispatch_up", "redispatch_down")
Headroom = Leg | Redispatch


class ReserveRequirement(NamedTuple):
    """One direction of a reserve, or of redispatch, and the slots in which assets hold it."""

    name: Headroom
    product: Product | None
    hold_h: float
    slots: Flags

    @property
    def up(self) -> bool:
        return self.name.endswith("_up")

    @property
    def speed(self) -> int:
        """Its place in `Unit.reach`. Redispatch has as long as mFRR."""
        return {"fcr": 0, "afrr": 1}.get(self.name.partition("_")[0], 2)


@dataclass(frozen=True, eq=False)
class Unit:
    """An asset without storage: in each slot, its power lies between two bounds."""

    id: str
    block: Callable[["Unit", "Problem"], Any]
    """Gives its `BlockSpec`, with `p_kw[t]`, and `held_kw[name, t]` if it holds reserve."""
    low_kw: Floats
    high_kw: Floats
    cost_eur_per_mwh: float
    """Per MWh injected; for a load, the negative of its cost per MWh taken."""
    inputs: Mapping[str, ArrayLike] = field(default_factory=dict)
    """The numbers for inputs that only its own block has."""
    poolable: bool = False
    """Whether like units may be planned as one: it has no `inputs`, and nothing ties its slots."""
    weather_driven: bool = False
    ramp_kw_per_slot: float | None = None
    initial_kw: float = 0.0
    energy_kwh: float | None = None
    """What it must inject over all slots together; negative for a load."""
    premium_eur_per_mwh: float = 0.0
    products: tuple[Product, ...] = ()
    reach: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The share of its range that it can cross in the time of FCR, of aFRR and of mFRR."""
    firm_share: float = 1.0
    """The share of its range that reserve may rest on, up and down together."""
    spare_kw: Floats | float = 0.0
    """What is available above `high_kw`, but kept back against forecast errors."""

    @property
    def span_kw(self) -> Floats:
        return self.high_kw - self.low_kw

    def may_hold(self, requirement: ReserveRequirement) -> bool:
        return self.reach[requirement.speed] > 0 and requirement.product in (None, *self.products)


@dataclass(frozen=True, eq=False)
class Store:
    """A battery. `forced_kw`, where not NaN, fixes its power."""

    battery: Storage
    soc: float
    limit_kw: Floats
    forced_kw: Floats


@dataclass(frozen=True, eq=False)
class Venue:
    """Somewhere to sell and buy."""

    outlet: Outlet
    open: Flags
    sell_eur_per_mwh: Floats
    buy_eur_per_mwh: Floats
    fee_eur_per_mwh: float = 0.0
    lot_kw: float = 0.0
    product_slots: int = 1
    margin_eur_per_mwh: float = 0.0
    """What a trade must gain to be worth making. It steers the plan, but is no cost."""
    least_kw: float = 0.0
    """A smaller correction is not ordered, but left to tracking."""
    bidding: bool = True
    """If not, its gate is still to come: it is planned with, and nothing is ordered."""


@dataclass(frozen=True, eq=False)
class ReserveVenue:
    """The auction of one reserve product, with those of its blocks that can be bid for."""

    product: Product
    rules: ReserveRules
    blocks: tuple[slice, ...]
    eur_per_mw_h: Floats
    bidding: bool = True


@dataclass(frozen=True, eq=False)
class Problem:
    day: date
    zone: tzinfo
    slots: Slots
    hours: Floats
    """The time left in each slot; the first may have begun."""
    rules: Rules
    concept: Concept
    asset_ids: tuple[str, ...]
    units: tuple[Unit, ...]
    stores: tuple[Store, ...]
    venues: tuple[Venue, ...]
    booked_kw: Mapping[Outlet, Floats]
    called_kw: Floats
    settled_eur: Mapping[MoneyPart, Floats]
    """The money that no decision changes any more."""
    price_eur_per_mwh: Floats
    """The best price known; NaN where there is none."""
    premium_paid: Flags
    committed: bool
    """Whether there is a position already, which the assets may be unable to meet."""
    reserve_venues: tuple[ReserveVenue, ...] = ()
    awarded_kw: Mapping[Product, Floats] = field(default_factory=dict)
    limits: tuple[PowerLimit, ...] = ()
    """Each on the problem's own slots."""
    goal: Product | Redispatch | None = None
    """What to have as much of as possible, before any profit."""
    incentive_eur_per_mw_h: Mapping[Redispatch, float] = field(default_factory=dict)
    """A price on redispatch potential. It steers the plan, but is no revenue."""
    least_redispatch_kw: Mapping[Redispatch, float] = field(default_factory=dict)
    insists: bool = False
    """Whether a concept whose own constraints cannot be met is an error, rather than a note."""
    absent: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    gaps: tuple[str, ...] = ()
    """Prices and forecasts that are missing."""
    unpriced: tuple[str, ...] = ()
    """The markets that were asked for, but lack a price in some slot and are not traded there."""
    solver: str = "highs"
    extension: Extension | None = None

    @property
    def position_kw(self) -> Floats:
        return sum(self.booked_kw.values(), self.called_kw)

    @cached_property
    def requirements(self) -> tuple[ReserveRequirement, ...]:
        """What the assets keep headroom for, from the fastest to the slowest."""
        needed = {product: kw > 0 for product, kw in self.awarded_kw.items()}
        for venue in self.reserve_venues:
            for block in venue.blocks:
                needed.setdefault(venue.product, np.zeros(self.slots.count, bool))[block] = True
        requirements = [
            ReserveRequirement(
                leg, product, self.rules.reserve(product).hold_minutes / 60, needed[product]
            )
            for leg in LEGS
            if (product := PRODUCT_OF[leg]) in needed and needed[product].any()
        ]
        wanted = (self.goal, *self.incentive_eur_per_mw_h, *self.least_redispatch_kw)
        always = np.ones(self.slots.count, bool)
        return (
            *requirements,
            *(ReserveRequirement(n, None, SLOT_H, always) for n in REDISPATCH if n in wanted),
        )

    @cached_property
    def physical_range_kw(self) -> tuple[Floats, Floats]:
        """The most that the assets could take and give in each slot, energy limits aside."""
        zero = np.zeros(self.slots.count)
        stores_kw = sum((store.limit_kw for store in self.stores), zero)
        return (
            sum((np.minimum(unit.low_kw, 0) for unit in self.units), -stores_kw),
            sum((np.maximum(unit.high_kw, 0) for unit in self.units), stores_kw),
        )


@dataclass(frozen=True)
class Effort:
    """When the search stops. Counting nodes, unlike time, gives the same plan on any machine."""

    gap: float
    gap_eur_per_mw: float
    """It also stops this close to the bound, for each MW that the site can move."""
    nodes: int


THOROUGH = Effort(gap=5e-4, gap_eur_per_mw=1e-3, nodes=5000)
QUICK = Effort(gap=2e-3, gap_eur_per_mw=0.5, nodes=20)  # the next quarter-hour corrects it again
