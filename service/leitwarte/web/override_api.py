"""Timed overrides."""

from fastapi import APIRouter, HTTPException
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, ConfigDict, Field

from leitwarte.kernel.overrides import BreachError
from leitwarte.web import views
from leitwarte.web.asset_responses import NewOverride
from leitwarte.web.dependencies import AssetId, TheDaemon, Who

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


@router.post("/assets/{asset_id}/override", response_model=NewOverride)
async def override(
    daemon: TheDaemon, who: Who, asset_id: AssetId, wish: OverrideRequest
) -> Response:
    """Hold an asset at a power for some minutes, a week at most, in place of its last override.

    Power beyond the rating is refused. One that breaks a contract gets 409 unless `confirm` is
    true.
    """
    try:
        added = await daemon.overrides.add(
            asset_id, wish.p_kw, wish.q_kvar, wish.minutes, wish.reason, who.name, wish.confirm
        )
    except BreachError as breach:
        raise HTTPException(409, f'{breach}; send it again with "confirm": true') from None
    daemon.urgent.set()
    held_by = daemon.overrides.hindrance(added)
    fate = {"sent": held_by is None, "held_by": held_by, "mode": daemon.interlocks.mode}
    return JSONResponse(views.override_json(added) | fate)


@router.delete("/assets/{asset_id}/override", status_code=204)
async def end_override(daemon: TheDaemon, who: Who, asset_id: AssetId) -> None:
    """End the override. A plan that was built around it lets go of the asset.

    503 if the ending cannot be stored: the override then stays.
    """
    await daemon.overrides.end(asset_id, who.name)
    daemon.urgent.set()
