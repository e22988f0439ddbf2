"""Why an asset had its setpoint."""

from fastapi import APIRouter
from fastapi.responses import JSONResponse, Response

from leitwarte.features.why.unbundling import without_grid
from leitwarte.features.why.wording import summary
from leitwarte.web.api import AssetId
from leitwarte.web.dependencies import Moment, TheDaemon, Who
from leitwarte.web.roles import Permission

router = APIRouter(prefix="/api/v1")


@router.get("/assets/{asset_id}/why")
async def why(daemon: TheDaemon, who: Who, asset_id: AssetId, at: Moment = None) -> Response:
    """The setpoint now or `at` a past moment: the claims that won and lost, with evidence."""
    told = await daemon.why.explain(asset_id, at)
    if not who.may(Permission.READ_GRID):
        told = without_grid(told)
    return JSONResponse(told | {"summary": summary(told)})
