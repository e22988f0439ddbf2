"""Takes in the site's series from files, feeds and messages, and keeps its forecasts current."""

from collections.abc import Mapping
from datetime import datetime

from leitwarte.features.forecasts.feeds import SeriesFeed
from leitwarte.features.forecasts.learning import Forecasts
from leitwarte.features.forecasts.series import SeriesStore
from leitwarte.forecast.outlook import Expectations
from leitwarte.kernel.cycle import Cycle
from leitwarte.kernel.feature import Services
from leitwarte.kernel.jobs import every
from leitwarte.kernel.parts import LivePart


class Forecasting(LivePart):
    def __init__(self, services: Services) -> None:
        site, clock, alarms, jobs = services.site, services.clock, services.alarms, services.jobs
        self._setpoints, self._expectations = services.setpoints, Expectations(site)
        self.series = SeriesStore(
            site, clock, services.ledger, alarms, on_news=services.request_plan, derive=self._derive
        )
        self.forecasts = Forecasts(
            site, clock, services.ledger, alarms, self.series, on_news=services.request_plan
        )
        receive = services.inbox.open("series", self.series.take_message, is_urgent=False)
        services.bus.listen_for_series(receive)
        jobs.add("series files", self.series.watch_files, every(1))
        for name in (name for name, settings in site.series.items() if settings.feed):
            feed = SeriesFeed(site, name, clock, self.series, alarms)
            jobs.add(f"feed {name}", feed.poll, every(30))
        jobs.add("forecasts", self.forecasts.keep_up, every(15))

    async def begin(self) -> None:
        await self.series.watch_files(wait_until_settled=False)

    def expected_kw(self, now: datetime) -> Mapping[str, float]:
        return self._expectations.at(now, self.series.current)

    def observe(self, cycle: Cycle) -> None:
        self.forecasts.observe(cycle.snapshot, cycle.fleet, self._setpoints.asked_kw)

    async def _derive(self, key: str) -> None:
        await self.forecasts.on_delivery(key)
