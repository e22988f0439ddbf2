"""The site that a scenario runs on: a site file, with the scenario's settings over it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from leitwarte.bench import example
from leitwarte.bench.field import in_site_zone, site_document, with_only
from leitwarte.bench.surroundings import Surroundings
from leitwarte.kernel.loading import load_site, read_toml
from leitwarte.model.assets import Asset, Meter
from leitwarte.model.errors import InputError
from leitwarte.model.site import PRICE_SERIES, Site
from leitwarte.model.site_file import SiteReader
from leitwarte_adapters.modbus import parse_link
from leitwarte_sim.bench.setup import DeviceFacts, Head, Setup
from leitwarte_sim.bench.tables import suggestion

EXAMPLE_DEVICE = "pv-1"

_EXAMPLE_METER = "connection"
_USUAL_START = "2026-06-15T12:00"
_THE_BENCH_SETS = ("http", "influxdb", "site.state_dir", "site.inventory", "market.exchange_dir")


def base_site(site_file: Path | None, folder: Path) -> Site:
    """The example's series have no files here; they are generated for the scenario's days."""
    if site_file:
        return load_site(site_file, with_connections=False)
    document = read_toml(example.SITE_FILE)
    for series in document["series"].values():
        del series["file"]
    document["grid"]["model"] = str(example.GRID_FILE)
    return SiteReader(folder / example.SITE_FILE.name).read(document)


def without_grid(site: Site, is_example: bool) -> Site:
    """Also without the meters that measure it. One of the example's then measures its assets."""
    if site.grid is None:
        return site
    meters = {key: meter for key, meter in site.meters.items() if meter.element is None}
    if is_example:
        meters[_EXAMPLE_METER] = Meter(id=_EXAMPLE_METER)
    return replace(site, grid=None, flexibility=None, community=None, meters=meters)


def scenario_site(
    base: Site, head: Head, settings: Mapping[str, Any], links: Mapping[str, str], path: Path
) -> Site:
    faults = [
        f"settings.{place}: the bench sets this itself"
        for place in _THE_BENCH_SETS
        if _has(settings, place.split("."))
    ]
    document = site_document(base, {})
    document["site"]["mode"] = "automatic"
    if head.cycle:
        _set_cycle(document, base, head.cycle)
    if "mqtt" in settings:
        del document["mqtt"]
    for kind in ("assets", "meters"):
        document[kind] = {row["id"]: row for row in document[kind]}
    document = _merged(document, settings)
    for kind in ("assets", "meters"):
        rows = document[kind]
        if not isinstance(rows, dict) or not all(isinstance(row, dict) for row in rows.values()):
            raise InputError(*faults, f"settings.{kind}: write each under [settings.{kind}.ID]")
        document[kind] = [
            row | {"id": key} | ({"link": links[key]} if key in links else {})
            for key, row in rows.items()
        ]
    reader = SiteReader(path, check_link=parse_link)
    site = reader.read(document)
    faults += [fault.replace(f"{path}: ", "settings.") for fault in reader.faults]
    for key in links:
        faults = [_as_fault_of_real(fault, key) for fault in faults]
    for place, keys in (("only", head.only or ()), ("without", head.without)):
        for key in sorted(set(keys) - site.devices.keys() - base.devices.keys()):
            faults.append(f"{place}: there is no device {key!r}{suggestion(key, site.devices)}")
    if head.grid and "grid" not in document:
        faults.append("grid: the site has no [grid]")
    if faults:
        raise InputError(*faults)
    return with_only(site, set(head.only or site.devices) - set(head.without))


def start_of(head: Head, site: Site, in_real_time: bool) -> datetime:
    if in_real_time:
        return datetime.now(UTC)
    return in_site_zone(head.start or datetime.fromisoformat(_USUAL_START), site)


def setup_of(head: Head, site: Site, real: Collection[str], around: Surroundings) -> Setup:
    facts = {key: _facts(device, key in real) for key, device in site.devices.items()}
    forecasts = [
        name for name, each in site.series.items() if each.file and name not in PRICE_SERIES
    ]
    series = [*site.series, *(["day_ahead"] if head.prices == "entsoe" else [])]
    return Setup(
        head, site.name, site.zone, site.site.cycle_s, facts, forecasts, series, around.grid
    )


def _set_cycle(document: dict[str, Any], base: Site, cycle_s: float) -> None:
    """Expiry and patience grow with a coarse cycle."""
    document["site"] |= {
        "cycle_s": cycle_s,
        "stale_after_s": max(base.site.stale_after_s, 3 * cycle_s),
        "setpoint_ttl_s": max(base.site.setpoint_ttl_s, 5 * cycle_s),
    }
    document["control"]["response_s"] = max(base.control.response_s, 3 * cycle_s)


def _has(tables: Any, keys: list[str]) -> bool:
    if not keys:
        return True
    return isinstance(tables, Mapping) and keys[0] in tables and _has(tables[keys[0]], keys[1:])


def _merged(under: Any, over: Any) -> Any:
    if not isinstance(under, dict) or not isinstance(over, Mapping):
        return over
    return under | {key: _merged(under.get(key), value) for key, value in over.items()}


def _as_fault_of_real(fault: str, key: str) -> str:
    for kind in ("assets", "meters"):
        fault = fault.replace(f"settings.{kind}[{key}].link", f"devices.{key}.real")
    return fault


def _facts(device: Asset | Meter, real: bool) -> DeviceFacts:
    if isinstance(device, Meter):
        return DeviceFacts("meter", device.on_mqtt, real)
    facts = DeviceFacts(
        device.device_profile,
        device.on_mqtt,
        real,
        device.rated_kw,
        device.range_kw,
        0.0 if device.storage else min(map(abs, device.running_range_kw)),
        device.limit_kvar,
        device.safe_kw,
    )
    if store := device.storage:
        facts = facts._replace(soc_band=(store.soc_min, store.soc_max))
    if device.max_ramp_kw_per_min < math.inf:
        facts = facts._replace(ramp_kw_per_s=device.max_ramp_kw_per_min / 60)
    return facts
