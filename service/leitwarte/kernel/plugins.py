"""Finds what is plugged into the kernel: our own packages' parts, and other packages'."""

from collections.abc import Iterator
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import find_spec
from pkgutil import iter_modules
from typing import Any

from leitwarte.model.errors import InputError


@cache
def declared_features() -> tuple[Any, ...]:
    """Every `Feature`, each after those that it needs."""
    by_name = _by_name("leitwarte.features", module="feature", attribute="FEATURE")
    for feature in by_name.values():
        if missing := set(feature.needs) - by_name.keys():
            raise InputError(f"the feature {feature.name} needs {', '.join(sorted(missing))}")
    try:
        order = TopologicalSorter({name: each.needs for name, each in by_name.items()})
        return tuple(by_name[name] for name in order.static_order())
    except CycleError as error:
        raise InputError(f"features need each other: {', '.join(error.args[1])}") from None


@cache
def declared_protocols() -> tuple[Any, ...]:
    """Every `LinkProtocol`."""
    return tuple(_by_name("leitwarte.drivers", module="driver", attribute="PROTOCOL").values())


def _by_name(group: str, module: str, attribute: str) -> dict[str, Any]:
    by_name: dict[str, Any] = {}
    for found in (*_our_own(group, module, attribute), *_of_other_packages(group)):
        if by_name.setdefault(found.name, found) is not found:
            raise InputError(f"{group}: two are named {found.name}")
    return dict(sorted(by_name.items()))


def _our_own(package: str, module: str, attribute: str) -> Iterator[Any]:
    """By folder: an editable install with outdated entry points must not lose grid protection."""
    for folder in iter_modules(import_module(package).__path__):
        if folder.ispkg and find_spec(name := f"{package}.{folder.name}.{module}"):
            yield getattr(import_module(name), attribute)


def _of_other_packages(group: str) -> Iterator[Any]:
    for entry in entry_points(group=group):
        try:
            yield entry.load()
        except Exception as error:
            raise InputError(f"{group}: {entry.value} cannot be loaded: {error!r}") from error
