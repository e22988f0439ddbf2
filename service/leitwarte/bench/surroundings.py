"""What a site's simulated devices meet: weather, demand, and the grid."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from leitwarte.features.forecasts.sources import read_file_series
from leitwarte.model.assets import Asset
from leitwarte.model.site import Site
from leitwarte_sim import generated
from leitwarte_sim.grid.background import Profile, Side
from leitwarte_sim.surprises import Surprises

if TYPE_CHECKING:
    from leitwarte_sim.grid.physics import GridPhysics

Course = Callable[[datetime], float]


class Surroundings:
    """Each follows its series where the file has one, and is generated elsewhere."""

    def __init__(self, site: Site, seed: int = 0) -> None:
        self._site = site
        self.surprises = Surprises()
        self.grid: GridPhysics | None = None
        if site.grid:
            from leitwarte.bench.grid_field import grid_physics  # pandapower is slow to import

            self.grid = grid_physics(site, self._profiles(), seed)

    def natural_kw(self, asset: Asset) -> Course:
        made_up_kw = partial(self._made_up_kw, asset)
        if (name := asset.forecast_series) is None:
            return made_up_kw
        course = self._course(name, self._site.forecast_of(asset)[1], made_up_kw)
        return (lambda now: -abs(course(now))) if asset.is_consumer else course

    def _profiles(self) -> dict[Side, Profile]:
        site, profiles = self._site, dict[Side, Profile]()
        for side, name in profile_names(site).items():
            made_up = generated.demand_share if side == "load" else generated.sun_share
            scale = 1 / (site.series[name].capacity_kw or 1)
            profiles[side] = self._course(name, scale, partial(made_up, zone=site.zone))
        return profiles

    def _course(self, name: str, scale: float, made_up: Course) -> Course:
        settings = self._site.series[name]
        if not settings.file:
            return made_up
        series = read_file_series(name, settings)
        middles_s = (series.starts_s + series.ends_s) / 2

        def course(now: datetime) -> float:
            if not series.starts_s[0] <= now.timestamp() <= series.ends_s[-1]:
                return made_up(now)
            value = float(np.interp(now.timestamp(), middles_s, series.values))
            return scale * value * self.surprises.factor(name, now)

        return course

    def _made_up_kw(self, asset: Asset, now: datetime) -> float:
        zone = self._site.zone
        least_kw, most_kw = asset.running_range_kw
        if asset.is_consumer:
            runs = asset.may_run_at(now.astimezone(zone).time())
            return min(most_kw, -0.3 * asset.rated_kw) * runs
        if asset.storage:
            return 0.0
        if not asset.weather:
            return max(least_kw, 0.5 * asset.rated_kw)
        sun = asset.weather == "sun"
        return asset.rated_kw * (
            generated.sun_share(now, zone) if sun else generated.wind_share(now)
        )


def profile_names(site: Site) -> dict[Side, str]:
    """The series that the grid's background follows."""
    if site.grid is None:
        return {}
    named: dict[Side, str | None] = {
        "load": site.grid.load_profile,
        "generation": site.grid.generation_profile,
    }
    return {side: name for side, name in named.items() if name and name in site.series}
