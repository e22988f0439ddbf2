"""The manual lists the whole public surface, and its links hold."""

import re

import pytest
import typer

from leitwarte.cli.main import app
from leitwarte.model.fields import Table
from leitwarte.web.routing import all_rules
from tests.manual.route_reference import reference
from tests.support.manual import PAGES, manual, page


def descendants(base):
    return [each for child in base.__subclasses__() for each in (child, *descendants(child))]


def test_every_site_key_is_listed():
    tables = [each for each in descendants(Table) if each.__module__.startswith("leitwarte.model")]
    keys, text = {key for table in tables for key in table.model_fields}, manual()
    assert [key for key in keys if not re.search(rf"[`.]{key}`", text)] == []


def test_the_route_reference_is_what_routes_rules_and_models_say():
    assert page("routes") == reference(), "run: python -m tests.manual.route_reference"


def test_the_route_reference_has_a_row_for_every_rule():
    rows = re.findall(r"^\| `(\w+) (\S+)`( \*\(root\)\*)?", page("routes"), re.MULTILINE)
    listed = [f"{method} {'' if root else '/api/v1'}{path}" for method, path, root in rows]
    assert sorted([*listed, "GET /static/{path}"]) == sorted(all_rules())


def test_every_command_is_listed():
    for command in typer.main.get_command(app).commands:
        assert f"`{command}" in page("commands")


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
