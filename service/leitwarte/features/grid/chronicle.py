"""The estimated state of the grid, for the history."""

import asyncio

from leitwarte.features.grid.side import GridSide
from leitwarte.kernel.clock import Clock
from leitwarte_adapters.history import History

_POINTS_AT_ONCE = 500
_SMALL_GRID = 250  # buses


def interval_s(side: GridSide) -> int:
    return 60 if side.watch.model.bounds.bus_count <= _SMALL_GRID else 900


async def record_state(side: GridSide, history: History, clock: Clock) -> None:
    now, seen = clock.now(), side.watch.seen
    history.record("grid", None, now, {"phase": side.light.phase})
    if seen is None:
        return
    bounds, flow = seen.model.bounds, seen.estimate.flow
    values = [*flow.loading_percent.tolist(), *flow.u_pu.tolist()]
    for row, (value, observed) in enumerate(zip(values, seen.observed.tolist(), strict=False)):
        name = "loading_percent" if row < bounds.branch_count else "u_pu"
        history.record("grid", bounds.elements[row], now, {name: value, "observed": observed})
        if row % _POINTS_AT_ONCE == 0:
            await asyncio.sleep(0)
