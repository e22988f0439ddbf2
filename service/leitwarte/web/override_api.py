"""Timed overrides, and what one would do."""

from datetime import timedelta

from fastapi import APIRouter, HTTPException
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, ConfigDict, Field

from leitwarte.features.why.preview import preview_of
from leitwarte.model.site import some_of
from leitwarte.web import views
from leitwarte.web.api import AssetId
from leitwarte.web.dependencies import TheDaemon, Who
from leitwarte.web.roles import Permission

router = APIRouter(prefix="/api/v1")


class Draft(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    p_kw: float
    q_kvar: float | None = None
    minutes: float = Field(gt=0, le=7 * 24 * 60)
    reason: str = ""
    confirm: bool = False


class OverrideRequest(Draft):
    reason: str = Field(pattern=r"\S", max_length=500)


@router.post("/assets/{asset_id}/override/preview")
async def preview(daemon: TheDaemon, who: Who, asset_id: AssetId, wish: Draft) -> Response:
    """What that override would do to the setpoint, the grid and the money. It changes nothing."""
    draft = daemon.overrides.draft(asset_id, wish.p_kw, wish.q_kvar, wish.minutes)
    return JSONResponse(await preview_of(daemon, draft, who.may(Permission.READ_GRID)))


@router.post("/assets/{asset_id}/override")
async def override(
    daemon: TheDaemon, who: Who, asset_id: AssetId, wish: OverrideRequest
) -> Response:
    """Hold an asset at a power for some minutes. Unless it is `sent`, `held_by` says why not."""
    until = daemon.clock.now() + timedelta(minutes=wish.minutes)
    broken = daemon.flexibility.broken_by(asset_id, wish.p_kw, until) if daemon.flexibility else []
    breach = f"the override of {asset_id} breaks contract {some_of([str(each) for each in broken])}"
    if broken and not wish.confirm:
        raise HTTPException(409, f'{breach}; send it again with "confirm": true')
    added = await daemon.overrides.add(
        asset_id, wish.p_kw, wish.q_kvar, wish.minutes, wish.reason, who.name
    )
    if broken:
        daemon.health.event("override", breach)
    daemon.urgent.set()
    held_by = daemon.overrides.hindrance(added)
    fate = {"sent": held_by is None, "held_by": held_by, "mode": daemon.interlocks.mode}
    return JSONResponse(views.override_json(added) | fate)


@router.delete("/assets/{asset_id}/override", status_code=204)
async def end_override(daemon: TheDaemon, who: Who, asset_id: AssetId) -> None:
    await daemon.overrides.end(asset_id, who.name)
    daemon.urgent.set()
