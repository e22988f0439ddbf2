"""Notes each asset's case when it changes, so that the past is told as it was decided."""

from datetime import datetime, timedelta

from leitwarte.features.trading.public import trading_of
from leitwarte.features.why.answer import SITE, answer, figures_key, reading_json, recalled
from leitwarte.features.why.cases import Case, Powers, case_of
from leitwarte.features.why.evidence import STANDING, Evidence, interlock_reference
from leitwarte.kernel.cycle import Cycle
from leitwarte.kernel.feature import Services
from leitwarte.kernel.gate import DEADBAND
from leitwarte.kernel.interlocks import LOCAL, STOP
from leitwarte.kernel.parts import LivePart
from leitwarte.kernel.threads import DECISIONS_THREAD, HISTORY_READS
from leitwarte.model.fields import Json
from leitwarte.model.readings import FleetState
from leitwarte_adapters.devices import Command
from leitwarte_adapters.history import Note, Recalled

LATE_S = 3.0  # a cycle that comes later than this leaves a gap in the record
MOST_A_CYCLE = 2000  # steered assets to note; control must not wait for its own record
_SAVE_EVERY = timedelta(seconds=1)
_LONGEST_RETENTION_DAYS = 100 * 365


def _powers(command: Command) -> Powers:
    return command.p_kw, command.q_kvar, command.fallback_kw


