"""The community market's routes."""

from collections.abc import Callable
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, cast

from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.responses import JSONResponse, Response

from leitwarte.features.community import responses, views
from leitwarte.features.community.messages import MeterValue, OrderWish
from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.threads import LEDGER_THREAD, REQUEST_THREADS
from leitwarte.markets.community.book import RefusedError
from leitwarte.model.slots import Slots, iso, slot_start
from leitwarte.web.dependencies import Day, Moment, TheDaemon, Users, Who, large_json
from leitwarte.web.responses import media
from leitwarte.web.roles import Party, Permission
from leitwarte.web.routing import Export, Routes
from leitwarte.web.rules import (
    OPERATE_GRID,
    READ_GRID,
    Rule,
)

if TYPE_CHECKING:
    from leitwarte.features.community.service import CommunityService

MOST_DAYS = 31

router = APIRouter(prefix="/api/v1/community")


def _desk(daemon: Daemon) -> "CommunityService":
    if (market := daemon.features.get("community")) is None:
        raise HTTPException(404, "the site has no [community] table")
    return cast("CommunityService", market)


async def _member(daemon: TheDaemon, member: str) -> str:
    if member not in _desk(daemon).setup.members:
        raise HTTPException(404, "there is no such member in [[community.members]]")
    return member


async def _period(
    daemon: TheDaemon, day: Day, until: Annotated[date | None, Query(le=date(2200, 1, 1))] = None
) -> Slots:
    if not 0 <= ((until or day) - day).days < MOST_DAYS:
        raise HTTPException(422, f"from day to until there must be 1 to {MOST_DAYS} days")
    first, last = (Slots.of_day(each, daemon.site.zone) for each in (day, until or day))
    return Slots.between(first.start, last.end)


Member = Annotated[str, Depends(_member)]
Period = Annotated[Slots, Depends(_period)]


async def _answer(view: Callable[..., Any], daemon: Daemon, *arguments: object) -> Response:
    desk = _desk(daemon)
    value = await REQUEST_THREADS.run(lambda: views.with_money_as_text(view(desk, *arguments)))
    return await large_json(value)


@router.get("", response_model=responses.CommunityDay)
async def market(daemon: TheDaemon, day: Day) -> Response:
    """A day's prices, fees and stress, by quarter-hour and node."""
    return await _answer(views.market, daemon, day)


@router.get("/trades", response_model=responses.CommunityTrades)
async def trades(daemon: TheDaemon, start: Moment = None) -> Response:
    """The trades of one quarter-hour, by default the running one."""
    return await _answer(views.trades, daemon, slot_start(start or daemon.clock.now()))


@router.get("/replay", response_model=responses.Replay)
async def replay(daemon: TheDaemon, day: Day) -> Response:
    """Clears a day again from the ledger, and lists where the trades differ."""
    return await _answer(views.replay, daemon, day)


@router.get("/me", response_model=responses.MemberDay)
async def me(daemon: TheDaemon, who: Who, day: Day) -> Response:
    """The figures of the member whose token this is."""
    assert who.party is not None
    return await _answer(views.own, daemon, who.party.id, day)


@router.get("/members/{member}", response_model=responses.MemberDay)
async def own(daemon: TheDaemon, member: Member, day: Day) -> Response:
    """The next gate, and the member's orders and statement of a day."""
    return await _answer(views.own, daemon, member, day)


@router.get("/members/{member}/statement", response_model=responses.MemberStatement)
async def statement(daemon: TheDaemon, member: Member, period: Period) -> Response:
    """A member's statement from `day` to `until`, 31 days at most."""
    return await _answer(views.statement, daemon, member, period)


@router.get("/members/{member}/statement.csv", response_class=Response, responses=media("text/csv"))
async def statement_csv(daemon: TheDaemon, member: Member, period: Period) -> Response:
    """The lines of that statement."""
    text = await REQUEST_THREADS.run(views.statement_csv, _desk(daemon), member, period)
    return Response(text, media_type="text/csv")


@router.post(
    "/members/{member}/orders",
    status_code=201,
    response_model=responses.OrderTaken,
    responses={200: {"model": responses.OrderTaken, "description": "A repeat"}},
)
async def order(daemon: TheDaemon, who: Who, member: Member, wish: OrderWish) -> Response:
    """Place an order. 201 if it is new, and 200 for a repeat. A refusal gives its `reason`."""
    try:
        is_new = await _desk(daemon).order_entry.place(member, wish, who.name)
    except RefusedError as error:
        status = 409 if error.reason in ("late", "conflict") else 422
        return JSONResponse({"detail": str(error), "reason": error.reason}, status)
    answer = {"id": wish.id, "start": iso(wish.start), "repeated": not is_new}
    return JSONResponse(answer, 201 if is_new else 200)


@router.post("/members/{member}/token", status_code=201)
async def token(users: Users, member: Member) -> responses.MemberToken:
    """A new token, in place of the member's last. It is shown only now: only its hash is kept."""
    issued = await LEDGER_THREAD.run(users.admit, Party("community", member))
    return responses.MemberToken(member=member, token=issued)


@router.put("/members/{member}/metering")
async def metering(
    daemon: TheDaemon, who: Who, member: Member, values: list[MeterValue]
) -> responses.ValuesTaken:
    """Meter values of past quarter-hours, which are then settled anew."""
    from leitwarte.features.community.records import Metered  # it loads the power flow

    records = [Metered(member=member, **each.model_dump()) for each in values]
    await _desk(daemon).hand_in(records, who.name)
    return responses.ValuesTaken(values=len(records))


_READ_MEMBER = Rule(Permission.READ_GRID, "community")

ROUTES = Routes(
    routers=[router],
    rules={
        "GET community": READ_GRID,
        "GET community/trades": READ_GRID,
        "GET community/replay": READ_GRID,
        "GET community/me": Rule(market="community"),
        "GET community/members/{member}": _READ_MEMBER,
        "GET community/members/{member}/statement": _READ_MEMBER,
        "GET community/members/{member}/statement.csv": _READ_MEMBER,
        "POST community/members/{member}/orders": Rule(Permission.OPERATE_GRID, "community"),
        "POST community/members/{member}/token": OPERATE_GRID,
        "PUT community/members/{member}/metering": OPERATE_GRID,
    },
    exports={"community": Export("community?day={day}", "start", within="intervals")},
)
