"""The flexibility market's routes. A participant gets its own data alone."""

from collections.abc import Callable, Coroutine
from datetime import timedelta
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, HTTPException, Request
from fastapi.responses import JSONResponse, Response
from fastapi.routing import APIRoute
from pydantic import Discriminator, Tag

from leitwarte.features.flexibility import responses, views
from leitwarte.features.flexibility.order_entry import OPERATOR, OrderEntry
from leitwarte.features.flexibility.public import flexibility_of
from leitwarte.features.flexibility.service import FlexibilityService
from leitwarte.features.grid.public import grid_of
from leitwarte.kernel.threads import LEDGER_THREAD, REQUEST_THREADS
from leitwarte.markets.flexibility import terms
from leitwarte.markets.flexibility.contracts import Contract
from leitwarte.markets.flexibility.terms import RefusedError
from leitwarte.model.slots import SLOT
from leitwarte.web.dependencies import Moment, TheDaemon, Users, Who, large_json
from leitwarte.web.roles import Party, Permission
from leitwarte.web.routing import SPAN, Export, Routes
from leitwarte.web.rules import (
    OPEN,
    OPERATE_GRID,
    READ_GRID,
    Rule,
)
from leitwarte.web.users import all_users

LONGEST_PERIOD = timedelta(days=32)

_STATUS_OF = {"forbidden": 403, "not_found": 404} | dict.fromkeys(
    ("conflict", "duplicate", "blocked", "suspended", "unknown", "not_yellow"), 409
)


class _Route(APIRoute):
    """Answers a refusal with its reason."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_refusals(request: Request) -> Response:
            try:
                return await handle(request)
            except RefusedError as error:
                detail = str(error).encode(errors="replace").decode()
                status = _STATUS_OF.get(error.reason, 422)
                return JSONResponse({"detail": detail, "reason": error.reason}, status)

        return handle_refusals


router = APIRouter(prefix="/api/v1", route_class=_Route)
public_router = APIRouter(prefix="/public")


async def _desk(daemon: TheDaemon) -> FlexibilityService:
    desk = flexibility_of(daemon.features)
    if desk is None:
        raise HTTPException(404, "there is no flexibility market, as the site has no [grid]")
    return desk


Desk = Annotated[FlexibilityService, Depends(_desk)]


async def _open_desk(desk: Desk) -> FlexibilityService:
    if not desk.settings.enabled:
        raise HTTPException(404, "the flexibility market is switched off")
    return desk


async def _party(who: Who) -> str:
    """As whom the user reads and acts in the market."""
    if who.party:
        return who.party.id
    return OPERATOR if who.may(Permission.READ_GRID) else terms.VPP


async def _counter(desk: Desk, who: Who) -> OrderEntry:
    return desk.order_entry.used_by(who.name)


def _kind_of_request(body: Any) -> str:
    return "relief" if isinstance(body, dict) and "stage" in body else "request"


OpenDesk = Annotated[FlexibilityService, Depends(_open_desk)]
PartyId = Annotated[str, Depends(_party)]
TheCounter = Annotated[OrderEntry, Depends(_counter)]
AnyRequest = Annotated[
    Annotated[terms.BuyerTerms, Tag("request")] | Annotated[terms.ReliefTerms, Tag("relief")],
    Discriminator(_kind_of_request),
]


@router.post("/flexibility/participants", status_code=201, response_model=responses.NewParticipant)
async def register(
    _open: OpenDesk, order_entry: TheCounter, users: Users, wish: terms.Participant
) -> Response:
    """Register a provider, or a `buyer`, who may post requests. Its token is shown this once."""
    await order_entry.register(wish)
    token = await LEDGER_THREAD.run(users.admit, Party("flexibility", wish.id))
    return JSONResponse(views.participant(wish, has_token=True) | {"token": token}, 201)


@router.get("/flexibility/participants", response_model=list[responses.KnownParticipant])
async def participants(daemon: TheDaemon, desk: Desk, party: PartyId) -> Response:
    """The registered participants."""
    known = await REQUEST_THREADS.run(all_users, daemon.ledger)
    admitted = {user.principal.party for user in known if not user.revoked}
    return JSONResponse(
        [
            views.participant(each, has_token=Party("flexibility", each.id) in admitted)
            for each in desk.book.participants.values()
            if party in (OPERATOR, each.id)
        ]
    )


@router.post("/flexibility/participants/{name}/token", response_model=responses.ParticipantToken)
async def renew_token(order_entry: TheCounter, users: Users, name: str) -> Response:
    """A new token, which ends the old one."""
    party = Party("flexibility", order_entry.participant(name).id)
    return JSONResponse({"id": name, "token": await LEDGER_THREAD.run(users.admit, party)})


@router.delete("/flexibility/participants/{name}/token", status_code=204)
async def revoke_token(order_entry: TheCounter, users: Users, name: str) -> None:
    """End all of the participant's tokens, and withdraw its offers and requests. Contracts stay."""
    await LEDGER_THREAD.run(users.shut_out, Party("flexibility", order_entry.participant(name).id))
    await order_entry.withdraw_all(name)


