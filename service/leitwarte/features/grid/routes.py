"""The routes under /api/v1/grid. Nothing imported here may load the power flow."""

from dataclasses import asdict
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated

from fastapi import APIRouter, HTTPException, Path, Query, Request
from fastapi.responses import JSONResponse, Response

from leitwarte.features.grid import moments as grid_moments
from leitwarte.features.grid import responses
from leitwarte.features.grid import timeline as grid_timeline
from leitwarte.features.grid import views as grid_views
from leitwarte.features.grid.messages import Allocation, Incidence, Report, Switching
from leitwarte.features.grid.public import grid_of
from leitwarte.features.grid.publisher import limit_json
from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.threads import REQUEST_THREADS
from leitwarte.model.slots import iso
from leitwarte.web.admission import uploaded
from leitwarte.web.dependencies import Limit, Moment, TheDaemon, Who, large_json
from leitwarte.web.roles import Permission
from leitwarte.web.routing import SPAN, Export, Routes
from leitwarte.web.rules import (
    MIB,
    OPERATE_GRID,
    READ,
    READ_GRID,
    Rule,
)

if TYPE_CHECKING:
    from leitwarte.features.grid.live import Grid

router = APIRouter(prefix="/api/v1/grid")

Key = Annotated[str, Path(pattern=r"^[A-Za-z0-9][\w.-]{0,63}$")]


def _grid(daemon: Daemon) -> "Grid":
    if (part := grid_of(daemon.features)) is None:
        raise HTTPException(404, "this site has no [grid]")
    return part


@router.get("", response_model=responses.GridState | responses.GridOfAssets)
async def grid(daemon: TheDaemon, who: Who) -> Response:
    """The phase, the estimated state of each element, violations and caps."""
    if (part := grid_of(daemon.features)) is None:
        lists = ("buses", "lines", "trafos", "violations")
        return JSONResponse({"phase": "unknown", **{name: [] for name in lists}})
    view = grid_views.state if who.may(Permission.READ_GRID) else grid_views.state_of_assets
    return await large_json(view(part.side))


@router.get("/state", response_model=responses.GridMoment)
async def state_at(daemon: TheDaemon, time: Moment = None) -> Response:
    """Each element as it was recorded at `time`, or as the look-ahead expects it."""
    side, now = _grid(daemon).side, daemon.clock.now()
    if time and time > now:
        found = await grid_moments.expected(side, time)
    else:
        found = await grid_moments.recorded(side, daemon, time or now)
    return await large_json(found)


@router.get("/timeline", response_model=responses.Timeline)
async def timeline(daemon: TheDaemon) -> Response:
    """The last day's phases, and recent and coming violations, contracts and interventions."""
    return await large_json(await grid_timeline.timeline(daemon, _grid(daemon).side))


@router.get("/look-ahead", response_model=list[responses.ExpectedSlot])
async def look_ahead(daemon: TheDaemon) -> Response:
    """The worst loading and voltages expected in each slot."""
    return JSONResponse(grid_views.look_ahead(_grid(daemon).side))


@router.get("/limits", response_model=list[responses.PowerLimit])
async def limits(daemon: TheDaemon) -> Response:
    """What plans must keep to."""
    return await large_json([limit_json(each) for each in _grid(daemon).side.look_ahead.limits])


@router.get("/changes", response_model=list[responses.ViolationChange])
async def changes(
    daemon: TheDaemon,
    after: Annotated[int, Query(ge=0, le=2**62)] = 0,
    since: Moment = None,
    limit: Limit = 1000,
) -> Response:
    """Each change of a violation after the number `after` and from `since` on, oldest first."""
    since_s = since.timestamp() if since else 0.0
    return await large_json(
        await REQUEST_THREADS.run(_grid(daemon).side.records.changes, after, since_s, limit)
    )


@router.get("/curtailments", response_model=list[responses.Curtailment])
async def curtailments(
    daemon: TheDaemon, who: Who, start: Moment = None, end: Moment = None
) -> Response:
    """The energy kept from each asset in each slot; the last day unless told otherwise."""
    end = end or daemon.clock.now() + timedelta(seconds=1)
    start = start or end - timedelta(days=1)
    if not timedelta(0) < end - start <= timedelta(days=366):
        raise HTTPException(422, "end must lie after start, by a year at most")
    found = await REQUEST_THREADS.run(_grid(daemon).side.records.curtailments, start, end)
    if not who.may(Permission.READ_GRID):
        found = [each | {"reason": None} for each in found]
    return await large_json(found)


@router.get("/meter-suggestions", response_model=list[responses.MeterSuggestion])
async def meter_suggestions(
    daemon: TheDaemon, count: Annotated[int, Query(ge=1, le=20)] = 3
) -> Response:
    """The `count` places where one more meter would help most."""
    if (seen := _grid(daemon).side.watch.seen) is None:
        raise HTTPException(503, "there is no estimate to start from")
    found = await REQUEST_THREADS.run(seen.model.estimator.suggest_meters, seen.estimate, count)
    return JSONResponse([asdict(each) for each in found])


