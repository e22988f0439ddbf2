"""One day of the demo's site: the real daemon, against simulated devices, over real sockets."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from leitwarte.bench.day_result import day_result
from leitwarte.bench.demo.causes import Causes
from leitwarte.bench.demo.site import write_sites
from leitwarte.bench.demo.story import Story
from leitwarte.bench.staging import Document, staged
from leitwarte.model.fields import Json
from leitwarte.model.market import Gates
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import Slots
from leitwarte_sim.bench.rig import Rig

STEP_S = 60
_USUAL_PORTS = 8080, 1883


@dataclass(frozen=True)
class DemoOptions:
    day: date
    prices: Series | None
    notice: str
    """Where the series come from; the page shows it."""
    intraday: bool = True
    tracking: bool = True


@dataclass
class Demo:
    site: Site
    rig: Rig
    day: date
    url: str
    token: str

    async def play(
        self, seconds: float, on_step: Callable[[float, list[Json]], None]
    ) -> dict[str, Any]:
        """The day in about so many seconds, or as fast as it goes, and its result.

        `on_step` gets the share of the day that is over, and the chapters so far.
        """
        slots, field, api = (
            Slots.of_day(self.day, self.site.zone),
            self.rig.field,
            self.rig.daemon.api,
        )
        steps = int((slots.end - slots.start).total_seconds()) // STEP_S
        began_s, peak_bytes, phase_minutes = time.monotonic(), 0, Counter[str]()
        causes, story = Causes(self.site, self.day, self.rig), Story(self.site, self.day, api)
        await self.rig.step(0)
        for done in range(1, steps + 1):
            now = field.clock.now + timedelta(seconds=STEP_S)
            await causes.stage(now, partial(story.before_forecast, now=now))
            await self.rig.step(STEP_S)
            status = (await api.get("/api/v1/status")).raise_for_status().json()
            phase_minutes[status["grid_phase"]] += STEP_S // 60
            await (story.follow(status, now) if done < steps else story.end(now))
            if done % 60 == 0:
                peak_bytes = max(peak_bytes, self._daemon_bytes())
            on_step(done / steps, story.chapters)
            await asyncio.sleep(began_s + seconds * done / steps - time.monotonic())
        return await day_result(self.site, self.day, self.rig, field.given_kwh) | {
            "grid": {"phase_minutes": dict(phase_minutes), "violation_s": field.violation_s},
            "story": story.chapters,
            "daemon_mb": round(peak_bytes / 1e6),
        }

    def _daemon_bytes(self) -> int:
        assert self.rig.daemon.process is not None
        daemon = psutil.Process(self.rig.daemon.process.pid)
        return sum(each.memory_info().rss for each in (daemon, *daemon.children()))


@asynccontextmanager
async def prepared_demo(options: DemoOptions) -> AsyncIterator[Demo]:
    """The daemon has bid on the eve, and has been started again at midnight."""

    def adjust(document: Document) -> None:
        document["http"]["notice"] = options.notice
        document["market"]["intraday"] = options.intraday
        document["control"]["tracking"] = options.tracking

    with TemporaryDirectory(prefix="leitwarte-demo-") as name:
        folder = Path(name)
        eve, site = write_sites(folder, options.day, options.prices)
        gate = Gates.of_day(options.day, site.market, site.zone).auction_closes
        async with staged(eve, folder, gate - timedelta(seconds=STEP_S), STEP_S, adjust) as stage:
            await stage.rig.start_daemon()
            await stage.rig.step(0)
            await stage.rig.step(STEP_S)
        midnight = Slots.of_day(options.day, site.zone).start
        async with staged(site, folder, midnight, STEP_S, adjust, _USUAL_PORTS) as stage:
            await stage.rig.start_daemon()
            yield Demo(site, stage.rig, options.day, stage.url, stage.token)
