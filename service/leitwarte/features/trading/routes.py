"""The routes for plans, orders, reserve, calls, the operator's schedule and settlement."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, HTTPException, Query, Request
from fastapi.responses import JSONResponse, Response

from leitwarte.billing.settlement import OfficialReading
from leitwarte.features.trading import responses, trend, views
from leitwarte.features.trading.calls import HORIZON
from leitwarte.features.trading.messages import CallMessage, OfficialMessage
from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.features.trading.public import trading_of
from leitwarte.features.trading.schedules import schedule_csv
from leitwarte.kernel.threads import LEDGER_THREAD, REQUEST_THREADS
from leitwarte.model.calls import GridCall
from leitwarte.model.delivery import Proof, proof_of, total
from leitwarte.model.errors import InputError
from leitwarte.model.plan import Plan
from leitwarte.model.slots import SLOT, Slots, iso, local_day, slot_start
from leitwarte.web.dependencies import Day, TheDaemon, Who, large_json
from leitwarte.web.responses import media
from leitwarte.web.routing import Export, Routes
from leitwarte.web.rules import (
    INTERVENE,
    OPERATE_ASSETS,
    READ,
)

router = APIRouter(prefix="/api/v1")
router.add_api_route("/assets/{asset_id}/trend", trend.trend, response_model=responses.Trend)


@router.get("/plan", response_model=responses.Plan)
async def plan(daemon: TheDaemon, day: Day) -> Response:
    """The latest plan for the day, as `plan --json` prints it. 404 if there is none."""
    found: Plan | None = trading_of(daemon.features).plans.latest.get(day)
    found = found or await REQUEST_THREADS.run(PlanStore(daemon.ledger).last_plan, day)
    if found is None:
        raise HTTPException(404, f"there is no plan for {day}; any cause is among the alarms")
    return await large_json(await REQUEST_THREADS.run(found.as_json))


@router.get("/day", response_model=responses.DayOverview)
async def day_overview(daemon: TheDaemon, day: Day) -> Response:
    """Prices, position, plan and measured power for each slot of today, or of `day`."""
    plans = await REQUEST_THREADS.run(PlanStore(daemon.ledger).plan_count, day)
    return JSONResponse(views.day_overview(daemon, day) | {"plans": plans})


@router.get("/orders", response_model=list[responses.BookedOrder])
async def orders(daemon: TheDaemon) -> Response:
    """Orders and reserve bids for delivery from three days ago on, newest first."""
    return JSONResponse(views.orders(daemon))


@router.get("/plan/summary", response_model=responses.PlanSummary | None)
async def plan_summary(daemon: TheDaemon, day: Day) -> Response:
    """The plan without its assets, and so small for any fleet. Null if there is none."""
    plan = trading_of(daemon.features).plans.latest.get(day) or await REQUEST_THREADS.run(
        PlanStore(daemon.ledger).last_plan, day
    )
    return JSONResponse(plan.summary() if plan else None)


@router.get("/gates", response_model=list[responses.Gate])
async def gates(daemon: TheDaemon) -> Response:
    """The auctions in which the site is going to bid, the next one first."""
    return JSONResponse(
        [
            {"name": name, "day": day.isoformat(), "bid_at": iso(opens), "closes": iso(closes)}
            for name, day, opens, closes, *_ in trading_of(daemon.features).coming_rounds()
        ]
    )


@router.get("/reserve", response_model=responses.Reserve)
async def reserve(daemon: TheDaemon) -> Response:
    """What is awarded, held and called now, and the awards that have not ended."""
    desk, now = trading_of(daemon.features).reserve, daemon.clock.now()
    legs = [
        {
            "name": leg,
            "awarded_kw": awarded_kw,
            "held_kw": round(sum(desk.held_kw(leg).values()), 3),
            "called_kw": round(desk.called_kw.get(leg, 0.0), 3),
            "assets": {key: round(kw, 3) for key, kw in desk.held_kw(leg).items()},
        }
        for leg, awarded_kw in desk.awarded_kw.items()
    ]
    awards = [
        {"product": each.product, "start": iso(each.start), "end": iso(each.end)}
        | {"p_kw": each.kw, "eur_per_mw_h": each.eur_per_mw_h}
        for each in trading_of(daemon.features).trader.book.awards
        if now < each.end
    ]
    return JSONResponse({"hz": desk.frequency.hz(now), "now": legs, "awards": awards})


@router.post("/calls", response_model=responses.CallAccepted)
async def add_call(daemon: TheDaemon, who: Who, message: CallMessage) -> Response:
    """An activation of aFRR or mFRR, or a redispatch call."""
    calls = trading_of(daemon.features).calls
    try:
        await calls.accept(message, who.name)
    except InputError as error:
        calls.report(message.id, str(error))
        raise
    calls.report(message.id, None)
    return JSONResponse({"id": message.id, "accepted": True, "reason": None})


@router.delete("/calls/{call_id}", status_code=204)
async def withdraw_call(daemon: TheDaemon, who: Who, call_id: str) -> None:
    """End a call now."""
    if not await trading_of(daemon.features).calls.withdraw(call_id, who.name):
        raise HTTPException(404, f"there is no call {call_id!r} that has not ended")


@router.get("/calls", response_model=responses.Calls)
async def calls(daemon: TheDaemon, day: Day) -> Response:
    """The calls of today, or of `day`, with the proof of their delivery so far; also FCR's."""
    store, slots = trading_of(daemon.features).store, Slots.of_day(day, daemon.site.zone)
    until = daemon.last_cycle.fleet.time
    await trading_of(daemon.features).delivery.save()

    def proven() -> dict[str, Any]:
        records = store.records(slots.start - HORIZON, slots.end + HORIZON)
        of_day = [records[start] for start in slots if start in records]
        fcr = {
            leg: total(each.proof(f"/{leg}", each.fcr_kwh.get(f"/{leg}", 0.0)) for each in of_day)
            for leg in ("fcr_up", "fcr_down")
        }
        found = store.calls(slots.start, slots.end)
        return {
            "calls": [_call_json(call, proof_of(call, records, until), until) for call in found],
            **{leg: proof.as_json() for leg, proof in fcr.items()},
        }

    return await large_json(await REQUEST_THREADS.run(proven))


