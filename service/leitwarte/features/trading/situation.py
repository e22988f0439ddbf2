"""What planning needs to know of the running fleet, and when that calls for a new plan."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from leitwarte.control.metering import SlotMeter, is_dark
from leitwarte.features.trading.calls import CallService
from leitwarte.features.trading.trader import Trader
from leitwarte.kernel.clock import Clock
from leitwarte.model.limits import PowerLimit
from leitwarte.model.plan import Plan
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Override
from leitwarte.model.site import Site
from leitwarte.planning.fleet import STUCK_FOR, Situation

LARGE_DEVIATION = 0.1  # of the planned assets' summed rating
DERATED = 0.9  # of an asset's rating
CALM_S = 300  # between plans for the weather; tracking bridges the time
BEYOND_ANY_PLAN = timedelta(days=7)


class SituationWatch:
    def __init__(
        self,
        site: Site,
        clock: Clock,
        meter: SlotMeter,
        trader: Trader,
        calls: CallService,
        limits: Callable[[], Sequence[PowerLimit]],
    ) -> None:
        self._site, self._meter, self._trader = site, meter, trader
        self.calls, self._limits = calls, limits
        started_s = clock.elapsed_s()
        self._warm_at_s = started_s + site.site.stale_after_s
        self._calm_until_s = started_s
        self._fleet = FleetState(clock.now())
        self._overrides: Mapping[str, Override] = {}
        self._expected_kw: Mapping[str, float] = {}
        self._dispatchable = [key for key in site.planned_assets if key not in site.renewables]
        self._known: dict[str, object] = {}
        self._silent_since: dict[str, datetime] = {}
        self.warm = False
        """Whether every asset has reported, or has had its time to. Nothing is traded before."""

    def news(
        self,
        fleet: FleetState,
        overrides: Mapping[str, Override],
        expected_kw: Mapping[str, float],
        followed: tuple[Plan, int] | None,
        elapsed_s: float,
    ) -> list[str]:
        """Take in one cycle's state, and name what in it calls for a new plan."""
        self._fleet, self._overrides, self._expected_kw = fleet, overrides, expected_kw
        unheard = self._site.planned_assets.keys() - fleet.p_kw.keys() - fleet.out_of_service
        if not self.warm and unheard and elapsed_s < self._warm_at_s:
            return []
        self._silent_since = {
            key: self._silent_since.get(key, fleet.time) for key in unheard if not self._asleep(key)
        }
        known: dict[str, object] = {
            "outage or return": (
                set(self._silent_since),
                set(fleet.disobedient),
                self._derated(fleet),
            ),
            "out of service or back": fleet.out_of_service,
            "override": {override.id for override in overrides.values()},
        }
        news = [reason for reason, state in known.items() if state != self._known.get(reason)]
        if not self.warm:
            news = ["start"]
        self.warm, self._known = True, known
        if followed and elapsed_s >= self._calm_until_s and self._far_off(fleet, *followed):
            self._calm_until_s = elapsed_s + CALM_S
            news.append("large deviation")
        return news

    def situation(self, now: datetime) -> Situation:
        fleet = replace(self._fleet, time=now)
        stuck = fleet.disobedient.keys() & fleet.p_kw.keys()
        held = {key: (override.p_kw, override.end) for key, override in self._overrides.items()}
        held |= {key: (fleet.p_kw[key], now + STUCK_FOR) for key in stuck}
        held |= dict.fromkeys(fleet.out_of_service, (0.0, now + BEYOND_ANY_PLAN))
        return Situation(
            fleet,
            absent={
                key: now + max(STUCK_FOR, 2 * (now - since))
                for key, since in self._silent_since.items()
            },
            held=held,
            soc=fleet.soc,
            initial_kw=fleet.p_kw,
            load_kw={start: dict(slot.load_kw) for start, slot in self._meter.slots.items()},
            expected_kw=self._expected_kw,
            limits=self._limits(),
            awards=self._trader.book.promised(now),
            calls=self.calls.for_planning(),
        )

    def _asleep(self, key: str) -> bool:
        """Inverters switch off at dusk. That is no reason to buy back the next day's sun."""
        return is_dark(self._site.assets[key], self._expected_kw)

    def _derated(self, fleet: FleetState) -> dict[str, int]:
        """Dispatchable assets that can give less than usual, in fifths of their rating."""
        shares = (
            (key, fleet.available_kw[key] / self._site.assets[key].rated_kw)
            for key in self._dispatchable
            if key in fleet.available_kw
        )
        return {key: round(5 * share) for key, share in shares if share < DERATED}

    def _far_off(self, fleet: FleetState, plan: Plan, slot: int) -> bool:
        measured_kw = np.array([fleet.available_kw.get(key, np.nan) for key in plan.asset_ids])
        deviation_kw = np.nansum(measured_kw - plan.available_kw[:, slot])
        return bool(abs(deviation_kw) > LARGE_DEVIATION * self._site.planned_kw)


def after(situation: Situation, plan: Plan | None) -> Situation:
    """The situation in which `plan` leaves the next day."""
    if plan is None:
        return situation
    counted = [(key, row) for key, row in plan.rows.items() if key not in plan.absent]
    soc, p_kw = plan.soc[:, -1].tolist(), plan.p_kw[:, -1].tolist()
    return replace(
        situation,
        soc={**situation.soc, **{key: soc[row] for key, row in counted if not np.isnan(soc[row])}},
        initial_kw={key: p_kw[row] for key, row in counted},
    )
