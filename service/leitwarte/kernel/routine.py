"""The jobs that every daemon has. Each market adds its own."""

from functools import partial
from typing import TYPE_CHECKING

from apscheduler.triggers.cron import CronTrigger

from leitwarte.features.forecasts.feeds import SeriesFeed
from leitwarte.features.trading.planner import ROUTINE
from leitwarte.kernel.jobs import every
from leitwarte.kernel.threads import HISTORY_THREAD
from leitwarte.model.slots import SLOT_S

if TYPE_CHECKING:
    from leitwarte.kernel.daemon import Daemon

REPLAN_AHEAD_OF_GATE_S = 120


def add_routine_jobs(daemon: "Daemon") -> None:
    site, clock, history, series = daemon.site, daemon.clock, daemon.history, daemon.series
    market, add = site.market, daemon.jobs.add
    grace_s = 60 + site.site.cycle_s
    last_call_s = -(60 * market.intraday_lead_minutes + REPLAN_AHEAD_OF_GATE_S) % SLOT_S
    bid_at = market.day_ahead_bid_at
    daily = CronTrigger(
        hour=bid_at.hour, minute=bid_at.minute, second=bid_at.second, timezone=site.zone
    )

    async def ask_for_plan(reason: str) -> None:
        daemon.request_plan(reason)

    async def replan() -> None:
        await daemon.planner.replan()
        daemon.urgent.set()

    add("planning", replan)
    add("day-ahead", partial(ask_for_plan, "day-ahead gate"), daily, grace_s)
    add("intraday", partial(ask_for_plan, ROUTINE), every(SLOT_S, last_call_s), grace_s)
    add("exchange", daemon.trader.settle_up, every(2))
    add("old orders", daemon.trader.drop_old_orders, every(6 * 3600))
    add("series files", series.watch_files, every(1))
    for name in (name for name, settings in site.series.items() if settings.feed):
        add(f"feed {name}", SeriesFeed(site, name, clock, series, daemon.alarms).poll, every(30))
    add("forecasts", daemon.forecasts.keep_up, every(15))
    add("history", partial(HISTORY_THREAD.run, history.flush), every(1))
    add("thinning", lambda: HISTORY_THREAD.run(history.thin, clock.now()), every(3600))
    add("bookkeeping", daemon.save_state, every(5))
