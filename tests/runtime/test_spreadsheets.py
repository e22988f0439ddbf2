"""Text stays text in CSV and Excel, and numbers stay numbers."""

import csv
import io
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from openpyxl import load_workbook

from leitwarte.kernel import spreadsheets
from leitwarte.kernel.spreadsheets import Sheet, csv_text, excel_bytes
from leitwarte.model.errors import InputError

FORMULAS = ["=1+1", "+41 58", "-2+3", "@SUM(A1)", " =1", "\t=1"]


def read_back(*sheets):
    return load_workbook(io.BytesIO(excel_bytes(sheets)))


def test_csv_disarms_formulas_but_not_negative_numbers():
    numbers = [-2.5, Decimal("-0.10"), None, float("nan"), 'a,"b"']
    text = csv_text(["=title"], [FORMULAS, numbers])
    assert list(csv.reader(io.StringIO(text))) == [
        ["'=title"],
        [f"'{formula}" for formula in FORMULAS],
        ["-2.5", "-0.10", "", "", 'a,"b"'],
    ]


@pytest.mark.parametrize("text", [*FORMULAS, "#N/A", "007"])
def test_excel_keeps_text_as_it_is(text):
    sheet = read_back(Sheet("names", [text], [[text]])).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(text, "s")] * 2


def test_excel_takes_what_it_has_no_type_for():
    row = [Decimal("1.50"), float("nan"), datetime(2024, 1, 1, tzinfo=UTC), "a\x07b"]
    sheet = read_back(Sheet("s", list("abcd"), [row], {"a": "0.00"})).active
    assert [cell.value for cell in sheet[2]] == [1.5, None, "2024-01-01T00:00:00+00:00", "a\ufffdb"]
    assert sheet["A2"].number_format == "0.00"


def test_sheet_names_are_made_valid_and_distinct():
    names = ["a/b", "A:B", "x" * 40, "x" * 41, ""]
    workbook = read_back(*(Sheet(name, ["t"], []) for name in names))
    assert workbook.sheetnames == ["a b", "A B (2)", "x" * 31, "x" * 27 + " (2)", "Sheet"]


def test_a_sheet_that_excel_would_cut_is_refused(monkeypatch):
    monkeypatch.setattr(spreadsheets, "MAX_SHEET_ROWS", 3)
    with pytest.raises(InputError, match="exceeds"):
        excel_bytes([Sheet("long", ["t"], [[1], [2], [3]])])
