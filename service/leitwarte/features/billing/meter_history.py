"""A connection's meter data from the readings in a site's history."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

import numpy as np

from leitwarte.billing.contract import Connection, Contract
from leitwarte.billing.invoices import Bill, make_bill, month_of
from leitwarte.billing.metering import MeterData, held_energies, runs, within
from leitwarte.model.errors import InputError
from leitwarte.model.site import Site
from leitwarte.model.site_file import nearest
from leitwarte.model.slots import SLOT, Slots, local_day, slot_start
from leitwarte_adapters.history.points import Row

ReadHistory = Callable[[str, str, datetime, datetime], list[Row]]
"""The `read` of a `History` or of a `HistoryReader`."""

_SLOTS_PER_READ = 96
_MOST_KW = 4e8  # a reading beyond it is a device's way to say "no value"


class HistoryMeter:
    """Remembers the quarter-hours that it has found, and asks the history only for the rest."""

    def __init__(
        self, contract: Contract, connection: Connection, site: Site, read: ReadHistory
    ) -> None:
        name = connection.meter or ""
        if name not in site.meters:
            cause = f"the site {site.name} has no meter {name!r}{nearest(name, site.meters)}"
            raise InputError(
                f"{contract.path}: connections[{connection.id}].meter: "
                + (cause if name else "is required to bill from the history")
            )
        self._name, self._read = name, read
        self._hold_s = connection.hold_s or min(site.site.stale_after_s, SLOT.total_seconds())
        # Flow into a transformer from its lower side leaves the user's grid.
        is_below = (site.meters[name].element or "").endswith((":lv", ":mv"))
        positive = connection.positive or ("export" if is_below else "import")
        self._sign = 1 if positive == "import" else -1
        self._settled: MeterData | None = None

    def read(self, slots: Slots) -> MeterData:
        nothing = MeterData(slots, *np.full((2, slots.count), np.nan))
        known = (self._settled or nothing).over(slots)
        data = replace(known, p_kwh=known.p_kwh.copy(), q_kvarh=known.q_kvarh.copy())
        for run in runs(~data.is_known, slots):
            for first in range(0, run.count, _SLOTS_PER_READ):
                count = min(_SLOTS_PER_READ, run.count - first)
                self._fill(data, Slots(run.start + first * SLOT, count))
        # The last quarter-hour's readings may still be on their way into the history.
        self._settled = data.over(Slots(slots.start, max(slots.count - 1, 0)))
        note = (
            f"The energies are summed from the readings of the meter {self._name}, each held for "
            f"at most {self._hold_s:g} s (hold_s). They estimate what a billing meter counts."
        )
        return replace(data, notes=(note,))

    def _fill(self, data: MeterData, part: Slots) -> None:
        rows = self._read("meter", self._name, part.start - SLOT, part.end)
        times_s = np.array([time.timestamp() for time, _ in rows])
        for field, energies in (("p_kw", data.p_kwh), ("q_kvar", data.q_kvarh)):
            powers = np.array([fields.get(field, np.nan) for _, fields in rows], np.float64)
            powers[np.abs(powers) > _MOST_KW] = np.nan
            found = held_energies(times_s, powers, part, self._hold_s)
            energies[within(part, data.slots)] = self._sign * found


class MonthSoFar:
    """The running month's bill from a site's history. Calls after the first are cheap.

    `bill` blocks on the history and may raise `HistoryUnavailableError`; call it in a thread.
    """

    def __init__(self, contract: Contract, site: Site, read: ReadHistory) -> None:
        self._contract = contract
        self._meters = {
            each.id: HistoryMeter(contract, each, site, read) for each in contract.connections
        }

    def bill(self, now: datetime) -> Bill:
        """Up to the last full quarter-hour. In a month's first one, there is no invoice yet."""
        zone = self._contract.zone
        slots = Slots.between(month_of(local_day(now, zone), zone).start, slot_start(now))
        meters = {key: meter.read(slots) for key, meter in self._meters.items()}
        return make_bill(self._contract, slots, meters)
