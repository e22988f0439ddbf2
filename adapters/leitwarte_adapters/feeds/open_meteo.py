"""PV and wind forecasts from Open-Meteo's weather."""

import re
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from time import monotonic
from typing import Any
from weakref import WeakValueDictionary

import httpx
import numpy as np
from numpy.typing import NDArray

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.files import SeriesData

from .download import Answer, Downloader, FeedError
from .feed import HttpFeed, endpoint
from .settings import FeedSettings, PvPlant
from .weather import Floats, Weather, pv_power_kw, wind_power_kw

SHARED_FOR_S = 300.0

_QUARTER_S = 900
_HOUR_S = 3600
_WIND_HEIGHTS_M = (10, 80, 120, 180)
_RADIATION = ("shortwave_radiation", "direct_normal_irradiance", "diffuse_radiation")
_HOURLY = ("temperature_2m", "surface_pressure", *(f"wind_speed_{h}m" for h in _WIND_HEIGHTS_M))
_ALLOWED_RANGE = re.compile(r"out of allowed range from (\d{4}-\d\d-\d\d) to (\d{4}-\d\d-\d\d)")

_Days = tuple[str, str]


@dataclass(frozen=True, eq=False)
class _Download:
    days: _Days
    outcome: Weather | FeedError | None
    expires: float


class _Location:
    """Lets the plants of one place share a download, or its failure.

    No plant gets the same download twice, so asking again always brings the latest forecast.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: _Download | None = None

    def download(
        self, days: _Days, known: _Download | None, load: Callable[[], Weather | None]
    ) -> _Download:
        with self._lock:
            latest = self._latest
            if not latest or latest is known or latest.days != days or monotonic() > latest.expires:
                outcome: Weather | FeedError | None
                try:
                    outcome = load()
                except FeedError as error:
                    outcome = FeedError(str(error), error.retry_after_s)
                self._latest = latest = _Download(days, outcome, monotonic() + SHARED_FOR_S)
            return latest


_locations: WeakValueDictionary[httpx.URL, _Location] = WeakValueDictionary()


class OpenMeteo(HttpFeed):
    def __init__(self, settings: FeedSettings) -> None:
        if (plant := settings.plant) is None:
            raise BadInputError("open-meteo needs a PV or wind plant with latitude and longitude")
        if faults := plant.faults():
            raise BadInputError(f"open-meteo: {'; '.join(faults)}")
        host = "customer-api.open-meteo.com" if settings.token else "api.open-meteo.com"
        url = endpoint(settings, f"https://{host}", "/v1/forecast")
        super().__init__("open-meteo", url, settings)
        self._plant = plant
        self._query_url = url.copy_merge_params(
            {
                "latitude": f"{plant.latitude:.2f}",  # a kilometre: finer than the weather models
                "longitude": f"{plant.longitude:.2f}",
                "minutely_15": ",".join(_RADIATION),
                "hourly": ",".join(_HOURLY),
                "wind_speed_unit": "ms",
                "timeformat": "unixtime",
                "timezone": "GMT",
                **({"apikey": settings.token} if settings.token else {}),
            }
        )
        self._location = _locations.setdefault(self._query_url, _Location())
        self._known: _Download | None = None

    def _pages(self, web: Downloader, start: datetime, end: datetime) -> Iterator[SeriesData]:
        # The last interval needs the values at its end, which may be on the next day.
        days = start.date().isoformat(), (end + timedelta(hours=1)).date().isoformat()
        self._known = self._location.download(days, self._known, lambda: self._load(web, days))
        weather = self._known.outcome
        if isinstance(weather, FeedError):
            raise FeedError(str(weather), weather.retry_after_s)
        if weather is None:
            return
        if isinstance(self._plant, PvPlant):
            column, power_kw = "PV power", pv_power_kw(self._plant, weather)
        else:
            column, power_kw = "Wind power", wind_power_kw(self._plant, weather)
        known = np.isfinite(power_kw)
        starts_s = weather.times_s[known] - _QUARTER_S // 2
        ends_s = starts_s + _QUARTER_S
        yield SeriesData(starts_s, ends_s, power_kw[known], "kW", column, "Open-Meteo", "UTC")

    def _load(self, web: Downloader, days: _Days) -> Weather | None:
        answer = self._ask(web, days)
        if allowed := _ALLOWED_RANGE.search(_reason(answer)):
            days = max(days[0], allowed[1]), min(days[1], allowed[2])
            if days[0] > days[1]:
                return None
            answer = self._ask(web, days)
        if answer.status != httpx.codes.OK:
            raise answer.failure(self._excerpt(_reason(answer)))
        try:
            return _weather(answer.json())
        except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
            raise FeedError("the answer is no weather forecast") from None

    def _ask(self, web: Downloader, days: _Days) -> Answer:
        span = {"start_date": days[0], "end_date": days[1]}
        return web.get(self._query_url.copy_merge_params(span))


def _reason(answer: Answer) -> str:
    if answer.status == httpx.codes.OK:
        return ""
    try:
        return str(answer.json()["reason"])
    except (ValueError, TypeError, KeyError, RecursionError):
        return ""


def _weather(document: Any) -> Weather | None:
    quarters, hours = document["minutely_15"], document["hourly"]
    # Radiation is the mean of the quarter-hour before its stamp. The rest is instantaneous.
    middles_s = _stamps_s(quarters, _QUARTER_S) - _QUARTER_S // 2
    hours_s = _stamps_s(hours, _HOUR_S)
    if not (middles_s.size and hours_s.size):
        return None
    ghi, dni, dhi = (np.maximum(_values(quarters, name), 0) for name in _RADIATION)
    celsius, pressure, *winds = (
        np.interp(middles_s, hours_s, _values(hours, name), left=np.nan, right=np.nan)
        for name in _HOURLY
    )
    by_height = dict(zip(_WIND_HEIGHTS_M, winds, strict=True))
    return Weather(middles_s, ghi, dni, dhi, celsius, pressure, by_height)


def _stamps_s(block: Any, step_s: int) -> NDArray[np.int64]:
    stamps_s = np.array(block["time"], dtype=np.int64)
    if stamps_s.ndim != 1 or (np.diff(stamps_s) != step_s).any() or (stamps_s >> 32).any():
        raise ValueError("the stamps are not Unix seconds in even steps")
    return stamps_s


def _values(block: Any, name: str) -> Floats:
    """Null becomes NaN."""
    return np.array(block[name], dtype=float).reshape(len(block["time"]))
