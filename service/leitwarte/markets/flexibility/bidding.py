"""The site's own spare flexibility, priced at what it would lose by selling it."""

import math
from collections.abc import Container, Iterator, Mapping
from decimal import ROUND_FLOOR, Decimal
from typing import NamedTuple

import numpy as np

from leitwarte.markets.flexibility.baselines import Baselines
from leitwarte.markets.flexibility.book import Book
from leitwarte.markets.flexibility.matching import STEP, Bid, Demand
from leitwarte.markets.flexibility.terms import VPP, ZERO, Product, Quantity
from leitwarte.model.assets import Asset
from leitwarte.model.capabilities import Storage
from leitwarte.model.flexibility_settings import FlexibilitySettings
from leitwarte.model.slots import SLOT_H, Floats

OWN_OFFER = "own"
MAKING_UP_SLOTS = 24  # moved energy is valued at the mean price of the six hours that follow
RAMP_MINUTES = 2  # a change that takes longer would count as a shortfall
Q_NEEDS_POWER = 0.1  # of the rating: below it, a plant need not give reactive power


class _Position(NamedTuple):
    """An asset's slots in one quantity."""

    baseline: Floats
    sold: Floats
    """Signed. All of a slot's contracts point the same way."""

    def sold_towards(self, sign: int) -> Floats:
        return np.maximum(sign * self.sold, 0.0)


