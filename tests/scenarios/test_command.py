"""`leitwarte hil` and the pytest fixture, as users meet them."""

import json
import subprocess
import sys
from html.parser import HTMLParser
from importlib.metadata import entry_points
from xml.etree import ElementTree

import pytest

from leitwarte.bench.hil import shipped_scenarios
from tests.support.basics import leitwarte

PLUGIN = "leitwarte.studies.pytest_plugin"
MARKUP = '<script>alert(1)</script><img src="x"> [bold]&amp;'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A scenario that passes and holds markup, then the one that is wrong on purpose."""
    folder = tmp_path_factory.mktemp("run")
    (folder / "own.toml").write_text(f"""
        description = '{MARKUP}'
        duration = "2s"
        prices = "none"
        [[expect]]
        name = {json.dumps(MARKUP + chr(7))}
        value = "daemon.readyz"
        equals = 200
    """)
    files = ("--junit", "out/junit.xml", "--report", "out/report.html")
    return leitwarte("hil", "own.toml", "must-fail", *files, cwd=folder), folder / "out"


def test_a_wrong_expectation_fails_the_run(run):
    done, _ = run
    assert done.returncode == 1
    assert "at 7s, it is 200" in done.stdout
    assert MARKUP in done.stdout
    assert done.stdout.endswith("1 passed, 1 failed\n")


def test_junit_has_a_case_for_each_expectation(run):
    root = ElementTree.parse(run[1] / "junit.xml").getroot()
    assert [root.get(key) for key in ("tests", "failures", "errors")] == ["2", "1", "0"]
    own, wrong = root.findall("testsuite/testcase")
    assert own.get("name").startswith(MARKUP)
    assert wrong.get("classname") == "must-fail"
    assert wrong.find("failure").get("message") == "at 7s, it is 200"


def test_the_report_needs_nothing_else_and_text_stays_text(run):
    page = Page((run[1] / "report.html").read_text("utf-8"))
    assert not {"script", "img", "link"} & set(page.tags)
    assert all(address.startswith("#") for address in page.addresses)
    assert page.tags.count("svg") >= 2
    assert MARKUP in page.text
    assert "at 7s, it is 200" in page.text


def test_all_scenarios_are_checked_before_the_first_runs(write, tmp_path):
    (tmp_path / "junit.xml").write_text("of an earlier run")
    wrong = write('duration = "soon"')
    done = leitwarte("hil", "override", wrong, "overide", "--junit", tmp_path / "junit.xml")
    assert (done.returncode, done.stdout) == (2, "")
    assert f"{wrong}: duration: must be a time" in done.stderr
    assert "did you mean override?" in done.stderr
    assert "Running" not in done.stderr
    assert not (tmp_path / "junit.xml").exists()


def test_a_forgotten_file_name_does_not_overwrite_a_scenario(write):
    mine = write('duration = "1s"')
    assert leitwarte("hil", "--junit", mine, "override").returncode == 2
    assert mine.read_text() == 'duration = "1s"'


def test_shipped_scenarios_can_be_listed_and_copied():
    assert (
        json.loads(leitwarte("hil", "--list", "--json").stdout).keys() == shipped_scenarios().keys()
    )
    copy = leitwarte("hil", "--show", "observe").stdout
    assert copy == shipped_scenarios()["observe"].read_text("utf-8")


def test_the_fixture_fails_a_users_test_with_the_cause(write, tmp_path):
    write("def test_mine(hil):\n    hil('must-fail')\n", "test_mine.py")
    installed = any(each.value == PLUGIN for each in entry_points(group="pytest11"))
    command = [sys.executable, "-m", "pytest", "--hil-report=report.html"]
    command += [] if installed else ["-p", PLUGIN]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "pv-1.p_kw is at most 100: at 7s, it is 200" in done.stdout
    assert "must-fail" in (tmp_path / "report.html").read_text("utf-8")


def test_the_plugin_imports_nothing_of_the_product():
    code = f"import sys, {PLUGIN}; print(*(name for name in sys.modules if 'leitwarte' in name))"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert set(loaded.split()) == {"leitwarte", "leitwarte.studies", PLUGIN}
