"""How kinds of asset are found, and that the rest of the service does not know them."""

import ast
import subprocess
import sys
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import Literal

import pytest

import leitwarte
from leitwarte.model import asset_kinds as registry
from leitwarte.model.asset_kinds import asset_kinds
from leitwarte.model.assets import Asset
from leitwarte.model.errors import InputError
from leitwarte.model.site_file import SiteReader
from tests.support.sites import site_tables

SERVICE = Path(leitwarte.__file__).parent
OURS = {"battery", "biomass", "load", "pv", "wind"}
STILL_ASKING = {
    "cli/probe.py",  # of a device that it has found, to suggest its keys
}
"""The files outside assets/ that name a kind's class, or compare an asset's kind."""


class Unplanned(Asset):
    kind: Literal["flywheel"]


class Nameless(Asset):
    def planned_as(self, fleet):
        raise AssertionError("it is never registered")


@pytest.fixture
def install(monkeypatch):
    """Stands in for the entry points of the installed packages."""

    def install(**values):
        found = [EntryPoint(name, value, registry.ENTRY_POINTS) for name, value in values.items()]
        monkeypatch.setattr(registry, "entry_points", lambda group: found)
        asset_kinds.cache_clear()

    yield install
    asset_kinds.cache_clear()


def test_our_kinds_are_found_without_any_entry_point(install):
    install()
    assert asset_kinds().keys() == OURS


def test_an_unknown_kind_is_refused_with_the_known_ones(install):
    install()
    reader = SiteReader(Path("site.toml"))
    site = reader.read(site_tables({"id": "x", "kind": "chp", "rated_kw": 5}))
    assert not site.assets
    assert reader.faults == [
        "site.toml: assets[x].kind: 'chp' is unknown; use one of battery, biomass, load, pv, wind"
    ]


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("flywheel", "no_such_package:Flywheel", "cannot be loaded: ModuleNotFoundError"),
        ("flywheel", "pathlib:Path", "is no subclass of leitwarte.model.assets.Asset"),
        ("flywheel", f"{__name__}:Nameless", "needs the key kind"),
        ("flywheel", f"{__name__}:Unplanned", "needs the method planned_as"),
        ("Flywheel", "leitwarte.assets.battery:Battery", "must be in lower case"),
        ("flywheel", "leitwarte.assets.battery:Battery", "needs the key kind"),
        ("pv", "leitwarte.assets.wind:Wind", "both leitwarte.assets.pv and leitwarte.assets.wind"),
    ],
)
def test_a_faulty_kind_of_another_package_is_named(install, name, value, cause):
    install(**{name: value})
    with pytest.raises(InputError, match=f"leitwarte.asset_kinds: {name}: .*{cause}"):
        asset_kinds()


def test_the_daemon_states_a_problem_of_every_kind_without_loading_pyomo():
    code = """
import sys
import leitwarte.kernel.service
from tests.support.sites import *
site = make_site(BATTERY, PV, BIOMASS, LOAD)
problem = study_problem(site, {"day_ahead": series_of(50), "sun": series_of(100)}, DAY)
print(len(problem.units), len(problem.stores), "pyomo" in sys.modules)
"""
    root = Path(__file__).parents[2]
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=root)
    assert ran.stdout.split() == ["3", "1", "False"], ran.stderr


def asks_for_a_kind(source):
    classes = {"Renewable", *(asset_kinds()[name].__name__ for name in OURS)}
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names) if any(n.name.startswith("leitwarte.assets") for n in names):
                return True
            case ast.ImportFrom(str(module), names):
                paths = (f"{module}.{each.name}." for each in names)
                if any(path.startswith("leitwarte.assets.") for path in paths):
                    return True
                if module == "leitwarte.model.assets" and classes & {n.name for n in names}:
                    return True
            case ast.Compare(ast.Attribute(attr="kind")):
                if OURS & {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}:
                    return True
    return False


@pytest.mark.parametrize(
    ("source", "asks"),
    [
        ("from leitwarte.assets.battery import Battery", True),
        ("from leitwarte import assets", True),
        ("import leitwarte.assets.pv", True),
        ("from leitwarte.model.assets import Asset, Load", True),
        ("asset.kind in ('pv', 'wind')", True),
        ("from leitwarte.model.assets import Asset", False),
        ("violation.kind == 'outage'", False),
    ],
)
def test_a_question_for_the_kind_is_recognised(source, asks):
    assert asks_for_a_kind(source) == asks


def test_nothing_outside_assets_asks_for_a_kind():
    files = (each for each in SERVICE.rglob("*.py") if each.parent != SERVICE / "assets")
    asking = (each for each in files if asks_for_a_kind(each.read_text("utf-8")))
    assert {each.relative_to(SERVICE).as_posix() for each in asking} == STILL_ASKING
