"""The routes that show what forecasts and price estimates rest on."""

from datetime import timedelta

from fastapi import APIRouter
from fastapi.responses import JSONResponse, Response

from leitwarte.kernel.threads import REQUEST_THREADS
from leitwarte.model.slots import local_day
from leitwarte.web.dependencies import TheDaemon

router = APIRouter(prefix="/api/v1")


@router.get("/forecasts")
async def forecasts(daemon: TheDaemon) -> Response:
    """Each forecast series' weights, scores and firm shares."""
    return JSONResponse(await REQUEST_THREADS.run(daemon.forecasts.report))


@router.get("/forecasts/prices")
async def price_estimates(daemon: TheDaemon) -> Response:
    """The estimates that stand in for those of tomorrow's prices that have not arrived."""
    day = local_day(daemon.clock.now(), daemon.site.zone) + timedelta(days=1)
    basis = await REQUEST_THREADS.run(daemon.series.for_bidding, day)
    markets = {name: estimate.as_json() for name, estimate in basis.estimates.items()}
    return JSONResponse({"day": day.isoformat(), "estimates": markets})
