"""Records of the API as the rows of a table: numbers become numbers, and times local."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime, tzinfo
from decimal import Decimal
from typing import Any, Literal

from leitwarte.kernel.spreadsheets import Cell, Sheet, csv_text, excel_bytes

Record = Mapping[str, Any]
Form = Literal["csv", "xlsx"]

# A column's name decides, never its content: a reason that reads "-1.50" stays text.
_AMOUNT = re.compile(r"(^|[._])(eur|kwh?|kvarh?)($|[._])")
_MOMENT = re.compile(r"(^|\.)(time|start|end|until|expires|cleared|closes|slot)$")
_DECIMAL = re.compile(r"-?\d+(\.\d+)?")


def table_file(
    answer: bytes,
    *,
    form: Form,
    name: str,
    first_column: str,
    within: str | None,
    row_for_each: str | None,
    zone: tzinfo,
) -> bytes:
    """A route's JSON answer as a file. Its records are a list, or the list under `within`."""
    records = json.loads(answer)[within] if within else json.loads(answer)
    if row_for_each:
        records = one_for_each(records, row_for_each)
    sheet = as_sheet(name, first_column, records, zone)
    if form == "xlsx":
        return excel_bytes([sheet])
    return csv_text(sheet.header, sheet.rows).encode("utf-8-sig")  # the mark tells Excel the code


def as_sheet(name: str, first: str, records: Iterable[Record], zone: tzinfo) -> Sheet:
    """Columns stand in the order in which they appear, after `first`, which is always there."""
    rows = [dict(_cells(record, "", zone)) for record in records]
    columns = dict.fromkeys([first, *(column for row in rows for column in row)])
    parents = {column.rpartition(".")[0] for column in columns}
    header = [
        column
        for column in columns
        if column not in parents or any(row.get(column) is not None for row in rows)
    ]
    widths = {column: 27 for column in header if _MOMENT.search(column)}
    return Sheet(name, header, ([row.get(c) for c in header] for row in rows), widths=widths)


def one_for_each(records: Iterable[Record], key: str) -> Iterator[Record]:
    """A record once for each entry of its list `key`, and once if that is empty."""
    for record in records:
        for entry in record[key] or [None]:
            yield {**record, key: entry}


def _cells(record: Record, prefix: str, zone: tzinfo) -> Iterator[tuple[str, Cell]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from _cells(value, f"{prefix}{key}.", zone)
        else:
            yield prefix + key, _cell(prefix + key, value, zone)


def _cell(column: str, value: Any, zone: tzinfo) -> Cell:
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False) if value else None
    if isinstance(value, str) and _AMOUNT.search(column) and _DECIMAL.fullmatch(value):
        return Decimal(value)
    if isinstance(value, str) and _MOMENT.search(column):
        with suppress(ValueError):
            return datetime.fromisoformat(value).astimezone(zone)
    cell: Cell = value
    return cell
