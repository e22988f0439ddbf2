"""The manual's commands exist with their options, and its examples load."""

import re
import tomllib

import pytest
import typer

from leitwarte.bench.hil.reading import Options, read_trial
from leitwarte.cli.main import app
from leitwarte.model.site_file import SiteReader
from tests.support.basics import leitwarte
from tests.support.manual import PAGES, blocks, commands, page

SCENARIO_PAGES = ("bench", "real-hardware")
LOADED_ELSEWHERE = ("billing", "extending")  # by the tests of `bill` and of the example package
each_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)


@each_page
def test_commands_and_their_options_exist(path):
    text = path.read_text()
    quoted = [each.split() for each in re.findall(r"`leitwarte ([a-z][^`]*)`", text)]
    for words in commands(text) + quoted:
        command = typer.main.get_command(app)
        for word in words:
            if hasattr(command, "commands") and word != "…":
                command = command.commands[word]
        known = {name for each in command.params for name in each.opts + each.secondary_opts}
        assert {word for word in words if word.startswith("--")} <= known | {"--help"}, words


@each_page
def test_examples_of_a_site_lack_only_what_they_refer_to(path, tmp_path):
    if path.stem in (*SCENARIO_PAGES, *LOADED_ELSEWHERE):
        return
    for example in map(tomllib.loads, blocks(path.read_text(), "toml")):
        reader = SiteReader(tmp_path / "site.toml")
        reader.read(example | {"site": {"name": "example", **example.get("site", {})}})
        assert [each for each in reader.faults if not re.search("there is no|needs a", each)] == []


def test_the_examples_of_a_scenario_load(tmp_path):
    leitwarte("init", tmp_path, check=True)
    whole, *parts = (each for name in SCENARIO_PAGES for each in blocks(page(name), "toml"))
    for number, text in enumerate([whole, *parts]):
        head = "" if "duration =" in text else 'duration = "1m"\n'
        tail = "" if "[[expect]]" in text else '\n[[expect]]\nvalue = "daemon.alarms"\nequals = 0'
        (file := tmp_path / f"{number}.toml").write_text(head + text + tail)
        if "replay =" not in text:  # it needs a recording
            assert read_trial(file, Options(simulated=True), tmp_path)
