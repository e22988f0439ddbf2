"""Read-only routes that give the control room's pages what they draw."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import groupby
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse, Response

from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.threads import HISTORY_READS, REQUEST_THREADS
from leitwarte.model.fields import Json
from leitwarte.model.settings import PRODUCTS
from leitwarte.model.slots import SLOT, iso, slot_start
from leitwarte.web import views
from leitwarte.web.api import AssetId
from leitwarte.web.dependencies import Day, Limit, Moment, TheDaemon, Who
from leitwarte.web.roles import Permission

Row = tuple[datetime, Json]

TREND_STEPS = 360

router = APIRouter(prefix="/api/v1")


@router.get("/capabilities")
async def capabilities(daemon: TheDaemon, who: Who) -> Response:
    """What this site has and the reader may see, so that nothing else is offered."""
    sees_grid = who.may(Permission.READ_GRID)
    has = {
        "assets": bool(daemon.site.assets),
        "meters": sees_grid and bool(daemon.site.meters),
        "phases": daemon.grid is not None,
        "grid": sees_grid and daemon.grid is not None,
        "flexibility": daemon.flexibility is not None and daemon.flexibility.settings.enabled,
        "reactive": sees_grid and daemon.reactive is not None,
        "community": sees_grid and daemon.community is not None,
        "reserve": any(product in daemon.site.series for product in PRODUCTS),
    }
    return JSONResponse([name for name, present in has.items() if present])


@router.get("/fleet")
async def fleet(
    daemon: TheDaemon,
    search: str = "",
    show: Literal["all", "attention", "overridden"] = "all",
    offset: Annotated[int, Query(ge=0)] = 0,
    limit: Limit = 50,
) -> Response:
    """One page of the assets whose id contains `search`, or whose kind it is, and their count."""
    wanted, now = search.lower(), daemon.clock.now()
    keys = [k for k, a in daemon.site.assets.items() if wanted in k.lower() or wanted == a.kind]
    if show == "attention":
        faulty = {*daemon.readings.link_faults, *daemon.fleet.implausible}
        faulty |= daemon.fleet.disobedient.keys()
        keys = [k for k in keys if k in faulty or daemon.readings.quality(k, now) != "good"]
    elif show == "overridden":
        overrides = daemon.overrides.in_force(now)
        keys = [key for key in keys if key in overrides]
    page = views.assets(daemon, keys[offset : offset + limit])
    return JSONResponse({"count": len(keys), "assets": page})


@router.get("/assets/{asset_id}")
async def asset(daemon: TheDaemon, asset_id: AssetId) -> Response:
    return JSONResponse(views.assets(daemon, [asset_id])[0])


@router.get("/assets/{asset_id}/trend")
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
        if planned := daemon.plans.latest_for(asset_id, at):
            plan, place = planned
            p_kw = round(float(plan.p_kw[place]), 3)
            found.append({"start": iso(at), "p_kw": p_kw})
        at += SLOT
    return found


@router.get("/plan/summary")
async def plan_summary(daemon: TheDaemon, day: Day) -> Response:
    """The plan without its assets, and so small for any fleet. Null if there is none."""
    plan = daemon.plans.latest.get(day) or await REQUEST_THREADS.run(daemon.ledger.last_plan, day)
    return JSONResponse(plan.summary() if plan else None)
