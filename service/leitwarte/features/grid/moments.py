"""The grid at another time than now, laid over the present topology."""

from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from leitwarte.features.grid.views import Elements
from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.threads import HISTORY_READS, REQUEST_THREADS
from leitwarte.model.fields import Json
from leitwarte.model.phases import PHASES, Phase
from leitwarte.model.slots import SLOT, Floats, iso, slot_start

if TYPE_CHECKING:
    from leitwarte.features.grid.side import GridSide
    from leitwarte.grid.look_ahead import InjectionForecast
    from leitwarte.grid.model import GridModel

_LONGEST_VIOLATION = timedelta(days=3)
_MOST_CHANGES = 100_000


async def recorded(side: "GridSide", daemon: Daemon, time: datetime) -> Json:
    """The last record up to `time`. Areas are not recorded, so only elements have a phase."""
    model, history = side.watch.model, daemon.history

    def read() -> Json:
        elements = Elements.unknown(model)
        rows = history.read("grid", None, time - SLOT, time + timedelta(microseconds=1))
        if not rows:
            return _moment(model, elements, time, "history", "unknown")
        taken, overall = rows[-1]
        points = history.read_moment("grid", taken)
        for row, element in enumerate(model.bounds.elements[: len(elements.values)]):
            fields = points.get(element, {})
            elements.values[row] = fields.get("loading_percent", fields.get("u_pu", np.nan))
            elements.observed[row] = fields.get("observed", False)
        _judge(model, elements, "red")
        elements.ranks[~elements.observed] = PHASES.index("unknown")
        for element, phase in _violated_at(side, taken):
            if element in points and element in model.bounds.elements:
                row = model.bounds.row_of(element)
                elements.ranks[row] = max(elements.ranks[row], PHASES.index(phase))
        return _moment(model, elements, taken, "history", str(overall["phase"]))

    return await HISTORY_READS.run(read)


def _violated_at(side: "GridSide", time: datetime) -> list[tuple[str, Phase]]:
    changes = side.records.changes(0, (time - _LONGEST_VIOLATION).timestamp(), _MOST_CHANGES)
    last = {each["id"]: each for each in changes if datetime.fromisoformat(each["time"]) <= time}
    return [(each["element"], each["phase"]) for each in last.values()]


async def expected(side: "GridSide", time: datetime) -> Json:
    """The slot that holds `time`, with the flexibility that has been called."""
    model, prospect, start = side.watch.model, side.look_ahead.prospect, slot_start(time)
    elements = Elements.unknown(model)
    due = [v for v in side.watch.violations.open.values() if start < v.end and v.start <= time]
    if prospect and side.watch.forecast and (slot := prospect.slots.index(start)) is not None:
        elements.values[:] = await REQUEST_THREADS.run(_solved, model, prospect, slot)
        _judge(model, elements, "yellow")
    for violation in due:
        elements.mark(model, violation)
    return _moment(model, elements, start, "look-ahead", PHASES[elements.ranks.max()])


def _solved(model: "GridModel", prospect: "InjectionForecast", slot: int) -> Floats:
    from leitwarte.grid.flow import PowerFlow  # a site without a grid must not load it

    injection_kva = prospect.injection_kva(model, slot)
    flow = PowerFlow(model.network).solve_many(injection_kva[None], prospect.source_pu).case(0)
    return np.concatenate([flow.loading_percent, flow.u_pu])


def _judge(model: "GridModel", elements: Elements, phase_of_breach: Phase) -> None:
    bounds, values = model.bounds, elements.values
    u_pu = np.where(values > 0, values, np.nan)[bounds.branch_count :]  # zero is dead, not low
    breached = (np.r_[values, -u_pu] >= bounds.breach) & bounds.watched
    breached[bounds.branch_count : len(values)] |= breached[len(values) :]
    is_known = ~np.isnan(values)
    if is_known.any():  # an unrated branch has no loading, and nothing to violate
        is_known[: bounds.branch_count] |= np.isnan(model.network.branch_rated_kva)
    elements.ranks[is_known] = PHASES.index("green")
    elements.ranks[breached[: len(values)]] = PHASES.index(phase_of_breach)


def _moment(model: "GridModel", elements: Elements, time: datetime, basis: str, phase: str) -> Json:
    return {"time": iso(time), "basis": basis, "phase": phase, **elements.as_json(model)}
