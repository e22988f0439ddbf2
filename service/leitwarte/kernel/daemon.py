"""The kernel's parts, and the cycle that runs them and the features."""

import asyncio
import time
from collections.abc import Container
from contextlib import suppress
from functools import partial

from leitwarte.control.arbiter import Arbiter, Claimant
from leitwarte.control.claims import ProtectiveClaims, name_of
from leitwarte.control.watch import FleetWatch
from leitwarte.kernel.alarms.service import AlarmService
from leitwarte.kernel.approvals import Approvals
from leitwarte.kernel.clock import Clock, JumpDetector
from leitwarte.kernel.commands import CommandTracker
from leitwarte.kernel.cycle import Cycle, CycleStats, LastCycle
from leitwarte.kernel.events import BusConnected, Events, InterlockMoved, ModeChanged
from leitwarte.kernel.feature import Services, all_features
from leitwarte.kernel.gate import Gate
from leitwarte.kernel.health import Health
from leitwarte.kernel.inbox import Inbox
from leitwarte.kernel.interlocks import Interlocks, is_raised
from leitwarte.kernel.jobs import Jobs, every
from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.kernel.ledger.holds import Hold
from leitwarte.kernel.links import Links
from leitwarte.kernel.overrides import Overrides
from leitwarte.kernel.parts import LiveParts
from leitwarte.kernel.readings import Readings
from leitwarte.kernel.standing import StandingSettings
from leitwarte.kernel.threads import HISTORY_THREAD, LEDGER_THREAD
from leitwarte.model.readings import FleetState
from leitwarte.model.settings import Mode
from leitwarte.model.site import Site
from leitwarte_adapters.history import History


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
        self.urgent = asyncio.Event()
        """Set when the next cycle should not wait for its time."""
        self.stats: CycleStats = before.stats if before else CycleStats()
        self.announcement: dict[str, str] | None = before.announcement if before else None
        """A line for the pages, by language."""
        fleet = FleetState(clock.now())
        self.last_cycle = LastCycle(fleet, Arbiter(site, fleet), Arbiter(site, fleet))
        self.alarm_service: AlarmService = AlarmService(
            site, clock, ledger, before.alarm_service if before else None
        )
        self.alarms = alarms = self.alarm_service.alarms
        self.jobs, self.events, self.features = Jobs(alarms), Events(alarms), LiveParts()
        self.inbox: Inbox = Inbox(clock, self.jobs, before.inbox if before else None)

        commands = CommandTracker(site, clock)
        self.readings = Readings(site, clock, history, commands, self.urgent.set)
        self.links: Links = Links(
            site, clock, self.readings, self.events, before.links if before else None
        )
        self.interlocks: Interlocks = (
            before.interlocks if before else Interlocks(site, clock, ledger)
        )
        self.approvals = Approvals(clock, ledger, self.interlocks)
        self.overrides = Overrides(site, clock, ledger, self.approvals, alarms, self.features)
        self.gate = Gate(site, self.links.submit, self.approvals, history, ledger, commands)
        self.health = Health(site, clock, alarms, self.readings, self.links, history, ledger)
        self._standing = StandingSettings(site, self.approvals)
        self._watch, self._protective = FleetWatch(site, ledger.charges()), ProtectiveClaims(site)
        self._jumps = JumpDetector(clock)
        self._warm_at_s = clock.elapsed_s() + site.site.stale_after_s

        self.events.subscribe(InterlockMoved, self._on_interlock)
        self.events.subscribe(BusConnected, self._on_bus_connected)
        for name, work in self.alarm_service.chores().items():
            self.jobs.add(name, work, every(1))
        self._first_setpoints = self.jobs.add(
            "first setpoints", self.gate.send_first_setpoints, is_urgent=True
        )
        self._build_features()
        self.jobs.add("history", partial(HISTORY_THREAD.run, history.flush), every(1))
        self.jobs.add(
            "thinning", lambda: HISTORY_THREAD.run(history.thin, clock.now()), every(3600)
        )
        self.jobs.add("bookkeeping", self.save_state, every(5))

    def _build_features(self) -> None:
        self.services = Services(
            site=self.site,
            clock=self.clock,
            ledger=self.ledger,
            history=self.history,
            alarms=self.alarms,
            jobs=self.jobs,
            events=self.events,
            bus=self.links.bus,
            inbox=self.inbox,
            readings=self.readings,
            setpoints=self.gate,
            approvals=self.approvals,
            interlocks=self.interlocks,
            overrides=self.overrides,
            last_cycle=self.last_cycle,
            features=self.features,
            hurry=self.urgent.set,
        )
        for feature in all_features():
            if part := feature.build(self.services):
                self.features.add(feature.name, part)

    # The cycle

    def run_cycle(self) -> None:
        """Nothing here waits: writes are handed to the links, and slow work to the jobs."""
        began_s = time.perf_counter()
        self.urgent.clear()
        self._follow_clock()
        cycle = self._measure()
        for name, feature in self.features.items():
            with self.alarms.contained(name):
                feature.observe(cycle)
        self._dispatch(cycle, self._arbitrate(cycle))
        with self.alarms.contained("scheduling"):  # first, so one plan serves them and the news
            self.jobs.start_due(cycle.time)
        for name, feature in self.features.items():
            with self.alarms.contained(f"{name} follow-up"):
                feature.follow_up(cycle)
        with self.alarms.contained("health"):
            self._report_health()
        self.stats.count_cycle(time.perf_counter() - began_s, self.clock.elapsed_s())

    def _follow_clock(self) -> None:
        if jump_s := self._jumps.jump_s():
            self.alarms.report_passing("clock", f"the clock has jumped by {jump_s:+.0f} s")
            self.jobs.reschedule()

    def _measure(self) -> Cycle:
        snapshot = self.readings.freeze(self.clock.now())
        fleet, expected_kw = FleetState(snapshot.time), dict[str, float]()
        with self.alarms.contained("assessment"):
            for feature in self.features:
                expected_kw |= feature.expected_kw(snapshot.time)
            fleet = self._watch.assess(
                snapshot,
                asked_kw=self.gate.asked_kw,
                expected_kw=expected_kw,
                halted=self.last_cycle.fleet.halted,
                limited=self.gate.limited,
            )
        return Cycle(snapshot, self.interlocks.marked(fleet), expected_kw)

    def _arbitrate(self, cycle: Cycle) -> Arbiter:
        claimants: list[Claimant] = [self.interlocks, *self._standing.claimants, self.overrides]
        claimants += (claimant for feature in self.features for claimant in feature.claimants)
        arbiter = Arbiter(self.site, cycle.fleet)
        for claimant in sorted(claimants, key=lambda claimant: claimant.rank):
            with self.alarms.contained(name_of(claimant)):
                self._protective.admit(claimant, cycle.fleet, arbiter)
        return arbiter

    def _dispatch(self, cycle: Cycle, wanted: Arbiter) -> None:
        fleet, last = cycle.fleet, self.last_cycle
        with self.alarms.contained("confirmation"):
            self.gate.commands.observe(cycle, lacking_fallback=self.readings.caveats)
        with self.alarms.contained("dispatch"):
            self.gate.repeat(fleet.p_kw.keys() - last.fleet.p_kw.keys())  # back after a silence
            last.fleet, last.wanted, last.decisions = fleet, wanted, wanted.decisions()
            last.allowed, last.has_run = wanted.restricted_to(self.approvals.allows), True
            decisions = last.decisions if last.allowed is wanted else last.allowed.decisions()
            if self.gate.send(decisions, fleet.time, self._releasable(), self._without_supply()):
                self._first_setpoints.start()

    def _releasable(self) -> Container[str]:
        """The assets of which it is known by now that nothing claims them, if nothing does."""
        if not self._protective.are_known:
            return ()
        is_warm = self.clock.elapsed_s() > self._warm_at_s
        return self.site.assets if is_warm else self.last_cycle.fleet.p_kw

    def _without_supply(self) -> set[str]:
        """An outage may be a false report, and an order to stand still must not wait for it."""
        dead = {key for feature in self.features for key in feature.without_supply()}
        return dead - self.last_cycle.fleet.halted

    def unconfirmed(self) -> dict[str, str]:
        """The assets whose command is overdue, with the cause, unless an outage explains it."""
        if not (overdue := self.gate.commands.overdue()):
            return {}
        fleet = self.last_cycle.fleet
        excused = self._without_supply() | (fleet.out_of_service - fleet.p_kw.keys())
        return {
            key: cause
            for key, cause in overdue.items()
            if key not in excused and not self.health.is_excused(key)
        }

    def _report_health(self) -> None:
        self.health.check(self.last_cycle.fleet)
        self.health.report_lost_messages(self.inbox.refused)
        self.health.report_unconfirmed(self.unconfirmed())
        self.health.report_left_behind(self.gate.left_behind())
        for key, condition in self.interlocks.conditions().items():
            self.alarms.report(key, condition)

    # Between cycles

    async def set_mode(self, mode: Mode, by: Hold, file_mode: Mode | None = None) -> bool:
        """False if that is the mode already."""
        approved = set[str]()
        if (self.interlocks.mode, mode) == ("automatic", "advise"):
            approved = self._promised_mandates() - self.approvals.granted
        if is_new := await self.interlocks.set_mode(mode, by, approved, file_mode):
            self.approvals.granted.update(approved)
            self.events.publish(ModeChanged())
        return is_new

    def _promised_mandates(self) -> set[str]:
        """What protects the grid or has been promised."""
        overrides = self.overrides.in_force(self.clock.now()).values()
        mandates = {*self._standing.protective_mandates, *(each.mandate for each in overrides)}
        return mandates.union(*(feature.promised_mandates() for feature in self.features))

    def _on_interlock(self, event: InterlockMoved) -> None:
        self.gate.repeat(self.last_cycle.fleet.halted)  # a release may change only their reason
        self.urgent.set()

    def _on_bus_connected(self, event: BusConnected) -> None:
        bus: object = self.links.bus
        self.gate.repeat(key for key, driver in self.links.driver_of.items() if driver is bus)
        self.urgent.set()

    # Its life

    def succeed(self, old: "Daemon") -> set[str]:
        """Takes over what no ledger holds. It cannot fail, and there is no way back.

        Returns the steered assets that the old daemon has let go of.
        """
        self.readings.succeed(old.readings)
        self.health.succeed(old.health)
        self._protective.succeed(old._protective)
        let_go = self.gate.succeed(old.gate, self.clock.now())
        self.links.succeed(old.links)
        for name, feature in self.features.items():
            if predecessor := old.features.get(name):
                with self.alarms.contained(f"{name} reload"):
                    feature.succeed(predecessor)
        return let_go

    async def begin(self) -> None:
        """From now on, the interlocks call this daemon."""
        self.interlocks.follow(self.site, self.events)
        self.alarm_service.take_charge(features=[name for name, _ in self.features.items()])
        if before := self.interlocks.overruled_mode:
            self.warn_if_raised_from(before)
        for feature in self.features:
            await feature.begin()
        self.inbox.start_waiting()

    def warn_if_raised_from(self, before: Mode) -> None:
        if is_raised(before, mode := self.interlocks.mode):
            message = f"the site file has raised the mode from {before} to {mode}"
            self.alarms.report_passing("mode", message)

    async def save_state(self) -> None:
        self.approvals.forget_lapsed()
        await self.alarm_service.save()
        with suppress(LedgerError):  # the health check raises its alarm
            await self.interlocks.save()
            now, soc = self.clock.now(), self.last_cycle.fleet.soc
            await LEDGER_THREAD.run(self.ledger.save_state, now, soc)
            await self.overrides.save_endings()
            await self.gate.record.save()
            for feature in self.features:
                await feature.save()

    async def close_features(self) -> None:
        await asyncio.gather(*(feature.close() for feature in self.features))
