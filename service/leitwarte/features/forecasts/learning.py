"""Combines providers' forecasts, and learns from what the plants then give."""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from leitwarte.features.forecasts.records import ForecastRecords
from leitwarte.features.forecasts.series import KEEPS, SeriesStore
from leitwarte.forecast.combination import Combination
from leitwarte.forecast.firm import RELIABILITIES_PERCENT, firm_key, firm_share
from leitwarte.forecast.groups import PlantGroup
from leitwarte.forecast.outcomes import OutcomeMeter
from leitwarte.forecast.track_record import refit_day
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.kernel.threads import LEDGER_THREAD, SERIES_THREADS
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import Slots, local_day, local_moment, slot_start

HORIZON = timedelta(days=16)
START_UP_S = 30  # for the first deliveries to come in
_FAULTS_SHOWN = 5


@dataclass
class _Learner:
    group: PlantGroup
    meter: OutcomeMeter
    records: ForecastRecords
    combination: Combination
    firm_shares: dict[float, float] = field(default_factory=dict)
    """By reliability, where there is enough history."""


class Forecasts:
    """All that it has learnt follows from the ledger's records, so a restart loses nothing."""

    def __init__(
        self,
        site: Site,
        clock: Clock,
        ledger: Ledger,
        alarms: Alarms,
        store: SeriesStore,
        on_news: Callable[[str], None],
    ) -> None:
        self._site, self._clock, self._ledger, self._alarms = site, clock, ledger, alarms
        self._store, self._on_news = store, on_news
        groups = [
            PlantGroup(site, name)
            for name, series in site.series.items()
            if series.providers or name in site.users_of
        ]
        self._learners = [
            _Learner(
                group,
                OutcomeMeter(group, site.site.stale_after_s),
                ForecastRecords(group, site.zone, ledger, store.definition),
                Combination.untrained(len(group.settings.providers)),
            )
            for group in groups
        ]
        self._metered = [learner for learner in self._learners if learner.group.plants]
        self._reliabilities = sorted(
            {*RELIABILITIES_PERCENT, site.market.reserve_reliability_percent}
        )
        self._lock = asyncio.Lock()
        self._started_s = clock.elapsed_s()
        self._fitted_on: date | None = None
        self._updated_in: datetime | None = None
        self._delivered = False
        self._providers = {name for group in groups for name in group.settings.providers}
        store.set_derived(self._derive(store.current, clock.now()))

    def observe(self, snapshot: Snapshot, fleet: FleetState, asked_kw: Mapping[str, float]) -> None:
        """Once a cycle, with the setpoints under which the readings were taken."""
        for learner in self._metered:
            learner.meter.observe(snapshot, fleet, asked_kw)

    async def keep_up(self) -> None:
        """The job: it has work once a slot, and after a delivery."""
        if self._delivered or slot_start(self._clock.now()) != self._updated_in:
            before = self._store.current
            await self._update()
            for learner in self._learners:
                name = learner.group.name
                if learner.group.settings.providers and self._differs_from(before, name):
                    self._on_news(f"new {name}")
        if self._providers and self._clock.elapsed_s() - self._started_s >= START_UP_S:
            gaps = self._gaps(self._clock.now())
            faults = await SERIES_THREADS.run(lambda: list(gaps))
            self._alarms.report("forecast", "; ".join(faults[:_FAULTS_SHOWN]) or None)

    def report(self) -> list[dict[str, Any]]:
        """Weights, scores and firm shares of each series. Blocks."""
        return [self._report(learner, self._clock.now()) for learner in self._learners]

    async def on_delivery(self, key: str) -> None:
        """Weather comes plant by plant, so it waits for the job, as do series that stand alone."""
        self._delivered = True
        if key in self._providers:
            await self._update()

    async def _update(self) -> None:
        async with self._lock:
            self._delivered = False
            series, now = self._store.current, self._clock.now()
            await LEDGER_THREAD.run(self._save_outcomes)
            derived = await SERIES_THREADS.run(self._derive, series, now)
            await self._store.put_derived(derived)
            await LEDGER_THREAD.run(self._save_statements, series | derived, now)
            self._updated_in = slot_start(now)

    def _save_outcomes(self) -> None:
        finished = [(learner, learner.meter.finished[:]) for learner in self._metered]
        if any(outcomes for _, outcomes in finished):
            with suppress(LedgerError), self._ledger.transaction() as sql:  # it has its own alarm
                for learner, outcomes in finished:
                    learner.records.add_outcomes(sql, outcomes)
            for learner, outcomes in finished:
                del learner.meter.finished[: len(outcomes)]

    def _save_statements(self, series: Mapping[str, Series], now: datetime) -> None:
        if self._metered:
            with suppress(LedgerError), self._ledger.transaction() as sql:
                for learner in self._metered:
                    learner.records.add_statements(sql, series, now)

    def _derive(self, series: Mapping[str, Series], now: datetime) -> dict[str, Series]:
        self._refit_if_due(now)
        slots = Slots.between(slot_start(now - KEEPS), slot_start(now + HORIZON))
        derived = {}
        for learner in self._learners:
            group = learner.group
            if group.settings.providers:
                derived[group.name] = group.combined(learner.combination, series, slots)
            for reliability, share in learner.firm_shares.items():
                shares = np.full(slots.count, share)
                derived[firm_key(group.name, reliability)] = Series.of_slots(slots, shares)
        return derived

    def _refit_if_due(self, now: datetime) -> None:
        today = local_day(now, self._site.zone)
        if today == self._fitted_on:
            return
        for learner in self._metered:
            record = learner.records.read(now)
            if learner.group.settings.providers:
                learner.combination = record.combination(today)
            shares = {each: record.firm_share(each) for each in self._reliabilities}
            learner.firm_shares = {key: each for key, each in shares.items() if each is not None}
        self._fitted_on = today

    def _differs_from(self, before: Mapping[str, Series], name: str) -> bool:
        slots, empty = self._needed(self._clock.now()), Series.empty()
        old, new = (
            each.get(name, empty).slot_means(slots) for each in (before, self._store.current)
        )
        return not np.array_equal(old, new, equal_nan=True)

    def _needed(self, now: datetime) -> Slots:
        """The rest of today, and from the time of bidding on also tomorrow."""
        zone = self._site.zone
        day = local_day(now, zone)
        if now >= local_moment(day, self._site.market.day_ahead_bid_at, zone):
            day += timedelta(days=1)
        return Slots.between(slot_start(now), Slots.of_day(day, zone).end)

    def _gaps(self, now: datetime) -> Iterator[str]:
        slots, zone = self._needed(now), self._site.zone
        for group in (each.group for each in self._learners if each.group.settings.providers):
            missing = np.isnan(group.providers_kw(self._store.current, slots))
            if (by_all := np.asarray(missing.all(axis=1))).any():
                yield f"series.{group.name}: no provider covers {slots.describe(by_all, zone)}"
            for name, gap in zip(group.settings.providers, missing.T & ~by_all, strict=True):
                if gap.any():
                    span = slots.describe(gap, zone)
                    yield f"series.{group.name}: {name} is missing for {span}, the others stand in"

    def _report(self, learner: _Learner, now: datetime) -> dict[str, Any]:
        group, today = learner.group, local_day(now, self._site.zone)
        providers, combination = group.settings.providers, learner.combination
        scored, scores = learner.records.read(now).scores(today)
        names = (*providers, group.name) if scores else ()
        fitted = bool(providers) and combination.fitted() is not None
        weights = combination.weights(np.ones(len(providers), bool)).tolist() if providers else []
        kinds = {
            user.device_profile for user in self._site.users_of.get(group.name, ()) if user.weather
        }
        return {
            "series": group.name,
            "rated_kw": group.rated_kw,
            "method": "least squares" if fitted else "mean" if providers else "as given",
            "weights": dict(zip(providers, weights, strict=True)),
            "fitted_on": refit_day(today, group.settings.refit).isoformat() if fitted else None,
            "trained_slots": combination.rows,
            "scored_slots": scored,
            "rmse_kw": {name: each.rmse for name, each in zip(names, scores, strict=True)},
            "nrmse_percent": {n: each.nrmse_percent for n, each in zip(names, scores, strict=True)},
            "firm_shares": [
                {
                    "reliability_percent": percent,
                    "share": learner.firm_shares.get(
                        percent, min(firm_share(kind, percent) for kind in kinds)
                    ),
                    "measured": percent in learner.firm_shares,
                }
                for percent in (self._reliabilities if kinds else ())
            ],
        }
