"""All that one day of a backtest rests on, cut small enough to send to a worker."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from leitwarte.forecast.merit_order import MeritOrder
from leitwarte.forecast.prices import expected_prices
from leitwarte.model.market import Gates
from leitwarte.model.series import Series
from leitwarte.model.settings import PRODUCTS
from leitwarte.model.site import PRICE_SERIES, Site
from leitwarte.model.slots import Floats, Slots
from leitwarte.planning.prepare import Gate

Foresight = Literal["perfect", "gates"]


class GateView(NamedTuple):
    """The markets of one gate, and what a bidder expects of all prices as it closes."""

    markets: tuple[Gate, ...]
    price: Mapping[str, Floats]
    worth: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class DayInputs:
    day: date
    slots: Slots
    values: Mapping[str, Floats]
    """Each series in each slot, with the true prices."""
    gates: tuple[GateView, ...]
    """In their order. With perfect foresight there are none."""

    def series(self, view: GateView | None = None) -> dict[str, Series]:
        """As they turned out, or as they looked at a gate."""
        values = dict(self.values)
        if view:
            values = {key: values[key] for key in values if key not in PRICE_SERIES}
            values |= view.worth
        return {key: Series.of_slots(self.slots, each) for key, each in values.items()}

    def of(self, key: str) -> Floats:
        return self.values.get(key, np.full(self.slots.count, np.nan))

    @cached_property
    def digest(self) -> str:
        found = hashlib.sha256(f"{self.slots}{[view.markets for view in self.gates]}".encode())
        estimates = (each for view in self.gates for each in (view.price, view.worth))
        for table in (self.values, *estimates):
            found.update(json.dumps(sorted(table)).encode())
            for key in sorted(table):
                found.update(np.asarray(table[key]).tobytes())
        return found.hexdigest()


def day_inputs(
    site: Site,
    series: Mapping[str, Series],
    day: date,
    foresight: Foresight,
    merit_order: MeritOrder | None = None,
) -> DayInputs:
    slots = Slots.of_day(day, site.zone)
    values = {key: each.slot_means(slots) for key, each in series.items()}

    def view(known_at: datetime, markets: list[Gate]) -> GateView:
        estimates = expected_prices(site, series, day, known_at, merit_order)
        price, worth = {}, {}
        for name in estimates.keys() & values.keys():
            unsettled = np.isnan(values[name])  # a trade there could not be valued
            price[name] = np.where(unsettled, np.nan, estimates[name].price)
            worth[name] = np.where(unsettled, np.nan, estimates[name].worth)
        return GateView(tuple(markets), price, worth)

    gates = _gates(site, day, values) if foresight == "gates" else {}
    return DayInputs(day, slots, values, tuple(view(*gate) for gate in gates.items()))


def _gates(site: Site, day: date, values: Mapping[str, Floats]) -> dict[datetime, list[Gate]]:
    """The auctions that have prices, and always the last look before midnight."""
    gates = Gates.of_day(day, site.market, site.zone)
    closing: list[tuple[datetime, Gate]] = [(gates.reserve_closes[p], p) for p in PRODUCTS]
    found: dict[datetime, list[Gate]] = {}
    closing.append((gates.bid_at, "day_ahead"))
    for moment, market in closing:
        if market in values and not np.isnan(values[market]).all():
            found.setdefault(moment, []).append(market)
    last = gates.closes("intraday", Slots.of_day(day, site.zone).start - timedelta(seconds=1))
    return found | {last: ["intraday"]}


def site_digest(site: Site) -> str:
    """Of all in the site file that can change a day's result. Paths and addresses cannot."""
    parts: list[object] = [
        site.site.timezone,
        site.market.model_dump(exclude={"concept", "exchange", "exchange_dir"}),
        [asset.model_dump(exclude={"link", "register_map"}) for asset in site.assets.values()],
        {name: (each.capacity_kw, each.per_asset) for name, each in site.series.items()},
    ]
    # Only where they are set, so that days kept without them stay valid.
    if site.planning.solver != "highs":
        parts.append([site.planning.solver, site.planning.deadline_s])
    if extension := site.planning.extend:
        parts.append([extension.function, extension.source])
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()
