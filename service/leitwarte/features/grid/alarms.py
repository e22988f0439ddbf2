"""Turns the state of the grid side into alarms."""

from leitwarte.grid.blocks import opposed
from leitwarte.grid.light import Light
from leitwarte.grid.watch import GridWatch
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.clock import Clock
from leitwarte.model.site import Site, some_of

_PATIENCE_CYCLES = 2  # meters that report on either side of a step disagree for a moment


class GridAlarms:
    def __init__(self, site: Site, clock: Clock, alarms: Alarms) -> None:
        self._clock, self._report = clock, alarms.report
        self._warm_at_s = clock.elapsed_s() + site.site.stale_after_s
        self._patience_s = _PATIENCE_CYCLES * site.site.cycle_s
        self._rejected_since_s: dict[str, float] = {}

    def check(self, watch: GridWatch, light: Light) -> None:
        report, now, stages = self._report, self._clock.now(), light.stages
        red = [f"{e.kind.replace('_', ' ')} at {e.element}" for e in stages if e.phase == "red"]
        report("grid", f"red phase: {some_of(red)}" if red else None, red)
        outages = [
            f"{'outage' if each.phase == 'black' else 'suspected outage'} at {each.element}"
            for each in stages
            if each.kind == "outage" and each.start <= now
        ]
        report("grid-outage", some_of(outages) or None, outages)
        if self._clock.elapsed_s() > self._warm_at_s and not watch.settling:
            report("grid-unknown", "; ".join(light.doubts) or None)
        report("grid-relief", watch.relief.shortfall)
        pairs = opposed(stages, now)
        report("grid-blocks", f"opposite blocks from {some_of(pairs)}" if pairs else None)
        if watch.seen:
            self._check_meters(list(watch.seen.estimate.rejected))

    def _check_meters(self, rejected: list[str]) -> None:
        now_s = self._clock.elapsed_s()
        since_s = {key: self._rejected_since_s.get(key, now_s) for key in sorted(rejected)}
        self._rejected_since_s = since_s
        lying = [key for key in since_s if now_s - since_s[key] >= self._patience_s]
        fault = f"contradicted, and left out of the estimate: {some_of(lying)}"
        self._report("grid-meter", fault if lying else None, lying)
