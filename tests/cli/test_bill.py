"""`leitwarte bill` and its reports."""

import csv as plain_csv
import json
import re
import tomllib

import pytest
from openpyxl import load_workbook
from playwright.sync_api import sync_playwright
from typer.testing import CliRunner

from leitwarte.billing.contract_file import parse_contract
from leitwarte.cli.main import app
from leitwarte.features.billing.invoices import page
from leitwarte.model.errors import InputError
from tests.support.basics import ROOT, leitwarte
from tests.support.billing import csv, rows, write_contract
from tests.support.servers import require_program

FORMULA = '=HYPERLINK("x","[red]y")'
MARKUP = '</script><img src="x" onerror="document.body.remove()">'
OFFLINE_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture
def contract(tmp_path):
    """The reference case, and a second group with awkward names that lacks its first row."""
    other = {"id": "-B", "user": FORMULA, "substation": MARKUP, "kv": 380.0, "file": "b.csv"}
    files = {"a.csv": csv(rows()), "b.csv": csv(rows()[1:])}
    invoices = [{"month": "2011-03", "amount": 510.55, "kv": 220}]
    return write_contract(tmp_path, {}, other, files=files, operator_invoices=invoices)


def bill(*arguments):
    return CliRunner().invoke(app, ["bill", *map(str, arguments)], catch_exceptions=False).stdout


def test_json(contract):
    result = leitwarte("bill", contract, "--json", "--billed", "1'000,00", "--quarter-hours")
    found = json.loads(result.stdout)
    first, second = found["groups"]
    assert (found["total"], found["currency"], found["provisional"]) == (786.10, "CHF", True)
    keys = ("user", "substation", "kv", "billed_kvarh", "amount", "provisional")
    assert [first[key] for key in keys] == ["City grid", "North", 220, 70681, 506.07, False]
    assert [each["difference"] for each in found["comparisons"]] == [4.48, 213.90]
    assert [(f["kind"], f["start"]) for f in found["findings"]] == [("gap", "2011-02-28T23:00:00Z")]
    assert [line["amount"] for line in second["invoices"][0]["quarter_hours"][:2]] == [None, 152.19]


def test_the_table(contract):
    text = bill(contract, "--quarter-hours")
    assert re.search(r"Total +provisional +109,792.0 +786.10", text)
    assert re.search(r"31,570.0 +226.04 +0.781 +a.csv, line 2", text)
    assert FORMULA in text


def test_one_group_for_a_whole_month(contract):
    found = json.loads(bill(contract, "--json", "--connection", "A", "--month", "2011-03"))
    (invoice,) = found["groups"][0]["invoices"]
    assert (found["total"], invoice["unknown_quarter_hours"]) == (506.07, 31 * 96 - 4 - 12)


def test_spreadsheets_keep_names_as_text_and_add_up(contract, tmp_path):
    bill(contract, "--excel", tmp_path / "bill.xlsx", "--csv", tmp_path / "out" / "bill.csv")
    workbook = load_workbook(tmp_path / "bill.xlsx")
    cells = [cell for sheet in workbook for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert workbook["Invoices"]["A3"].value == FORMULA
    lines = list(workbook["North 220 kV City grid"].values)[1:]
    assert sum(line[6] for line in lines) == pytest.approx(workbook["Invoices"]["G2"].value)
    assert [line[-1] for line in lines] == [f"a.csv, line {n}" for n in range(2, 14)]
    exported = list(plain_csv.DictReader((tmp_path / "out" / "bill.csv").read_text().splitlines()))
    assert (exported[12]["user"], exported[12]["amount"]) == (f"'{FORMULA}", "")


def test_the_page_draws_the_band_offline_and_keeps_names_as_text(contract, tmp_path):
    bill(contract, "--html", tmp_path / "bill.html")
    chromium, requests, errors = require_program("chromium"), [], []
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=chromium, args=OFFLINE_FLAGS).new_page()
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("pageerror", lambda error: errors.append(error))
        tab.goto((tmp_path / "bill.html").as_uri())
        tab.wait_for_selector(".point")
        legend = tab.locator("div.plot").first.locator(".legendtext").all_text_contents()
        assert sorted(legend) == ["billed (6)", "free (6)", "free band"]
        assert MARKUP in tab.locator("h2").last.text_content()
        assert tab.locator("details tbody tr").count() == 24
        assert tab.locator("img").count() == 0
    assert (len(requests), errors) == (1, [])


def test_a_page_that_would_be_too_long_says_what_it_leaves_out(contract, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_QUARTER_HOURS", 20)
    bill(contract, "--html", tmp_path / "bill.html")
    text = (tmp_path / "bill.html").read_text()
    assert page.TOO_LONG in text
    assert "786.10" in text
    assert "<script" not in text


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (["--month", "2011-13"], "--month"),
        (["--month", "2011-04"], "no meter data"),
        (["--from", "2011-03-02", "--to", "2011-03-01"], "--to"),
        (["--billed", "1,234"], "--billed"),
        (["--connection", "Z"], "no connection 'Z'"),
        (["--csv", "a.csv"], "is an input"),
        (["--csv", "x", "--html", "x"], "another report"),
        (["--html", "."], "cannot be written"),
    ],
)
def test_bad_options(contract, monkeypatch, arguments, fault):
    monkeypatch.chdir(contract.parent)
    with pytest.raises(InputError, match=fault):
        bill(contract, *arguments)


def test_bad_input_exits_with_2_and_names_every_fault(tmp_path):
    result = leitwarte(
        "bill", write_contract(tmp_path, {}, {"id": "B", "file": "b*.csv"}), "--json"
    )
    assert (result.returncode, result.stdout) == (2, "")
    first, second = result.stderr.splitlines()
    assert "connections[A]" in first and first.endswith("a.csv: no such file")
    assert "connections[B]: file: no file fits" in second


def test_the_manual_has_a_valid_contract_and_every_key():
    text = (ROOT / "docs" / "billing.md").read_text()
    examples = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    document = tomllib.loads("".join(examples))
    del document["tariff"]
    contract = parse_contract(document, ROOT / "contract.toml")
    connection = contract.connections[0]
    tables = (connection, connection.columns, contract.tariffs[0], contract.operator_invoices[0])
    assert [key for table in tables for key, _ in table if f"`{key}`" not in text] == []
