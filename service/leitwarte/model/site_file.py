"""From the tables of a site file to a `Site`, finding every fault on the way."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from leitwarte.model import settings
from leitwarte.model.alarm_settings import AlarmSettings
from leitwarte.model.asset_kinds import asset_kinds
from leitwarte.model.assets import Asset, Meter
from leitwarte.model.community_settings import CommunitySettings
from leitwarte.model.fields import Table, fold_case
from leitwarte.model.flexibility_settings import FlexibilitySettings
from leitwarte.model.forecast_settings import MeritOrderSettings, PriceEstimateSettings
from leitwarte.model.grid_settings import GridSettings
from leitwarte.model.reactive_settings import ReactiveSettings
from leitwarte.model.series_references import misfits, named_series
from leitwarte.model.site import PRICE_SERIES, Site

Model = TypeVar("Model", bound=BaseModel)
Row = tuple[str, Any]  # where it stands, and its keys

_SECTIONS: dict[str, type[Table]] = {
    "site": settings.SiteSettings,
    "http": settings.HttpSettings,
    "mqtt": settings.MqttSettings,
    "influxdb": settings.InfluxSettings,
    "history": settings.HistorySettings,
    "alarms": AlarmSettings,
    "grid": GridSettings,
    "flexibility": FlexibilitySettings,
    "reactive": ReactiveSettings,
    "community": CommunitySettings,
    "market": settings.MarketSettings,
    "planning": settings.PlanningSettings,
    "control": settings.ControlSettings,
    "price_estimate": PriceEstimateSettings,
    "merit_order": MeritOrderSettings,
}
_SECRETS = ("password", "token", "secret")


class SiteReader:
    """Validates table by table, so that one fault hides no other."""

    def __init__(self, path: Path, check_link: Callable[[str], object] | None = None) -> None:
        self.faults: list[str] = []
        self._path = path
        self._context = {"folder": path.absolute().parent, "check_link": check_link}
        self._places_by_id: dict[str, str] = {}

    def read(self, document: Mapping[str, Any], inventory: Sequence[Row] = ()) -> Site:
        """The site, less what is faulty. It is fit for use only if `faults` stays empty."""
        known = [*_SECTIONS, "series", "assets", "meters"]
        for key in document:
            if key not in known:
                self.faults.append(f"{self._path}: {key}: unknown table{nearest(key, known)}")
        sections: dict[str, Any] = {"site": settings.SiteSettings(name="faulty")}
        for key, model in _SECTIONS.items():
            if key in document or key == "site":
                table = self._validate(model, document.get(key, {}), f"{self._path}: {key}")
                if table:
                    sections[key] = table
        series = self._read_series(document.get("series", {}))
        assets = [
            self._read_asset(place, keys, series)
            for place, keys in (*self._rows(document, "assets"), *inventory)
        ]
        meters = [self._read_device(Meter, *row) for row in self._rows(document, "meters")]
        site = Site(
            **sections,
            series={name: table for name, table in series.items() if table},
            assets={asset.id: asset for asset in assets if asset},
            meters={meter.id: meter for meter in meters if meter},
        )
        self._check_references(site, series.keys() - PRICE_SERIES)
        return self._with_community(site, document.keys())

    def _with_community(self, site: Site, tables: Container[str]) -> Site:
        """A member's household is guaranteed all that it draws, so not even relief dims it."""
        if (community := site.community) is None:
            return site
        faults = [] if "grid" in tables else ["community: the market needs a [grid]"]
        prices = {"price": community.price, "imbalance_price": community.imbalance_price}
        for key, name in prices.items():
            if name and name not in site.series:
                faults.append(f"community.{key}: there is no [series.{name}]")
        faults += community.misfits(site.assets, site.meters)
        self.faults += [f"{self._path}: {fault}" for fault in faults]
        households = {member.household for member in community.members}
        served = {
            key: asset.model_copy(update={"guaranteed_kw": asset.rated_kw})
            for key, asset in site.assets.items()
            if key in households and asset.is_consumer
        }
        return replace(site, assets={**site.assets, **served})

    def _check_references(self, site: Site, forecasts: set[str]) -> None:
        providers = [
            (f"series.{name}.providers", provider)
            for name, series in site.series.items()
            for provider in series.providers
        ]
        self.faults += [
            f"{self._path}: {key}: there is no forecast [series.{name}]{nearest(name, forecasts)}"
            for key, name in (*named_series(site), *providers)
            if name not in forecasts
        ]
        self.faults += [f"{self._path}: {misfit}" for misfit in misfits(site)]

    def _rows(self, document: Mapping[str, Any], key: str) -> list[Row]:
        rows = document.get(key, [])
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            self.faults.append(f"{self._path}: {key}: write each entry under [[{key}]]")
            return []
        return [
            (f"{self._path}: {key}[{row.get('id', f'no. {number}')}]", row)
            for number, row in enumerate(rows, start=1)
        ]

    def _read_series(self, tables: Any) -> dict[str, settings.SeriesSettings | None]:
        if not isinstance(tables, dict):
            self.faults.append(f"{self._path}: series: write each under [series.NAME]")
            return {}
        return {
            name: self._validate(settings.SeriesSettings, keys, f"{self._path}: series.{name}")
            for name, keys in tables.items()
        }

    def _read_asset(
        self, place: str, keys: dict[str, Any], series: Mapping[str, settings.SeriesSettings | None]
    ) -> Asset | None:
        model = asset_kinds().get(str(fold_case(keys.get("kind"))))
        if model is None:
            given = f"{keys['kind']!r} is unknown" if "kind" in keys else "is required"
            self.faults.append(f"{place}.kind: {given}; use one of {', '.join(asset_kinds())}")
            return None
        asset = self._read_device(model, place, keys)
        name = keys.get("forecast")
        if not isinstance(name, str):
            return asset
        if name not in series or name in PRICE_SERIES:
            hint = nearest(name, series.keys() - PRICE_SERIES)
            self.faults.append(f"{place}.forecast: there is no forecast [series.{name}]{hint}")
            return None
        table = series[name]
        if asset and table and table.per_asset and not asset.has_location:
            self.faults.append(
                f"{place}.forecast: weather is for PV and wind with a latitude and a longitude"
            )
            return None
        return asset if table else None

    def _read_device(self, model: type[Model], place: str, keys: dict[str, Any]) -> Model | None:
        device_id = keys.get("id")
        if isinstance(device_id, str):
            if device_id in self._places_by_id:
                first = self._places_by_id[device_id]
                self.faults.append(f"{place}.id: duplicate id {device_id!r}, first used at {first}")
            self._places_by_id.setdefault(device_id, place)
        return self._validate(model, keys, place)

    def _validate(self, model: type[Model], keys: Any, place: str) -> Model | None:
        try:
            return model.model_validate(keys, context=self._context)
        except ValidationError as error:
            self.faults += describe_faults(error, model, place)
            return None