class Recorder(LivePart):
    """An asset whose claims and setpoint are as in the last cycle costs one comparison."""

    def __init__(self, services: Services) -> None:
        self._services, self._journal = services, services.history.journal
        self._holds_for = timedelta(seconds=services.site.site.cycle_s + LATE_S)
        self._last, self._trading = services.last_cycle, trading_of(services.features)
        self._decided_at: datetime | None = None
        self._saved_at = services.last_cycle.fleet.time
        self._fleet: FleetState | None = None
        """That of the last cycle on record. Without one, the record begins anew."""
        self._cases: dict[str, Case] = {}
        self._marks: dict[str, object] = {}
        self._owed: dict[str, bool] = {}
        """The assets still to be noted, oldest first, and whether their evidence is outdated."""
        self._basis: object = None
        self._permissions: object = None
        self._site_note: Json = {}
        self._flushing = services.jobs.add("decisions", self._write)

    def follow_up(self, cycle: Cycle) -> None:
        fleet, last, self._fleet = self._services.last_cycle.fleet, self._fleet, None
        self._decided_at = fleet.time
        notes: list[Note] = []
        if self._journal.has_room:
            if last is None:
                self._cases, self._marks, self._owed, self._site_note = {}, {}, {}, {}
                self._basis = self._permissions = None
            notes = self._changes(fleet, last)
            self._journal.record(fleet.time, fleet.time + self._holds_for, notes, last is None)
            self._fleet = fleet
        if notes or abs(fleet.time - self._saved_at) >= _SAVE_EVERY:
            self._saved_at = fleet.time
            self._flushing.start()

    def end(self) -> None:
        """Nothing that was decided holds any longer."""
        now = self._services.clock.now()
        if self._fleet and self._fleet.time <= now <= self._fleet.time + self._holds_for:
            self._journal.record(now, now, ())
        self._fleet = self._decided_at = None

    async def _write(self) -> None:
        await DECISIONS_THREAD.run(self._flush)

    def _flush(self) -> None:
        settings = self._services.site.history
        hour = self._services.clock.now().replace(minute=0, second=0, microsecond=0)
        keep_from = hour - timedelta(days=min(settings.retention_days, _LONGEST_RETENTION_DAYS))
        limit_bytes = int(settings.decisions_limit_mb * 1e6)
        self._journal.flush(keep_from, limit_bytes)

    def _recall(self, asset_id: str, time: datetime, now: datetime) -> Json:
        self._flush()
        return recalled(self._services.site, self._services.history, asset_id, time, now)

    async def explain(self, asset_id: str, time: datetime | None = None) -> Json:
        """The present needs no disk, and has the evidence as it stands now."""
        services, now = self._services, self._services.clock.now()
        if time is not None or self._decided_at is None or now > self._decided_at + self._holds_for:
            return await HISTORY_READS.run(self._recall, asset_id, time or now, now)
        case = case_of(services, asset_id)
        evidence = Evidence(services, self._decided_at)
        notes = {
            SITE: (now, self._about_site(self._trading.explanations.trades(self._decided_at))),
            asset_id: (self._decided_at, case.make_up(evidence)),
            figures_key(asset_id): (self._decided_at, case.figures(services)),
        }
        is_fresh = services.readings.quality(asset_id, now) == "good"
        sample = services.readings.latest[asset_id] if is_fresh else None
        reading = reading_json(sample.time, sample._asdict()) if sample else None
        return answer(asset_id, now, Recalled(notes), reading)

    def _changes(self, fleet: FleetState, last: FleetState | None) -> list[Note]:
        services, interlocks = self._services, self._services.interlocks
        evidence, notes = Evidence(services, fleet.time), list[Note]()
        due = self._claimed_anew() | (
            self._faults_changed(fleet, last) if last else set(services.site.assets)
        )
        basis, outdated = evidence.basis, set[str]()
        permissions = (
            interlocks.mode,
            interlocks.stop,
            interlocks.local,
            len(services.approvals.granted),
        )
        if (basis, permissions) != (self._basis, self._permissions):
            due |= self._marks.keys()
            trades = self._site_note.get("trades", [])
            if basis != self._basis:
                outdated = {key for key in due if self._has_moving_evidence(key)}
                trades = self._trading.explanations.trades(fleet.time)
            if (about_site := self._about_site(trades)) != self._site_note:
                self._site_note = about_site
                notes.append((SITE, about_site))
            self._basis, self._permissions = basis, permissions
        for key, is_outdated in self._next_in_line(due, outdated):
            case, before = case_of(services, key), self._cases.get(key)
            if before is None or is_outdated or not case.has_make_up_of(before):
                notes.append((key, case.make_up(evidence)))
            elif case.has_figures_of(before, DEADBAND * services.site.assets[key].rated_kw):
                continue
            if case.claims:
                notes.append((figures_key(key), case.figures(services)))
            self._cases[key] = case
        return notes

    def _next_in_line(self, due: set[str], outdated: set[str]) -> list[tuple[str, bool]]:
        """If there are too many, those with a new setpoint go first, and the rest must wait."""
        owed, claimed = self._owed, self._last.wanted.claimed
        owed |= {key: owed.get(key, False) or key in outdated for key in due}
        steered = [key for key in owed if key in claimed]
        if len(steered) > MOST_A_CYCLE:
            steered.sort(key=self._has_noted_setpoint)
        chosen = [*(key for key in owed if key not in claimed), *steered[:MOST_A_CYCLE]]
        return [(key, owed.pop(key)) for key in chosen]

    def _has_noted_setpoint(self, key: str) -> bool:
        case, sent = self._cases.get(key), self._services.setpoints.last_sent.get(key)
        return case is not None and (sent is None or case.setpoint == _powers(sent))

    def _claimed_anew(self) -> set[str]:
        """The assets whose claims, decision or setpoint differ at all from the last cycle's."""
        services, before, trail = self._services, self._marks, self._last.wanted.trail
        decision, sent, kept_up = (
            services.last_cycle.decisions.get,
            services.setpoints.last_sent,
            services.setpoints.kept_up,
        )
        marks: dict[str, object] = {
            key: (trail(key), decision(key), key in kept_up and _powers(sent[key]))
            for key in self._last.wanted.claimed
        }
        for key in services.overrides.asset_ids:
            marks[key] = (
                marks.get(key),
                services.overrides.waiting(key, services.last_cycle.fleet.time),
            )
        self._marks = marks
        changed = {key for key, mark in marks.items() if before.get(key) != mark}
        return changed | (before.keys() - marks.keys())

    def _faults_changed(self, fleet: FleetState, last: FleetState) -> set[str]:
        changed = {key for key, _ in fleet.disobedient.items() ^ last.disobedient.items()}
        if not len(fleet.p_kw) == len(last.p_kw) == len(self._services.site.assets):
            changed |= fleet.p_kw.keys() ^ last.p_kw.keys()
        return changed | (fleet.implausible ^ last.implausible)

    def _has_moving_evidence(self, key: str) -> bool:
        before = self._cases.get(key)
        return before is not None and any(not isinstance(by, STANDING) for by, _ in before.claims)

    def _about_site(self, trades: list[Json]) -> Json:
        interlocks = self._services.interlocks
        pulled = [interlock_reference(STOP, interlocks.stop)] if interlocks.stop else []
        pulled += [interlock_reference(LOCAL, interlocks.local)] if interlocks.local else []
        return {"mode": interlocks.mode, "levers": pulled, "trades": trades}
