"""Keeps awarded reserve free on the assets, and moves them when it is called."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from leitwarte.control.arbiter import Arbiter, clamp
from leitwarte.control.limits import device_range_kw
from leitwarte.model.assets import Asset
from leitwarte.model.authority import Authority
from leitwarte.model.capabilities import NOTHING_KW, CallOrder
from leitwarte.model.market import ReserveRules, Rules
from leitwarte.model.plan import Plan
from leitwarte.model.readings import FleetState
from leitwarte.model.reserve import LEGS, PRODUCT_OF, Leg
from leitwarte.model.setpoints import Claim
from leitwarte.model.site import Site

NOMINAL_HZ = 50.0
DEADBAND_HZ = 0.01
FULL_AT_HZ = 0.2
LEAST_CHARGE = 0.5  # of the charge that a battery should hold: with less, others step in

HELD, CALLED = "reserve held", "reserve called"


def fcr_share(hz: float) -> float:
    """How much of the FCR the frequency calls, from -1 to 1. Positive is more injection."""
    deviation_hz = round(NOMINAL_HZ - hz, 6)
    return 0.0 if abs(deviation_hz) <= DEADBAND_HZ else clamp(deviation_hz / FULL_AT_HZ, -1, 1)


@dataclass(slots=True)
class _Holder:
    """An asset's range, of which each leg that it holds takes a part. Signs are directions."""

    asset: Asset
    edge_kw: dict[int, float]
    planned_kw: float
    stored_kwh: dict[int, float] | None
    """What a battery can still give and take at its connection."""
    held_kw: dict[int, float] = field(default_factory=lambda: {1: 0.0, -1: 0.0})
    kept_kwh: dict[int, float] = field(default_factory=lambda: {1: 0.0, -1: 0.0})
    called_kw: float = 0.0

    def room_kw(self, sign: int, rules: ReserveRules, is_fcr: bool, needs_charge: bool) -> float:
        room_kw = self.edge_kw[1] - self.edge_kw[-1] - sum(self.held_kw.values())
        reach_kw = self.asset.reserve_reach_kw(rules.activation_s, is_fcr)
        room_kw = min(room_kw, reach_kw - self.held_kw[sign])
        if self.stored_kwh is not None:
            # It may stop what it is planned to do, but is not made to run the other way first.
            way_kw = sign * self.edge_kw[sign] + max(-sign * self.planned_kw, 0.0)
            room_kw = min(room_kw, way_kw - self.held_kw[sign])
            if needs_charge:
                spare_kwh = self.stored_kwh[sign] / LEAST_CHARGE - self.kept_kwh[sign]
                room_kw = min(room_kw, spare_kwh * 60 / rules.hold_minutes)
        return max(room_kw, 0.0)

    def free_range_kw(self, lasting_h: float) -> tuple[float, float]:
        """Where it may be while nothing is called."""
        low_kw = self.edge_kw[-1] + self.held_kw[-1]
        high_kw = max(self.edge_kw[1] - self.held_kw[1], low_kw)
        if self.stored_kwh is None:
            return low_kw, high_kw
        take_kw, give_kw = (
            sign * max(self.stored_kwh[sign] - self.kept_kwh[sign], 0.0) / lasting_h
            for sign in (-1, 1)
        )
        return clamp(take_kw, low_kw, high_kw), clamp(give_kw, low_kw, high_kw)


