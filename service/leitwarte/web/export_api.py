"""The API's tables as CSV and Excel files.

An export asks the table's own route in the caller's name, so it holds what they may see there.
"""

from datetime import tzinfo
from functools import partial
from typing import Annotated
from urllib.parse import quote

import httpx
from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import Response

from leitwarte.kernel.threads import Threads
from leitwarte.kernel.worker import Worker, WorkerError, memory_for
from leitwarte.model.slots import Slots, iso
from leitwarte.web.dependencies import Day, TheDaemon
from leitwarte.web.flattening import Form, table_file
from leitwarte.web.responses import media
from leitwarte.web.routing import SPAN, Export, feature_routes

DEADLINE_S = 300.0

_WRITER = Worker(table_file.__module__)
_THREAD = Threads("exports", 1, expendable=True)


_ALL = "limit=1000000"
_SHELL_EXPORTS = {
    "assets": Export("assets", "id"),
    "meters": Export("meters", "id"),
    "readings": Export("assets/{asset}/history?" + SPAN, "time"),
    "alarms": Export(f"alarms?{_ALL}", "time"),
    "audit": Export(f"audit?{_ALL}", "time"),
}
_MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

router = APIRouter(prefix="/api/v1")


def all_exports() -> dict[str, Export]:
    return _SHELL_EXPORTS | {k: v for each in feature_routes() for k, v in each.exports.items()}


@router.get("/export/{table}", response_class=Response, responses=media(*_MEDIA_TYPES.values()))
async def export(
    request: Request,
    daemon: TheDaemon,
    table: str,
    day: Day,
    form: Annotated[Form, Query(alias="format")] = "csv",
    asset: str | None = None,
) -> Response:
    """One table as a file, for those who may use the route that it comes from."""
    if (source := all_exports().get(table)) is None:
        raise HTTPException(404, f"there is no table {table!r}, but: {', '.join(all_exports())}")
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
    source = all_exports()[table]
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
