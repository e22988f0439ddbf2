"""A scenario's prices and forecasts. No run asks a live feed, which would never repeat."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date, datetime, timedelta
from math import ceil, isnan
from pathlib import Path

from leitwarte.bench import example
from leitwarte.bench.surroundings import profile_names
from leitwarte.features.forecasts.sources import read_file_series
from leitwarte.model.market import Gates
from leitwarte.model.settings import SeriesSettings
from leitwarte.model.site import PRICE_SERIES, Site
from leitwarte.model.slots import Slots, iso, local_day, slot_start
from leitwarte_sim.bench.setup import Head

_DAY = timedelta(days=1)
_GENERATED = dict(
    zip(("day_ahead", "intraday", "pv", "wind", "load"), example.SERIES_FILES, strict=True)
)
_GENERATED_RATING_KW = 1000
_PRICES_KEPT = {"site": PRICE_SERIES, "intraday": ("intraday",), "entsoe": (), "none": ()}


def with_bench_series(
    site: Site, head: Head, start: datetime, uploaded: Collection[str], folder: Path
) -> tuple[Site, list[str]]:
    """The site with generated series in place of those without a file, and notes that say so."""
    first, last = _days(site, head, start)
    # A day more on a side where the site's days do not line up with those of the generator.
    begin, end = Slots.of_day(first, site.zone).start, Slots.of_day(last, site.zone).end
    first, last = (
        local_day(begin, example.ZONE),
        local_day(end - timedelta.resolution, example.ZONE),
    )
    ahead = timedelta(days=ceil(site.grid.horizon_hours / 24) if site.grid else 0)
    example.write_series(folder, first, (last - first).days + 1, None, ahead.days)

    series = {name: each for name, each in site.series.items() if each.file}
    assets = dict(site.assets)
    for key, asset in site.assets.items():
        name = asset.forecast_series
        if name is None or site.series[name].file:
            continue
        if not asset.weather:
            if name != profile_names(site).get("load"):
                assets[key] = asset.model_copy(update={"forecast": None})
            continue
        made_up = SeriesSettings(
            file=folder / _GENERATED[asset.device_profile], capacity_kw=_GENERATED_RATING_KW
        )
        if series.setdefault(name, made_up) != made_up:  # one weather feed serves PV and wind
            series[name := f"{name}-{asset.device_profile}"] = made_up
            assets[key] = asset.model_copy(update={"forecast": name})
    for name in ("day_ahead", "intraday"):
        if name not in series and name in (*site.series, head.prices):
            series[name] = SeriesSettings(file=folder / _GENERATED[name])
    for side, name in profile_names(site).items():
        file = folder / _GENERATED["load" if side == "load" else "pv"]
        series.setdefault(name, SeriesSettings(file=file, capacity_kw=_GENERATED_RATING_KW))
    used = {asset.forecast_series for asset in assets.values()}
    used |= set(profile_names(site).values())
    series = {
        name: each for name, each in series.items() if name in (*used, *_PRICES_KEPT[head.prices])
    }

    generated = sorted(name for name, each in series.items() if each != site.series.get(name))
    generated += ["day_ahead"] if head.prices == "entsoe" else []
    notes = [f"These series are generated: {', '.join(generated)}."] if generated else []
    # An upload is read with its series' options, and those of a plain file are known.
    for number, name in enumerate(sorted((series.keys() & uploaded) - set(PRICE_SERIES))):
        copy = folder / f"forecast-{number}.csv"
        copy.write_bytes(plain_forecast(name, series[name], begin, end + ahead, 1.0))
        series[name] = SeriesSettings(file=copy, capacity_kw=series[name].capacity_kw)
    return replace(site, series=series, assets=assets), notes


def plain_forecast(
    name: str, settings: SeriesSettings, start: datetime, end: datetime, factor: float
) -> bytes:
    slots = Slots.between(slot_start(start), slot_start(end))
    means_kw = zip(slots, read_file_series(name, settings).slot_means(slots).tolist(), strict=True)
    rows = (f"{iso(at)},{factor * p_kw:.6f}\n" for at, p_kw in means_kw if not isnan(p_kw))
    return ("time,value [kW]\n" + "".join(rows)).encode()


def _days(site: Site, head: Head, start: datetime) -> tuple[date, date]:
    """The days that are played; and the next, if the run has to do with its auction."""
    end = start + timedelta(seconds=head.duration)
    first, last = local_day(start, site.zone), local_day(end, site.zone)
    gates = Gates.of_day(last + _DAY, site.market, site.zone)
    bids = head.prices == "site" and gates.bid_at <= end and start < gates.auction_closes
    return first, last + _DAY if bids or head.prices == "entsoe" else last
