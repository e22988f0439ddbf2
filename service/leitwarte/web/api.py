"""The routes under /api/v1."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import JSONResponse, Response

from leitwarte.kernel.threads import HISTORY_READS, REQUEST_THREADS
from leitwarte.model.plan import Plan
from leitwarte.model.slots import iso
from leitwarte.web import views
from leitwarte.web.admission import uploaded
from leitwarte.web.dependencies import (
    Day,
    Limit,
    Moment,
    TheDaemon,
    Who,
    json_in_pieces,
    large_json,
)
from leitwarte.web.roles import Permission

LONGEST_HISTORY = timedelta(days=2)

router = APIRouter(prefix="/api/v1")


async def _asset_id(asset_id: str, daemon: TheDaemon) -> str:
    if asset_id not in daemon.site.assets:
        raise HTTPException(404, f"there is no asset {asset_id!r}")
    return asset_id


AssetId = Annotated[str, Depends(_asset_id)]


@router.get("/status")
async def status(daemon: TheDaemon, who: Who) -> Response:
    """The site at a glance."""
    return JSONResponse(views.status(daemon, who.may(Permission.READ_GRID)))


@router.get("/assets")
async def assets(daemon: TheDaemon, search: str = "", limit: Limit = 1_000_000) -> Response:
    """Assets whose id contains `search`, with their last reading and setpoint."""
    chosen = [key for key in daemon.site.assets if search.lower() in key.lower()]
    return JSONResponse(views.assets(daemon, chosen[:limit]))


@router.get("/assets/{asset_id}/history")
async def history(
    daemon: TheDaemon, asset_id: AssetId, start: Moment = None, end: Moment = None
) -> Response:
    """An asset's stored readings; the last hour unless `start` and `end` say otherwise."""
    end = end or daemon.clock.now() + timedelta(seconds=1)
    start = start or end - timedelta(hours=1)
    if not timedelta(0) < end - start <= LONGEST_HISTORY:
        raise HTTPException(422, "end must lie after start, by two days at most")

    def read() -> Response:
        rows = daemon.history.read("asset", asset_id, start, end)
        return json_in_pieces({"time": iso(time), **fields} for time, fields in rows)

    return await HISTORY_READS.run(read)


@router.get("/meters")
async def meters(daemon: TheDaemon) -> Response:
    return JSONResponse(views.meters(daemon))


@router.get("/plan")
async def plan(daemon: TheDaemon, day: Day) -> Response:
    """The latest plan for today, or for `day`."""
    found: Plan | None = daemon.plans.latest.get(day)
    found = found or await REQUEST_THREADS.run(daemon.ledger.last_plan, day)
    if found is None:
        raise HTTPException(404, f"there is no plan for {day}; any cause is among the alarms")
    return await large_json(await REQUEST_THREADS.run(found.as_json))


@router.get("/day")
async def day_overview(daemon: TheDaemon, day: Day) -> Response:
    """Prices, position, plan and measured power for each slot of today, or of `day`."""
    plans = await REQUEST_THREADS.run(daemon.ledger.plan_count, day)
    return JSONResponse(views.day_overview(daemon, day) | {"plans": plans})


@router.get("/orders")
async def orders(daemon: TheDaemon) -> Response:
    """Orders for delivery from three days ago on, with their fills, newest first."""
    return JSONResponse(views.orders(daemon))


@router.post("/series/{name}")
async def upload(daemon: TheDaemon, name: str, request: Request, issued: Moment = None) -> Response:
    """New prices or a new forecast, in any format that a file may have."""
    if issued and issued > daemon.clock.now() + timedelta(minutes=1):
        raise HTTPException(422, "issued lies in the future")
    async with uploaded(request) as content:
        series = await daemon.series.upload(name, content, "http", issued)
    return JSONResponse({"series": name, "points": len(series.values)})


@router.get("/series")
async def arrivals(daemon: TheDaemon, limit: Limit = 200) -> Response:
    """The deliveries of prices and forecasts, newest first."""
    return await large_json(await REQUEST_THREADS.run(daemon.ledger.arrival_log, limit))
