"""Asks the site's feeds when something is missing or due for a refresh."""

from datetime import datetime, timedelta

import numpy as np

from leitwarte.features.forecasts.series import SeriesStore
from leitwarte.features.forecasts.sources import as_series, open_feeds
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.errors import BAD_INPUT
from leitwarte.kernel.threads import Threads
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import Slots, local_day, local_moment, slot_start

ASK_AGAIN_S = 600  # while something that should be there is missing; providers ask for restraint


class SeriesFeed:
    """One series' sources. Each series is polled on its own, so a slow one delays no other."""

    def __init__(
        self, site: Site, name: str, clock: Clock, store: SeriesStore, alarms: Alarms
    ) -> None:
        self._site, self._clock, self._store, self._alarms = site, clock, store, alarms
        self._name, self._chains = name, open_feeds(site, name)
        self._thread = Threads(f"feed {name}", 1, expendable=True)

    async def poll(self) -> None:
        now = self._clock.now()
        today = local_day(now, self._site.zone)
        start = Slots.of_day(today, self._site.zone).start
        end = Slots.of_day(today + timedelta(days=1), self._site.zone).end
        name = self._name
        for key, chain in self._chains.items():
            # Only a source that has failed is asked sooner, at the pace of its own back-off.
            pause_s = self._pause_s(key, name, now)
            elapsed_s = self._clock.elapsed_s()
            result = await self._thread.run(chain.fetch, start, end, elapsed_s, pause_s)
            faults = list(result.faults)
            try:
                if result.data is not None:
                    await self._store.arrive(key, as_series(name, result.data), result.source or "")
            except BAD_INPUT as error:
                faults.append(str(error))
            self._alarms.report(f"feed:{key}", "; ".join(faults) or None)
        self._report_late_prices(now)

    def _pause_s(self, key: str, name: str, now: datetime) -> float:
        zone = self._site.zone
        wanted = local_day(now, zone)
        auction_closed = now >= local_moment(wanted, self._site.market.day_ahead_gate, zone)
        if name != "day_ahead" or auction_closed:
            wanted += timedelta(days=1)
        refresh_s = self._site.series[name].refresh_minutes * 60
        slots = Slots.between(slot_start(now), Slots.of_day(wanted, zone).end)
        known = self._store.current.get(key, Series.empty()).slot_means(slots)
        return min(refresh_s, ASK_AGAIN_S) if np.isnan(known).any() else refresh_s

    def _report_late_prices(self, now: datetime) -> None:
        if "day_ahead" not in self._chains:
            return
        zone, due = self._site.zone, self._site.series["day_ahead"].published_by
        day = local_day(now, zone)
        if now >= local_moment(day, due, zone):
            day += timedelta(days=1)
        slots = Slots.of_day(day, zone)
        prices = self._store.current.get("day_ahead", Series.empty()).slot_means(slots)
        late = f"the day-ahead prices for {day} are late: they were due at {due:%H:%M}"
        self._alarms.report("late-prices", late if np.isnan(prices).any() else None)
