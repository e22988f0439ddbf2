"""Reads a site file and all that it refers to, and reports every fault at once."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from leitwarte.drivers import wiring
from leitwarte.features.forecasts.fleet_table import load_merit_order
from leitwarte.features.forecasts.sources import open_feeds, read_file_series
from leitwarte.features.trading.planning_check import check_planning
from leitwarte.kernel.alarms.senders import check_channels
from leitwarte.kernel.errors import BAD_INPUT
from leitwarte.kernel.tls import server_context
from leitwarte.model.assets import ASSET_TYPES
from leitwarte.model.errors import InputError
from leitwarte.model.site import Site
from leitwarte.model.site_file import Row, SiteReader, nearest
from leitwarte_adapters.files import read_records, read_text
from leitwarte_adapters.modbus import parse_link

_TEXT_COLUMNS = {
    "id",
    "kind",
    "bus",
    "element",
    "link",
    "register_map",
    "forecast",
    "window",
    "q_mode",
    "home_load",
}
_NUMBER_COLUMNS = {key for model in ASSET_TYPES.values() for key in model.model_fields}
_NUMBER_COLUMNS -= _TEXT_COLUMNS
_REMARKS = ("note", "remark", "comment", "notiz", "bemerkung", "kommentar")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_toml_hint(path, error)}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: it is nested too deeply") from None


def _toml_hint(path: Path, error: Exception) -> str:
    text = read_text(path)
    if any(quote in text for quote in "“”„"):
        return '; text must stand in straight quotes (")'
    if "\xa0" in text:
        return "; the file holds a no-break space, which must be a plain one outside quotes"
    if "\\" in text and ("scape" in str(error) or "hex" in str(error)):
        return "; write paths with / or in single quotes"
    if "Expected newline" in str(error):
        return "; numbers take a decimal point, and neither a unit nor a thousands mark"
    return ""


def locate_site(path: Path) -> Site:
    """Only `[site]` must be sound: a fault elsewhere must not keep a token from being revoked."""
    document, reader = read_toml(path), SiteReader(path)
    reader.read({"site": document.get("site", {})})
    if reader.faults:
        raise InputError("\n".join(reader.faults))
    return reader.read(document)


def load_site(path: Path, with_connections: bool = True) -> Site:
    """The site, or an `InputError` with all of its faults.

    Commands that connect to nothing leave out the checks that need its secrets.
    """
    document = read_toml(path)
    reader = SiteReader(path, check_link=parse_link)
    faults = reader.faults
    inventory: list[Row] = []
    with _collected(faults, f"{path}: site.inventory: "):
        inventory = _read_inventory(path, document, faults)
    site = reader.read(document, inventory)
    for name, series in site.series.items():
        with _collected(faults, f"{path}: series.{name}: "):
            if series.file:
                read_file_series(name, series)
        with _collected(faults, f"{path}: series.{name}: "):
            if series.feed and with_connections:
                open_feeds(site, name)
    _check_modbus(site, path, faults)
    with _collected(faults, f"{path}: "):
        check_planning(site.planning)
    for read_model in (load_merit_order, grid_warnings):
        with _collected(faults, f"{path}: "):
            read_model(site)
    if site.reactive:
        from leitwarte.features.reactive.setup import check_reactive

        with _collected(faults, f"{path}: "):
            check_reactive(site, with_connections)
    if site.community and site.grid and not faults:
        from leitwarte.features.community.setup import check_community

        with _collected(faults, f"{path}: "):
            check_community(site)
    if with_connections:
        for read_settings in (wiring.broker_settings, wiring.influx_settings, check_channels):
            with _collected(faults, f"{path}: "):
                read_settings(site)
        with _collected(faults, f"{path}: "):
            server_context(site.http)
    if faults:
        raise InputError(*dict.fromkeys(faults))
    return site


def grid_warnings(site: Site) -> list[str]:
    """Raises an `InputError` if the grid model is broken, or the site does not fit it."""
    if site.grid is None:
        return []
    from leitwarte.features.grid.source import load_network
    from leitwarte.grid.model import checked_model

    return checked_model(site, load_network(site.grid.source)).warnings()


def _read_inventory(path: Path, document: dict[str, Any], faults: list[str]) -> list[Row]:
    table = document.get("site")
    name = table.get("inventory") if isinstance(table, dict) else None
    if not isinstance(name, str) or not (file := path.parent / name).is_file():
        return []  # the table's own validation names the fault
    records, known = read_records(file, "id", _NUMBER_COLUMNS), _TEXT_COLUMNS | _NUMBER_COLUMNS
    for column in sorted({column for record in records for column in record.cells} - known):
        if not column.startswith(_REMARKS):
            hint = nearest(column, known) or '; start its title with "note" to have it ignored'
            faults.append(f"{file}: unknown column {column!r}{hint}")
    rows: list[Row] = []
    for record in records:
        keys: dict[str, Any] = {key: cell for key, cell in record.cells.items() if key in known}
        if str(keys.get("bus")).isdecimal():
            keys["bus"] = int(keys["bus"])
        rows.append((f"{file}, line {record.line}: assets[{keys.get('id', '?')}]", keys))
    return rows


def _check_modbus(site: Site, path: Path, faults: list[str]) -> None:
    users: dict[tuple[object, ...], str] = {}
    for device in site.devices.values():
        if device.on_mqtt:
            continue
        with _collected(faults, f"{path}: {device.id}: "):
            link = wiring.modbus_device(device).link
            # Two assets on one unit would count its power twice, unless their maps differ.
            role = (link.endpoint, link.unit, device.id in site.meters, device.register_map)
            if (first := users.setdefault(role, device.id)) != device.id:
                raise InputError(f"link: {device.link} is already the link of {first}")


@contextmanager
def _collected(faults: list[str], place: str) -> Iterator[None]:
    try:
        yield
    except BAD_INPUT as error:
        faults += [place + line for line in str(error).splitlines()]
