"""Read-only routes that give the control room's pages what they draw."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse, Response

from leitwarte.web import views
from leitwarte.web.asset_responses import Asset, Fleet
from leitwarte.web.dependencies import AssetId, Limit, TheDaemon, Who
from leitwarte.web.roles import Permission

router = APIRouter(prefix="/api/v1")


@router.get("/capabilities", response_model=list[str])
async def capabilities(daemon: TheDaemon, who: Who) -> Response:
    """Those of `assets`, `meters`, `phases`, `grid`, `flexibility`, `reactive`, `community` and
    `reserve` that the site has and the reader may see.
    """
    sees_grid = who.may(Permission.READ_GRID)
    has = {"assets": daemon.site.assets, "meters": sees_grid and daemon.site.meters}
    of_features = (name for each in daemon.features for name in each.capabilities(sees_grid))
    return JSONResponse([*(name for name, present in has.items() if present), *of_features])


@router.get("/fleet", response_model=Fleet)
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
        faulty = {*daemon.readings.link_faults, *daemon.last_cycle.fleet.implausible}
        faulty |= daemon.last_cycle.fleet.disobedient.keys() | daemon.unconfirmed().keys()
        keys = [k for k in keys if k in faulty or daemon.readings.quality(k, now) != "good"]
    elif show == "overridden":
        overrides = daemon.overrides.in_force(now)
        keys = [key for key in keys if key in overrides]
    page = views.assets(daemon, keys[offset : offset + limit])
    return JSONResponse({"count": len(keys), "assets": page})


@router.get("/assets/{asset_id}", response_model=Asset)
async def asset(daemon: TheDaemon, asset_id: AssetId) -> Response:
    """One asset, with its last reading and setpoint."""
    return JSONResponse(views.assets(daemon, [asset_id])[0])
