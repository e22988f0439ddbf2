"""The manual lists the whole public surface, and its links hold."""

import re

import pytest
import typer

from leitwarte.cli.main import app
from leitwarte.model.fields import Table
from leitwarte.web.app import api_routers
from tests.support.manual import PAGES, manual, page


def descendants(base):
    return [each for child in base.__subclasses__() for each in (child, *descendants(child))]


def test_every_site_key_is_listed():
    tables = [each for each in descendants(Table) if each.__module__.startswith("leitwarte.model")]
    keys, text = {key for table in tables for key in table.model_fields}, manual()
    assert [key for key in keys if not re.search(rf"[`.]{key}`", text)] == []


def test_every_route_and_command_is_listed():
    text = manual()
    for route in (route for router in api_routers() for route in router.routes):
        assert f"`{min(route.methods)} {route.path.removeprefix('/api/v1')}`" in text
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
