"""What a grid operator, or its own system, does to the grid side."""

import re
from dataclasses import dataclass

from pydantic import ValidationError

from leitwarte.features.grid.messages import Incidence, Report, Switching
from leitwarte.features.grid.side import GridSide
from leitwarte.grid.bounds import Spot
from leitwarte.grid.flow import FlowError
from leitwarte.grid.incidence import states_of_matrix
from leitwarte.grid.violations import Finding
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.events import SwitchesReported
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.errors import InputError
from leitwarte.model.phases import Blocks
from leitwarte.model.site_file import describe_faults
from leitwarte.model.slots import SLOT, Slots, slot_start

SWITCHES_TOPIC = "grid/switches"
REPORTED = "dso-"
"""Before the id of a reported violation."""
_METERING_POINT = re.compile(r"[A-Z]{2}[0-9]{11}[A-Z0-9]{20}")


@dataclass
class GridOperator:
    side: GridSide
    clock: Clock
    ledger: Ledger
    alarms: Alarms

    def on_switches(self, payload: bytes, retained: bool) -> None:
        try:
            message = Switching.model_validate_json(payload)
            if retained and message.time is None:
                raise InputError("it is retained and has no time, so its age is unknown")
            self.side.topologies.switch(message.closed, message.time, "mqtt")
            faults: list[str] = []
        except ValidationError as error:
            faults = describe_faults(error, Switching, SWITCHES_TOPIC)
        except InputError as error:
            faults = list(error.faults)
        self._report_refusal(faults)

    def on_device_switches(self, report: SwitchesReported) -> None:
        try:
            self.side.topologies.switch(report.closed, report.time, report.device_id)
        except InputError as error:
            self._report_refusal([f"{report.device_id}: {fault}" for fault in error.faults])
        else:
            self._report_refusal([])

    def _report_refusal(self, faults: list[str]) -> None:
        fault = f"switch states were refused, and the last topology stays: {'; '.join(faults[:3])}"
        self.alarms.report("grid-topology", fault if faults else None)

    async def switch(self, message: Switching | Incidence, actor: str) -> None:
        if isinstance(message, Incidence):
            network = self.side.topologies.normal
            nodes, branches = list(map(str, message.nodes)), list(map(str, message.branches))
            closed = states_of_matrix(network, nodes, branches, message.relationships)
        else:
            closed = message.closed
        self.side.topologies.switch(closed, message.time, actor)
        self.alarms.report("grid-topology", None)
        await self.side.save()

    async def allocate(self, point: str, bus: int | str | None, actor: str) -> None:
        """With no bus, the metering point is removed."""
        if not _METERING_POINT.fullmatch(point):
            raise InputError(
                "a metering point's id has 33 characters: the country (2 capitals), the operator "
                f"(6 digits), the postcode (5 digits), and 20 capitals or digits (got {len(point)})"
            )
        side, network = self.side, self.side.topologies.normal
        bus_id = None if bus is None else network.bus_ids[network.bus_position(bus)]
        await LEDGER_THREAD.run(side.records.set_point, point, bus_id, actor, self.clock.now())
        side.points.pop(point, None)
        if bus_id is not None:
            side.points[point] = bus_id
        side.light.locate(side.points)
        side.hurry()

    async def report(self, key: str, report: Report, actor: str) -> str:
        """It replaces an earlier report with that key. Returns the violation's id."""
        if report.end <= self.clock.now():
            raise InputError("end: it has passed")
        key = REPORTED + key.removeprefix(REPORTED)
        await self._note(actor, "violation reported", key, self._finding(report))
        blocks = Blocks(**report.blocks.model_dump()) if report.blocks else None
        self.side.watch.violations.report(key, self._finding(report), blocks)
        await self._take_effect()
        return key

    async def withdraw(self, key: str, actor: str) -> bool:
        """End a violation, so that its caps are released in stages, seen by meters or not.

        One that is still there is raised again. False if there is no such violation.
        """
        watch = self.side.watch
        key = key if key in watch.violations.open else REPORTED + key
        if (violation := watch.violations.open.get(key)) is None:
            return False
        await self._note(actor, "violation withdrawn", key, violation.finding)
        watch.violations.open.pop(key, None)
        watch.relief.trust(key)
        await self._take_effect()
        return True

    def _finding(self, report: Report) -> Finding:
        model = self.side.watch.model
        element = model.network.resolve(report.element)
        try:
            area = model.stated_area(element, report.kind)
        except FlowError as error:
            raise InputError(f"{element}: its area cannot be formed: {error}") from None
        first = slot_start(report.start)
        slots = Slots(first, -((first - report.end) // SLOT))
        return Finding(
            spot=Spot(element, "reported"),
            element=element,
            area=area,
            value=None,
            limit=None,
            start=report.start,
            end=report.end,
            breach_at=report.start,
            need_kw=dict.fromkeys(slots, report.need_kw) if report.need_kw else {},
        )

    async def _note(self, actor: str, action: str, key: str, finding: Finding) -> None:
        details = {"violation": key, "element": finding.element, "kind": finding.area.kind}
        await LEDGER_THREAD.run(self.ledger.note, self.clock.now(), actor, action, **details)

    async def _take_effect(self) -> None:
        side = self.side
        side.watch.violations.judge(self.clock.now(), blind=True)
        side.light.refresh()
        side.revision += 1
        side.hurry()
        await side.save()
