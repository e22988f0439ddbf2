"""An exchange through files, for operators whose trader places the orders."""

import csv
import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from pathlib import Path

from leitwarte.features.trading.exchange import Answers
from leitwarte.kernel.errors import BAD_INPUT
from leitwarte.model.book import Book
from leitwarte.model.errors import InputError
from leitwarte.model.market import Fill, Order
from leitwarte.model.series import Series
from leitwarte.model.slots import iso
from leitwarte_adapters.files import Record, read_records

_PRICE_LIMIT_EUR_PER_MWH = 20_000  # twice what the exchanges allow
_JOURNAL_KEEPS_S = 7 * 86_400
_ORDER_COLUMNS = ("order_id", "market", "start", "end", "side", "p_kw")
_ENERGY_PRICE, _CAPACITY_PRICE = "price_eur_per_mwh", "price_eur_per_mw_h"


class FileExchange:
    """Writes `orders/*.csv`, and reads `fills/*`, moving each file to `fills/done` once booked."""

    def __init__(self, folder: Path) -> None:
        self._orders, self._fills = folder / "orders", folder / "fills"
        self._journal = folder / ".journal"
        self._last_look: dict[Path, tuple[int, int]] = {}

    def place(self, orders: Sequence[Order]) -> None:
        """The file appears once, whole, even if the trader takes it away and we crash."""
        name, header = orders[0].batch, (*_ORDER_COLUMNS, orders[0].price_key, "closes")
        staged, written = self._journal / f"{name}.csv", self._journal / f"{name}.written"
        for folder in (self._orders, self._journal):
            folder.mkdir(parents=True, exist_ok=True)
        if not written.exists():
            with staged.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows([header, *map(_row, orders)])
                file.flush()
                os.fsync(file.fileno())
            written.touch()
        if staged.exists():
            staged.rename(self._orders / staged.name)
        for entry in self._journal.iterdir():
            if written.stat().st_mtime - entry.stat().st_mtime > _JOURNAL_KEEPS_S:
                entry.unlink()

    def collect(self, book: Book, now: datetime, prices: Mapping[str, Series]) -> Answers:
        (self._fills / "done").mkdir(parents=True, exist_ok=True)
        fills: dict[str, Fill] = {}
        faults: list[str] = []
        for path in self._settled_files():
            try:
                found = _read_fills(path, book, fills)
            except BAD_INPUT as error:
                faults += str(error).splitlines()
                continue
            fills |= {key: fill for key, fill in found.items() if key not in book.fills}
            if found.keys() <= book.fills.keys():
                path.rename(self._fills / "done" / f"{now:%Y%m%dT%H%M%S}-{path.name}")
        return Answers(list(fills.values()), faults)

    def _settled_files(self) -> list[Path]:
        """Files that have not changed since the last look, and so are no longer being written."""
        before = self._last_look
        self._last_look = {
            path: (path.stat().st_mtime_ns, path.stat().st_size)
            for path in sorted(self._fills.iterdir())
            if path.is_file() and path.name[0] not in ".~" and path.suffix != ".tmp"
        }
        return [path for path, state in self._last_look.items() if before.get(path) == state]


def _row(order: Order) -> tuple[object, ...]:
    side = "sell" if order.p_kw > 0 else "buy"
    return (
        order.id,
        order.market,
        iso(order.start),
        iso(order.end),
        side,
        abs(order.p_kw),
        order.expected_eur_per_mwh,
        iso(order.closes),
    )


def _read_fills(path: Path, book: Book, accepted: dict[str, Fill]) -> dict[str, Fill]:
    """A file counts whole or not at all."""
    found: dict[str, Fill] = {}
    faults = []
    for record in read_records(path, "order_id", ("p_kw", _ENERGY_PRICE, _CAPACITY_PRICE)):
        try:
            for fill in _fills_of(record, book):
                known = book.fills | accepted | found
                if known.setdefault(fill.id, fill) != fill:
                    raise ValueError("this fill was reported before with other figures")
                parts_kw = (abs(f.p_kw) for f in known.values() if f.order_id == fill.order_id)
                if sum(parts_kw) > abs(book.orders[fill.order_id].p_kw):
                    raise ValueError(f"more is filled than the order {fill.order_id} asks for")
                found[fill.id] = fill
        except ValueError as error:
            faults.append(f"{path}, line {record.line}: {error}")
    if faults:
        raise InputError(*faults)
    return found


def _fills_of(record: Record, book: Book) -> list[Fill]:
    """Without a `fill_id`, a row is the order's whole answer, and closes its rest."""
    order = book.orders.get(str(record.cells.get("order_id")))
    if order is None:
        raise ValueError(f"there is no recent order {record.cells.get('order_id')!r}")
    column = _CAPACITY_PRICE if order.product else _ENERGY_PRICE
    p_kw, price = record.cells.get("p_kw"), record.cells.get(column)
    if not isinstance(p_kw, float) or p_kw < 0:
        raise ValueError("p_kw must be the amount filled, 0 or more")
    if p_kw == 0:
        return [order.closing_fill()]
    if not isinstance(price, float) or abs(price) > _PRICE_LIMIT_EUR_PER_MWH:
        raise ValueError(f"{column} must be a number within ±{_PRICE_LIMIT_EUR_PER_MWH}")
    part = record.cells.get("fill_id")
    fill = Fill(
        f"{order.id}/{part}" if part else order.id,
        order.id,
        Decimal(str(p_kw)).copy_sign(order.p_kw),
        Decimal(str(price)),
    )
    return [fill] if part or fill.p_kw == order.p_kw else [fill, order.closing_fill()]
