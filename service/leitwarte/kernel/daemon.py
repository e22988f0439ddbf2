"""The daemon's parts, and the cycle that runs them."""

import asyncio
import time
from collections.abc import Collection, Container, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from leitwarte.control.arbiter import Arbiter, Claimant
from leitwarte.control.claims import ProtectiveClaims, name_of
from leitwarte.control.fixed_limits import FixedLimits
from leitwarte.control.metering import SlotMeter
from leitwarte.control.reactive_mode import ReactiveModes
from leitwarte.control.watch import FleetWatch
from leitwarte.features.forecasts.learning import Forecasts
from leitwarte.features.forecasts.series import KEEPS, SeriesStore
from leitwarte.features.trading.live import attach_trading
from leitwarte.features.trading.planner import Planner
from leitwarte.features.trading.plans import Plans, Schedule
from leitwarte.features.trading.situation import SituationWatch
from leitwarte.features.trading.solver import Solver
from leitwarte.features.trading.trader import Trader, open_exchange
from leitwarte.features.why.obligations import approved_with
from leitwarte.features.why.recorder import Recorder
from leitwarte.forecast.outlook import Expectations
from leitwarte.kernel.alarms.service import AlarmService
from leitwarte.kernel.approvals import Approvals, Proposal
from leitwarte.kernel.clock import Clock, JumpDetector
from leitwarte.kernel.commands import CommandTracker
from leitwarte.kernel.gate import Gate
from leitwarte.kernel.health import Health
from leitwarte.kernel.inbox import Inbox
from leitwarte.kernel.interlocks import OUT_OF_SERVICE, Interlocks, is_raised
from leitwarte.kernel.jobs import Jobs
from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.kernel.ledger.holds import Hold
from leitwarte.kernel.links import Links
from leitwarte.kernel.overrides import Overrides
from leitwarte.kernel.readings import Readings
from leitwarte.kernel.routine import add_routine_jobs
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.setpoints import Decision
from leitwarte.model.settings import Mode
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT
from leitwarte_adapters.history import History

if TYPE_CHECKING:
    from leitwarte.features.community.service import CommunityService
    from leitwarte.features.flexibility import FlexibilityService
    from leitwarte.features.grid.live import GridParts
    from leitwarte.features.reactive.service import ReactiveService


FIRST_SETPOINTS = "first setpoints"


@dataclass
class CycleStats:
    count: int = 0
    overruns: int = 0
    total_s: float = 0.0
    last_s: float = 0.0
    ended_s: float | None = None
    """On the clock's elapsed time."""


