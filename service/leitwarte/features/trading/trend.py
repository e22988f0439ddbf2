"""The route for an asset's readings and setpoints over some hours, beside its plan."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import groupby
from typing import Annotated

from fastapi import Query
from fastapi.responses import JSONResponse, Response

from leitwarte.features.trading.public import trading_of
from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.threads import HISTORY_READS
from leitwarte.model.fields import Json
from leitwarte.model.slots import SLOT, iso, slot_start
from leitwarte.web.dependencies import AssetId, Moment, TheDaemon

Row = tuple[datetime, Json]

TREND_STEPS = 360


async def trend(
    daemon: TheDaemon,
    asset_id: AssetId,
    hours: Annotated[float, Query(ge=0.1, le=48)] = 6,
    end: Moment = None,
) -> Response:
    """Readings and setpoints as means over some hundred equal steps, and the plan beside them."""
    site, end = daemon.site.site, end or daemon.clock.now()
    step = timedelta(seconds=max(round(3600 * hours / TREND_STEPS), site.cycle_s))
    end += step - timedelta(seconds=end.timestamp() % step.total_seconds())
    starts = [end - step * back for back in range(round(timedelta(hours=hours) / step), 0, -1)]
    starts = starts or [end - step]

    def read() -> list[Json]:
        readings, setpoints = (
            daemon.history.read(name, asset_id, starts[0], end) for name in ("asset", "setpoint")
        )
        fresh, lasting = (timedelta(seconds=s) for s in (site.stale_after_s, site.setpoint_ttl_s))
        measured = _means(readings, starts, step, ("p_kw", "q_kvar", "soc", "available_kw"), fresh)
        asked = _means(setpoints, starts, step, ("p_kw",), lasting)
        return [
            {"start": iso(start), **means, "setpoint_kw": sent["p_kw"]}
            for start, means, sent in zip(starts, measured, asked, strict=True)
        ]

    plan = _planned(daemon, asset_id, starts[0], end + timedelta(hours=hours / 4))
    steps = await HISTORY_READS.run(read)
    return JSONResponse({"step_s": step.total_seconds(), "steps": steps, "plan": plan})


def _means(
    rows: Sequence[Row],
    starts: Sequence[datetime],
    step: timedelta,
    names: Sequence[str],
    lasts: timedelta,
) -> list[Json]:
    """A step without a point of its own repeats the last one for as long as that `lasts`."""
    by_step = {at: list(part) for at, part in groupby(rows, lambda r: (r[0] - starts[0]) // step)}
    found: list[Json] = []
    last: list[Row] = []
    for at, start in enumerate(starts):
        within = by_step.get(at) or [row for row in last if start - row[0] < lasts]
        last = within[-1:]
        columns = {name: [float(f[name]) for _, f in within if name in f] for name in names}
        found.append({k: round(sum(v) / len(v), 4) if v else None for k, v in columns.items()})
    return found


def _planned(daemon: Daemon, asset_id: str, start: datetime, end: datetime) -> list[Json]:
    found, at = [], slot_start(start)
    while at < end:
        if planned := trading_of(daemon.features).plans.latest_for(asset_id, at):
            plan, place = planned
            p_kw = round(float(plan.p_kw[place]), 3)
            found.append({"start": iso(at), "p_kw": p_kw})
        at += SLOT
    return found
