"""The API's tables as CSV and Excel files.

An export asks the table's own route in the caller's name, so it holds what they may see there.
"""

from datetime import tzinfo
from functools import partial
from typing import Annotated, NamedTuple
from urllib.parse import quote

import httpx
from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import Response

from leitwarte.kernel.threads import Threads
from leitwarte.kernel.worker import Worker, WorkerError, memory_for
from leitwarte.model.slots import Slots, iso
from leitwarte.web.dependencies import Day, TheDaemon
from leitwarte.web.flattening import Form, table_file

DEADLINE_S = 300.0

_WRITER = Worker(table_file.__module__)
_THREAD = Threads("exports", 1, expendable=True)


class Source(NamedTuple):
    route: str
    """With places for the `day`, its `start` and `end`, and the `asset`."""
    first_column: str
    within: str | None = None
    """The answer's key that holds the rows, unless it is a list."""
    row_for_each: str | None = None


_SPAN = "start={start}&end={end}"
_ALL = "limit=1000000"
SOURCES = {
    "assets": Source("assets", "id"),
    "meters": Source("meters", "id"),
    "readings": Source("assets/{asset}/history?" + _SPAN, "time"),
    "schedule": Source("day?day={day}", "start", within="slots"),
    "plan": Source("plan?day={day}", "start", within="slots"),
    "orders": Source("orders", "id", row_for_each="fills"),
    "calls": Source("calls?day={day}", "id", within="calls"),
    "settlement": Source("settlement?day={day}", "start", within="slots"),
    "contracts": Source("flexibility/contracts?" + _SPAN, "id"),
    "curtailments": Source("grid/curtailments?" + _SPAN, "start"),
    "reactive-payments": Source("reactive/payments?" + _SPAN, "slot", within="paid"),
    "community": Source("community?day={day}", "start", within="intervals"),
    "alarms": Source("alarms?" + _ALL, "time"),
    "audit": Source("audit?" + _ALL, "time"),
}
_MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

router = APIRouter(prefix="/api/v1")


@router.get("/export/{table}")
async def export(
    request: Request,
    daemon: TheDaemon,
    table: str,
    day: Day,
    form: Annotated[Form, Query(alias="format")] = "csv",
    asset: str | None = None,
) -> Response:
    """One table as a file; where it has a day, of today or of `day`."""
    if (source := SOURCES.get(table)) is None:
        raise HTTPException(404, f"there is no table {table!r}, but: {', '.join(SOURCES)}")
    if "{asset}" in source.route and asset not in daemon.site.assets:
        raise HTTPException(422, "query.asset: give the id of one of the site's assets")
    slots = Slots.of_day(day, daemon.site.zone)
    route = source.route.format(
        day=day, start=iso(slots.start), end=iso(slots.end), asset=quote(asset or "", safe="")
    )
    async with request.app.state.exports.turn():
        if await request.is_disconnected():
            raise HTTPException(408, "the caller has left while the export was waiting")
        answer = await _ask_as_the_caller(request, route)
        content = await _THREAD.run(_file, table, answer, form, daemon.site.zone)
    parts = (daemon.site.name, table, "{asset}" in source.route and asset, day)
    name = quote("-".join(str(part) for part in parts if part), safe="")
    headers = {"content-disposition": f"attachment; filename*=UTF-8''{name}.{form}"}
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[form])


async def _ask_as_the_caller(request: Request, route: str) -> bytes:
    """Within this process: no socket is used."""
    transport = httpx.ASGITransport(request.app, client=request.client or ("", 0))
    proof = [pair for pair in request.headers.raw if pair[0] in (b"authorization", b"cookie")]
    async with httpx.AsyncClient(transport=transport, headers=proof) as client:
        answer = await client.get(f"http://leitwarte/api/v1/{route}")
    if not answer.is_success:
        retry = {key: value for key, value in answer.headers.items() if key == "retry-after"}
        raise HTTPException(answer.status_code, answer.json()["detail"], retry)
    return answer.content


def _file(table: str, answer: bytes, form: Form, zone: tzinfo) -> bytes:
    """Blocks while the child process writes it."""
    source = SOURCES[table]
    work = partial(
        table_file,
        answer,
        form=form,
        name=table,
        first_column=source.first_column,
        within=source.within,
        row_for_each=source.row_for_each,
        zone=zone,
    )
    try:
        return _WRITER.call(work, deadline_s=DEADLINE_S, memory_bytes=memory_for(len(answer)))
    except WorkerError as error:
        raise HTTPException(
            503, f"the export of {table} {error}; ask its route for a part"
        ) from None
