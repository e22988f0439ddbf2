"""Contracts and meter files for tests, and the published reference case."""

from datetime import UTC, datetime, timedelta

import tomli_w

from leitwarte.features.billing.public import bill_contract, load_contract

HEADER = "end,p_import_kwh,p_export_kwh,q_import_kvarh,q_export_kvarh"
CONNECTION = {"id": "A", "user": "City grid", "substation": "North", "kv": 220}
CONNECTION |= {"rated_mva": 200, "uk_percent": 10, "file": "a.csv"}
NOW = datetime(2026, 6, 15, 12, tzinfo=UTC)

# Kurzidem, Swissgrid's billing rule of 2011 and 2012: P export and import, Q export and import;
# then the billed kvarh, the amount and the power factor under the rule of 2011.
REFERENCE = [
    ((100000, 0, 80000, 0), "31570", "226.04", 0.781),
    ((80000, 0, 60000, 0), "21256", "152.19", 0.800),
    ((60000, 0, 40000, 0), "10942", "78.34", 0.832),
    ((40000, 0, 25000, 500), "5128", "36.72", 0.853),
    ((20000, 0, 10000, 1000), "0", "0", 0.912),
    ((10000, 2000, 6000, 1500), "0", "0", 0.872),
    ((4000, 8000, 1500, 2500), "0", "0", 0.970),
    ((0, 12000, 200, 4000), "0", "0", 0.953),
    ((0, 20000, 0, 10000), "314", "2.25", 0.894),
    ((0, 30000, 0, 16000), "1471", "10.53", 0.882),
    ((0, 60000, 0, 20000), "0", "0", 0.949),
    ((0, 80000, 0, 25000), "0", "0", 0.954),
]
ENERGIES = [(p_in, p_out, q_in, q_out) for (p_out, p_in, q_out, q_in), *_ in REFERENCE]


def rows(energies=ENERGIES, start="2011-03-01 00:00"):
    """Each quarter-hour's end on the wall clock, and its four energies."""
    first = datetime.fromisoformat(start)
    return [(first + timedelta(minutes=15 * n), *row) for n, row in enumerate(energies, start=1)]


def csv(table, header=HEADER, stamp="%Y-%m-%d %H:%M"):
    separator = ";" if ";" in header else ","
    lines = (separator.join([f"{end:{stamp}}", *map(str, values)]) for end, *values in table)
    return "\n".join([header, *lines, ""])


def write_contract(folder, *connections, files=(), **head):
    """Each connection is what it has other than `CONNECTION`; None drops a key."""
    for name, content in dict(files).items():
        (folder / name).write_text(content)
    head = {
        "timezone": "Europe/Zurich",
        **({} if "tariffs" in head else {"tariff": "swissgrid"}),
        **head,
    }
    entries = [
        {key: value for key, value in (CONNECTION | each).items() if value is not None}
        for each in connections or [{}]
    ]
    path = folder / "contract.toml"
    path.write_text(tomli_w.dumps({**head, "connections": entries}))
    return path


def billed(folder, *connections, days=(), **keys):
    return bill_contract(load_contract(write_contract(folder, *connections, **keys)), NOW, *days)


def findings(bill):
    """Kind, connection, local start and length."""
    return [
        (
            f.kind,
            f.connection,
            f"{f.slots.start.astimezone(bill.contract.zone):%H:%M}",
            f.slots.count,
        )
        for invoice in bill.invoices
        for f in invoice.findings
    ]