def nearest(word: str, known: Iterable[str]) -> str:
    matches = get_close_matches(word.lower(), sorted(known), n=1)
    return f"; did you mean {matches[0]}?" if matches else ""


def describe_faults(error: ValidationError, model: type[BaseModel], place: str) -> list[str]:
    """One line for each fault, with its key and cause."""
    return [
        f"{'.'.join([place, *map(str, details['loc'])])}: {_cause(details, model)}"
        for details in error.errors()
    ]


def _cause(details: ErrorDetails, model: type[BaseModel]) -> str:
    key = str(details["loc"][-1]) if details["loc"] else ""
    if details["type"] == "extra_forbidden":
        if key in _SECRETS:
            return f"secrets do not belong in this file; use {key}_env or {key}_file"
        return f"unknown key{nearest(key, _keys_at(model, details['loc'][:-1]))}"
    if details["type"] == "missing":
        return "is required"
    if details["type"] == "model_type":
        return "must be a table"
    cause = details["msg"].removeprefix("Value error, ").replace("Input should", "must")
    given = details["input"]
    # An address may hold the very credentials that it is refused for.
    printable = isinstance(given, str | int | float) and "@" not in str(given)
    printable &= "webhooks" not in details["loc"] or "://" not in str(given)
    return f"{cause} (got {given!r})" if printable and str(given) not in cause else cause


def _keys_at(model: type[BaseModel], path: Sequence[int | str]) -> Iterable[str]:
    for key in path:
        if key in model.model_fields:
            annotation = model.model_fields[str(key)].annotation
            for option in (annotation, *get_args(annotation)):
                if isinstance(option, type) and issubclass(option, BaseModel):
                    model = option
    return model.model_fields
