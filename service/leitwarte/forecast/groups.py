"""The plants behind one forecast series, taken together, and what is said of them."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from leitwarte.forecast.combination import Combination
from leitwarte.forecast.resampling import slot_values
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, Floats, Slots, slot_start


class PlantGroup:
    """Powers are the plants' sum, and positive for loads too."""

    def __init__(self, site: Site, name: str) -> None:
        self.name, self.settings, self._site = name, site.series[name], site
        users = site.users_of.get(name, [])
        # Behind home batteries, a meter does not show what the sun gave.
        self.plants = [user for user in users if not user.home_storage]
        self.rated_kw = sum(plant.rated_kw for plant in self.plants)
        self._scale = sum(site.forecast_of(plant)[1] for plant in self.plants) or 1.0
        self._of_loads = any(user.is_consumer for user in users)
        self._most = self.settings.capacity_kw or max((u.rated_kw for u in users), default=np.inf)

    def said_kw(self, source: str, series: Mapping[str, Series], slots: Slots) -> Floats:
        """What a provider, or the group's own series, expects of the plants."""
        settings = self._site.series[source]
        if settings.per_asset:
            each = [slot_values(series.get(f"{source}/{p.id}"), slots) for p in self.plants]
            return np.sum(each, axis=0) if each else np.full(slots.count, np.nan)
        values = slot_values(series.get(source), slots) * self._scale
        if settings.capacity_kw and self.settings.capacity_kw:
            values *= self.settings.capacity_kw / settings.capacity_kw
        return np.abs(values) if self._of_loads else values

    def providers_kw(self, series: Mapping[str, Series], slots: Slots) -> Floats:
        return np.array([self.said_kw(each, series, slots) for each in self.settings.providers]).T

    def combined(
        self, combination: Combination, series: Mapping[str, Series], slots: Slots
    ) -> Series:
        """The group's own series, in the terms of its `capacity_kw`."""
        values = combination.apply(self.providers_kw(series, slots) / self._scale, self._most)
        return Series.of_slots(slots, values)


def with_provider_means(
    site: Site, series: Mapping[str, Series], start: datetime, end: datetime
) -> dict[str, Series]:
    """Where nothing is measured, a combination is the mean of its providers.

    It reaches as far back as price estimates look.
    """
    first = slot_start(start - timedelta(days=site.price_estimate.history_days + 1))
    slots = Slots.between(first, end + SLOT - timedelta(seconds=1))
    found = dict(series)
    for name, settings in site.series.items():
        if settings.providers:
            untrained = Combination.untrained(len(settings.providers))
            found[name] = PlantGroup(site, name).combined(untrained, series, slots)
    return found
