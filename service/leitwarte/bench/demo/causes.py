"""What happens to the demo's site. Only causes are staged: what follows is the daemon's doing."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import date, datetime, time

from leitwarte.bench.hil.series import plain_forecast
from leitwarte.model.site import Site
from leitwarte_sim.bench.rig import Rig
from leitwarte_sim.grid.background import Disturbance, Side
from leitwarte_sim.surprises import Surprise


@dataclass(frozen=True)
class Weather:
    """It departs from the eve's forecast, and a new forecast says so beforehand."""

    name: tuple[str, str]
    """In English and German."""
    series: str
    factor: float
    announced: time
    start: time
    end: time


@dataclass(frozen=True)
class Neighbour:
    """A customer whom the daemon neither controls nor hears from."""

    bus: str
    side: Side
    kva: complex
    start: time
    end: time


CLOUD_FRONT = Weather(
    ("cloud front", "Wolkenfront"),
    "sun",
    0.25,
    announced=time(7, 30),
    start=time(8, 30),
    end=time(10, 30),
)
GALE = Weather(
    ("gale", "Sturm"), "wind", 2.35, announced=time(9, 30), start=time(11, 30), end=time(12, 30)
)
GENERATOR_TEST = Neighbour("Bridge", "generation", 1400, time(14, 5), time(14, 35))
CRUSHERS = Neighbour("Quarry", "load", 300 + 1000j, time(16), time(17, 30))

_WIND_ERROR = 0.02  # with more, the gale's own forecast would come and go


class Causes:
    def __init__(self, site: Site, day: date, rig: Rig) -> None:
        self._site, self._day, self._rig = site, day, rig
        rig.field.plants["wind-1"].forecast_error = _WIND_ERROR
        self._unannounced = [CLOUD_FRONT, GALE]
        for each in self._unannounced:
            span = self._at(each.start), self._at(each.end)
            rig.field.surprises.add(Surprise(each.series, each.factor, *span))

    async def stage(self, now: datetime, on_forecast: Callable[[Weather], Awaitable[None]]) -> None:
        """Before the field moves on to `now`."""
        grid = self._rig.field.grid
        assert grid is not None
        grid.background.disturbances = [
            Disturbance(each.side, grid.elements.bus(each.bus), added_kva=each.kva)
            for each in (GENERATOR_TEST, CRUSHERS)
            if self._at(each.start) <= now < self._at(each.end)
        ]
        while self._unannounced and self._at(self._unannounced[0].announced) < now:
            await on_forecast(self._unannounced[0])
            await self._announce(self._unannounced.pop(0))

    async def _announce(self, weather: Weather) -> None:
        name, span = weather.series, (self._at(weather.start), self._at(weather.end))
        forecast = plain_forecast(name, self._site.series[name], *span, weather.factor)
        answer = await self._rig.daemon.api.post(f"/api/v1/series/{name}", content=forecast)
        answer.raise_for_status()

    def _at(self, local: time) -> datetime:
        return datetime.combine(self._day, local, self._site.zone)
