"""Reads a site file and all that it refers to, and reports every fault at once."""

import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import ValidationError

from leitwarte.kernel.alarms.senders import check_channels
from leitwarte.kernel.checks import Checks
from leitwarte.kernel.driver import all_protocols, devices_of, protocol_of
from leitwarte.kernel.feature import all_features
from leitwarte.kernel.history import influx_settings
from leitwarte.kernel.tls import server_context
from leitwarte.model.asset_kinds import asset_kinds
from leitwarte.model.errors import InputError
from leitwarte.model.fields import Table
from leitwarte.model.site import Site
from leitwarte.model.site_file import Row, SiteReader, describe_faults, nearest
from leitwarte_adapters.files import read_records, read_text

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
    reader = SiteReader(path, check_link=lambda link: protocol_of(link).check_link(link))
    checks = Checks(path, reader.faults, with_connections)
    inventory: list[Row] = []
    with checks.at("site.inventory"):
        inventory = _read_inventory(path, document, checks.faults)
    feature_tables = _take_feature_tables(document, checks)
    site = replace(reader.read(document, inventory), feature_tables=feature_tables)
    for protocol in all_protocols():
        if protocol.check:
            protocol.check(site, devices_of(protocol, site), checks)
    for feature in all_features():
        if feature.check:
            with checks.at():
                feature.check(site, checks)
    if with_connections:
        for read_settings in (influx_settings, check_channels):
            with checks.at():
                read_settings(site)
        with checks.at():
            server_context(site.http)
    if checks.faults:
        raise InputError(*dict.fromkeys(checks.faults))
    return site


def _take_feature_tables(document: dict[str, Any], checks: Checks) -> dict[str, Table]:
    """Takes the tables that features declare out of the document, and validates them."""
    tables, context = {}, {"folder": checks.path.absolute().parent}
    for feature in all_features():
        if (model := feature.settings) and (name := feature.name) in document:
            try:
                tables[name] = model.model_validate(document.pop(name), context=context)
            except ValidationError as error:
                checks.faults.extend(describe_faults(error, model, f"{checks.path}: {name}"))
    return tables


def _takes_text(annotation: Any) -> bool:
    """Whether a key of this type may be text, so that its cells are not read as numbers."""
    if get_origin(annotation) is tuple:
        return False
    return (
        isinstance(annotation, str)
        or annotation in (str, Path)
        or any(map(_takes_text, get_args(annotation)))
    )


def _read_inventory(path: Path, document: dict[str, Any], faults: list[str]) -> list[Row]:
    table = document.get("site")
    name = table.get("inventory") if isinstance(table, dict) else None
    if not isinstance(name, str) or not (file := path.parent / name).is_file():
        return []  # the table's own validation names the fault
    fields = [each for kind in asset_kinds().values() for each in kind.model_fields.items()]
    known = {key for key, _ in fields}
    texts = {key for key, field in fields if _takes_text(field.annotation)}
    records = read_records(file, "id", known - texts)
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
