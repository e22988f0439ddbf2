"""The grid side's parts, and what it does in and between cycles."""

import asyncio
from collections.abc import Iterator, Mapping
from contextlib import suppress

from leitwarte.control.arbiter import Arbiter
from leitwarte.features.grid.alarms import GridAlarms
from leitwarte.features.grid.assessor import Assessor
from leitwarte.features.grid.contributions import InjectionsChanged, LookAheadUpdated
from leitwarte.features.grid.look_ahead import LookAhead
from leitwarte.features.grid.planned_injections import PlannedInjections
from leitwarte.features.grid.publisher import Publisher
from leitwarte.features.grid.records import GridRecords, Unsaved
from leitwarte.features.grid.stored import violation_facts
from leitwarte.features.grid.topologies import Topologies
from leitwarte.grid.blocks import block_claims
from leitwarte.grid.curtailment import CurtailmentMeter
from leitwarte.grid.light import Light
from leitwarte.grid.relief import Relief
from leitwarte.grid.violations import Violations
from leitwarte.grid.watch import NOT_ESTIMATED, GridWatch
from leitwarte.kernel.approvals import Proposal
from leitwarte.kernel.events import BusConnected
from leitwarte.kernel.feature import Services
from leitwarte.kernel.jobs import every
from leitwarte.kernel.ledger import LedgerError
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.authority import Authority
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.setpoints import Claim, Rank


