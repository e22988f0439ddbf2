"""The routes under /api/v1."""

from datetime import timedelta

from fastapi import APIRouter, HTTPException
from fastapi.responses import JSONResponse, Response

from leitwarte.kernel.threads import HISTORY_READS
from leitwarte.model.slots import iso
from leitwarte.web import views
from leitwarte.web.asset_responses import Asset, Meter, StoredReading
from leitwarte.web.dependencies import (
    AssetId,
    Limit,
    Moment,
    TheDaemon,
    Who,
    json_in_pieces,
)
from leitwarte.web.roles import Permission
from leitwarte.web.site_responses import Status

LONGEST_HISTORY = timedelta(days=2)

router = APIRouter(prefix="/api/v1")


@router.get("/status", response_model=Status)
async def status(daemon: TheDaemon, who: Who) -> Response:
    """The site at a glance."""
    return JSONResponse(views.status(daemon, who.may(Permission.READ_GRID)))


@router.get("/assets", response_model=list[Asset])
async def assets(daemon: TheDaemon, search: str = "", limit: Limit = 1_000_000) -> Response:
    """Assets whose id contains `search`, with their last reading and setpoint."""
    chosen = [key for key in daemon.site.assets if search.lower() in key.lower()]
    return JSONResponse(views.assets(daemon, chosen[:limit]))


@router.get("/assets/{asset_id}/history", response_model=list[StoredReading])
async def history(
    daemon: TheDaemon, asset_id: AssetId, start: Moment = None, end: Moment = None
) -> Response:
    """Stored readings from `start` to `end`: by default the last hour, and two days at most."""
    end = end or daemon.clock.now() + timedelta(seconds=1)
    start = start or end - timedelta(hours=1)
    if not timedelta(0) < end - start <= LONGEST_HISTORY:
        raise HTTPException(422, "end must lie after start, by two days at most")

    def read() -> Response:
        rows = daemon.history.read("asset", asset_id, start, end)
        return json_in_pieces({"time": iso(time), **fields} for time, fields in rows)

    return await HISTORY_READS.run(read)


@router.get("/meters", response_model=list[Meter])
async def meters(daemon: TheDaemon) -> Response:
    """Each meter with its last reading."""
    return JSONResponse(views.meters(daemon))
