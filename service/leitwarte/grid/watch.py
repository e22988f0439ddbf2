"""The grid side of one cycle: estimate, classify, relieve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from leitwarte.grid.areas import Area
from leitwarte.grid.bounds import Spot
from leitwarte.grid.findings import find_violations, is_calm
from leitwarte.grid.flow import Flow, FlowError
from leitwarte.grid.look_ahead import Forecast
from leitwarte.grid.model import GridModel
from leitwarte.grid.observer import Observation, Observer
from leitwarte.grid.outages import Outages, shows_power
from leitwarte.grid.placement import Factors, Powers
from leitwarte.grid.relief import Relief
from leitwarte.grid.remedy import SumLimit
from leitwarte.grid.steps import Steps, at_once, slow
from leitwarte.grid.switching import Changeover
from leitwarte.grid.violations import Finding, Violation, Violations
from leitwarte.grid.wishes import Scene
from leitwarte.model.errors import InputError
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.slots import SLOT, Flags, slot_start

NOT_ESTIMATED = "nothing has been estimated yet"
_SILENT_S = 5


@dataclass(frozen=True, eq=False)
class Moment:
    """What one cycle tells the grid side."""

    snapshot: Snapshot
    fleet: FleetState
    factors: Factors
    assumed_kw: Mapping[str, float]
    """What silent assets are taken to do."""
    intended_kw: Mapping[str, float]
    """The targets and caps of plan, contracts and overrides."""
    bought_kva: Powers
    """By bus, the change that other providers have been called for."""
    caps_are_sent: bool = True
    """False where a cap may be waiting for approval, or the mode lets none out."""


class GridWatch:
    def __init__(
        self,
        model: GridModel,
        normally_supplied: Flags,
        violations: Violations,
        relief: Relief,
        now: datetime,
    ) -> None:
        self.violations, self.relief = violations, relief
        self.observer = Observer(model.bounds.bus_count)
        self.seen: Observation | None = None
        self.fault: str | None = NOT_ESTIMATED
        self.forecast: Forecast | None = None
        self.dead: Flags = np.zeros(model.bounds.bus_count, bool)
        self.outages = Outages(model, normally_supplied, now)
        self._last_kw: dict[str, float] = {}
        self._stopped: set[str] = set()
        """The dead assets that have shown it, by silence or by standing still."""
        self._changeover: Changeover | None = None
        self.settling = False
        """Whether judgement waits for the first readings after a switching."""
        self._areas_are_stale = False
        at_once(self._form_areas())

    @property
    def model(self) -> GridModel:
        return self.outages.model

    def switch_to(self, model: GridModel, normally_supplied: Flags, now: datetime) -> None:
        """Another switching state, or another model. The next assessment forms the areas anew."""
        if is_other_grid := model.placement is not self.model.placement:
            self.observer = Observer(model.bounds.bus_count)
            self.dead = np.zeros(model.bounds.bus_count, bool)
        self.outages, self.seen = Outages(model, normally_supplied, now), None
        self.fault = NOT_ESTIMATED
        self._changeover = Changeover(
            model.site, now, self.violations.open.values(), self._changeover
        )
        self._areas_are_stale = not is_other_grid
        if is_other_grid:  # the old areas run over other buses
            at_once(self._form_areas())

    def _form_areas(self) -> Steps[None]:
        model, stale = self.model, [(each, each.finding) for each in self.violations.open.values()]
        areas = yield from slow(lambda: [_area_in(model, violation) for violation, _ in stale])
        for (violation, finding), area in zip(stale, areas, strict=True):
            is_open = self.violations.open.get(violation.id) is violation
            if not is_open or violation.finding is not finding:
                continue
            if area is None:
                del self.violations.open[violation.id]
            else:
                violation.finding = replace(violation.finding, area=area)

    def assess(self, moment: Moment) -> Steps[None]:
        """Estimates, classifies and relieves. No switching may come between its steps.

        If it fails, the state is unknown, and every block and cap stays.
        """
        try:
            yield from self._assess(moment)
        except Exception:
            self.seen, self.fault = None, "the assessment has failed"
            raise

    def _assess(self, moment: Moment) -> Steps[None]:
        now = moment.fleet.time
        if self._areas_are_stale and self.violations.open:
            yield from self._form_areas()
        self._areas_are_stale = False
        self._follow_outages(moment)
        if self.seen and self.seen.model is not self.model:  # meters show an outage, or its end
            self.seen, self.fault = None, NOT_ESTIMATED
        changeover, snapshot = self._changeover, moment.snapshot
        self.settling = changeover is not None and changeover.waits(snapshot)
        if changeover:
            moment = replace(moment, snapshot=changeover.since(snapshot))
        try:
            seen = yield from self.observer.observe(
                model=self.model,
                snapshot=moment.snapshot,
                fleet=moment.fleet,
                factors=moment.factors,
                assumed_kw=moment.assumed_kw,
                bought_kva=moment.bought_kva,
            )
            if not self.settling:
                yield from self._classify_and_relieve(seen, moment)
            if changeover and changeover.is_over(snapshot):
                self._changeover = None
        except FlowError as error:
            self.seen, self.fault = None, str(error)
            self.violations.see((), (), now)
            self.violations.judge(now, blind=True)
        else:
            self.seen, self.fault = seen, self.outages.doubt

    def _classify_and_relieve(self, seen: Observation, moment: Moment) -> Steps[None]:
        now, relief = moment.fleet.time, self.relief
        steady = self.observer.in_step(seen, moment.snapshot, relief.changed_at)
        scene = Scene(
            model=self.model,
            snapshot=moment.snapshot,
            fleet=moment.fleet,
            asset_kva=seen.asset_kva,
            others_kva=steady.others_kva,
            source_pu=steady.estimate.source_pu,
            observed_buses=seen.estimate.observed_buses,
            intended_kw=moment.intended_kw,
            caps_are_sent=moment.caps_are_sent,
        )
        flows = [seen.estimate.flow]
        if relief.caps:
            try:
                flows.append(relief.unremedied(scene))
            except FlowError:  # without the remedy the grid would collapse: nothing is calm
                flows.append(_overwhelmed(flows[0]))
        findings: dict[Spot, Finding] = {}
        stresses = {flow: self.model.bounds.stress(flow) for flow in flows}
        for flow, stress in stresses.items():
            findings |= yield from find_violations(seen, flow, stress, now)
        present = [each for each in self.violations.open.values() if _is_measured(each)]
        calm = [each.id for each in present if is_calm(seen, stresses, each)]
        if self._changeover:
            for key in self._changeover.doubted.intersection(calm):
                del self.violations.open[key]
        self.violations.see(findings.values(), calm, now)
        self.violations.judge(now)
        if not self.violations.open:
            self.model.forget_areas()
        yield from self._relieve(scene, seen, set(findings), moment)

    def _relieve(
        self, scene: Scene, seen: Observation, certain: set[Spot], moment: Moment
    ) -> Steps[None]:
        bounds, red, sums, frozen = self.model.bounds, [], {}, self.dead_assets()
        for violation in self.violations.open.values():
            spot = violation.finding.spot
            if violation.phase != "red" or not self.model.settings.relief:
                continue
            if violation.present and (spot in certain or seen.observed[bounds.rows_at(spot)].all()):
                red.append(violation)
            elif violation.present:
                frozen |= violation.finding.area.effects(self.model.placement.bus_of).keys()
            elif limit := self._sum_limit(violation, seen, moment):
                red.append(violation)
                sums[violation.id] = limit
        if red or self.relief.caps:
            violated = bool(seen.violated(seen.stress).any())
            # A standstill hides the violation, so caps wait for an emergency stop's release.
            frozen |= moment.fleet.halted - moment.fleet.out_of_service
            yield from self.relief.steer(scene, red, sums, frozen, violated)
        else:
            self.relief.shortfall = None

    def _sum_limit(
        self, violation: Violation, seen: Observation, moment: Moment
    ) -> SumLimit | None:
        """The relief due now for what no meter can show: a contingency, or a report."""
        now, finding = moment.fleet.time, violation.expected
        if finding is None or not violation.start <= now < violation.end:
            return None
        if finding.contingency and self.forecast:
            room = self.forecast.rooms.get((finding.spot, True))
            slot = self.forecast.slots.index(now)
            return (
                None if room is None or slot is None else SumLimit(room.weights, room.most_kw[slot])
            )
        need_kw = finding.need_kw.get(slot_start(now))
        if violation.origin != "reported" or not need_kw:
            return None
        area, caps = violation.finding.area, self.relief.caps
        weights = area.weights(self.model.placement.bus_of)
        before_kw = sum(
            weight * (caps[key].before_kw if key in caps else seen.asset_kva[key].real)
            for key, weight in weights.items()
            if key in seen.asset_kva
        )
        return SumLimit(weights, before_kw - need_kw - float(area.per_kw @ moment.bought_kva.real))

    def dead_assets(self) -> set[str]:
        if not self.dead.any():
            return set()
        return {key for key, bus in self.model.placement.bus_of.items() if self.dead[bus]}

    def _follow_outages(self, moment: Moment) -> None:
        now = moment.fleet.time
        self.dead = unexplained = self.outages.dead(moment.snapshot)
        causes = []
        for violation in list(self.violations.open.values()):
            if violation.kind == "outage" and violation.present:
                causes.append(violation.id)
                buses = violation.finding.area.buses & self.dead
                unexplained = unexplained & ~buses
                if not buses.any():
                    del self.violations.open[violation.id]
                elif (buses != violation.finding.area.buses).any():
                    violation.finding = replace(violation.finding, area=Area.of_outage(buses))
        if (unexplained & self.model.placement.connected).any():
            element = f"bus:{self.model.network.bus_ids[unexplained.argmax()]}"
            area, end = Area.of_outage(unexplained), slot_start(now) + SLOT
            finding = Finding(Spot(element, "dead"), element, area, 0.0, None, now, end)
            self.violations.add(finding, "measured").present = True
        dead = self.dead_assets()
        if causes and self.model.settings.relief:
            # One that has run all along was cut off by a false report only.
            back = {key: self._last_kw.get(key, 0.0) for key in self._stopped - dead}
            self.relief.restrain(self.model, back, causes[0], now)
        self._stopped &= dead
        self._stopped |= {key for key in dead if self._stands_still(key, moment.snapshot)}
        self._last_kw |= {key: kw for key, kw in moment.fleet.p_kw.items() if key not in dead}

    def _stands_still(self, key: str, snapshot: Snapshot) -> bool:
        reading, site = snapshot.readings.get(key), self.model.site
        if reading is None or not shows_power(site.assets[key], reading.p_kw):
            return True
        return (snapshot.time - reading.time).total_seconds() > _SILENT_S + site.site.cycle_s


def _area_in(model: GridModel, violation: Violation) -> Area | None:
    """A violation's area in another model; None if its element is not in there."""
    finding = violation.finding
    if violation.kind == "outage" and violation.origin == "measured":
        same_buses = len(finding.area.buses) == model.bounds.bus_count
        return finding.area if same_buses else Area.of_outage(np.ones(model.bounds.bus_count, bool))
    try:
        if finding.contingency:
            model = model.switched({finding.contingency: False})
        return model.stated_area(model.network.resolve(finding.element), violation.kind)
    except (InputError, FlowError):
        return None


def _is_measured(violation: Violation) -> bool:
    return violation.present and violation.kind != "outage"


def _overwhelmed(flow: Flow) -> Flow:
    return replace(flow, u_pu=flow.u_pu * np.nan, loading_percent=flow.loading_percent * np.nan)
