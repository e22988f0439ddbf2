"""A bill as one HTML page."""

from collections.abc import Sequence

from leitwarte import reporting
from leitwarte.billing.invoices import Bill, Comparison, Invoice
from leitwarte.features.billing.invoices import plots, tables
from leitwarte.kernel.spreadsheets import Sheet
from leitwarte.reporting import Markup, bullets, details, key_figures, paragraph, section

MOST_QUARTER_HOURS = 150_000  # about 40 MB, which a browser still opens
TOO_LONG = (
    f"A page holds at most {MOST_QUARTER_HOURS:,} quarter-hours, so their plots and tables are "
    "left out. To get them, bill one --month, or the group of one --connection."
)


def bill_page(bill: Bill, comparisons: Sequence[Comparison]) -> str:
    currency = bill.contract.currency
    start, end = (tables.local(moment, bill) for moment in (bill.slots.start, bill.slots.end))
    figures = {
        "Total, provisional" if bill.is_provisional else "Total": f"{bill.total:,.2f} {currency}",
        "Billed energy": f"{sum(each.billed_kvarh for each in bill.invoices):,.1f} kvarh",
    }
    parts = [
        paragraph(f"{bill.contract.path.name}, from {start} to {end}", tone="faint"),
        key_figures(figures),
        _table(tables.invoice_table(bill)),
    ]
    if comparisons:
        compared = _table(tables.comparison_table(bill, comparisons))
        parts.append(section("Against the operator's invoice", compared, level=3))
    if bill.notes:
        parts.append(section("Notes", bullets(bill.notes), level=3))
    is_detailed = fits_a_page(bill)
    if not is_detailed:
        parts.append(paragraph(TOO_LONG, tone="warn"))
    parts += [_invoice(bill, invoice, is_detailed) for invoice in bill.invoices]
    return reporting.page("Bill for reactive energy", *parts)


def fits_a_page(bill: Bill) -> bool:
    return sum(invoice.slots.count for invoice in bill.invoices) <= MOST_QUARTER_HOURS


def _invoice(bill: Bill, invoice: Invoice, is_detailed: bool) -> Markup:
    connections = ", ".join(connection.id for connection in invoice.group.connections)
    figures = {
        "Amount": f"{invoice.amount:,.2f} {bill.contract.currency}",
        "Billed energy": f"{invoice.billed_kvarh:,.1f} kvarh",
    }
    status = tables.status(invoice, bill)
    parts = [
        key_figures(figures),
        paragraph(f"Status: {status}.", tone="warn" if invoice.is_provisional else ""),
        paragraph(
            f"Connections: {connections}. Tariff: ",
            " Then ".join(map(tables.rule, invoice.charges)),
        ),
        _table(tables.finding_table(bill, [invoice])),
    ]
    if is_detailed:
        lines = list(invoice.lines())
        figure_pair = (plots.plane(bill, invoice, lines), plots.cost_by_day(bill, lines))
        every_line = _table(tables.line_table(bill, [invoice]))
        parts.append(reporting.side_by_side(*figure_pair))
        parts.append(details(f"All {len(lines):,} quarter-hours", every_line))
    return section(f"{invoice.month}: {invoice.group}", *parts)


def _table(sheet: Sheet) -> Markup:
    return reporting.table(*tables.as_text(sheet))
