"""Checks that every key which names a series names one that fits."""

from collections.abc import Iterator

from leitwarte.model.site import PRICE_SERIES, Site


def named_series(site: Site) -> Iterator[tuple[str, str]]:
    """Each key that must name a forecast for no particular plant, and the name it holds."""
    levels = site.price_estimate
    keys = {
        "market.regional_load": site.market.regional_load,
        "price_estimate.wind": levels.wind,
        "price_estimate.pv": levels.pv,
    }
    for asset in site.assets.values():
        for key, series_name in asset.other_series().items():
            keys[f"assets[{asset.id}].{key}"] = series_name
    yield from ((key, name) for key, name in keys.items() if name is not None)
    if site.merit_order:
        yield from ((f"merit_order.{key}", name) for key, name in site.merit_order.series_named())


def misfits(site: Site) -> Iterator[str]:
    """What is wrong with series that exist, each as its key and the cause."""
    for key, name in named_series(site):
        if name in site.series and site.series[name].per_asset:
            yield f"{key}: series.{name} is weather, which gives only single plants' power"
    for name, series in site.series.items():
        if series.providers:
            yield from (f"series.{name}.providers: {each}" for each in _of_providers(site, name))
    for asset in site.assets.values():
        for fault in asset.series_faults(site.series):
            yield f"assets[{asset.id}].{fault}"


def _of_providers(site: Site, name: str) -> Iterator[str]:
    combined = site.series[name]
    if name in PRICE_SERIES:
        yield "only forecasts of power are combined, not prices"
    if len(set(combined.providers)) < len(combined.providers):
        yield "one is named twice"
    for key in (key for key in combined.providers if key in site.series):
        provider = site.series[key]
        if provider.providers:
            yield f"{key} is itself a combination"
        elif (provider.capacity_kw or provider.per_asset) and not combined.capacity_kw:
            yield f"{key} is scaled to each plant, so series.{name} needs a capacity_kw too"
        if provider.per_asset and not all(
            asset.has_location for asset in site.users_of.get(name, ())
        ):
            yield f"{key} is weather, which is for PV and wind with a latitude and a longitude"
