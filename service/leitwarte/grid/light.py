"""The traffic light: what the grid side tells markets and plants, without its model."""

from collections.abc import Mapping
from datetime import datetime
from weakref import WeakKeyDictionary

import numpy as np

from leitwarte.grid.areas import Area
from leitwarte.grid.placement import Powers
from leitwarte.grid.violations import Violation
from leitwarte.grid.watch import GridWatch
from leitwarte.model.phases import Effect, Phase, Stage, worst
from leitwarte.model.site import some_of


class Light:
    def __init__(self, watch: GridWatch, metering_points: Mapping[str, int]) -> None:
        self._watch = watch
        self.stages: list[Stage] = []
        self.doubts: list[str] = []
        """Why the grid cannot be called green, whatever violations there are."""
        self._bus_of: dict[str, int] = {}
        self._effects: WeakKeyDictionary[Area, dict[str, Effect]] = WeakKeyDictionary()
        self.locate(metering_points)

    def locate(self, metering_points: Mapping[str, int]) -> None:
        """`metering_points` gives each one's bus id. One whose bus is gone has no place."""
        model = self._watch.model
        position = {bus: at for at, bus in enumerate(model.network.bus_ids)}
        placed = {key: position[bus] for key, bus in metering_points.items() if bus in position}
        self._bus_of = placed | model.placement.bus_of
        self._effects.clear()
        self.refresh()

    def at_buses(self, changes_kva: Mapping[str, Powers], slot_count: int) -> Powers:
        """Points' powers by slot, summed by slot and bus."""
        summed = np.zeros((slot_count, self._watch.model.bounds.bus_count), complex)
        for point in sorted(changes_kva.keys() & self._bus_of.keys()):
            summed[:, self._bus_of[point]] += changes_kva[point]
        return summed

    def refresh(self) -> None:
        self.stages = [self._stage(each) for each in self._watch.violations.open.values()]
        self.doubts = self._doubts()

    def _stage(self, violation: Violation) -> Stage:
        area, expected = violation.finding.area, violation.expected
        if area not in self._effects:
            self._effects[area] = area.effects(self._bus_of)
        return Stage(
            id=violation.id,
            element=violation.finding.element,
            kind=violation.kind,
            phase=violation.phase,
            start=violation.start,
            end=violation.end,
            blocks=violation.blocks,
            points=self._effects[area],
            need_kw=expected.need_kw if expected else {},
        )

    @property
    def phase(self) -> Phase:
        return worst([*(e.phase for e in self.stages), "unknown" if self.doubts else "green"])

    def _doubts(self) -> list[str]:
        watch, found = self._watch, []
        model, seen = watch.model, watch.seen
        if watch.fault:
            found.append(watch.fault)
        if seen and (rows := np.flatnonzero(seen.unknown)).size:
            elements = list(dict.fromkeys(map(model.bounds.elements.__getitem__, rows.tolist())))
            found.append(f"no meter shows the state of {some_of(elements)}")
        for bus, meters in seen.imbalances.items() if seen else ():
            cause = "one of them is wrong, or the model lacks what is connected there"
            found.append(f"the meters {some_of(meters)} do not add up at {bus}: {cause}")
        if model.placement.unmapped:
            found.append(f"no bus is given for {some_of(model.placement.unmapped)}")
        if not model.network.exact:
            found.append("the model holds elements that cannot be computed")
        if watch.forecast is None:
            found.append("there is no look-ahead")
        elif watch.forecast.unsolved.any():
            spans = watch.forecast.slots.describe(watch.forecast.unsolved, model.site.zone)
            found.append(f"the look-ahead's load flow fails for {spans}")
        return found

    def knows(self, point: str) -> bool:
        return point in self._bus_of

    def phase_at(self, point: str, start: datetime, end: datetime) -> Phase:
        phases = [e.phase for e in self.stages if point in e.points and e.overlaps(start, end)]
        return worst([*phases, "green" if self._is_known(point, start, end) else "unknown"])

    def _is_known(self, point: str, start: datetime, end: datetime) -> bool:
        seen, forecast = self._watch.seen, self._watch.forecast
        if seen is None or forecast is None or self._watch.fault or point not in self._bus_of:
            return False
        failed = forecast.unsolved[forecast.slots.touching(start, end)].any()
        solved = end <= forecast.slots.end and not failed
        return solved and bool(seen.estimate.observed_buses[self._bus_of[point]])
