"""The tables of a bill. The terminal, the workbook and the page all show these."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal
from math import isnan

from leitwarte.billing.invoices import LINE_KEYS, Bill, Comparison, Invoice
from leitwarte.billing.metering import within
from leitwarte.billing.pricing import Charge
from leitwarte.billing.tariffs import exact_energy
from leitwarte.kernel.spreadsheets import Cell, Sheet
from leitwarte.model.slots import SLOT

MONEY, ENERGY, FACTOR = "#,##0.00", "#,##0.0", "0.000"
_GROUP = ("User", "Substation", "kV")
_TIME_WIDTH = 23
_WIDTHS = dict.fromkeys(("User", "Substation", "From", "To", "Start"), _TIME_WIDTH)
_WIDTHS |= {"kV": 7, "Status": 45, "Detail": 60, "Rule": 90, "Note": 150, "Invoice": 40}
_CONSEQUENCES = {
    "gap": "no value; not billed",
    "conflict": "different values; not billed",
    "duplicate": "repeated; counted once",
}


def invoice_table(bill: Bill) -> Sheet:
    amount = f"Amount {bill.contract.currency}"
    rows: list[Sequence[Cell]] = [
        (*_names(each), each.month, status(each, bill), each.billed_kvarh, each.amount)
        for each in bill.invoices
    ]
    billed_kvarh = sum(each.billed_kvarh for each in bill.invoices)
    state = "provisional" * bill.is_provisional
    rows.append(("Total", "", None, "", state, billed_kvarh, bill.total))
    header = (*_GROUP, "Month", "Status", "Billed kvarh", amount)
    return Sheet("Invoices", header, rows, {"Billed kvarh": ENERGY, amount: MONEY}, _WIDTHS)


def comparison_table(bill: Bill, comparisons: Sequence[Comparison]) -> Sheet:
    money = [f"{title} {bill.contract.currency}" for title in ("Operator", "Ours", "Difference")]
    rows = [
        (c.subject, "provisional" * c.is_provisional, c.operator_amount, c.amount, c.difference)
        for c in comparisons
    ]
    header = ("Invoice", "Status", *money)
    return Sheet("Comparison", header, rows, dict.fromkeys(money, MONEY), _WIDTHS)


def finding_table(bill: Bill, invoices: Sequence[Invoice]) -> Sheet:
    rows = [
        (
            finding.connection,
            finding.kind,
            local(finding.slots.start, bill),
            local(finding.slots.end, bill),
            finding.slots.count,
            "; ".join(filter(None, (_CONSEQUENCES[finding.kind], finding.detail))),
        )
        for invoice in invoices
        for finding in invoice.findings
    ]
    header = ("Connection", "Finding", "From", "To", "Quarter-hours", "Detail")
    return Sheet("Gaps and duplicates", header, rows, {}, _WIDTHS)


def charge_table(bill: Bill) -> Sheet:
    amount = f"Amount {bill.contract.currency}"
    rows = [
        (
            *_names(invoice),
            local(each.stretches[0].slots.start, bill),
            local(each.stretches[-1].slots.end, bill),
            each.billed_kvarh,
            each.amount,
            rule(each),
        )
        for invoice in bill.invoices
        for each in invoice.charges
    ]
    header = (*_GROUP, "From", "To", "Billed kvarh", amount, "Rule")
    return Sheet("Tariffs", header, rows, {"Billed kvarh": ENERGY, amount: MONEY}, _WIDTHS)


def note_table(bill: Bill) -> Sheet:
    return Sheet("Notes", ("Note",), [(note,) for note in bill.notes], {}, _WIDTHS)


def line_table(bill: Bill, invoices: Sequence[Invoice]) -> Sheet:
    """Every quarter-hour of one group, from its connections' rows to its amount."""
    group, amount = invoices[0].group, f"Amount {bill.contract.currency}"
    energies = ("P kWh", "Q kvarh", "Free kvarh", "Billed kvarh")
    header = ["Start", "End", *energies, amount, "PF"]
    formats = {**dict.fromkeys(energies, ENERGY), amount: MONEY, "PF": FACTOR}
    widths = dict(_WIDTHS)
    for connection in group.connections:
        own = [f"{connection.id}: {title}" for title in energies[:2] if len(group.connections) > 1]
        header += [*own, f"{connection.id}: source"]
        formats |= dict.fromkeys(own, ENERGY)
        widths[header[-1]] = _TIME_WIDTH
    rows = (row for invoice in invoices for row in _line_rows(bill, invoice))
    return Sheet(f"{group.substation} {group.kv} kV {group.user}", header, rows, formats, widths)