class Holding:
    """One cycle's reserve: on the assets that the plan chose, and on others where those fail."""

    def __init__(
        self,
        site: Site,
        rules: Rules,
        followed: tuple[Plan, int] | None,
        fleet: FleetState,
        arbiter: Arbiter,
    ) -> None:
        self._site, self._rules, self._followed = site, rules, followed
        self._fleet, self._arbiter = fleet, arbiter
        self._lasting_h = max(site.site.cycle_s, 10) / 3600
        self._seen: dict[str, _Holder] = {}
        self.held_kw: dict[Leg, dict[str, float]] = defaultdict(dict)
        self.short_kw: dict[Leg, float] = {}
        self.offsets_kw: dict[str, float] = {}
        """How far calls move each asset from its baseline."""
        self.baseline_kw: dict[str, float] = {}
        """Where each holder would be without a call, unless tracking moves it."""

    def hold(self, awarded_kw: Mapping[Leg, float], called_kw: Mapping[Leg, float]) -> None:
        """All that is planned comes first, so that no stand-in takes the room of a planned leg."""
        short_kw = {leg: awarded_kw[leg] for leg in LEGS if leg in awarded_kw}
        for is_planned in (True, False):
            for leg in short_kw:
                for key, most_kw in self._planned(leg) if is_planned else self._stand_ins(leg):
                    if short_kw[leg] < NOTHING_KW:
                        break
                    wanted_kw, called = min(short_kw[leg], most_kw), called_kw.get(leg, 0.0) > 0
                    short_kw[leg] -= self._give(key, leg, wanted_kw, is_planned, called)
        self.short_kw = {leg: kw for leg, kw in short_kw.items() if kw >= NOTHING_KW}
        for leg, asked_kw in called_kw.items():
            if asked_kw and (total_kw := sum(self.held_kw[leg].values())):
                share = _sign(leg) * min(asked_kw / total_kw, 1.0)
                for key, held_kw in self.held_kw[leg].items():
                    self._seen[key].called_kw += share * held_kw

    def claims(self, authority: Authority) -> Iterator[Claim]:
        """Each holder's free range, shifted by what is called of it."""
        for key, holder in self._seen.items():
            if not any(holder.held_kw.values()):
                continue
            low_kw, high_kw = holder.free_range_kw(self._lasting_h)
            baseline_kw = self.baseline_kw[key] = clamp(holder.planned_kw, low_kw, high_kw)
            if called_kw := holder.called_kw:
                self.offsets_kw[key] = called_kw
            runs_free = key in self._site.renewables and not holder.held_kw[1] and not called_kw
            if runs_free:
                high_kw = max(holder.asset.range_kw[1], low_kw)
            yield Claim(
                asset_id=key,
                low_kw=low_kw + called_kw,
                high_kw=high_kw + called_kw,
                reason=CALLED if called_kw else HELD,
                authority=authority,
                preferred_kw=baseline_kw + called_kw,
                passive=runs_free,
            )

    def _planned(self, leg: Leg) -> Iterator[tuple[str, float]]:
        if self._followed:
            plan, slot = self._followed
            held_kw = plan.held_kw[leg][:, slot]
            for row in np.flatnonzero(held_kw > NOTHING_KW).tolist():
                yield plan.asset_ids[row], float(held_kw[row])

    def _stand_ins(self, leg: Leg) -> Iterator[tuple[str, float]]:
        """Those that the weather cannot take away come first."""
        for order in CallOrder:
            for key, asset in self._site.planned_assets.items():
                if asset.call_order is order and asset.reserve_products:
                    yield key, np.inf

    def _give(self, key: str, leg: Leg, wanted_kw: float, is_planned: bool, called: bool) -> float:
        """Have an asset hold as much of `wanted_kw` as it can. Returns that much."""
        product, sign = PRODUCT_OF[leg], _sign(leg)
        holder = self._seen.get(key) or self._holder(key)
        if holder is None or product not in holder.asset.reserve_products:
            return 0.0
        rules, is_fcr = self._rules.reserve(product), product == "fcr"
        # Held charge is there to be used: by a call while it lasts, and by FCR all the time.
        spends = called and not is_fcr
        needs_charge = not spends and not (is_fcr and is_planned)
        given_kw = min(wanted_kw, holder.room_kw(sign, rules, is_fcr, needs_charge))
        if given_kw < NOTHING_KW:
            return 0.0
        holder.held_kw[sign] += given_kw
        holder.kept_kwh[sign] += 0.0 if spends else given_kw * rules.hold_minutes / 60
        self.held_kw[leg][key] = self.held_kw[leg].get(key, 0.0) + given_kw
        return given_kw

    def _holder(self, key: str) -> _Holder | None:
        fleet, asset = self._fleet, self._site.planned_assets.get(key)
        if asset is None or not asset.reserve_products:
            return None
        if key not in fleet.p_kw or key in fleet.disobedient:
            return None
        low_kw, high_kw = self._arbiter.range_kw(key)
        stored_kwh = None
        if store := asset.storage:
            soc = fleet.soc.get(key, store.soc)
            stored_kwh = {
                1: max(soc - store.soc_min, 0) * store.capacity_kwh * store.discharge_efficiency,
                -1: max(store.soc_max - soc, 0) * store.capacity_kwh / store.charge_efficiency,
            }
        elif asset.weather:
            high_kw = min(high_kw, fleet.available_kw.get(key, 0.0))
            low_kw = min(low_kw, high_kw)
        else:  # its ramp bounds this cycle's step, not its reserve
            step_low_kw, step_high_kw = device_range_kw(self._site, key, fleet)
            least_kw, most_kw = asset.running_range_kw
            available_kw = fleet.available_kw.get(key, asset.rated_kw)
            if high_kw >= step_high_kw:
                high_kw = min(most_kw, available_kw)
            low_kw = min(max(least_kw, -available_kw) if low_kw <= step_low_kw else low_kw, high_kw)
        holder = _Holder(asset, {1: high_kw, -1: low_kw}, self._planned_kw(asset), stored_kwh)
        return self._seen.setdefault(key, holder)

    def _planned_kw(self, asset: Asset) -> float:
        """PV and wind that the plan does not curtail give all they can."""
        runs_free = asset.id in self._site.renewables
        if self._followed:
            plan, slot = self._followed
            if (row := plan.rows.get(asset.id)) is not None and asset.id not in plan.absent:
                planned_kw = float(plan.p_kw[row, slot])
                if not runs_free or planned_kw < plan.available_kw[row, slot] - NOTHING_KW:
                    return planned_kw
        return asset.rated_kw if runs_free else 0.0


def _sign(leg: Leg) -> int:
    return 1 if leg.endswith("_up") else -1