@router.put("/flexibility/points/{point_id}", response_model=responses.PrequalifiedPoint)
async def prequalify(
    desk: OpenDesk, order_entry: TheCounter, point_id: str, wish: terms.Prequalification
) -> Response:
    """Prequalify a metering point. It cannot change while it has offers or unsettled contracts."""
    return JSONResponse(views.point(desk, await order_entry.prequalify(point_id, wish)))


@router.get("/flexibility/points", response_model=list[responses.PrequalifiedPoint])
async def points(desk: Desk, party: PartyId) -> Response:
    """The prequalified metering points."""
    mine = (each for each in desk.book.points.values() if party in (OPERATOR, each.provider))
    return JSONResponse([views.point(desk, each) for each in mine])


@router.post(
    "/flexibility/offers",
    status_code=201,
    response_model=responses.FlexibilityOffer,
    responses={200: {"model": responses.FlexibilityOffer, "description": "A repeat"}},
)
async def add_offer(
    desk: OpenDesk, order_entry: TheCounter, party: PartyId, wish: terms.OfferTerms
) -> Response:
    """Offer a change of power at a point. 201 if it is new, 200 if the same was taken before."""
    offer, new = await order_entry.offer(party, wish)
    await desk.trade()
    return JSONResponse(views.offer(desk, offer), 201 if new else 200)


@router.get("/flexibility/offers", response_model=list[responses.FlexibilityOffer])
async def offers(desk: Desk, party: PartyId) -> Response:
    """The offers, and what is sold of each."""
    mine = (each for each in desk.book.offers.values() if party in (OPERATOR, each.provider))
    return JSONResponse([views.offer(desk, each) for each in mine])


@router.delete("/flexibility/offers/{name}", status_code=204)
async def withdraw_offer(
    order_entry: TheCounter, party: PartyId, name: str, provider: str | None = None
) -> None:
    """Withdraw what is not yet sold. The operator names the `provider`."""
    await order_entry.withdraw_offer(party, provider or party, name)


@router.post(
    "/flexibility/requests",
    status_code=201,
    response_model=responses.FlexibilityRequest,
    responses={200: {"model": responses.FlexibilityRequest, "description": "A repeat"}},
)
async def add_request(
    desk: OpenDesk, order_entry: TheCounter, party: PartyId, wish: Annotated[AnyRequest, Body()]
) -> Response:
    """Ask for a change of power; or, as the DSO, for relief of the violation `stage`.

    201 if it is new, 200 if the same was taken before.
    """
    request, new = await order_entry.request(party, wish)
    await desk.trade()
    return JSONResponse(views.request(desk, request), 201 if new else 200)


@router.get("/flexibility/requests", response_model=list[responses.FlexibilityRequest])
async def requests(desk: Desk, party: PartyId) -> Response:
    """The requests, and what is still open of each."""
    mine = (each for each in desk.book.requests.values() if party in (OPERATOR, each.buyer))
    return JSONResponse([views.request(desk, each) for each in mine])


@router.delete("/flexibility/requests/{name}", status_code=204)
async def withdraw_request(order_entry: TheCounter, party: PartyId, name: str) -> None:
    """Withdraw a request."""
    await order_entry.withdraw_request(party, name)


@router.get("/flexibility/contracts", response_model=list[responses.Contract])
async def contracts(
    desk: Desk, party: PartyId, start: Moment = None, end: Moment = None
) -> Response:
    """Recent and coming contracts, or those from `start` to `end`, 32 days at most.

    Providers poll it for their calls.
    """
    whole = start is None and end is None
    found = list(desk.book.contracts.values()) if whole else await _between(desk, start, end)
    mine = [each for each in found if party in (OPERATOR, each.provider, each.buyer)]
    mine.sort(key=lambda each: (each.start, each.id))
    now = desk.clock.now()
    rows = await REQUEST_THREADS.run(list, (views.contract(each, now, party) for each in mine))
    return await large_json(rows)