def all_lines_table(bill: Bill) -> Sheet:
    """Every quarter-hour of all groups in one table, for other programs."""
    header = ("user", "substation", "kv", "start", "end", *LINE_KEYS)
    rows = (
        (*_names(invoice), line.start, line.start + SLOT, *line.values())
        for invoice in bill.invoices
        for line in invoice.lines()
    )
    return Sheet("Quarter-hours", header, rows)


def _line_rows(bill: Bill, invoice: Invoice) -> Iterator[Sequence[Cell]]:
    connections, first = invoice.group.connections, within(invoice.slots, bill.slots).start
    installed = [each.installed(bill.slots, bill.contract.zone) for each in connections]
    for index, line in enumerate(invoice.lines(), start=first):
        row: list[Cell] = [local(line.start, bill), _clock(line.start + SLOT, bill)]
        row += line.values()
        for connection, is_installed in zip(connections, installed, strict=True):
            data = bill.meters[connection.id]
            energies = [data.p_kwh[index], data.q_kvarh[index]]
            source = data.origin(index) or f"meter {connection.meter}"
            if not is_installed[index]:
                energies, source = [float("nan")] * 2, "not installed"
            elif any(map(isnan, energies)):
                source = "unknown; not billed"
            if len(connections) > 1:
                row += [None if isnan(each) else exact_energy(each) for each in energies]
            row.append(source)
        yield row


def status(invoice: Invoice, bill: Bill) -> str:
    words = []
    if invoice.is_provisional:
        count, unknown = invoice.slots.count, invoice.unknown_quarter_hours
        words.append(f"provisional: {unknown:,} of {count:,} quarter-hours unknown")
    if not invoice.is_whole_month:
        edges = (invoice.slots.start, invoice.slots.end)
        start, end = (f"{each.astimezone(bill.contract.zone):%d %b %H:%M}" for each in edges)
        words.append(f"only {start} to {end}")
    return "; ".join(words) or "complete"


def rule(charge: Charge) -> str:
    tariff = charge.tariff
    bands = dict.fromkeys(each.terms.transformer_band_kvarh for each in charge.stretches)
    text = (
        f"{tariff.price_per_mvarh:f} {tariff.currency}/Mvarh for each {tariff.period}'s reactive "
        f"energy beyond {tariff.kvarh_per_kwh.normalize():f} kvarh per kWh"
    )
    if any(bands):
        amounts = ", then ".join(f"{band.normalize():,f}" for band in bands)
        text += f" or, if that is more, beyond {amounts} kvarh a quarter-hour"
    if whole := charge.monthly:
        text += (
            f". The month has {whole.p_kwh:,.1f} kWh and {whole.q_kvarh:,.1f} kvarh, "
            f"of which {whole.band_kvarh:,.1f} kvarh would be free"
        )
    return f"{text}."


def local(moment: datetime, bill: Bill) -> str:
    return f"{moment.astimezone(bill.contract.zone):%Y-%m-%d %H:%M %Z}"


def _clock(moment: datetime, bill: Bill) -> str:
    return f"{moment.astimezone(bill.contract.zone):%H:%M}"


def as_text(sheet: Sheet) -> tuple[Sequence[str], list[list[str]], int | None]:
    """The header, the rows as they read in a spreadsheet, and the first column of numbers."""
    formats = [sheet.formats.get(title) for title in sheet.header]
    rows = [[_text(*pair) for pair in zip(row, formats, strict=True)] for row in sheet.rows]
    return sheet.header, rows, next((i for i, each in enumerate(formats) if each), None)


def _text(cell: Cell, number_format: str | None) -> str:
    if number_format and isinstance(cell, Decimal | float):
        step = Decimal(number_format.removeprefix("#,##"))
        return f"{Decimal(cell).quantize(step, ROUND_HALF_UP):,f}"
    return "" if cell is None else str(cell)


def _names(invoice: Invoice) -> tuple[Cell, ...]:
    return invoice.group.user, invoice.group.substation, invoice.group.kv
