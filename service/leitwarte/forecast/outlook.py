"""Each asset's forecast, corrected by what it is measured to give now."""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from leitwarte.forecast.firm import firm_key, firm_share
from leitwarte.forecast.plants import after_losses_kw, home_storage
from leitwarte.model.assets import Asset
from leitwarte.model.capabilities import HomeStorage
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, SLOT_S, Floats, Slots, local_day, slot_start

ERROR_MEMORY_S = 3 * 3600  # a measured error fades to 37 % over this time
MAX_RATIO = 1.3


class Outlook:
    """The site's series on one run of slots. NaN marks a gap."""

    def __init__(self, site: Site, series: Mapping[str, Series], slots: Slots) -> None:
        self.slots = slots
        self._site = site
        self._series = series
        self._means: dict[str, Floats] = {}

    def values(self, key: str) -> Floats:
        if key not in self._means:
            self._means[key] = self._series.get(key, Series.empty()).slot_means(self.slots)
        return self._means[key]

    def forecast_kw(self, asset: Asset) -> Floats:
        """What the asset could give or will take, as a positive power."""
        key, factor = self._site.forecast_of(asset)
        if asset.is_consumer:
            return np.minimum(np.abs(self.values(key)) * factor, asset.rated_kw)
        if homes := asset.home_storage:
            days = np.concatenate([day._beyond_homes_kw(asset, homes) for day in self._whole_days])
            first = (self.slots.start - self._whole_days[0].slots.start) // SLOT
            available_kw = days[first : first + self.slots.count]
        else:
            available_kw = self._generated_kw(asset)
        return np.asarray(np.minimum(available_kw, asset.range_kw[1]))

    def firm_share(self, asset: Asset, reliability_percent: float) -> float:
        """As measured for the asset's series where there is enough history, else as published."""
        measured = self.values(firm_key(asset.forecast_series or "", reliability_percent)).min()
        return (
            firm_share(asset.device_profile, reliability_percent)
            if np.isnan(measured)
            else float(measured)
        )

    def _generated_kw(self, plant: Asset) -> Floats:
        key, factor = self._site.forecast_of(plant)
        return after_losses_kw(plant, np.clip(self.values(key) * factor, 0, plant.rated_kw))

    @cached_property
    def _whole_days(self) -> list["Outlook"]:
        """A home battery's charge depends on all of the day so far."""
        site = self._site
        first, last = (local_day(at, site.zone) for at in (self.slots.start, self.slots.end - SLOT))
        days = (first + timedelta(days=n) for n in range((last - first).days + 1))
        return [Outlook(site, self._series, Slots.of_day(day, site.zone)) for day in days]

    def _beyond_homes_kw(self, plant: Asset, homes: HomeStorage) -> Floats:
        """Of homes with a battery, only the surplus is there to be sold."""
        share, generated_kw = homes.share, self._generated_kw(plant)
        load_kw = np.abs(self.values(homes.load))
        if homes.load_kw and (capacity_kw := self._site.series[homes.load].capacity_kw):
            load_kw *= homes.load_kw / capacity_kw
        exchange_kw, _ = home_storage(share * generated_kw, load_kw, share * plant.rated_kw)
        return (1 - share) * generated_kw + np.maximum(exchange_kw, 0)


class Expectations:
    """What each PV and wind plant should be able to give now, worked out once for each slot."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._basis: tuple[datetime, Mapping[str, Series]] | None = None
        self._expected_kw: dict[str, float] = {}

    def at(self, now: datetime, series: Mapping[str, Series]) -> Mapping[str, float]:
        start = slot_start(now)
        if self._basis is None or self._basis[0] != start or self._basis[1] is not series:
            self._basis = (start, series)
            self._expected_kw = dict(self._work_out(Outlook(self._site, series, Slots(start, 1))))
        return self._expected_kw

    def _work_out(self, outlook: Outlook) -> Iterator[tuple[str, float]]:
        for asset in self._site.assets.values():
            if asset.weather and asset.forecast_series:
                if asset.loss_curve or asset.home_storage:
                    p_kw = outlook.forecast_kw(asset).item()
                else:  # the same without arrays, which a large fleet's cycle would feel
                    key, factor = self._site.forecast_of(asset)
                    p_kw = outlook.values(key).item() * factor
                if not math.isnan(p_kw):
                    yield asset.id, min(max(p_kw, 0.0), asset.range_kw[1])


def error_weights(slots: Slots, now: datetime) -> Floats:
    """How much of the present forecast error is expected to last into each slot."""
    ahead_s = (slots.start - now).total_seconds() + SLOT_S * np.arange(slots.count)
    weights: Floats = np.exp(-np.clip(ahead_s, 0, None) / ERROR_MEMORY_S)
    return weights


def corrected_kw(
    forecast_kw: Floats, expected_kw: float, measured_kw: float, weights: Floats, rated_kw: float
) -> Floats:
    """Scale a forecast by the present ratio of measured to expected power, fading with time.

    A ratio keeps the night dark. Near sunrise and in a calm it says little, and is left out.
    """
    if not expected_kw > 0.05 * rated_kw:
        return forecast_kw
    ratio = min(measured_kw / expected_kw, MAX_RATIO)
    return np.minimum(forecast_kw * (1 + (ratio - 1) * weights), rated_kw)
