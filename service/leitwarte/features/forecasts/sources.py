"""Turns files, uploads and feeds into series in the units that planning needs."""

import logging
import threading
from collections.abc import Iterator
from dataclasses import fields
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from leitwarte.forecast.groups import with_provider_means
from leitwarte.kernel.parsing import parse_delivery
from leitwarte.kernel.secrets import read_secret
from leitwarte.model.assets import Asset
from leitwarte.model.errors import InputError
from leitwarte.model.series import Series
from leitwarte.model.settings import SeriesSettings
from leitwarte.model.site import ENERGY_PRICES, RESERVE_PRICES, Site
from leitwarte_adapters.files import ReadOptions, SeriesData, read_series

if TYPE_CHECKING:
    from leitwarte_adapters.feeds import FeedChain, PvPlant, WindPlant

log = logging.getLogger(__name__)

_PRICE_UNITS = dict.fromkeys(ENERGY_PRICES, "EUR/MWh") | dict.fromkeys(RESERVE_PRICES, "EUR/MW/h")


def read_options(name: str, settings: SeriesSettings) -> ReadOptions:
    given = settings.model_dump(include={field.name for field in fields(ReadOptions)})
    return ReadOptions(name=name, **given)


def as_series(name: str, data: SeriesData) -> Series:
    """Prices as they are read, and forecasts in kW."""
    if name not in _PRICE_UNITS:
        return Series(data.starts_s, data.ends_s, data.power_kw())
    if data.unit not in (None, _PRICE_UNITS[name]):
        raise InputError(f'column "{data.column}" is in {data.unit}, not in {_PRICE_UNITS[name]}')
    return Series(data.starts_s, data.ends_s, data.values)


def read_file_series(name: str, settings: SeriesSettings) -> Series:
    assert settings.file is not None
    status = settings.file.stat()
    version = (status.st_mtime_ns, status.st_size)
    return _read_once(settings.file, version, name, read_options(name, settings))


@lru_cache(maxsize=16)
def _read_once(file: Path, _version: tuple[int, int], name: str, options: ReadOptions) -> Series:
    """Checking a site reads its files, and running it wants them again."""
    # On the main thread it is a command or a daemon's start, and no cycle can be held up.
    is_alone = threading.current_thread() is threading.main_thread()
    data = read_series(file, options, parse=None if is_alone else parse_delivery)
    for note in data.notes:
        log.warning("series.%s (%s): %s", name, file.name, note)
    return as_series(name, data)


def open_feeds(site: Site, name: str) -> dict[str, "FeedChain"]:
    """A series' sources in their order, by the key of what they deliver. Sends nothing yet."""
    from leitwarte_adapters.feeds import FEED_NAMES, FeedChain, FeedSettings, open_feed

    series = site.series[name]
    if name != "day_ahead" and (named := set(series.feed) & set(FEED_NAMES) - {"open-meteo"}):
        raise InputError(f"feed: {min(named)} gives day-ahead prices only")
    if name in _PRICE_UNITS and series.per_asset:
        raise InputError("feed: open-meteo gives weather, not prices")
    token = read_secret("token", series.token_env, series.token_file)
    options = read_options(name, series)

    def settings(feed: str, plant: "PvPlant | WindPlant | None") -> FeedSettings:
        # A URL would get the token as a bearer, but ENTSO-E's token is not for its fallback.
        is_foreign = "entsoe" in series.feed and feed != "entsoe" and "{token}" not in feed
        own_token = None if is_foreign else token
        return FeedSettings(
            zone=series.zone,
            token=own_token,
            base_url=series.base_url.get(feed),
            options=options,
            plant=plant,
            parse=parse_delivery,
        )

    return {
        key: FeedChain([open_feed(feed, settings(feed, plant)) for feed in series.feed])
        for key, plant in _plants(site, name)
    }


def load_series(site: Site, start: datetime, end: datetime) -> dict[str, Series]:
    """Every file, and what the feeds give for the span, read once."""
    found = {}
    for name, settings in site.series.items():
        if settings.file:
            found[name] = read_file_series(name, settings)
        for key, chain in open_feeds(site, name).items() if settings.feed else ():
            result = chain.fetch(start, end, 0.0)
            if result.data is not None:
                found[key] = as_series(name, result.data)
            elif result.faults:
                raise InputError(*(f"series.{key}: {fault}" for fault in result.faults))
    return with_provider_means(site, found, start, end)


def _plants(site: Site, name: str) -> Iterator[tuple[str, "PvPlant | WindPlant | None"]]:
    if not site.series[name].per_asset:
        yield name, None
        return
    for forecast, users in site.users_of.items():
        if name == forecast or name in site.series[forecast].providers:
            yield from ((f"{name}/{asset.id}", _plant(asset)) for asset in users)


def _plant(asset: Asset) -> "PvPlant | WindPlant":
    from leitwarte_adapters.feeds import PvPlant, WindPlant

    model = PvPlant if asset.weather == "sun" else WindPlant
    keys = {field.name for field in fields(model)}
    return model(**asset.model_dump(include=keys, exclude_none=True))
