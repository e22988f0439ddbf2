"""Counts what is delivered in each quarter-hour, for the proof of calls and for settlement."""

import asyncio
from contextlib import suppress
from copy import deepcopy
from datetime import date, datetime, timedelta

from leitwarte.control.proof import Baseline, DeliveryMeter, Demand
from leitwarte.features.forecasts.public import series_of
from leitwarte.features.trading.calls import CallService
from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.features.trading.plans import Schedule
from leitwarte.features.trading.reserve import ReserveService
from leitwarte.features.trading.settlements import Settlements
from leitwarte.features.trading.store import TradingStore
from leitwarte.kernel.cycle import Cycle
from leitwarte.kernel.feature import Services
from leitwarte.kernel.ledger import LedgerError
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.delivery import Proof, SlotRecord, total
from leitwarte.model.fields import Json
from leitwarte.model.slots import SLOT, iso, local_day, slot_start

REVISIT_EVERY = timedelta(hours=6)
LEAST_JUDGED = 0.001  # of the planned assets' rating over an hour: less drowns in their noise


class DeliveryRecord:
    def __init__(
        self,
        services: Services,
        store: TradingStore,
        calls: CallService,
        reserve: ReserveService,
        schedule: Schedule,
    ) -> None:
        self._site, self._clock, self._alarms = services.site, services.clock, services.alarms
        self._store, self._calls, self._reserve, self._schedule = store, calls, reserve, schedule
        now, series = self._clock.now(), series_of(services.features)
        self.meter = DeliveryMeter(self._site, store.records(now - 2 * SLOT, now + SLOT).values())
        self.settlements = Settlements(self._site, PlanStore(services.ledger), store, series)
        self._saving = asyncio.Lock()
        self._revisited: datetime | None = None
        self._today: Json | None = None

    def observe(self, cycle: Cycle) -> None:
        """Call it before the claims, which change what is demanded."""
        if self._site.planned_assets:
            self.meter.add(cycle.fleet, cycle.expected_kw, self._last_demand(), self._calls.calls)

    def called_kwh(self, now: datetime) -> float:
        record = self.meter.records.get(slot_start(now))
        return record.called_kwh if record else 0.0

    def _last_demand(self) -> Demand:
        """Around a position the whole pool has a baseline; otherwise each holder has its own."""
        schedule, reserve, holding = self._schedule, self._reserve, self._reserve.holding
        baseline = None
        if schedule.baseline_kw is not None:
            pool_kw = schedule.baseline_kw + reserve.redispatch_kw
            baseline = Baseline(self._site.planned_assets, pool_kw)
        elif holding:
            baseline = Baseline(holding.baseline_kw, sum(holding.baseline_kw.values()))
        return Demand(
            reserve_baseline=baseline,
            offsets_kw=reserve.response.offsets_kw,
            fcr_kw=reserve.fcr_kw,
            unheld_kw=reserve.unheld_kw,
            contracted_kw=schedule.contracted_kw,
            steady_kw=schedule.baseline_kw if reserve.response.steady else None,
        )

    async def save(self) -> None:
        async with self._saving:
            meter, oldest = self.meter, slot_start(self._clock.now()) - 2 * SLOT
            starts, meter.changed = meter.changed, set()
            try:
                if records := [deepcopy(meter.records[start]) for start in starts]:
                    await LEDGER_THREAD.run(self._store.save_records, records)
            except BaseException:
                meter.changed |= starts
                raise
            for start in [start for start in meter.records if start < oldest]:
                if start not in meter.changed:
                    del meter.records[start]

    async def statement(self, day: date) -> Json | None:
        now = self._clock.now()
        await self.save()
        return await asyncio.to_thread(self.settlements.statement, day, now)

    def money_today(self) -> Json | None:
        if (today := self._today) is None:
            return None
        money = {"total_eur": today["known_eur"], "until": today["until"]}
        return money | {"provisional": bool(today["missing"])}

    async def close_slot(self) -> None:
        site, now = self._site, self._clock.now()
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
        for call in self._calls.calls:
            asked_kwh = call.p_kw * call.hours_within(start, start + SLOT)
            proofs.setdefault(call.kind, []).append(record.proof(call.id, asked_kwh))
        least_kwh = LEAST_JUDGED * self._site.planned_kw
        faults = [
            f"{kind}: {proof.delivered_kwh:.0f} of {proof.asked_kwh:.0f} kWh are proven"
            for kind, parts in proofs.items()
            if (proof := total(parts)).verdict != "delivered" and proof.asked_kwh > least_kwh
        ]
        fault = f"in the quarter-hour from {iso(start)}, {'; '.join(faults)}"
        self._alarms.report("activation:delivery", fault if faults else None)