class Bidder:
    """Bids anew for each request, such that all of its bids can be accepted together."""

    def __init__(
        self,
        settings: FlexibilitySettings,
        baselines: Baselines,
        fit: Container[str],
        q_kvar: Mapping[str, float],
    ) -> None:
        """`q_kvar` is the reactive power of the assets that report it, less any that is called."""
        self._settings, self._baselines, self._fit, self._q_kvar = settings, baselines, fit, q_kvar
        self._site, self._fleet = baselines.site, baselines.fleet
        self._starts = list(baselines.slots)

    def bids(self, book: Book, demand: Demand) -> Iterator[Bid]:
        # These assets follow setpoints; none has a voltage controller that a contract could set.
        product: Product = demand.request.terms.product or "power_call"
        if product == "voltage_support":
            return
        wanted_kw = np.array([demand.open_kw.get(start, 0.0) for start in self._starts])
        sold = self._sold(book)
        own = (e for e in self._site.assets.values() if e.id not in self._site.members_assets)
        for asset in (each for each in own if each.id in self._fit):
            ways: tuple[tuple[Quantity, int], ...] = (("p", -1), ("p", 1), ("q", -1), ("q", 1))
            for quantity, sign in ways:
                if worth := demand.worth(asset.id, quantity, Decimal(sign)):
                    position = self._position(asset, quantity, sold)
                    # Rounding up must not leave a crumb for a dearer seller.
                    most = np.where(
                        wanted_kw > 0, wanted_kw / worth + self._settings.smallest_kw, 0
                    )
                    offer = self._active if quantity == "p" else self._reactive
                    amounts, prices = offer(asset, position, sign, most)
                    yield from self._bids(
                        asset, product, quantity, position, sign * amounts, prices
                    )

    def _bids(
        self,
        asset: Asset,
        product: Product,
        quantity: Quantity,
        position: _Position,
        amounts: Floats,
        prices: Floats,
    ) -> Iterator[Bid]:
        prices = np.maximum(prices, 0.0) + self._settings.bid_margin_eur_per_mwh
        for at in np.flatnonzero(np.abs(amounts) >= self._settings.smallest_kw).tolist():
            size = Decimal(f"{abs(amounts[at]):.6f}").quantize(STEP, ROUND_FLOOR)
            yield Bid(
                provider=VPP,
                offer=OWN_OFFER,
                point=asset.id,
                product=product,
                start=self._starts[at],
                quantity=quantity,
                amount=size if amounts[at] > 0 else -size,
                baseline=round(float(position.baseline[at]), 3),
                price_eur_per_mwh=Decimal(f"{prices[at]:.2f}"),
                reservation_eur_per_kw=ZERO,
            )

    def _sold(self, book: Book) -> dict[tuple[str, Quantity], _Position]:
        found: dict[tuple[str, Quantity], _Position] = {}
        count = len(self._starts)
        for at, start in enumerate(self._starts):
            for each in (each for each in book.in_slot(start) if each.provider == VPP):
                if (key := (each.point, each.quantity)) not in found:
                    found[key] = _Position(np.full(count, np.nan), np.zeros(count))
                found[key].baseline[at] = each.baseline
                found[key].sold[at] += 0.0 if each.overridden else float(each.amount)
        return found

    def _position(
        self, asset: Asset, quantity: Quantity, sold: Mapping[tuple[str, Quantity], _Position]
    ) -> _Position:
        """A baseline that a contract has frozen stays."""
        zero = np.zeros(len(self._starts))
        if quantity == "p":
            baseline = self._baselines.p_kw(asset)
        else:
            baseline = zero + self._q_kvar.get(asset.id, math.nan)
        known = sold.get((asset.id, quantity))
        if known is None:
            return _Position(baseline, zero)
        return _Position(np.where(np.isnan(known.baseline), baseline, known.baseline), known.sold)

    def _reactive(
        self, asset: Asset, position: _Position, sign: int, most: Floats
    ) -> tuple[Floats, Floats]:
        room = asset.limit_kvar - sign * position.baseline - position.sold_towards(sign)
        if asset.is_consumer and asset.max_kvar is None:
            room = room * 0
        elif not asset.storage:
            room = room * (np.abs(self._baselines.p_kw(asset)) >= Q_NEEDS_POWER * asset.rated_kw)
        return _within(room, most), np.full(len(room), self._settings.bid_eur_per_mvarh)

    def _active(
        self, asset: Asset, position: _Position, sign: int, most: Floats
    ) -> tuple[Floats, Floats]:
        low_kw, high_kw = self._range_kw(asset, position.baseline)
        room_kw = high_kw - position.baseline if sign > 0 else position.baseline - low_kw
        room_kw = room_kw - self._baselines.reserve_kw(asset.id, sign)
        amounts_kw = _within(room_kw - position.sold_towards(sign), most)
        prices = self._baselines.price_eur_per_mwh
        if not (asset.storage or asset.is_consumer):
            return amounts_kw, sign * (self._baselines.marginal_eur_per_mwh(asset) - prices)
        if not amounts_kw.any():
            return amounts_kw, prices
        after = int(np.flatnonzero(most)[-1]) + 1
        later = float(
            np.mean(prices[after : after + MAKING_UP_SLOTS] if after < len(prices) else prices[-1])
        )
        if store := asset.storage:
            share = self._storable_share(store, position, sign, amounts_kw)
            return share * amounts_kw, _battery_prices(store, sign, prices, later)
        share = self._movable_share(asset, position, sign, amounts_kw, after)
        return share * amounts_kw, sign * (later - prices)

    def _range_kw(self, asset: Asset, baseline_kw: Floats) -> tuple[Floats | float, Floats | float]:
        if asset.weather:
            return 0.0, np.fmax(self._baselines.planned(asset.id, "available_kw"), baseline_kw)
        if not asset.follows_plan:
            return baseline_kw, baseline_kw
        limit_kw = min(asset.rated_kw, self._fleet.available_kw.get(asset.id, math.inf))
        if asset.storage:
            return -limit_kw, limit_kw
        least_kw, most_kw = asset.running_range_kw
        if asset.is_consumer:
            runs = self._runs(asset)
            return -limit_kw * runs, max(most_kw, -limit_kw) * runs
        reach_kw = np.where(baseline_kw >= least_kw, RAMP_MINUTES * asset.max_ramp_kw_per_min, 0.0)
        return (
            np.maximum(least_kw, baseline_kw - reach_kw),
            np.minimum(limit_kw, baseline_kw + reach_kw),
        )

    def _runs(self, load: Asset) -> Floats:
        zone = self._site.zone
        return np.array(
            [load.may_run_at(start.astimezone(zone).time()) for start in self._starts], float
        )

    def _movable_share(
        self, load: Asset, position: _Position, sign: int, amounts_kw: Floats, after: int
    ) -> float:
        """A load's energy is due the same day, so the slots after the window must even it out."""
        days = np.array([start.astimezone(self._site.zone).toordinal() for start in self._starts])
        low_kw, high_kw = self._range_kw(load, position.baseline)
        back_kw = position.baseline - low_kw if sign > 0 else high_kw - position.baseline
        back_kw = np.nan_to_num(back_kw) * (np.arange(len(days)) >= after) * (position.sold == 0)
        spare_kw = back_kw - position.sold_towards(sign)
        shares = (
            spare_kw[days == day].sum() / amounts_kw[days == day].sum()
            for day in set(days[amounts_kw > 0].tolist())
        )
        return float(np.clip(min(shares), 0, 1))

    def _storable_share(
        self, battery: Storage, position: _Position, sign: int, amounts_kw: Floats
    ) -> float:
        """The share of these amounts with which the charge lasts through all that is sold."""
        hours = np.full(len(self._starts), SLOT_H)
        hours[0] -= max((self._fleet.time - self._starts[0]).total_seconds(), 0) / 3600
        # A reservation the other way may never be called, and then makes no room.
        sold_kw = position.sold_towards(sign)
        bound = np.arange(len(hours)) <= np.flatnonzero(amounts_kw + sold_kw)[-1]
        bound &= np.arange(len(hours)) >= np.flatnonzero(amounts_kw)[0]
        reserve_kwh = self._baselines.reserve_kwh(battery.id, sign)
        bound |= (reserve_kwh > 0) & (np.cumsum(amounts_kw) > 0)
        soc = self._fleet.soc.get(battery.id, battery.soc)
        room_kwh = battery.capacity_kwh * (
            soc - battery.soc_min if sign > 0 else battery.soc_max - soc
        )

        def fits(share: float) -> bool:
            p_kw = position.baseline + sign * (sold_kw + share * amounts_kw)
            losses = np.where(p_kw > 0, 1 / battery.discharge_efficiency, battery.charge_efficiency)
            used_kwh = sign * np.cumsum(p_kw * losses * hours) + reserve_kwh
            return bool((used_kwh[bound] <= room_kwh + 1e-6).all())

        if fits(1.0):
            return 1.0
        low, high = 0.0, 1.0
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (middle, high) if fits(middle) else (low, middle)
        return low


def _within(room: Floats, most: Floats) -> Floats:
    return np.clip(np.nan_to_num(room), 0.0, most)


def _battery_prices(battery: Storage, sign: int, prices: Floats, later: float) -> Floats:
    """What is given now is bought back later, and what is taken now is sold later."""
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    if sign > 0:
        return np.maximum(later / round_trip - prices, 0.0) + battery.cost_eur_per_mwh
    return np.maximum(prices - round_trip * later, 0.0) + round_trip * battery.cost_eur_per_mwh
