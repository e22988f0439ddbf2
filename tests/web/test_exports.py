"""Tables as CSV and Excel files, read back by the standard library and by openpyxl."""

import csv
import io
from datetime import datetime

import openpyxl
import pytest

from leitwarte.model.slots import SLOT
from leitwarte.web.export_api import all_exports
from tests.support.village import NOON, STORE, market, run_until

FORMULA = '=HYPERLINK("http://127.0.0.1/","-1.50")'
ROOT = "http://test/api/v1/"


@pytest.fixture
async def village(tmp_path):
    async with market(tmp_path, others=[STORE]) as loop:
        await run_until(loop, NOON + SLOT)
        loop.daemon.history.flush()
        yield loop


async def download(loop, table, **params):
    return await loop.api.get(f"{ROOT}export/{table}", params=params)


async def as_csv(loop, table, **params):
    content = (await download(loop, table, **params)).raise_for_status().content
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


async def as_cells(loop, table, **params):
    content = (await download(loop, table, format="xlsx", **params)).raise_for_status().content
    titles, *rows = openpyxl.load_workbook(io.BytesIO(content)).active.iter_rows()
    return [{t.value: cell for t, cell in zip(titles, row, strict=True)} for row in rows]


async def test_both_formats_of_each_table_hold_the_same(village):
    filled = set()
    for table in all_exports().keys() - {"reactive-payments"}:
        rows = await as_csv(village, table, asset="pv")
        for row, cells in zip(rows, await as_cells(village, table, asset="pv"), strict=True):
            assert row.keys() == cells.keys()
            for title, cell in cells.items():
                if cell.data_type == "n" and cell.value is not None:
                    assert float(row[title]) == pytest.approx(cell.value)
                else:
                    assert row[title] == ("" if cell.value is None else str(cell.value))
            filled.add(table)
    assert filled >= {"assets", "meters", "readings", "schedule", "plan", "community", "alarms"}


async def test_times_are_local_and_what_is_missing_is_empty(village):
    slots = (await village.api.get(ROOT + "day")).json()["slots"]
    rows = await as_csv(village, "schedule")
    assert rows[0]["start"] == "2026-06-01T00:00:00+02:00"
    for row, slot in zip(rows, slots, strict=True):
        assert datetime.fromisoformat(row["start"]) == datetime.fromisoformat(slot["start"])
    assert rows[0]["measured_kw"] == ""
    assert {row["p_kw"] for row in await as_csv(village, "readings", asset="home")} == {"-4.0"}


@pytest.mark.parametrize("reason", [FORMULA, "-1.50", "@SUM(A1)", 'a,"b"\nc'])
async def test_a_reason_stays_text(village, reason):
    wish = {"p_kw": -5, "minutes": 5, "reason": reason}
    (await village.api.post(ROOT + "assets/battery/override", json=wish)).raise_for_status()
    (cells,) = (row for row in await as_cells(village, "assets") if row["id"].value == "battery")
    assert (cells["override.reason"].data_type, cells["override.reason"].value) == ("s", reason)
    assert cells["override.p_kw"].value == -5
    (row,) = (row for row in await as_csv(village, "assets") if row["id"] == "battery")
    assert row["override.reason"] == (reason if reason[0] == "a" else f"'{reason}")


async def test_a_wrong_request_is_told_why(village):
    for table, params, status, cause in (
        ("nothing", {}, 404, "but: assets, meters"),
        ("readings", {"asset": "../meters"}, 422, "query.asset"),
        ("plan", {"format": "pdf"}, 422, "query.format"),
        ("reactive-payments", {}, 404, "[reactive]"),
    ):
        answer = await download(village, table, **params)
        assert (answer.status_code, cause in answer.text) == (status, True), answer.text
