"""Joins reserve, calls, the operator's schedule and settlement to a daemon."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

from leitwarte.control.proof import Baseline, DeliveryMeter, Demand
from leitwarte.features.trading.calls import CallService
from leitwarte.features.trading.messages import CALLS_TOPIC, FREQUENCY_TOPIC
from leitwarte.features.trading.plans import Response
from leitwarte.features.trading.reserve import Frequency, ReserveService
from leitwarte.features.trading.schedules import Schedules
from leitwarte.features.trading.settlements import Settlements
from leitwarte.features.trading.store import TradingStore
from leitwarte.kernel.jobs import every
from leitwarte.kernel.ledger import LedgerError
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.calls import GridCall
from leitwarte.model.delivery import Proof, SlotRecord, total
from leitwarte.model.readings import FleetState
from leitwarte.model.slots import SLOT, SLOT_S, iso, local_day, slot_start
from leitwarte.planning.timetable import Round, coming_rounds

if TYPE_CHECKING:
    from leitwarte.kernel.daemon import Daemon

REVISIT_EVERY = timedelta(hours=6)
LEAST_JUDGED = 0.001  # of the planned assets' rating over an hour: less drowns in their noise


class Trading:
    def __init__(self, daemon: "Daemon") -> None:
        self._daemon = daemon
        site, clock, alarms, now = daemon.site, daemon.clock, daemon.alarms, daemon.clock.now()
        plans, trader = daemon.plans, daemon.trader
        self.store = store = TradingStore(daemon.ledger)
        self.calls = CallService(
            *(site, clock, store, alarms, daemon.approvals, plans, trader, daemon.gate.allows),
            *(daemon.links.mqtt.announce, self._on_call),
        )
        frequency = Frequency(site, clock, daemon.urgent.set)
        self.reserve = ReserveService(site, alarms, plans, trader, self.calls, frequency)
        self.meter = DeliveryMeter(site, store.records(now - 2 * SLOT, now + SLOT).values())
        self.schedules = Schedules(site, clock, store, alarms, plans, trader, daemon.interlocks)
        self.settlements = Settlements(site, daemon.ledger, store, daemon.series)
        self._saving = asyncio.Lock()
        self._opened: set[tuple[str, date]] = set()
        self._revisited: datetime | None = None
        self._today: dict[str, Any] | None = None

    def observe(self, fleet: FleetState, expected_kw: Mapping[str, float]) -> None:
        """Count this cycle's readings towards proof and settlement. Call it before the claims."""
        if self._daemon.site.planned_assets:
            self.meter.add(fleet, expected_kw, self._last_demand(), self.calls.calls)

    def response(self, now: datetime) -> Response:
        record = self.meter.records.get(slot_start(now))
        return replace(self.reserve.response, called_kwh=record.called_kwh if record else 0.0)

    def _last_demand(self) -> Demand:
        """Around a position the whole pool has a baseline; otherwise each holder has its own."""
        schedule, reserve, holding = self._daemon.schedule, self.reserve, self.reserve.holding
        baseline = None
        if schedule.baseline_kw is not None:
            pool_kw = schedule.baseline_kw + reserve.redispatch_kw
            baseline = Baseline(self._daemon.site.planned_assets, pool_kw)
        elif holding:
            baseline = Baseline(holding.baseline_kw, sum(holding.baseline_kw.values()))
        return Demand(
            *(baseline, reserve.response.offsets_kw, reserve.fcr_kw, reserve.unheld_kw),
            schedule.contracted_kw,
            schedule.baseline_kw if reserve.response.steady else None,
        )

    async def save(self) -> None:
        async with self._saving:
            meter, oldest = self.meter, slot_start(self._daemon.clock.now()) - 2 * SLOT
            starts, meter.changed = meter.changed, set()
            try:
                if records := [deepcopy(meter.records[start]) for start in starts]:
                    await LEDGER_THREAD.run(self.store.save_records, records)
            except BaseException:
                meter.changed |= starts
                raise
            for start in [start for start in meter.records if start < oldest]:
                if start not in meter.changed:
                    del meter.records[start]

    async def statement(self, day: date) -> dict[str, Any] | None:
        now = self._daemon.clock.now()
        await self.save()
        return await asyncio.to_thread(self.settlements.statement, day, now)

    def status(self) -> dict[str, Any]:
        money = gate = None
        if today := self._today:
            money = {"total_eur": today["known_eur"], "until": today["until"]}
            money["provisional"] = bool(today["missing"])
        if rounds := self.coming_rounds():
            name, day, _, closes, *_ = rounds[0]
            gate = {"name": name, "day": day.isoformat(), "closes": iso(closes)}
        return {"money_today": money, "next_gate": gate}

    def coming_rounds(self) -> list[Round]:
        daemon = self._daemon
        return coming_rounds(daemon.site, daemon.interlocks.mode, daemon.clock.now())

    async def watch_gates(self) -> None:
        """The day-ahead auction has a trigger of its own."""
        now = self._daemon.clock.now()
        rounds = (each for each in self.coming_rounds() if each.is_open(now))
        opened = {(each.name, each.day) for each in rounds if each.name != "day_ahead"}
        for name, _ in opened - self._opened:
            self._daemon.request_plan(f"{name} gate")
        self._opened = opened

    async def close_slot(self) -> None:
        site, now = self._daemon.site, self._daemon.clock.now()
        if not site.planned_assets:
            return
        self._report_delivery(slot_start(now) - SLOT)
        today, last = local_day(now, site.zone), self._revisited
        with suppress(LedgerError):  # it has its own alarm
            self._today = await self.statement(today)
            if not last or local_day(last, site.zone) != today or now - last >= REVISIT_EVERY:
                await asyncio.to_thread(self.settlements.revisit, now)
                self._revisited = now

    def _report_delivery(self, start: datetime) -> None:
        record = self.meter.records.get(start, SlotRecord(start))
        proofs: dict[str, list[Proof]] = {}
        for key, asked_kwh in record.fcr_kwh.items():
            proofs[key.removeprefix("/")] = [record.proof(key, asked_kwh)]
        for call in self.calls.calls:
            asked_kwh = call.p_kw * call.hours_within(start, start + SLOT)
            proofs.setdefault(call.kind, []).append(record.proof(call.id, asked_kwh))
        least_kwh = LEAST_JUDGED * self._daemon.site.planned_kw
        faults = [
            f"{kind}: {proof.delivered_kwh:.0f} of {proof.asked_kwh:.0f} kWh are proven"
            for kind, parts in proofs.items()
            if (proof := total(parts)).verdict != "delivered" and proof.asked_kwh > least_kwh
        ]
        fault = f"in the quarter-hour from {iso(start)}, {'; '.join(faults)}"
        self._daemon.alarms.report("activation:delivery", fault if faults else None)

    def _on_call(self, call: GridCall) -> None:
        if call.kind.startswith("redispatch"):
            self._daemon.request_plan("redispatch")
        self._daemon.urgent.set()


def attach_trading(daemon: "Daemon") -> Trading:
    trading, trader, series, jobs = Trading(daemon), daemon.trader, daemon.series, daemon.jobs
    trader.published = lambda: series.current
    trader.expected = lambda day: series.for_bidding(day).series
    daemon.situation.awards = lambda now: trader.book.promised(now)
    daemon.situation.calls = trading.calls.for_planning
    daemon.limit_sources.append(trading.calls.limits)
    daemon.schedule.response = trading.response
    daemon.claimants += [trading.calls, trading.reserve]

    on_call = daemon.inbox.open("calls", trading.calls.take_message)
    daemon.links.mqtt.listen(CALLS_TOPIC, partial(on_call, CALLS_TOPIC))
    daemon.links.mqtt.listen(FREQUENCY_TOPIC, trading.reserve.frequency.on_message, durable=False)
    jobs.add("gates", trading.watch_gates, every(60))
    jobs.add("schedule", trading.schedules.keep_up, every(300))
    jobs.add("settlement", trading.close_slot, every(SLOT_S))
    daemon.planner.on_plan = partial(jobs.start, "schedule")
    return trading