@router.get("/flexibility/suggestions", response_model=list[responses.Contract])
async def suggestions(desk: Desk) -> Response:
    """The contracts that `observe` mode would make, and that `advise` mode proposes."""
    now, drafted = desk.clock.now(), {"id": None, "state": "suggested"}
    return JSONResponse([views.contract(each, now) | drafted for each in desk.rounds.suggested])


@router.post("/flexibility/calls", response_model=list[responses.Contract])
async def call(
    desk: Desk, order_entry: TheCounter, party: PartyId, wish: terms.CallTerms
) -> Response:
    """Call a share of reservations that you have bought. Zero takes a call back.

    It replaces any earlier call, and the market then leaves the calling of these to you.
    """
    called = await order_entry.call(party, wish)
    await desk.trade()
    return JSONResponse([views.contract(each, desk.clock.now(), party) for each in called])


@router.post("/flexibility/values", status_code=204)
async def values(
    desk: Desk, order_entry: TheCounter, party: PartyId, rows: list[terms.Metered]
) -> None:
    """Metered quarter-hour means, against which delivery is verified."""
    await order_entry.take_values(party, rows)
    await desk.trade()


@router.get("/flexibility/statement", response_model=list[responses.PartyStatement])
async def statement(
    desk: Desk, party: PartyId, start: Moment = None, end: Moment = None
) -> Response:
    """What each party gets or owes from `start` to `end`; by default, for the last 32 days."""
    found = await _between(desk, start, end)
    return JSONResponse(await REQUEST_THREADS.run(views.statement, found, party))


async def _between(desk: FlexibilityService, start: Moment, end: Moment) -> list[Contract]:
    if any(each and each.year > 2200 for each in (start, end)):
        raise HTTPException(422, "start and end must lie before the year 2200")
    end = end or (start + LONGEST_PERIOD if start else desk.clock.now() + SLOT)
    start = start or end - LONGEST_PERIOD
    if not timedelta(0) < end - start <= LONGEST_PERIOD:
        raise HTTPException(422, "end must lie after start, by 32 days at most")
    return await REQUEST_THREADS.run(desk.store.contracts_between, start, end)


@public_router.get("/flexibility", response_model=responses.PublicFeed)
async def feed(daemon: TheDaemon, desk: OpenDesk) -> Response:
    """Phases, needs, prices and volumes, without any id."""
    grid = grid_of(daemon.features)
    assert grid is not None
    return JSONResponse(views.public_feed(desk, grid.side.light.phase))


_READ_FLEXIBILITY = Rule(Permission.READ, "flexibility")
_TRADE_FLEXIBILITY = Rule(Permission.OPERATE_GRID, "flexibility")

ROUTES = Routes(
    routers=[router, public_router],
    rules={
        "GET /public/flexibility": OPEN,
        "GET flexibility/participants": _READ_FLEXIBILITY,
        "POST flexibility/participants": OPERATE_GRID,
        "POST flexibility/participants/{name}/token": OPERATE_GRID,
        "DELETE flexibility/participants/{name}/token": OPERATE_GRID,
        "GET flexibility/points": _READ_FLEXIBILITY,
        "PUT flexibility/points/{point_id}": OPERATE_GRID,
        "GET flexibility/offers": _READ_FLEXIBILITY,
        "POST flexibility/offers": _TRADE_FLEXIBILITY,
        "DELETE flexibility/offers/{name}": _TRADE_FLEXIBILITY,
        "GET flexibility/requests": _READ_FLEXIBILITY,
        "POST flexibility/requests": _TRADE_FLEXIBILITY,
        "DELETE flexibility/requests/{name}": _TRADE_FLEXIBILITY,
        "GET flexibility/contracts": _READ_FLEXIBILITY,
        "GET flexibility/suggestions": READ_GRID,
        "POST flexibility/calls": _TRADE_FLEXIBILITY,
        "POST flexibility/values": _TRADE_FLEXIBILITY,
        "GET flexibility/statement": _READ_FLEXIBILITY,
    },
    exports={"contracts": Export(f"flexibility/contracts?{SPAN}", "id")},
)
