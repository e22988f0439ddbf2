"""Runs the look-ahead beside the cycle, and turns it into violations and limits."""

import asyncio
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from leitwarte.grid.look_ahead import Forecast, InjectionForecast, Watched, look_ahead
from leitwarte.grid.model import GridModel
from leitwarte.grid.plan_limits import breaks, plan_limits
from leitwarte.grid.prospect import Knowledge, prospect_of
from leitwarte.grid.watch import GridWatch
from leitwarte.kernel.clock import Clock
from leitwarte.model.limits import PowerLimit

EVERY_S = 300
_CALM_S = 10  # between look-aheads for moving powers
_MOVED = 0.1  # of all buses' power
_REPLAN_CALM_S = 120


class LookAhead:
    def __init__(
        self,
        watch: GridWatch,
        clock: Clock,
        is_settled: Callable[[datetime], bool],
        request_plan: Callable[[str], None],
    ) -> None:
        self._watch, self._clock = watch, clock
        self._is_settled, self._request_plan = is_settled, request_plan
        self._models: tuple[GridModel, GridModel] | None = None
        """The cycle's model, and the worker thread's copy of it."""
        self._basis: Sequence[object] = ()
        self._injection_kw = np.zeros(0)
        self._ran_s = self._replanned_s = -np.inf
        self.prospect: InjectionForecast | None = None
        self.limits: Sequence[PowerLimit] = ()

    def is_due(self, basis: Sequence[object]) -> bool:
        """`basis` holds whatever a look-ahead rests on, apart from the present powers."""
        waited_s, seen = self._clock.elapsed_s() - self._ran_s, self._watch.seen
        injection_kw = seen.estimate.injection_kva.real if seen else np.zeros(0)
        due = waited_s >= EVERY_S or basis != self._basis
        if not due and waited_s >= _CALM_S:
            moved_kw = np.abs(injection_kw - self._injection_kw).sum()
            due = moved_kw > _MOVED * np.abs(injection_kw).sum()
        if due:
            self._basis, self._injection_kw = basis, injection_kw
            self._ran_s = self._clock.elapsed_s()
        return due

    async def run(self, known: Knowledge) -> None:
        """If it fails, the grid's state is unknown, and the limits stay."""
        watch, model = self._watch, self._watch.model
        watched = [
            Watched(each.id, each.finding.spot, each.finding.contingency, each.start, each.end)
            for each in watch.violations.open.values()
            if each.origin != "reported" and each.kind != "outage"
        ]
        try:
            prospect, forecast = await asyncio.to_thread(self._work, model, known, watched)
        except Exception:
            watch.forecast = None
            raise
        if model is not watch.model:  # there has been a switching, which has started the next
            return
        now, slots, failed = self._clock.now(), forecast.slots, forecast.unsolved
        unjudged = {e.id for e in watched if failed[slots.touching(e.start, e.end)].any()}
        self.prospect, watch.forecast = prospect, forecast
        watch.violations.expect(forecast.findings, forecast.near, unjudged, now)
        watch.violations.judge(now, blind=watch.seen is None)
        self._publish_limits(prospect, forecast)

    def _work(
        self, model: GridModel, known: Knowledge, watched: Sequence[Watched]
    ) -> tuple[InjectionForecast, Forecast]:
        if self._models is None or self._models[0] is not model:
            self._models = model, model.switched({})
        prospect = prospect_of(self._models[1], known)
        return prospect, look_ahead(self._models[1], prospect, watched)

    def _publish_limits(self, prospect: InjectionForecast, forecast: Forecast) -> None:
        model, before = self._watch.model, {limit.id for limit in self.limits}
        settled = np.array([self._is_settled(start) for start in prospect.slots])
        violations = self._watch.violations.open.values()
        self.limits = list(
            plan_limits(model.site, violations, model.placement.bus_of, prospect, forecast, settled)
        )
        lifted = before - {limit.id for limit in self.limits}
        broken = {limit.id for limit in self.limits if breaks(limit, prospect)}
        rested = self._clock.elapsed_s() - self._replanned_s >= _REPLAN_CALM_S
        if lifted or broken - before or (broken and rested):
            self._replanned_s = self._clock.elapsed_s()
            self._request_plan("grid limits")
