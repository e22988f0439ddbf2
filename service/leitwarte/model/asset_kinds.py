"""Finds the kinds of asset: our own, and those of other packages."""

import inspect
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pkgutil import iter_modules
from typing import Any, get_args

from leitwarte.model.assets import Asset
from leitwarte.model.errors import InputError

_PACKAGE = "leitwarte.assets"
ENTRY_POINTS = "leitwarte.asset_kinds"


@cache
def asset_kinds() -> Mapping[str, type[Asset]]:
    """Each kind's class, by the name that a site file gives as `kind`."""
    kinds: dict[str, type[Asset]] = {}
    for name, found in (*_our_own(), *_of_other_packages()):
        if fault := _fault_of(name, found):
            raise InputError(f"{ENTRY_POINTS}: {name}: {fault}")
        if (first := kinds.setdefault(name, found)) is not found:
            modules = f"{first.__module__} and {found.__module__}"
            raise InputError(f"{ENTRY_POINTS}: {name}: both {modules} have a kind of this name")
    return dict(sorted(kinds.items()))


def _our_own() -> Iterator[tuple[str, Any]]:
    """By module, so that an editable install with outdated entry points cannot lose one."""
    for module in iter_modules(import_module(_PACKAGE).__path__):
        if kind := getattr(import_module(f"{_PACKAGE}.{module.name}"), "KIND", None):
            yield module.name, kind


def _of_other_packages() -> Iterator[tuple[str, Any]]:
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            yield entry.name, entry.load()
        except Exception as error:
            cause = f"{entry.value} cannot be loaded: {error!r}"
            raise InputError(f"{ENTRY_POINTS}: {entry.name}: {cause}") from error


def _fault_of(name: str, found: Any) -> str | None:
    if name != name.lower():
        return "the name must be in lower case"
    if not (isinstance(found, type) and issubclass(found, Asset)):
        return f"{found!r} is no subclass of {Asset.__module__}.Asset"
    key = found.model_fields.get("kind")
    if key is None or name not in get_args(key.annotation):
        return f'{found.__name__} needs the key kind: Literal["{name}"]'
    if inspect.isabstract(found):
        return f"{found.__name__} needs the method {', '.join(sorted(found.__abstractmethods__))}"
    return None