@router.get("/topology", response_model=responses.Topology)
async def topology(daemon: TheDaemon) -> Response:
    """Buses and branches with their names, places and limits, and what is switched off."""
    return await large_json(grid_views.topology(_grid(daemon).side))


@router.get("/topology/versions", response_model=list[responses.TopologyVersion])
async def versions(daemon: TheDaemon, limit: Limit = 100) -> Response:
    """Each change of switches, model or limits, newest first."""
    found = await REQUEST_THREADS.run(_grid(daemon).side.records.topologies, limit)
    return JSONResponse(
        [
            {"version": each.version, "time": iso(each.time), "actor": each.actor}
            | {"model": each.digest, "limits": each.limits}
            | {"closed": {element: state for element, (state, _) in each.closed.items()}}
            for each in found
        ]
    )


@router.post("/switches", response_model=responses.TopologyTaken)
async def switches(daemon: TheDaemon, who: Who, message: Switching) -> Response:
    """Report switches, lines, transformers or buses as `closed`, such as `{"line:3": true}`.

    A state older than the one known is passed over.
    """
    await _grid(daemon).operator.switch(message, who.name)
    return _version(daemon)


@router.put("/topology", response_model=responses.TopologyTaken)
async def set_topology(daemon: TheDaemon, who: Who, message: Incidence) -> Response:
    """Report the branches in service as an incidence matrix.

    `nodes` and `branches` are names or indices in the model, and `relationships` has a row for each
    node. Branches between these nodes that are not listed are out of service.
    """
    await _grid(daemon).operator.switch(message, who.name)
    return _version(daemon)


@router.put("/model", response_model=responses.TopologyTaken)
async def set_model(daemon: TheDaemon, who: Who, request: Request) -> Response:
    """The body is a pandapower JSON or Excel file. It holds until the site file's is edited."""
    side = _grid(daemon).side
    async with uploaded(request) as content:
        await side.topologies.replace_model(content, who.name)
    await side.save()
    return _version(daemon)


def _version(daemon: Daemon) -> Response:
    topologies = _grid(daemon).side.topologies
    return JSONResponse({"version": topologies.version, "warnings": topologies.model.warnings()})


@router.get("/metering-points", response_model=list[responses.AtBus])
async def metering_points(daemon: TheDaemon) -> Response:
    """The metering points that have been placed."""
    points = _grid(daemon).side.points
    return JSONResponse([{"id": key, "bus": bus} for key, bus in points.items()])


@router.put("/metering-points/{point_id}", status_code=204)
async def allocate(daemon: TheDaemon, who: Who, point_id: str, message: Allocation) -> None:
    """Say at which bus a metering point is. Its id has 33 characters."""
    await _grid(daemon).operator.allocate(point_id, message.bus, who.name)


@router.delete("/metering-points/{point_id}", status_code=204)
async def deallocate(daemon: TheDaemon, who: Who, point_id: str) -> None:
    """Take a metering point off its bus."""
    if point_id not in _grid(daemon).side.points:
        raise HTTPException(404, "there is no such metering point")
    await _grid(daemon).operator.allocate(point_id, None, who.name)


@router.put(
    "/violations/{violation_id}", response_model=responses.Violation | responses.NoViolation
)
async def report(daemon: TheDaemon, who: Who, violation_id: Key, message: Report) -> Response:
    """Report a violation or an outage. The same id updates the report.

    It is listed as `dso-ID`, and expires at its end.
    """
    key = await _grid(daemon).operator.report(violation_id, message, who.name)
    found = (each for each in grid_views.violations(_grid(daemon).side) if each["id"] == key)
    return JSONResponse(next(found, {"id": key, "phase": "green"}))


@router.delete("/violations/{violation_id}", status_code=204)
async def withdraw(daemon: TheDaemon, who: Who, violation_id: Key) -> None:
    """Withdraw a report, or declare any violation over."""
    if not await _grid(daemon).operator.withdraw(violation_id, who.name):
        raise HTTPException(404, "there is no such violation")


ROUTES = Routes(
    routers=[router],
    rules={
        "GET grid": READ,
        "GET grid/limits": READ,
        "GET grid/curtailments": READ,
        "GET grid/state": READ_GRID,
        "GET grid/timeline": READ_GRID,
        "GET grid/look-ahead": READ_GRID,
        "GET grid/changes": READ_GRID,
        "GET grid/meter-suggestions": READ_GRID,
        "GET grid/topology": READ_GRID,
        "GET grid/topology/versions": READ_GRID,
        "GET grid/metering-points": READ_GRID,
        "POST grid/switches": Rule(Permission.OPERATE_GRID, most_bytes=16 * MIB),
        "PUT grid/topology": Rule(Permission.OPERATE_GRID, most_bytes=16 * MIB),
        "PUT grid/model": Rule(Permission.OPERATE_GRID, most_bytes=64 * MIB),
        "PUT grid/metering-points/{point_id}": OPERATE_GRID,
        "DELETE grid/metering-points/{point_id}": OPERATE_GRID,
        "PUT grid/violations/{violation_id}": OPERATE_GRID,
        "DELETE grid/violations/{violation_id}": OPERATE_GRID,
    },
    exports={"curtailments": Export(f"grid/curtailments?{SPAN}", "start")},
)
