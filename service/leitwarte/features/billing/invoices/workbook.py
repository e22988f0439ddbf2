"""A bill as an Excel workbook, and its quarter-hours as CSV."""

from collections.abc import Sequence

from leitwarte.billing.invoices import Bill, Comparison
from leitwarte.features.billing.invoices import tables
from leitwarte.kernel.spreadsheets import csv_text, excel_bytes


def bill_workbook(bill: Bill, comparisons: Sequence[Comparison]) -> bytes:
    overview = [
        tables.invoice_table(bill),
        tables.comparison_table(bill, comparisons),
        tables.finding_table(bill, bill.invoices),
        tables.charge_table(bill),
        tables.note_table(bill),
    ]
    lines = [tables.line_table(bill, invoices) for _, invoices in bill.by_group()]
    return excel_bytes([*(sheet for sheet in overview if sheet.rows), *lines])


def bill_csv(bill: Bill) -> str:
    table = tables.all_lines_table(bill)
    return csv_text(table.header, table.rows)
