"""Joins the grid side to the daemon."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import partial

from leitwarte.control.arbiter import Claimant
from leitwarte.features.grid import chronicle
from leitwarte.features.grid.operator import SWITCHES_TOPIC, GridOperator
from leitwarte.features.grid.side import GridSide
from leitwarte.kernel.cycle import Cycle
from leitwarte.kernel.events import SwitchesReported
from leitwarte.kernel.evidence import number, span
from leitwarte.kernel.feature import Services
from leitwarte.kernel.jobs import every
from leitwarte.kernel.metrics import Metric
from leitwarte.kernel.parts import LivePart
from leitwarte.model.fields import Json
from leitwarte.model.limits import PowerLimit
from leitwarte.model.phases import PHASES
from leitwarte.model.setpoints import Claim
from leitwarte.model.slots import iso


class Grid(LivePart):
    def __init__(self, services: Services) -> None:
        self._services = services
        self.side = side = GridSide(services)
        self.operator = GridOperator(side, services.clock, services.ledger, services.alarms)
        self.claimants = [side]
        self._told: dict[str, list[Json]] = {}
        record_state = partial(chronicle.record_state, side, services.history, services.clock)
        services.jobs.add("grid history", record_state, every(chronicle.interval_s(side)))
        services.bus.listen(SWITCHES_TOPIC, self.operator.on_switches)
        services.events.subscribe(SwitchesReported, self.operator.on_device_switches)

    async def save(self) -> None:
        await self.side.save()

    def observe(self, cycle: Cycle) -> None:
        self._told = {}
        self.side.assess(cycle.snapshot, cycle.fleet, cycle.expected_kw)

    def without_supply(self) -> set[str]:
        return self.side.watch.dead_assets()

    def follow_up(self, cycle: Cycle) -> None:
        self.side.follow_up()

    def plan_limits(self) -> Sequence[PowerLimit]:
        return self.side.look_ahead.limits

    def promised_mandates(self) -> Iterator[str]:
        return (cap.authority.mandate for cap in self.side.watch.relief.caps.values())

    def status(self, sees_grid: bool) -> Json:
        return {"grid_phase": self.side.light.phase}

    def capabilities(self, sees_grid: bool) -> list[str]:
        return ["phases", "grid"] if sees_grid else ["phases"]

    def metrics(self) -> list[Metric]:
        phases = {str(each): each == self.side.light.phase for each in PHASES}
        return [Metric("grid_phase", "1 for the grid's phase", phases, "phase")]

    def warnings(self) -> Iterable[str]:
        return self.side.watch.model.warnings()

    def source_of(self, claimant: Claimant, claim: Claim) -> str:
        return "grid_block" if claim.passive else "grid_relief"

    def evidence_basis(self, now: datetime) -> object:
        self._told = {}
        return [(stage.id, stage.phase) for stage in self.side.light.stages]

    def evidence(self, claimant: Claimant, claim: Claim, now: datetime) -> Iterator[Json]:
        """A violation is told once a cycle, however many caps it has."""
        for key in claim.causes:
            if key not in self._told:
                self._told[key] = list(self._violation(key, now))
            yield from self._told[key]

    def _violation(self, key: str, now: datetime) -> Iterator[Json]:
        watch, readings = self.side.watch, self._services.readings
        if (violation := watch.violations.open.get(key)) is None:  # its caps go in stages
            yield {"kind": "violation", "id": key, "phase": None}
            return
        finding = violation.finding
        yield (
            {"kind": "violation", "id": key, "phase": violation.phase, "type": violation.kind}
            | {"origin": violation.origin, "element": finding.element}
            | {"name": watch.model.name_of(finding.element)}
            | {"value": number(finding.value), "limit": number(finding.limit)}
            | {"unit": "pu" if violation.kind.endswith("voltage") else "%"}
            | span(violation.start, violation.end)
        )
        for meter in self._services.site.meters.values() if violation.present else ():
            is_there = f"{meter.element}:".startswith(f"{finding.element}:")
            if is_there and readings.quality(meter.id, now) == "good":
                sample = readings.latest[meter.id]
                yield {"kind": "meter", "id": meter.id, "time": iso(sample.time)} | {
                    name: number(getattr(sample, name))
                    for name in ("p_kw", "q_kvar", "u_pu", "i_a")
                }
