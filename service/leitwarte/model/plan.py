"""What the assets should do on one day."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from leitwarte.model.assets import Asset
from leitwarte.model.reserve import DOWN_LEGS, LEGS, UP_LEGS, Leg
from leitwarte.model.settings import PRODUCTS, Concept, Product
from leitwarte.model.slots import Floats, Slots, iso

SLOT_ARRAYS = ("day_ahead_kw", "intraday_kw", "price_eur_per_mwh", "profit_eur")
ASSET_ARRAYS = ("p_kw", "available_kw", "soc")
MoneyPart = Literal[
    Product,
    "day_ahead",
    "intraday",
    "local",
    "untraded",  # power that only follows a price, at that price
    "booked",  # earlier trades, after their fees
    "premium",
    "variable_cost",
    "fees",
    "fixed_cost",
]
MONEY_PARTS: tuple[MoneyPart, ...] = get_args(MoneyPart)

# What many plans lack, and is then zero: arrays, and tables of arrays with their keys.
_BY_SLOT = ("local_kw", "called_kw", "imbalance_kw", "redispatch_up_kw", "redispatch_down_kw")
_OPTIONAL = (*_BY_SLOT, "premium_paid", "held_up_kwh", "held_down_kwh")
_TABLES: dict[str, tuple[str, ...]] = {
    "reserve_kw": PRODUCTS,
    "bid_kw": PRODUCTS,
    "shortfall_kw": PRODUCTS,
    "money_eur": MONEY_PARTS,
    "held_kw": LEGS,
}


def is_by_asset(name: str) -> bool:
    """Whether one of `Plan.arrays` has a row for each asset."""
    return name in ASSET_ARRAYS or name.startswith("held_")


def _zero() -> Floats:
    return np.zeros(())


@dataclass(frozen=True, eq=False)
class Plan:
    """Arrays run over `slots`; those of assets have one row for each of `asset_ids`."""

    day: date
    slots: Slots
    asset_ids: tuple[str, ...]
    p_kw: Floats
    available_kw: Floats
    """What PV and wind were expected to be able to give; NaN for the rest."""
    soc: Floats
    """At each slot's end; NaN for all but batteries."""
    day_ahead_kw: Floats
    intraday_kw: Floats
    price_eur_per_mwh: Floats
    profit_eur: Floats
    gap: float
    notes: tuple[str, ...] = ()
    absent: frozenset[str] = frozenset()
    """Assets that it does not count on, and so does not command."""
    id: int = field(default=0, kw_only=True)
    """Its number in the ledger."""
    concept: Concept = "profit"
    local_kw: Floats = field(default_factory=_zero)
    """Sold in the region, at the local tariff."""
    called_kw: Floats = field(default_factory=_zero)
    imbalance_kw: Floats = field(default_factory=_zero)
    """Net power less all that is sold and called."""
    redispatch_up_kw: Floats = field(default_factory=_zero)
    redispatch_down_kw: Floats = field(default_factory=_zero)
    premium_paid: Floats = field(default_factory=_zero)
    """1 where the market premium is paid, 0 where it lapses."""
    reserve_kw: Mapping[Product, Floats] = field(default_factory=dict)
    """Awards, plus what it means to bid."""
    bid_kw: Mapping[Product, Floats] = field(default_factory=dict)
    shortfall_kw: Mapping[Product, Floats] = field(default_factory=dict)
    """Awarded reserve that no asset holds."""
    held_kw: Mapping[Leg, Floats] = field(default_factory=dict)
    """The power that each asset keeps free."""
    held_up_kwh: Floats = field(default_factory=_zero)
    """The charge that a battery keeps above `soc_min`; `held_down_kwh` is room below `soc_max`."""
    held_down_kwh: Floats = field(default_factory=_zero)
    money_eur: Mapping[MoneyPart, Floats] = field(default_factory=dict)
    """The parts of the profit. Costs are negative."""

    def __post_init__(self) -> None:
        def whole(name: str, given: Any) -> Floats:
            return np.broadcast_to(given, self.p_kw.shape[0 if is_by_asset(name) else 1 :])

        for name in _OPTIONAL:
            object.__setattr__(self, name, whole(name, getattr(self, name)))
        for name, keys in _TABLES.items():
            table = getattr(self, name)
            object.__setattr__(self, name, {key: whole(name, table.get(key, 0.0)) for key in keys})

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle leaves out the zeros too, which are most of a large fleet's plan."""
        return plan_of, (self._facts(), self.arrays())

    def _facts(self) -> dict[str, Any]:
        names = ("day", "slots", "asset_ids", "gap", "notes", "absent", "id", "concept")
        return {name: getattr(self, name) for name in names}

    def arrays(self) -> dict[str, Floats]:
        """All its numbers by name, less what is optional and zero throughout."""
        optional = {name: getattr(self, name) for name in _OPTIONAL} | {
            f"{name}/{key}": array for name in _TABLES for key, array in getattr(self, name).items()
        }
        required = {name: getattr(self, name) for name in SLOT_ARRAYS + ASSET_ARRAYS}
        return required | {name: array for name, array in optional.items() if array.any()}

    @property
    def mandate(self) -> str:
        return f"plan-{self.id}"

    @cached_property
    def net_kw(self) -> Floats:
        net_kw: Floats = self.p_kw.sum(axis=0)
        return net_kw

    @cached_property
    def held_up_kw(self) -> Floats:
        return sum((self.held_kw[leg] for leg in UP_LEGS), np.zeros(self.p_kw.shape))

    @cached_property
    def held_down_kw(self) -> Floats:
        return sum((self.held_kw[leg] for leg in DOWN_LEGS), np.zeros(self.p_kw.shape))

    def marginal_eur_per_mwh(self, asset: Asset, slot: int) -> float:
        """The price below which the asset had better not inject."""
        premium = asset.market_premium_eur_per_mwh
        return asset.cost_eur_per_mwh - premium * float(self.premium_paid[slot])

    @cached_property
    def rows(self) -> Mapping[str, int]:
        return {asset_id: row for row, asset_id in enumerate(self.asset_ids)}

    def continuing(self, earlier: "Plan | None") -> "Plan":
        """This plan, with the slots that have passed taken from the one that it replaces."""
        past = earlier.slots.index(self.slots.start) if earlier else None
        if not earlier or not past or earlier.asset_ids != self.asset_ids:
            return self
        before, after, joined = earlier.arrays(), self.arrays(), {}
        for name in before | after:
            rows = (len(self.asset_ids),) if is_by_asset(name) else ()
            passed = before.get(name, np.zeros((*rows, past)))[..., :past]
            coming = after.get(name, np.zeros((*rows, self.slots.count)))
            joined[name] = np.concatenate([passed, coming], axis=-1)
        slots = Slots(earlier.slots.start, past + self.slots.count)
        return plan_of(self._facts() | {"slots": slots}, joined)

    def summary(self) -> dict[str, Any]:
        """The plan as JSON, less its assets."""
        arrays = {name: getattr(self, name) for name in ("net_kw", *SLOT_ARRAYS, *_BY_SLOT)}
        arrays |= {f"{product}_kw": self.reserve_kw[product] for product in PRODUCTS}
        arrays["reserve_shortfall_kw"] = sum(self.shortfall_kw.values())
        columns = {name: json_numbers(array) for name, array in arrays.items()}
        return {
            "day": self.day.isoformat(),
            "concept": self.concept,
            "profit_eur": round(float(self.profit_eur.sum()), 6),
            "money_eur": {
                part: round(float(eur.sum()), 6) + 0.0 for part, eur in self.money_eur.items()
            },
            "gap": self.gap,
            "notes": list(self.notes),
            "slots": [
                {"start": iso(start), **{name: columns[name][at] for name in columns}}
                for at, start in enumerate(self.slots)
            ],
        }

    def asset_json(self, asset_id: str) -> dict[str, list[float | None]]:
        row = self.rows[asset_id]
        lists = {"p_kw": json_numbers(self.p_kw[row])}
        if not np.isnan(self.soc[row]).all():
            lists["soc"] = json_numbers(self.soc[row], digits=9)
        for name in ("held_up_kw", "held_down_kw"):
            if (held_kw := getattr(self, name)[row]).any():
                lists[name] = json_numbers(held_kw)
        return lists

    def as_json(self) -> dict[str, Any]:
        return self.summary() | {"assets": {name: self.asset_json(name) for name in self.asset_ids}}


def plan_of(facts: Mapping[str, Any], arrays: Mapping[str, Floats]) -> Plan:
    """The reverse of `Plan.arrays`; `facts` are its other fields."""
    fields = dict(facts)
    for path, array in arrays.items():
        name, _, key = path.partition("/")
        fields[name] = {**fields.get(name, {}), key: array} if key else array
    return Plan(**fields)


def json_numbers(values: Floats, digits: int = 6) -> list[float | None]:
    """Rounded, with null for NaN and no minus zero."""
    return [None if value != value else value for value in (values.round(digits) + 0.0).tolist()]
