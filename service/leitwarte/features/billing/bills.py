"""From a contract file to its bill."""

from collections.abc import Collection
from contextlib import closing
from datetime import date, datetime
from pathlib import Path

from leitwarte.billing.contract import Contract
from leitwarte.billing.contract_file import parse_contract
from leitwarte.billing.invoices import Bill, make_bill, month_of
from leitwarte.billing.metering import MeterData
from leitwarte.features.billing.meter_files import read_meter_files
from leitwarte.features.billing.meter_history import HistoryMeter
from leitwarte.kernel import loading
from leitwarte.kernel.history import influx_settings
from leitwarte.model.errors import InputError
from leitwarte.model.slots import Slots, local_day, slot_start
from leitwarte_adapters.history import HistoryUnavailableError, open_reader

_MOST_YEARS = 25


def load_contract(path: Path) -> Contract:
    return parse_contract(loading.read_toml(path), path)


def bill_contract(
    contract: Contract, now: datetime, first_day: date | None = None, last_day: date | None = None
) -> Bill:
    """Without days, bill all that the files cover or, if there are none, the month so far."""
    meters = read_meter_files(contract)
    slots = _period(contract, meters.values(), now, first_day, last_day)
    if any(connection.meter for connection in contract.connections):
        meters |= _read_history(contract, slots)
    bill = make_bill(contract, slots, meters)
    if not any(data.is_known.any() or data.findings for data in bill.meters.values()):
        notes = [f"{key}: {note}" for key, data in meters.items() for note in data.notes]
        cause = f"there is no meter data for any quarter-hour {_span(slots, contract)}"
        raise InputError(f"{contract.path}: {cause}", *notes)
    return bill


def _period(
    contract: Contract,
    meters: Collection[MeterData],
    now: datetime,
    first_day: date | None,
    last_day: date | None,
) -> Slots:
    zone = contract.zone
    month = month_of(last_day or local_day(now, zone), zone)
    start = min((data.slots.start for data in meters), default=month.start)
    end = max((data.slots.end for data in meters), default=month.end)
    if first_day:
        start = Slots.of_day(first_day, zone).start
    if last_day:
        end = Slots.of_day(last_day, zone).end
    if any(connection.meter for connection in contract.connections):
        end = min(end, slot_start(now))
    slots = Slots.between(start, end)
    if slots.count <= 0:
        raise InputError(f"{contract.path}: there is nothing to bill {_span(slots, contract)}")
    if (end - start).days > _MOST_YEARS * 366:
        cause = f"a bill {_span(slots, contract)} exceeds the limit of {_MOST_YEARS} years"
        raise InputError(f"{contract.path}: {cause}")
    return slots


def _read_history(contract: Contract, slots: Slots) -> dict[str, MeterData]:
    """The history is only read, so the site's daemon may be running."""
    if contract.site is None:
        raise InputError(f'{contract.path}: site: is required for a meter, as site = "site.toml"')
    site = loading.load_site(contract.site, with_connections=False)
    try:
        with closing(open_reader(site.name, site.site.state_dir, influx_settings(site))) as history:
            return {
                each.id: HistoryMeter(contract, each, site, history.read).read(slots)
                for each in contract.connections
                if each.meter
            }
    except HistoryUnavailableError as error:
        raise InputError(f"{contract.path}: site: {error}") from None


def _span(slots: Slots, contract: Contract) -> str:
    start, end = (moment.astimezone(contract.zone) for moment in (slots.start, slots.end))
    return f"from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
