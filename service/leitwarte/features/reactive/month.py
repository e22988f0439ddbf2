"""The month so far: the bill with and without the market, and what the market has cost."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from leitwarte.billing.contract import Contract, midnight_index
from leitwarte.billing.invoices import Bill, make_bill, month_of
from leitwarte.features.billing.public import MonthSoFar, ReadHistory
from leitwarte.features.reactive.setup import Setup
from leitwarte.features.reactive.store import OWN, Store
from leitwarte.markets.reactive.band import MonthBefore
from leitwarte.markets.reactive.settlement import Statement
from leitwarte.model.slots import SLOT, Slots, local_day, slot_start


class Month(NamedTuple):
    slots: Slots
    paid_eur: Decimal
    received_eur: Decimal
    bill: Bill | None = None
    uncontrolled: Bill | None = None
    """An estimate: the metered energies, less what the providers gave beyond their base cases."""


class Bookkeeper:
    def __init__(self, setup: Setup, store: Store, read: ReadHistory) -> None:
        self._store, contract = store, setup.contract
        self._zone = contract.zone if contract else setup.site.zone
        self._bills = MonthSoFar(contract, setup.site, read) if contract else None

    def month(self, now: datetime) -> Month:
        """Blocks, and may raise `HistoryUnavailableError`."""
        start = month_of(local_day(now, self._zone), self._zone).start
        slots, store = Slots.between(start, slot_start(now)), self._store
        sums = (_sum(each.between(start, slots.end)) for each in (store.payments, store.receipts))
        month = Month(slots, next(sums), next(sums))
        if self._bills is None:
            return month
        bill, effect_kvarh = self._bills.bill(now), np.zeros(slots.count)
        for slot, _, quarter in store.quarters.between(start, slots.end):
            effect_kvarh[slots.index(slot)] = quarter.effect_kvarh
        # A group is billed by its sum, so one connection can carry it all. Bills count import.
        key, data = next(iter(bill.meters.items()))
        meters = {**bill.meters, key: replace(data, q_kvarh=data.q_kvarh + effect_kvarh)}
        return month._replace(bill=bill, uncontrolled=make_bill(bill.contract, slots, meters))


def month_before(contract: Contract, store: Store, slot: datetime) -> MonthBefore:
    """From the desk's own sums, over the part of the month that has the slot's tariff. Blocks."""
    zone, (group,) = contract.zone, contract.groups
    tariff, month = contract.terms(group, slot).tariff, month_of(local_day(slot, zone), zone)
    start = month.start + midnight_index(tariff.valid_from, month, zone) * SLOT
    ends = [each.valid_from for each in contract.tariffs if each.valid_from > tariff.valid_from]
    count = min((midnight_index(day, month, zone) for day in ends), default=month.count)
    quarters = {at: quarter for at, _, quarter in store.quarters.between(start, slot)}
    if slot > start and (latest := store.quarters.at(slot - SLOT).get(OWN)):
        quarters[slot - SLOT] = latest  # the ledger lacks its last seconds
    priced = ((contract.terms(group, at), quarter) for at, quarter in quarters.items())
    return MonthBefore.of(priced, count - (slot - month.start) // SLOT)


def _sum(records: Iterable[tuple[datetime, str, Statement]]) -> Decimal:
    return sum((statement.amount_eur for _, _, statement in records), Decimal(0))
