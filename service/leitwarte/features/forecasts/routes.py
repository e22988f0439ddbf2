"""The routes that take series, and show what forecasts and price estimates rest on."""

from datetime import timedelta

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import JSONResponse, Response

from leitwarte.features.forecasts.arrivals import arrival_log
from leitwarte.features.forecasts.public import forecasting_of, series_of
from leitwarte.features.forecasts.responses import (
    Forecast,
    PriceEstimates,
    SeriesArrival,
    SeriesTaken,
)
from leitwarte.kernel.threads import REQUEST_THREADS
from leitwarte.model.slots import local_day
from leitwarte.web.admission import uploaded
from leitwarte.web.dependencies import Limit, Moment, TheDaemon, large_json
from leitwarte.web.roles import Permission
from leitwarte.web.routing import Routes
from leitwarte.web.rules import (
    MIB,
    READ,
    Rule,
)

router = APIRouter(prefix="/api/v1")


@router.get("/forecasts", response_model=list[Forecast])
async def forecasts(daemon: TheDaemon) -> Response:
    """Weights, scores and firm shares of each series that an asset names or that has providers."""
    return JSONResponse(await REQUEST_THREADS.run(forecasting_of(daemon.features).forecasts.report))


@router.get("/forecasts/prices", response_model=PriceEstimates)
async def price_estimates(daemon: TheDaemon) -> Response:
    """The estimates that stand in for those of tomorrow's prices that have not arrived."""
    day = local_day(daemon.clock.now(), daemon.site.zone) + timedelta(days=1)
    basis = await REQUEST_THREADS.run(series_of(daemon.features).for_bidding, day)
    markets = {name: estimate.as_json() for name, estimate in basis.estimates.items()}
    return JSONResponse({"day": day.isoformat(), "estimates": markets})


@router.post("/series/{name}", response_model=SeriesTaken)
async def upload(daemon: TheDaemon, name: str, request: Request, issued: Moment = None) -> Response:
    """The body is new prices or a new forecast, in any format that a file may have."""
    if issued and issued > daemon.clock.now() + timedelta(minutes=1):
        raise HTTPException(422, "issued lies in the future")
    async with uploaded(request) as content:
        series = await series_of(daemon.features).upload(name, content, "http", issued)
    return JSONResponse({"series": name, "points": len(series.values)})


@router.get("/series", response_model=list[SeriesArrival])
async def arrivals(daemon: TheDaemon, limit: Limit = 200) -> Response:
    """The deliveries of prices and forecasts, newest first."""
    return await large_json(await REQUEST_THREADS.run(arrival_log, daemon.ledger, limit))


ROUTES = Routes(
    routers=[router],
    rules={
        "GET forecasts": READ,
        "GET forecasts/prices": READ,
        "GET series": READ,
        "POST series/{name}": Rule(Permission.OPERATE_ASSETS, most_bytes=16 * MIB),
    },
)
