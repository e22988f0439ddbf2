"""What the meters show of the coupling point and of each provider, and its sums over time."""

from collections.abc import Iterator, Mapping
from datetime import datetime

import numpy as np

from leitwarte.features.reactive.setup import Setup
from leitwarte.features.reactive.store import OWN, Admitted, Store
from leitwarte.forecast.plants import reactive_kvar
from leitwarte.grid.observer import Observation
from leitwarte.markets.reactive.band import Quarter
from leitwarte.markets.reactive.curves import Curve
from leitwarte.markets.reactive.scene import Scene
from leitwarte.markets.reactive.settlement import Tally
from leitwarte.model.errors import InputError
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.slots import SLOT, slot_start


class Gauges:
    """Power towards the level above is positive. What is silent or not believed is absent.

    A reading replaces the attributes, so a shallow copy holds still for another thread.
    """

    def __init__(self, setup: Setup, store: Store, now: datetime) -> None:
        self._setup, self._store, self.time = setup, store, now
        self._own = {key: Admitted(bid, now) for key, bid in setup.asset_bids.items()}
        self.seen: Observation | None = None
        self.coupling_kva: complex | None = None
        self.metered_kvar: dict[str, float] = {}
        self.effect_kvar = 0.0
        """What those who have a setpoint give beyond what they would without the market."""
        self._p_kw: Mapping[str, float] = {}
        self._halted: frozenset[str] = frozenset()

    def offers(self, slot: datetime) -> dict[str, Admitted]:
        """Those of the sellers, and the standing ones of the site's assets."""
        sellers = self._setup.sellers
        return self._own | {k: o for k, o in self._store.offers.at(slot).items() if k in sellers}

    def read(
        self,
        snapshot: Snapshot,
        fleet: FleetState,
        seen: Observation | None,
        ordered_kvar: Mapping[str, float | None],
    ) -> None:
        """`ordered_kvar` has stood since the last reading."""
        spans = list(self._spans(snapshot.time))
        for slot, hours in spans if self.coupling_kva is not None else ():
            quarter = self._store.quarters.slots.setdefault(slot, {}).setdefault(OWN, Quarter())
            quarter.add(self.coupling_kva or 0j, self.effect_kvar, hours)
        self.time, self.seen, self._p_kw = snapshot.time, seen, fleet.p_kw
        self._halted = fleet.halted
        self._read_meters(snapshot)
        for slot, hours in spans:
            offers = self.offers(slot)
            settled = self._store.payments.at(slot)  # only if the clock has been set back
            for key in ordered_kvar.keys() & offers.keys() - settled.keys():
                tally = self._store.tallies.slots.setdefault(slot, {}).setdefault(key, Tally())
                offer, metered_kvar = offers[key], self.metered_kvar.get(key)
                tally.add(offer.curve, offer.base_kvar, ordered_kvar[key], metered_kvar, hours)
        offers = self.offers(slot_start(self.time))
        self.effect_kvar = sum(
            self.metered_kvar[key] - self._resting_kvar(key, offers[key])
            for key in ordered_kvar.keys() & offers.keys() & self.metered_kvar.keys()
        )

    @property
    def doubt(self) -> str | None:
        """Why nothing may be calculated from these readings."""
        if self.seen is None:
            return "the grid's state is not known"
        if self.coupling_kva is None:
            return "the coupling point's meters are silent, lack a power, or are not believed"
        return "no voltage is measured" if self.seen.estimate.assumed_voltage else None

    def usable(self, slot: datetime) -> dict[str, Curve]:
        """The curves of those who are metered and supplied, as far as they can deliver now."""
        assert self.seen is not None
        curves, supplied, bus_of = {}, self.seen.model.network.supplied, self._bus_of()
        for key, offer in self.offers(slot).items():
            if key in self.metered_kvar and key in bus_of and supplied[bus_of[key]]:
                curve: Curve | None = offer.curve
                if key in self._own:
                    curve = self._setup.capable(key, offer.curve, self._p_kw[key])
                if curve and key not in self._halted:
                    curves[key] = curve
        return curves

    def scene(self, slot: datetime, curves: Mapping[str, Curve]) -> Scene:
        assert self.seen is not None and self.coupling_kva is not None
        base_kvar = {key: offer.base_kvar for key, offer in self.offers(slot).items()}
        return Scene(
            self.seen, self.coupling_kva.imag, self._bus_of(), self.metered_kvar, base_kvar, curves
        )

    def _bus_of(self) -> dict[str, int]:
        assert self.seen is not None
        bus_of = dict(self.seen.model.placement.bus_of)
        for key, seller in self._setup.sellers.items():
            try:
                bus_of[key] = self.seen.model.network.bus_position(seller.bus)
            except InputError:  # a model that was uploaded since may lack the bus
                continue
        return bus_of

    def _read_meters(self, snapshot: Snapshot) -> None:
        signs, doubted = self._setup.signs, self.seen.estimate.rejected if self.seen else {}
        p_kw, q_kvar = {}, {}
        for name in signs.keys() & snapshot.meters.keys() - doubted.keys():
            reading = snapshot.meters[name]
            if reading.q_kvar is not None:
                q_kvar[name] = signs[name] * reading.q_kvar
            if reading.p_kw is not None:
                p_kw[name] = signs[name] * reading.p_kw
        own, self.coupling_kva = self._setup.settings.meters, None
        if all(name in p_kw and name in q_kvar for name in own):
            self.coupling_kva = sum((complex(p_kw[name], q_kvar[name]) for name in own), 0j)
        sellers = self._setup.sellers.items()
        self.metered_kvar = {key: q_kvar[s.meter] for key, s in sellers if s.meter in q_kvar}
        for key in self._own.keys() & self._p_kw.keys() & snapshot.readings.keys():
            if (asset_kvar := snapshot.readings[key].q_kvar) is not None:
                self.metered_kvar[key] = asset_kvar

    def _resting_kvar(self, key: str, offer: Admitted) -> float:
        asset = self._setup.site.assets.get(key)
        if asset is None or asset.q_mode is None:
            return offer.base_kvar
        p_kw, rated_kw = np.array([self._p_kw[key]]), np.array([asset.rated_kw])
        return float(reactive_kvar(asset.q_mode, p_kw, rated_kw)[0])

    def _spans(self, now: datetime) -> Iterator[tuple[datetime, float]]:
        """The time since the last reading, by slot and in hours. None of it after a long pause."""
        site, start = self._setup.site.site, self.time
        if (now - start).total_seconds() > max(site.stale_after_s, 2 * site.cycle_s):
            return
        while start < now:
            end = min(now, slot_start(start) + SLOT)
            yield slot_start(start), (end - start).total_seconds() / 3600
            start = end