class Daemon:
    def __init__(
        self,
        site: Site,
        clock: Clock,
        ledger: Ledger,
        history: History,
        before: "Daemon | None" = None,
    ) -> None:
        """To be built beside the daemon from `before` a reload, which it leaves untouched."""
        self.site, self.clock, self.ledger, self.history = site, clock, ledger, history
        now = clock.now()
        self.urgent = asyncio.Event()
        """Set when the next cycle should not wait for its time."""
        self.stats: CycleStats = CycleStats()
        self._has_cycled = False
        self.announcement: dict[str, str] | None = before.announcement if before else None
        """A line for the pages, by language."""
        self.fleet = FleetState(now)
        self.decisions: dict[str, Decision] = {}
        self.alarm_service: AlarmService = AlarmService(
            site, clock, ledger, before.alarm_service if before else None
        )
        self.alarms = alarms = self.alarm_service.alarms
        self.jobs = Jobs(alarms)
        self.alarm_service.add_jobs(self.jobs)
        self._jumps = JumpDetector(clock)

        self.inbox: Inbox = Inbox(clock, self.jobs, before.inbox if before else None)
        commands = CommandTracker(site, clock)
        self.readings = Readings(site, clock, history, commands, self.urgent.set)
        self.series = SeriesStore(site, clock, ledger, alarms, self.request_plan)
        self.forecasts = Forecasts(site, clock, ledger, alarms, self.series, self.request_plan)
        on_series = self.inbox.open("series", self.series.take_message, is_urgent=False)
        self.links: Links = Links(
            site,
            clock,
            listener=self.readings,
            on_series=lambda name, content: on_series(name, content, False),
            before=before.links if before else None,
        )
        self.health = Health(site, clock, alarms, self.readings, self.links, history, ledger)
        self._watch, self._expectations = FleetWatch(site, ledger.charges()), Expectations(site)
        self.meter = SlotMeter(site, ledger.metered(now - KEEPS))

        interlocks = before.interlocks if before else Interlocks(site, clock, ledger)
        self.interlocks: Interlocks = interlocks
        self.approvals = Approvals(clock, ledger, interlocks)
        exchange = open_exchange(site)
        self.gate = Gate(
            site, self.links.submit, exchange, self.approvals, history, ledger, commands
        )
        self.jobs.add(FIRST_SETPOINTS, self.gate.send_first_setpoints, is_urgent=True)
        self._protective = ProtectiveClaims(site)
        self._warm_at_s = clock.elapsed_s() + site.site.stale_after_s
        self.trader = Trader(site, clock, ledger, exchange, self.gate, alarms, self.request_plan)
        self.overrides = Overrides(site, clock, ledger, self.approvals)
        self.plans = Plans(site, ledger, interlocks, self.overrides, now)
        self.situation = SituationWatch(site, self.meter, clock.elapsed_s(), now)
        self.limit_sources = self.situation.limit_sources
        self.solver = Solver(site.planning.deadline_s)
        self.planner = Planner(
            *(site, clock, ledger, history, alarms, self.approvals, self.series),
            *(self.trader, self.plans, self.situation, self.solver),
        )

        self.fixed_limits = limits = FixedLimits(site)
        modes = ReactiveModes(site)
        for standing, is_used in ((limits, limits.caps), (modes, modes.rated_kw)):
            if is_used:
                proposal = Proposal(standing.authority, standing.summary, None)
                self.approvals.propose(proposal.mandate, proposal)
        self.schedule = Schedule(site, self.plans, self.trader, self.meter)
        self.claimants: list[Claimant] = [interlocks, limits, self.overrides, self.schedule, modes]
        self.trading = attach_trading(self)
        self.grid: GridParts | None = None
        if site.grid:
            from leitwarte.features.grid.live import attach_grid  # loads the power flow

            self.grid = attach_grid(self)
        self.reactive: ReactiveService | None = None
        if site.reactive:
            from leitwarte.features.reactive.service import attach_reactive

            self.reactive = attach_reactive(self)
        self.community: CommunityService | None = None
        if site.community:
            from leitwarte.features.community.service import attach_community

            self.community = attach_community(self)
        self.why = Recorder(self)
        add_routine_jobs(self)

    def succeed(self, old: "Daemon") -> set[str]:
        """Takes over what no ledger holds. It cannot fail, and there is no way back.

        Returns the steered assets that the old daemon has let go of.
        """
        self.stats, self.planner.count = old.stats, old.planner.count
        self.readings.succeed(old.readings)
        self.health.succeed(old.health)
        self._protective.succeed(old._protective)
        let_go = self.gate.succeed(old.gate, self.clock.now())
        self.links.modbus.succeed(old.links.modbus)
        self.links.mqtt.succeed(old.links.mqtt)
        self.trading.reserve.frequency.latest = old.trading.reserve.frequency.latest
        return let_go

    async def begin(self) -> None:
        """From now on, the broker's connection and the levers call this daemon."""
        self.links.mqtt.connection.on_connect = self._on_broker_back
        self.interlocks.follow(self.site, self._on_interlock)
        self.alarm_service.take_charge()
        if before := self.interlocks.overruled_mode:
            self.warn_if_raised_from(before)
        await self.series.watch_files(wait_until_settled=False)
        self.inbox.start_waiting()

    def warn_if_raised_from(self, before: Mode) -> None:
        if is_raised(before, mode := self.interlocks.mode):
            self.health.event("mode", f"the site file has raised the mode from {before} to {mode}")

    @property
    def flexibility(self) -> "FlexibilityService | None":
        return self.grid.market if self.grid else None

    def run_cycle(self) -> None:
        """Nothing here waits: writes are handed to the links, and slow work to the jobs."""
        began_s = time.perf_counter()
        self.urgent.clear()
        self._follow_clock()
        snapshot = self.readings.freeze(self.clock.now())
        fleet, expected_kw = self._assess_fleet(snapshot)
        self._meter(snapshot, fleet, expected_kw)
        self._assess_grid(snapshot, fleet, expected_kw)
        arbiter = self._arbitrate(fleet)
        self._dispatch(snapshot, fleet, arbiter)
        self._report(fleet)
        self._start_jobs(fleet, expected_kw)
        self._count_cycle(time.perf_counter() - began_s)

    def _assess_fleet(self, snapshot: Snapshot) -> tuple[FleetState, Mapping[str, float]]:
        """With what the forecasts say of this moment."""
        fleet = FleetState(snapshot.time)
        expected_kw: Mapping[str, float] = {}
        with self.alarms.contained("assessment"):
            expected_kw = self._expectations.at(snapshot.time, self.series.current)
            fleet = self._watch.assess(
                snapshot, self.gate.asked_kw, expected_kw, self.fleet.halted, self.gate.limited
            )
        return self.interlocks.marked(fleet), expected_kw

    def _meter(
        self, snapshot: Snapshot, fleet: FleetState, expected_kw: Mapping[str, float]
    ) -> None:
        with self.alarms.contained("metering"):
            self.meter.add(fleet)
            self.trading.observe(fleet, expected_kw)
            self.forecasts.observe(snapshot, fleet, self.gate.asked_kw)
        if self.community:
            with self.alarms.contained("community metering"):
                self.community.observe(snapshot, fleet)

    def _assess_grid(
        self, snapshot: Snapshot, fleet: FleetState, expected_kw: Mapping[str, float]
    ) -> None:
        if self.grid:
            with self.alarms.contained("grid"):
                self.grid.side.assess(snapshot, fleet, expected_kw)

    def _arbitrate(self, fleet: FleetState) -> Arbiter:
        arbiter = Arbiter(self.site, fleet)
        for claimant in sorted(self.claimants, key=lambda claimant: claimant.rank):
            with self.alarms.contained(name_of(claimant)):
                self._protective.admit(claimant, fleet, arbiter)
        return arbiter

    def _dispatch(self, snapshot: Snapshot, fleet: FleetState, arbiter: Arbiter) -> None:
        with self.alarms.contained("confirmation"):
            self.gate.commands.observe(snapshot, fleet, lacking_fallback=self.readings.caveats)
        with self.alarms.contained("dispatch"):
            self.gate.repeat(fleet.p_kw.keys() - self.fleet.p_kw.keys())  # back after a silence
            self.fleet, self.decisions = fleet, arbiter.decisions()
            allowed = arbiter.restricted_to(self.gate.allows)
            decisions = self.decisions if allowed is arbiter else allowed.decisions()
            if self.gate.send(decisions, fleet.time, self._releasable(fleet), self._dead(fleet)):
                self.jobs.start(FIRST_SETPOINTS)
            with self.alarms.contained("explanations"):
                self.why.note(arbiter, allowed)

    def _releasable(self, fleet: FleetState) -> Container[str]:
        """The assets of which it is known by now that nothing claims them, if nothing does."""
        if not self._protective.are_known:
            return ()
        return self.site.assets if self.clock.elapsed_s() > self._warm_at_s else fleet.p_kw

    def _dead(self, fleet: FleetState) -> Collection[str]:
        """An outage may be a false report, and an order to stand still must not wait for it."""
        return self.grid.side.watch.dead_assets() - fleet.halted if self.grid else ()

    def unconfirmed(self) -> dict[str, str]:
        """The assets whose command is overdue, with the cause. Those without supply are excused."""
        fleet, overdue = self.fleet, self.gate.commands.overdue()
        excused = (
            {*self._dead(fleet), *(fleet.out_of_service - fleet.p_kw.keys())} if overdue else ()
        )
        return {key: cause for key, cause in overdue.items() if key not in excused}

    def _report(self, fleet: FleetState) -> None:
        if self.grid:
            with self.alarms.contained("grid publication"):
                self.grid.side.follow_up()
        with self.alarms.contained("health"):
            self.health.check(fleet)
            self.health.report_lost_messages(self.inbox.refused)
            self.health.report_unconfirmed(self.unconfirmed())
            self.health.report_left_behind(self.gate.left_behind())
            for key, condition in self.interlocks.conditions().items():
                self.alarms.report(key, condition)

    def _start_jobs(self, fleet: FleetState, expected_kw: Mapping[str, float]) -> None:
        with self.alarms.contained("scheduling"):
            self._notice(fleet, expected_kw)
            self.jobs.start_due(fleet.time)

    async def set_mode(self, mode: Mode, by: Hold, file_mode: Mode | None = None) -> bool:
        """False if that is the mode already."""
        approved = approved_with(self, mode)
        if is_new := await self.interlocks.set_mode(mode, by, approved, file_mode):
            self.approvals.granted.update(approved)
            self.planner.follow_mode()
        return is_new

    def _on_interlock(self, interlock: str) -> None:
        if self.interlocks.suspended:
            self.planner.withdraw_proposals()
        self.gate.repeat(self.fleet.halted)  # a release may change only their reason
        self.urgent.set()
        self.jobs.start("exchange")
        if interlock != OUT_OF_SERVICE:  # which the next cycle notices, and only then can plan for
            self.request_plan(interlock)

    def request_plan(self, reason: str) -> None:
        self.planner.reasons.add(reason)
        if self._has_cycled:  # the first cycle starts the first round, with readings at hand
            self.jobs.start("planning")

    def _notice(self, fleet: FleetState, expected_kw: Mapping[str, float]) -> None:
        now, elapsed_s = fleet.time, self.clock.elapsed_s()
        overrides, followed = self.overrides.in_force(now), self.plans.followed(now)
        for reason in self.situation.news(fleet, overrides, expected_kw, followed, elapsed_s):
            self.request_plan(reason)
        if self.planner.retry_at_s is not None and elapsed_s >= self.planner.retry_at_s:
            self.planner.retry_at_s = None
            self.request_plan("retry")

    def _follow_clock(self) -> None:
        if jump_s := self._jumps.jump_s():
            self.health.event("clock", f"the clock has jumped by {jump_s:+.0f} s")
            self.jobs.reschedule()

    def _count_cycle(self, took_s: float) -> None:
        self.stats.count += 1
        self._has_cycled = True
        self.stats.total_s += took_s
        self.stats.last_s, self.stats.ended_s = took_s, self.clock.elapsed_s()

    def _on_broker_back(self) -> None:
        self.gate.repeat(key for key, asset in self.site.assets.items() if asset.on_mqtt)
        if self.grid:
            self.grid.side.publisher.repeat(self.grid.side.look_ahead.limits, self.clock.now())
        self.urgent.set()

    async def save_state(self) -> None:
        now = self.clock.now()
        self.meter.forget_before(now - KEEPS)
        self.approvals.forget_lapsed()
        recent = [
            replace(slot, load_kw=dict(slot.load_kw))
            for slot in self.meter.slots.values()
            if now - slot.start < 3 * SLOT
        ]
        await self.alarm_service.save()
        with suppress(LedgerError):  # the health check raises its alarm
            await self.interlocks.save()
            await LEDGER_THREAD.run(self.ledger.save_state, now, recent, self.fleet.soc)
            await self.overrides.save_endings()
            await self.trading.save()
            await self.gate.record.save()
            if self.grid:
                await self.grid.side.save()
