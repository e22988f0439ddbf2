"""The routes under /api/v1."""

from datetime import timedelta

from fastapi import APIRouter, HTTPException
from fastapi.responses import JSONResponse, Response

from leitwarte.kernel.threads import HISTORY_READS
from leitwarte.model.slots import iso
from leitwarte.web import views
from leitwarte.web.dependencies import (
    AssetId,
    Limit,
    Moment,
    TheDaemon,
    Who,
    json_in_pieces,
)
from leitwarte.web.roles import Permission

LONGEST_HISTORY = timedelta(days=2)

router = APIRouter(prefix="/api/v1")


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
