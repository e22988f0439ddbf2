"""What the site's own assets would do without any flexibility contract."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from leitwarte.forecast.outlook import Outlook, corrected_kw, error_weights
from leitwarte.model.assets import Asset
from leitwarte.model.capabilities import NOTHING_KW
from leitwarte.model.plan import Plan
from leitwarte.model.readings import FleetState
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, Floats, Slots

OUTDATED = 0.1  # of a plant's rating


@dataclass(frozen=True)
class Baselines:
    """Arrays run over `slots`. NaN is a baseline that is not known, and is never sold from."""

    site: Site
    slots: Slots
    plans: Sequence[Plan]
    """Those that are followed."""
    series: Mapping[str, Series]
    fleet: FleetState
    resting_kw: Mapping[str, float] = field(default_factory=dict)
    """For assets that a contract moves now, where they were before."""

    def planned(self, asset_id: str, name: str = "p_kw") -> Floats:
        """The asset's row of one of the plans' arrays, where a plan counts on it."""
        values = np.full(self.slots.count, np.nan)
        for plan, here, there in self._overlaps:
            if asset_id in plan.rows and asset_id not in plan.absent:
                values[here] = getattr(plan, name)[plan.rows[asset_id], there]
        return values

    def p_kw(self, asset: Asset) -> Floats:
        planned_kw = self.planned(asset.id)
        if asset.weather and asset.forecast_series:
            planned_kw = self._with_news_kw(asset, planned_kw)
        unplanned = np.isnan(planned_kw)
        return (
            np.where(unplanned, self._left_alone_kw(asset), planned_kw)
            if unplanned.any()
            else planned_kw
        )

    def reserve_kw(self, asset_id: str, sign: int) -> Floats:
        """The power that the plans hold for reserve markets in this direction."""
        return np.nan_to_num(self.planned(asset_id, "held_up_kw" if sign > 0 else "held_down_kw"))

    def reserve_kwh(self, asset_id: str, sign: int) -> Floats:
        """The charge, or the room for it, that this reserve needs."""
        return np.nan_to_num(self.planned(asset_id, "held_up_kwh" if sign > 0 else "held_down_kwh"))

    def marginal_eur_per_mwh(self, plant: Asset) -> Floats:
        """Its variable cost, less the market premium where that is paid."""
        paid: Floats = np.where(self.price_eur_per_mwh >= 0, 1.0, 0.0)
        for plan, here, there in self._overlaps:
            paid[here] = plan.premium_paid[there]
        return plant.cost_eur_per_mwh - plant.market_premium_eur_per_mwh * paid

    @cached_property
    def price_eur_per_mwh(self) -> Floats:
        """The plans' prices, else the market's, else the grid side's value of energy."""
        prices = self._outlook.values("day_ahead").copy()
        for plan, here, there in self._overlaps:
            prices[here] = plan.price_eur_per_mwh[there]
        assert self.site.grid is not None
        return np.where(np.isnan(prices), self.site.grid.energy_value_eur_per_mwh, prices)

    def _with_news_kw(self, plant: Asset, planned_kw: Floats) -> Floats:
        """A plant that runs free gives what a risen forecast says, even before a plan has that.

        The look-ahead sees it at once. A call from the old plan would cut all of the rise.
        """
        expected_kw = self._outlook.forecast_kw(plant)
        if (now_kw := self.fleet.available_kw.get(plant.id)) is not None:
            weights = error_weights(self.slots, self.fleet.time)
            expected_kw = corrected_kw(
                expected_kw, expected_kw[0], now_kw, weights, plant.range_kw[1]
            )
        runs_free = planned_kw >= self.planned(plant.id, "available_kw") - NOTHING_KW
        has_risen = expected_kw > planned_kw + OUTDATED * plant.rated_kw
        return np.where(runs_free & has_risen, expected_kw, planned_kw)

    def _left_alone_kw(self, asset: Asset) -> Floats | float:
        if asset.weather:
            return self._outlook.forecast_kw(asset) if asset.forecast_series else np.nan
        if asset.storage:
            return asset.safe_kw or 0.0
        if asset.is_consumer:
            return np.nan
        return self.resting_kw.get(asset.id, self.fleet.p_kw.get(asset.id, np.nan))

    @cached_property
    def _outlook(self) -> Outlook:
        return Outlook(self.site, self.series, self.slots)

    @cached_property
    def _overlaps(self) -> list[tuple[Plan, slice, slice]]:
        found = []
        for plan in self.plans:
            offset = (plan.slots.start - self.slots.start) // SLOT
            first, last = max(offset, 0), min(offset + plan.slots.count, self.slots.count)
            if first < last:
                found.append((plan, slice(first, last), slice(first - offset, last - offset)))
        return found
