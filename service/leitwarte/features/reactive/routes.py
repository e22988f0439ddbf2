"""The reactive power market's routes."""

from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, cast

from fastapi import APIRouter, Body, HTTPException
from fastapi.responses import JSONResponse, Response

from leitwarte.features.reactive import responses, views
from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.threads import REQUEST_THREADS
from leitwarte.markets.reactive.messages import Moment as Instant
from leitwarte.markets.reactive.offers import Bid
from leitwarte.model.errors import InputError
from leitwarte.model.slots import SLOT, Slots, slot_start
from leitwarte.web.dependencies import Moment, TheDaemon, Who, large_json
from leitwarte.web.roles import Permission
from leitwarte.web.routing import SPAN, Export, Routes
from leitwarte.web.rules import (
    READ_GRID,
    Rule,
)

if TYPE_CHECKING:
    from leitwarte.features.reactive.service import ReactiveService

LONGEST_PERIOD = timedelta(days=32)

router = APIRouter(prefix="/api/v1/reactive")


def _desk(daemon: Daemon) -> "ReactiveService":
    if (market := daemon.features.get("reactive")) is None:
        raise HTTPException(404, "the site has no [reactive] table")
    return cast("ReactiveService", market)


def _provider_desk(daemon: Daemon, provider: str) -> "ReactiveService":
    if provider not in (desk := _desk(daemon)).setup.providers:
        raise HTTPException(404, "there is no such provider in [[reactive.providers]]")
    return desk


async def _payments(
    desk: "ReactiveService", start: Moment, end: Moment, party: str | None
) -> Response:
    end = end or desk.clock.now()
    start = start or end - timedelta(days=1)
    if not timedelta(0) <= end - start <= LONGEST_PERIOD:
        raise HTTPException(422, "end must lie after start, by 32 days at most")
    return await large_json(await REQUEST_THREADS.run(views.payments, desk, start, end, party))


@router.get("", response_model=responses.ReactiveState)
async def state(daemon: TheDaemon) -> Response:
    """The operating point in its band, and each provider's award."""
    return JSONResponse(views.state(_desk(daemon)))


@router.get("/bids", response_model=responses.ReactiveBids)
async def bids(daemon: TheDaemon, slot: Moment = None) -> Response:
    """The curves of one quarter-hour, by default the running one."""
    desk = _desk(daemon)
    start = slot_start(slot or desk.clock.now())
    return await large_json(await REQUEST_THREADS.run(views.bids, desk, start))


@router.get("/payments", response_model=responses.Payments)
async def payments(daemon: TheDaemon, start: Moment = None, end: Moment = None) -> Response:
    """Paid and received for each quarter-hour, by default of the last 24 hours."""
    return await _payments(_desk(daemon), start, end, None)


@router.get("/bill", response_model=responses.ReactiveMonth)
async def bill(daemon: TheDaemon) -> Response:
    """The month so far, with and without the market."""
    desk = _desk(daemon)
    try:
        month = await desk.month()
    except InputError as error:
        raise HTTPException(409, str(error)) from None
    return await large_json(await REQUEST_THREADS.run(views.month, desk, month))


@router.get("/providers/{provider}", response_model=responses.ProviderAward)
async def award(daemon: TheDaemon, provider: str) -> Response:
    """A provider's award and the next gate. It polls this for its setpoint."""
    desk = _provider_desk(daemon, provider)
    return JSONResponse(views.own_award(desk, provider))


@router.get("/providers/{provider}/payments", response_model=responses.Payments)
async def own_payments(
    daemon: TheDaemon, provider: str, start: Moment = None, end: Moment = None
) -> Response:
    """A provider's own payments."""
    return await _payments(_provider_desk(daemon, provider), start, end, provider)


@router.put("/providers/{provider}/offer")
async def offer(
    daemon: TheDaemon,
    who: Who,
    provider: str,
    bid: Annotated[Bid, Body()],
    start: Annotated[Instant, Body()],
    end: Annotated[Instant | None, Body()] = None,
) -> responses.OfferTaken:
    """One curve for each quarter-hour from `start` to `end`, in place of any earlier one.

    422 gives the reason for a refusal.
    """
    desk, end = _provider_desk(daemon, provider), end or start + SLOT
    if (start, end) != (slot_start(start), slot_start(end)) or end <= start:
        raise HTTPException(422, "start and end must be quarter-hours, and end the later one")
    slots = Slots.between(slot_start(start), end)
    try:
        await desk.buyer.take_bid(provider, bid, slots, who.name, desk.clock.now())
    except InputError as error:
        raise HTTPException(422, str(error)) from None
    return responses.OfferTaken(provider=provider, start=slots.start, end=slots.end)


_READ_PROVIDER = Rule(Permission.READ_GRID, "reactive")

ROUTES = Routes(
    routers=[router],
    rules={
        "GET reactive": READ_GRID,
        "GET reactive/bids": READ_GRID,
        "GET reactive/payments": READ_GRID,
        "GET reactive/bill": READ_GRID,
        "GET reactive/providers/{provider}": _READ_PROVIDER,
        "GET reactive/providers/{provider}/payments": _READ_PROVIDER,
        "PUT reactive/providers/{provider}/offer": Rule(Permission.OPERATE_GRID, "reactive"),
    },
    exports={"reactive-payments": Export(f"reactive/payments?{SPAN}", "slot", within="paid")},
)
