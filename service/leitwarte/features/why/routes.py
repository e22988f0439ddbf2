"""Why an asset had its setpoint, what it owes, and what an override would do."""

from fastapi import APIRouter
from fastapi.responses import JSONResponse, Response

from leitwarte.features.why.obligations import carried_by
from leitwarte.features.why.preview import preview_of
from leitwarte.features.why.recorder import Recorder
from leitwarte.features.why.responses import Explanation, Obligations, Preview
from leitwarte.features.why.unbundling import without_grid
from leitwarte.features.why.wording import summary
from leitwarte.web.dependencies import AssetId, Moment, TheDaemon, Who
from leitwarte.web.override_api import Draft
from leitwarte.web.roles import Permission
from leitwarte.web.routing import Routes
from leitwarte.web.rules import (
    OPERATE_ASSETS,
    READ,
)

router = APIRouter(prefix="/api/v1")


@router.get("/assets/{asset_id}/why", response_model=Explanation)
async def why(daemon: TheDaemon, who: Who, asset_id: AssetId, at: Moment = None) -> Response:
    """The setpoint now or `at` a past moment: the claims that won and lost, with evidence."""
    recorder = daemon.features.get("why")
    assert isinstance(recorder, Recorder)
    told = await recorder.explain(asset_id, at)
    if not who.may(Permission.READ_GRID):
        told = without_grid(told)
    return JSONResponse(told | {"summary": summary(told)})


@router.post("/assets/{asset_id}/override/preview", response_model=Preview)
async def preview(daemon: TheDaemon, who: Who, asset_id: AssetId, wish: Draft) -> Response:
    """What that override would do to the setpoint, the grid and the money. It changes nothing."""
    draft = daemon.overrides.draft(asset_id, wish.p_kw, wish.q_kvar, wish.minutes)
    return JSONResponse(await preview_of(daemon.services, draft, who.may(Permission.READ_GRID)))


@router.get("/assets/{asset_id}/obligations", response_model=Obligations)
async def obligations(daemon: TheDaemon, asset_id: AssetId) -> Response:
    """What others must make up for if the asset stands still now."""
    return JSONResponse(carried_by(daemon.services, asset_id))


ROUTES = Routes(
    routers=[router],
    rules={
        "GET assets/{asset_id}/why": READ,
        "POST assets/{asset_id}/override/preview": OPERATE_ASSETS,
        "GET assets/{asset_id}/obligations": READ,
    },
)
