"""CSV and Excel files in which text stays text: no cell is ever taken for a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from leitwarte.model.errors import InputError

Cell = str | int | float | Decimal | bool | date | datetime | None
"""None and NaN give an empty cell. A time with a zone is written as ISO text, with its offset."""

MAX_SHEET_ROWS = 1_048_576
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_A_SHEET_NAME = re.compile(r"[\[\]:*?/\\'\x00-\x1f]")
_SHEET_NAME_LENGTH = 31


@dataclass(frozen=True)
class Sheet:
    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[Cell]]
    formats: Mapping[str, str] = field(default_factory=dict)  # by title, such as "#,##0.00"
    widths: Mapping[str, int] = field(default_factory=dict)  # by title, in characters


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """Text that starts as a formula does gets an apostrophe in front. Pass numbers as numbers."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_csv_cell, header))
    writer.writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue()


def excel_bytes(sheets: Iterable[Sheet]) -> bytes:
    """An .xlsx workbook. Sheet names are cut to what Excel allows, and made distinct."""
    from openpyxl import Workbook

    workbook, content = Workbook(write_only=True), io.BytesIO()
    try:
        for sheet in sheets:
            _fill(workbook.create_sheet(_sheet_name(sheet.name, workbook.sheetnames)), sheet)
    finally:
        workbook.save(content)  # which also removes the sheets' temporary files
    return content.getvalue()


def _plain(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return _NOT_IN_XML.sub("\ufffd", cell)
    if isinstance(cell, float | Decimal) and not math.isfinite(cell):
        return None
    if isinstance(cell, datetime) and cell.tzinfo:
        return cell.isoformat()
    return cell


def _csv_cell(cell: Cell) -> Cell:
    cell = _plain(cell)
    return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


def _sheet_name(wanted: str, taken: Sequence[str]) -> str:
    allowed = _NOT_IN_A_SHEET_NAME.sub(" ", _NOT_IN_XML.sub(" ", wanted)).strip() or "Sheet"
    name, number = allowed[:_SHEET_NAME_LENGTH], 1
    while name.casefold() in {each.casefold() for each in taken}:
        number += 1
        suffix = f" ({number})"
        name = allowed[: _SHEET_NAME_LENGTH - len(suffix)] + suffix
    return name


def _fill(worksheet: Any, sheet: Sheet) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def text_cell(text: str) -> Any:
        cell = WriteOnlyCell(worksheet, text)
        cell.data_type = "s"
        cell.quotePrefix = bool(_FORMULA_START.match(text))  # so it stays text when edited
        return cell

    def written(value: Cell, number_format: str | None) -> Any:
        value = _plain(value)
        if value == "":
            return None
        if isinstance(value, str):
            return text_cell(value) if value[:1] == "#" or _FORMULA_START.match(value) else value
        if value is None or number_format is None:
            return value
        cell = WriteOnlyCell(worksheet, value)
        cell.number_format = number_format
        return cell

    worksheet.freeze_panes = "A2"
    titles = [text_cell(str(_plain(title))) for title in sheet.header]
    for number, (title, cell) in enumerate(zip(sheet.header, titles, strict=True), start=1):
        cell.font = Font(bold=True)
        width = sheet.widths.get(title, max(12, len(title) + 2))
        worksheet.column_dimensions[get_column_letter(number)].width = width
    worksheet.append(titles)
    formats = [sheet.formats.get(title) for title in sheet.header]
    for number, row in enumerate(sheet.rows, start=2):
        if number > MAX_SHEET_ROWS:
            raise InputError(f"the sheet {sheet.name!r} exceeds Excel's {MAX_SHEET_ROWS:,} rows")
        worksheet.append([written(*pair) for pair in zip(row, formats, strict=True)])
