"""Each delivery of a series in the ledger. Every function blocks."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.ledger.packing import pack, unpack
from leitwarte.kernel.ledger.records import time_of
from leitwarte.model.series import Series
from leitwarte.model.slots import iso


class Arrival(NamedTuple):
    """One delivery of a series."""

    key: str
    definition: str
    """A digest of the series' settings. Arrivals under other settings are not used."""
    source: str
    digest: str
    issued: datetime
    series: Series


def pack_series(series: Series) -> bytes:
    return pack({}, vars(series))


def unpack_series(blob: bytes) -> Series:
    found = unpack(blob)
    return Series(
        found["starts_s"].astype(np.int64), found["ends_s"].astype(np.int64), found["values"]
    )


def add_arrival(ledger: Ledger, arrival: Arrival) -> None:
    end_s, points = int(arrival.series.ends_s[-1]), pack_series(arrival.series)
    with ledger.transaction() as sql:
        sql.execute(
            "INSERT INTO arrivals VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
            (*arrival[:4], arrival.issued.timestamp(), end_s, points),
        )


def arrivals_since(ledger: Ledger, since: datetime) -> list[Arrival]:
    """Those that reach past `since`, in the order of their issue."""
    rows = ledger.read(
        "SELECT series, definition, source, digest, issued, points FROM arrivals"
        " WHERE end > ? ORDER BY issued, id",
        since.timestamp(),
    )
    return [
        Arrival(key, definition, source, digest, time_of(issued), unpack_series(points))
        for key, definition, source, digest, issued, points in rows
    ]


def arrival_log(ledger: Ledger, limit: int) -> list[dict[str, Any]]:
    query = "SELECT series, source, issued, end FROM arrivals ORDER BY id DESC LIMIT ?"
    return [
        {"series": key, "source": source, "issued": iso(time_of(issued)), "end": iso(time_of(end))}
        for key, source, issued, end in ledger.read(query, limit)
    ]