def _call_json(call: GridCall, proof: Proof, now: datetime) -> dict[str, Any]:
    price = call.price_eur_per_mwh
    return {
        "id": call.id,
        "kind": call.kind,
        "p_kw": call.p_kw,
        "start": iso(call.start),
        "end": iso(call.end),
        "ended": call.end <= now,
        "price_eur_per_mwh": None if price is None else f"{price:f}",
        "assets": list(call.redispatch.bound_kw) if call.redispatch else None,
        **proof.as_json(),
    }


@router.get("/schedule", response_model=responses.Schedule, responses=media("text/csv"))
async def schedule(
    daemon: TheDaemon,
    day: Day,
    version: Annotated[int | None, Query(ge=1, le=1_000_000)] = None,
    form: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
) -> Response:
    """The schedule for the transmission operator, as it was issued; by default the latest."""
    found = await REQUEST_THREADS.run(trading_of(daemon.features).store.schedule, day, version)
    if found is None:
        raise HTTPException(404, f"no such schedule has been issued for {day}")
    if form == "csv":
        return Response(schedule_csv(found), media_type="text/csv")
    return JSONResponse(found._asdict() | {"day": day.isoformat(), "issued": iso(found.issued)})


@router.get("/settlement", response_model=responses.Settlement)
async def settlement(request: Request, daemon: TheDaemon, day: Day) -> Response:
    """The money of today so far, or of `day`."""
    async with request.app.state.statements.turn():  # it takes a thread that control also uses
        statement = await trading_of(daemon.features).delivery.statement(day)
    if statement is None:
        raise HTTPException(404, f"nothing was recorded on {day}")
    return JSONResponse(statement)


@router.post("/settlement/readings", response_model=responses.ReadingsTaken)
async def official_readings(
    daemon: TheDaemon, who: Who, readings: Annotated[list[OfficialMessage], Body(min_length=1)]
) -> Response:
    """The metering operator's energies, in place of the site's own.

    `premium_eur` is the premium before any lapse.
    """
    now, found = daemon.clock.now(), {}
    for number, reading in enumerate(readings):
        start = reading.start.astimezone(UTC)
        if start != slot_start(start) or start + SLOT > now or start in found:
            cause = "must begin a quarter-hour that has ended, and be given once"
            raise InputError(f"body.{number}.start: {cause}")
        found[start] = OfficialReading(reading.net_kwh, reading.premium_eur)
    await LEDGER_THREAD.run(trading_of(daemon.features).store.add_official, found, who.name, now)
    for day in sorted({local_day(start, daemon.site.zone) for start in found}):
        await trading_of(daemon.features).delivery.statement(day)
    return JSONResponse({"readings": len(found)})


ROUTES = Routes(
    routers=[router],
    rules={
        "GET plan": READ,
        "GET plan/summary": READ,
        "GET day": READ,
        "GET orders": READ,
        "GET gates": READ,
        "GET reserve": READ,
        "GET schedule": READ,
        "GET calls": READ,
        "POST calls": INTERVENE,
        "DELETE calls/{call_id}": INTERVENE,
        "GET settlement": READ,
        "POST settlement/readings": OPERATE_ASSETS,
        "GET assets/{asset_id}/trend": READ,
    },
    exports={
        "schedule": Export("day?day={day}", "start", within="slots"),
        "plan": Export("plan?day={day}", "start", within="slots"),
        "orders": Export("orders", "id", row_for_each="fills"),
        "calls": Export("calls?day={day}", "id", within="calls"),
        "settlement": Export("settlement?day={day}", "start", within="slots"),
    },
)
