"""Issues the schedule for the transmission operator: when it is due, and then on change."""

import asyncio
import os
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

from leitwarte.features.trading.plans import Plans
from leitwarte.features.trading.store import IssuedSchedule, TradingStore
from leitwarte.features.trading.trader import Trader
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.interlocks import Interlocks
from leitwarte.kernel.ledger import LedgerError
from leitwarte.kernel.spreadsheets import csv_text
from leitwarte.model.market import Gates
from leitwarte.model.plan import Plan
from leitwarte.model.site import Site
from leitwarte.model.slots import local_day
from leitwarte.planning.operator_schedule import COLUMNS, revised, schedule_rows

AHEAD = timedelta(minutes=15)  # before it is due
TOLERANCE = 0.01  # of the planned assets' rating: a smaller change makes no new version


def schedule_csv(schedule: IssuedSchedule) -> str:
    return csv_text(COLUMNS, ([row[name] for name in COLUMNS] for row in schedule.slots))


@dataclass
class Schedules:
    site: Site
    clock: Clock
    store: TradingStore
    alarms: Alarms
    plans: Plans
    trader: Trader
    interlocks: Interlocks

    async def keep_up(self) -> None:
        """In `advise` mode only approved plans are reported, and in `observe` mode none."""
        site, now, fault = self.site, self.clock.now(), None
        if self.interlocks.mode == "observe":
            return
        plans = self.plans.approved if self.interlocks.mode == "advise" else self.plans.latest
        today = local_day(now, site.zone)
        for day in (today, today + timedelta(days=1)):
            due = Gates.of_day(day, site.market, site.zone).schedule_due
            if now >= due - AHEAD and day in plans:
                try:
                    await asyncio.to_thread(self._issue, plans[day], now)
                except LedgerError:  # it has its own alarm
                    return
                except OSError as error:
                    fault = f"the schedule for {day} cannot be written: {error}"
            elif now >= due and self.trader.book.has_bid(day):
                fault = f"the schedule for {day} is due, but there is no plan to report"
        self.alarms.report("schedule", fault)

    def _issue(self, plan: Plan, now: datetime) -> None:
        last, rows = self.store.schedule(plan.day), schedule_rows(plan, self.trader.book.awards)
        if slots := revised(
            last.slots if last else [], rows, now, TOLERANCE * self.site.planned_kw
        ):
            version = last.version + 1 if last else 1
            self.store.add_schedule(IssuedSchedule(plan.day, version, now, slots))
        for version in self.store.unwritten_schedules(plan.day):
            self._write(plan.day, version)
            self.store.mark_written(plan.day, version)

    def _write(self, day: date, version: int) -> None:
        schedule = self.store.schedule(day, version)
        assert schedule is not None
        self._folder.mkdir(parents=True, exist_ok=True)
        staged = self._folder / ".schedule.tmp"
        with staged.open("w", newline="", encoding="utf-8") as file:
            file.write(schedule_csv(schedule))
            file.flush()
            os.fsync(file.fileno())
        staged.replace(self._folder / f"{day}-v{version:03}.csv")

    @property
    def _folder(self) -> Path:
        """A rehearsal's schedules stay out of the folder from which real ones are sent on."""
        market = self.site.market
        home = market.exchange_dir if market.exchange == "files" else self.site.site.state_dir
        return home / "schedules"