class GridSide:
    rank = Rank.GRID_RELIEF

    def __init__(self, services: Services) -> None:
        site, clock, ledger, jobs = services.site, services.clock, services.ledger, services.jobs
        assert site.grid is not None
        self._site, self._clock, self.approvals = site, clock, services.approvals
        self._events, self.hurry = services.events, services.hurry
        self.injections = injections = PlannedInjections(services)
        self.records = GridRecords(ledger)
        self.topologies = Topologies(site, clock, self.records, self._on_topology)
        last_violation, last_change = self.records.last_numbers()
        violations = Violations(site.grid, last_violation)
        violations.open = {each.id: each for each in self.records.violations()}
        self.watch = GridWatch(
            model=self.topologies.model,
            normally_supplied=self.topologies.normal.supplied,
            violations=violations,
            relief=Relief(site, self.records.caps()),
            now=self.topologies.since,
        )
        self.points = self.records.points()
        """The bus of each metering point."""
        self.light = Light(self.watch, self.points)
        self.assessor = Assessor(self.watch, self.light)
        self._switching_waits = self._follow_up_waits = False
        self.publisher = Publisher(site, services.bus.announce, last_change)
        self.publisher.take_as_told(self.light.stages)
        self.look_ahead = LookAhead(
            self.watch,
            clock,
            is_settled=lambda start: injections.is_settled(start, clock.now()),
            request_plan=services.request_plan,
        )
        self.revision = 0
        """Raised by whoever changes something that the look-ahead rests on."""
        self._curtailment = CurtailmentMeter(site)
        self._fleet = FleetState(clock.now())
        self._expected_kw: Mapping[str, float] = {}
        self._grid_alarms = GridAlarms(site, clock, services.alarms)
        self._saved: object = None
        self._caps_changed_at = self.watch.relief.changed_at
        self._saving = asyncio.Lock()
        self._proposed: set[Authority] = set()
        self._looking_ahead = jobs.add("grid look-ahead", self._look_ahead)
        self._recording = jobs.add("grid records", self._save_quietly, every(5))
        self._assessing = jobs.add("grid assessment", self._finish_assessment, is_urgent=True)
        services.events.subscribe(InjectionsChanged, self._on_injections)
        services.events.subscribe(BusConnected, self._on_bus_connected)

    def assess(
        self, snapshot: Snapshot, fleet: FleetState, expected_kw: Mapping[str, float]
    ) -> None:
        self._fleet, self._expected_kw = fleet, expected_kw
        relief, allows = self.watch.relief, self.approvals.allows
        moment = self.injections.moment(snapshot, fleet, expected_kw, self.light)
        in_force = [cap for cap in relief.caps.values() if allows(cap.authority)]
        in_force = [cap for cap in in_force if cap.asset_id not in fleet.halted]
        self._curtailment.add(in_force, snapshot, fleet, moment.intended_kw)
        self.assessor.assess(moment)
        if self.assessor.is_busy:
            self._assessing.start()

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> Iterator[Claim]:
        """They follow from what is stored, so they hold whatever becomes of an assessment."""
        relief = self.watch.relief
        yield from relief.claims()
        if self.light.stages:
            returning_kw = {
                k: kw for k, kw in relief.held_back_kw.items() if k not in self._site.renewables
            }
            allowed_kw = returning_kw | dict(self.injections.agreed_kw)
            yield from block_claims(self._site, self.light.stages, fleet, allowed_kw)

    def follow_up(self) -> None:
        """What can wait until the setpoints are out."""
        is_busy = self.assessor.is_busy
        if is_busy and not (self.assessor.is_overdue or self._follow_up_waits):
            return  # it comes when the assessment is done
        self._follow_up_waits = False
        now, watch = self._clock.now(), self.watch
        changed = self.publisher.tell(
            self.light.phase, self.light.stages, self.topologies.version, now
        )
        changed_at = watch.relief.changed_at
        if changed or changed_at == self._fleet.time or changed_at != self._caps_changed_at:
            self._caps_changed_at = changed_at
            self._recording.start()
        states = [
            (each.id, each.phase, each.present, each.calm_since)
            for each in watch.violations.open.values()
        ]
        basis = [*self.injections.basis(now), watch.model, self.revision, states]
        basis += [watch.seen is None, self._fleet.p_kw.keys() == self._site.assets.keys()]
        awaits_estimate = watch.settling or (is_busy and watch.seen is None)
        if not awaits_estimate and self.look_ahead.is_due(basis):
            self._looking_ahead.start()
        self._grid_alarms.check(self.watch, self.light)
        self._propose()

    async def save(self) -> None:
        """Raises `LedgerError`, and then keeps all for the next time."""
        async with self._saving:
            meter, violations = self._curtailment, self.watch.violations
            unsaved = Unsaved(
                topologies=list(self.topologies.unsaved),
                changes=list(self.publisher.unsaved),
                violations={key: violation_facts(each) for key, each in violations.open.items()},
                last_number=violations.last_number,
                caps=list(self.watch.relief.caps.values()),
                curtailed_kwh=dict(meter.unsaved_kwh),
            )
            if unsaved == self._saved:
                return
            await LEDGER_THREAD.run(self.records.save, unsaved, self._clock.now())
            del self.topologies.unsaved[: len(unsaved.topologies)]
            del self.publisher.unsaved[: len(unsaved.changes)]
            meter.mark_saved(unsaved.curtailed_kwh)
            self._saved = unsaved._replace(topologies=[], changes=[], curtailed_kwh={})

    async def _save_quietly(self) -> None:
        with suppress(LedgerError):  # it has its own alarm, and protection does not wait for it
            await self.save()

    async def _finish_assessment(self) -> None:
        if not self.assessor.is_busy:
            return
        needs_cycle = False
        try:
            needs_cycle = await self.assessor.finish()
        finally:
            if self._switching_waits:
                self._on_topology()
            if needs_cycle:  # the setpoints go first: a look-ahead would compete with them
                self._follow_up_waits = True
                self.hurry()
            else:
                self.follow_up()

    async def _look_ahead(self) -> None:
        known = self.injections.knowledge(self._fleet, self._expected_kw, self.watch, self.light)
        before = self.light.phase, [(each.id, each.phase) for each in self.light.stages]
        await self.look_ahead.run(known)
        self.light.refresh()
        self.publisher.tell_limits(self.look_ahead.limits, self._clock.now())
        if before != (self.light.phase, [(each.id, each.phase) for each in self.light.stages]):
            self.hurry()
        self._events.publish(LookAheadUpdated())

    def _on_injections(self, event: InjectionsChanged) -> None:
        self.revision += 1
        self.hurry()

    def _on_bus_connected(self, event: BusConnected) -> None:
        self.publisher.repeat(self.look_ahead.limits, self._clock.now())

    def _on_topology(self) -> None:
        # Giving the assessment up would let a chattering switch keep relief from ever coming.
        self._switching_waits = self.assessor.is_busy
        if self._switching_waits:
            self.watch.fault = NOT_ESTIMATED
            self.light.refresh()
            return
        topologies = self.topologies
        self.watch.switch_to(topologies.model, topologies.normal.supplied, topologies.since)
        self.light.locate(self.points)
        self._recording.start()
        self.hurry()

    def _propose(self) -> None:
        reasons = {cap.authority: cap.reason for cap in self.watch.relief.caps.values()}
        for authority in self._proposed - reasons.keys():
            self.approvals.withdraw(authority.mandate)
        for authority in reasons.keys() - self._proposed:
            proposal = Proposal(authority, reasons[authority], lapses=None)
            self.approvals.propose(proposal.mandate, proposal)
        self._proposed = set(reasons)
