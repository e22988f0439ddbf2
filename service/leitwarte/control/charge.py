"""Each battery's charge: as measured, and carried forward by its power where it is not."""

from collections.abc import Mapping
from datetime import datetime

from leitwarte.control.arbiter import clamp
from leitwarte.model.readings import Snapshot
from leitwarte.model.site import Site


class Charges:
    def __init__(self, site: Site, last_known: Mapping[str, float]) -> None:
        self._batteries = [store for asset in site.assets.values() if (store := asset.storage)]
        self._soc = {each.id: last_known.get(each.id, each.soc) for each in self._batteries}
        self._stale_after_s = site.site.stale_after_s
        self._measured: dict[str, datetime] = {}

    def update(
        self, snapshot: Snapshot, step_s: float, power_kw: Mapping[str, float]
    ) -> dict[str, float]:
        """`power_kw` is what each has done since the last call, as far as that is known."""
        for battery in self._batteries:
            reading = snapshot.readings.get(battery.id)
            if reading and reading.soc is not None:
                self._soc[battery.id], self._measured[battery.id] = reading.soc, snapshot.time
                continue
            p_kw = power_kw.get(battery.id, 0.0)
            losses = 1 / battery.discharge_efficiency if p_kw > 0 else battery.charge_efficiency
            drawn = p_kw * losses * step_s / 3600 / battery.capacity_kwh
            self._soc[battery.id] = clamp(self._soc[battery.id] - drawn, 0.0, 1.0)
        return dict(self._soc)

    def estimated(self, snapshot: Snapshot) -> frozenset[str]:
        """Batteries that report, but have not given their charge for a while."""
        return frozenset(
            key
            for key in self._soc.keys() & snapshot.readings.keys()
            if key not in self._measured
            or (snapshot.time - self._measured[key]).total_seconds() > self._stale_after_s
        )
