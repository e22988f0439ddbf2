"""`bill`: invoices for reactive energy, from a contract and its meter data."""

import re
from calendar import monthrange
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leitwarte.cli.output import JsonFlag, print_json, print_table, tell
from leitwarte.model.errors import InputError

if TYPE_CHECKING:
    from leitwarte.billing.contract import Contract
    from leitwarte.billing.invoices import Bill, Comparison
    from leitwarte.kernel.spreadsheets import Sheet

_MOST_FINDINGS = 50


def bill(
    contract_file: Annotated[Path, typer.Argument(metavar="CONTRACT", help="The contract file.")],
    month: Annotated[str | None, typer.Option(help="Bill one whole month, as YYYY-MM.")] = None,
    first: Annotated[str | None, typer.Option("--from", help="The first day, YYYY-MM-DD.")] = None,
    last: Annotated[str | None, typer.Option("--to", help="The last day, YYYY-MM-DD.")] = None,
    connection: Annotated[str | None, typer.Option(help="Only this connection's group.")] = None,
    billed: Annotated[str | None, typer.Option(help="The operator's total, to compare.")] = None,
    quarter_hours: Annotated[
        bool, typer.Option("--quarter-hours", help="List every quarter-hour too.")
    ] = False,
    excel: Annotated[Path | None, typer.Option(help="Write a workbook (.xlsx).")] = None,
    html: Annotated[Path | None, typer.Option(help="Write a page with P-Q plots.")] = None,
    csv: Annotated[Path | None, typer.Option(help="Write every quarter-hour as CSV.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Bill reactive energy beyond the free band, by group and month."""
    from leitwarte.billing.summary import bill_json
    from leitwarte.features.billing.public import bill_contract, load_contract

    days, operator_total = _days(month, first, last), _amount(billed)
    contract = load_contract(contract_file)
    _check_outputs(contract, {"--excel": excel, "--html": html, "--csv": csv})
    if connection is not None:
        contract = contract.for_group(contract.group_of(connection))
    found = bill_contract(contract, datetime.now(UTC), *days)
    comparisons = found.comparisons(operator_total)
    _write_reports(found, comparisons, excel, html, csv)
    if as_json:
        print_json(bill_json(found, comparisons, quarter_hours))
    else:
        _print_bill(found, comparisons, quarter_hours)


def _days(
    month: str | None, first: str | None, last: str | None
) -> tuple[date | None, date | None]:
    if month is not None:
        if first or last:
            raise InputError("--month: give either it, or --from and --to")
        start = _day("--month", month, "YYYY-MM")
        return start, start.replace(day=monthrange(start.year, start.month)[1])
    first_day = None if first is None else _day("--from", first)
    last_day = None if last is None else _day("--to", last)
    if first_day and last_day and last_day < first_day:
        raise InputError(f"--to: {last_day} lies before --from {first_day}")
    return first_day, last_day


def _day(flag: str, text: str, form: str = "YYYY-MM-DD") -> date:
    try:
        day = date.fromisoformat(text if form.endswith("DD") else f"{text}-01")
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not written as {form}, or does not exist") from None
    if not 1990 <= day.year < 2200:
        raise InputError(f"{flag}: {text} is not between the years 1990 and 2199")
    return day


def _amount(text: str | None) -> Decimal | None:
    if text is None:
        return None
    plain = re.sub(r"['\u2019\s]", "", text)
    if not re.fullmatch(r"-?\d{1,12}([.,]\d\d?)?", plain):
        raise InputError(f"--billed: {text!r} is no amount such as 1234.50")
    return Decimal(plain.replace(",", "."))


def _check_outputs(contract: "Contract", paths: dict[str, Path | None]) -> None:
    """A report must replace neither meter data nor another report."""
    from leitwarte.features.billing.meter_files import is_input

    taken: set[Path] = set()
    for flag, path in paths.items():
        if path is None:
            continue
        if is_input(path, contract):
            raise InputError(f"{flag}: {path} is an input of this contract; choose another name")
        if path.resolve() in taken:
            raise InputError(f"{flag}: {path} is already the name of another report")
        taken.add(path.resolve())


def _write_reports(
    found: "Bill",
    comparisons: Sequence["Comparison"],
    excel: Path | None,
    html: Path | None,
    csv: Path | None,
) -> None:
    from leitwarte.features.billing.invoices import page, workbook
    from leitwarte.reporting import write_report

    if excel:
        write_report(excel, workbook.bill_workbook(found, comparisons))
    if csv:
        write_report(csv, workbook.bill_csv(found))
    if html:
        write_report(html, page.bill_page(found, comparisons))
        if not page.fits_a_page(found):
            tell(f"warning: {page.TOO_LONG}")


def _print_bill(found: "Bill", comparisons: Sequence["Comparison"], quarter_hours: bool) -> None:
    from leitwarte.features.billing.invoices import tables

    def show(sheet: "Sheet") -> None:
        header, rows, numbers_from = tables.as_text(sheet)
        if rows:
            cells = [list(map(_printable, row)) for row in (header, *rows)]
            print_table(cells[1:], cells[0], numbers_from)

    for group, invoices in found.by_group() if quarter_hours else ():
        print(_printable(str(group)))
        show(tables.line_table(found, invoices))
    findings = tables.finding_table(found, found.invoices)
    rows = list(findings.rows)
    show(replace(findings, rows=rows[:_MOST_FINDINGS]))
    if len(rows) > _MOST_FINDINGS:
        print(f"--json, --excel and --html list all {len(rows):,} gaps and duplicates.")
    show(tables.invoice_table(found))
    show(tables.comparison_table(found, comparisons))
    for note in found.notes:
        print(f"Note: {_printable(note)}")


def _printable(text: str) -> str:
    """A name must not steer the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
