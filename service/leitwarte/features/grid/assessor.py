"""Runs the grid's assessment: in the cycle where that is quick, and beside it where it is not."""

from dataclasses import dataclass
from datetime import timedelta

from leitwarte.grid.light import Light
from leitwarte.grid.steps import Steps, Work, at_once
from leitwarte.grid.watch import GridWatch, Moment
from leitwarte.kernel.threads import Threads

LARGE_GRID_BUSES = 1000
"""On a smaller grid even the slow steps fit into a cycle."""

OVERDUE = "the assessment of the latest readings is still under way"

_THREAD = Threads("grid assessment", 1)


@dataclass
class _Unfinished:
    moment: Moment
    steps: Steps[None]
    work: Work
    results_before: object
    has_missed_cycle: bool = False


class Assessor:
    """One assessment at a time. While one is unfinished, the last blocks and caps stay."""

    def __init__(self, watch: GridWatch, light: Light) -> None:
        self._watch, self._light = watch, light
        # A cycle that comes sooner than this is an urgent one, not the next.
        self._patience = timedelta(seconds=watch.model.site.site.cycle_s / 2)
        self._unfinished: _Unfinished | None = None

    @property
    def is_busy(self) -> bool:
        return self._unfinished is not None

    @property
    def is_overdue(self) -> bool:
        return self._watch.fault == OVERDUE

    def assess(self, moment: Moment) -> None:
        """The cycle's part. If `is_busy` afterwards, `finish` must be run."""
        try:
            if unfinished := self._unfinished:
                unfinished.has_missed_cycle = True
                if abs(moment.fleet.time - unfinished.moment.fleet.time) >= self._patience:
                    self._watch.fault = OVERDUE
            elif self._watch.model.bounds.bus_count < LARGE_GRID_BUSES:
                at_once(self._watch.assess(moment))
            else:
                before, steps = self._results(), self._watch.assess(moment)
                if work := next(steps, None):
                    self._unfinished = _Unfinished(moment, steps, work, before)
        finally:
            self._light.refresh()

    async def finish(self) -> bool:
        """Does the slow steps on a thread. Returns whether a cycle should follow at once.

        If it is cancelled, another call goes on from there.
        """
        while unfinished := self._unfinished:
            await _THREAD.run(unfinished.work)
            self._unfinished = None
            try:
                if work := next(unfinished.steps, None):
                    unfinished.work, self._unfinished = work, unfinished
            finally:
                self._light.refresh()
            if not self._unfinished:
                return unfinished.has_missed_cycle or self._results() != unfinished.results_before
        return False

    def _results(self) -> object:
        """All of an assessment that setpoints rest on."""
        relief = self._watch.relief
        return dict(relief.caps), relief.held_back_kw, self._light.stages, self._watch.dead_assets()
