"""What many routes need of a request, and how they answer at length."""

import io
import json
from collections.abc import AsyncIterator, Iterator
from contextlib import nullcontext
from datetime import UTC, date, datetime
from itertools import islice
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Query, Request
from fastapi.responses import Response
from pydantic import AwareDatetime

from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.host import Host
from leitwarte.kernel.threads import REQUEST_THREADS
from leitwarte.model.slots import local_day
from leitwarte.web.roles import Principal
from leitwarte.web.users import UserChanges

_ROWS_AT_ONCE = 200


async def _host(request: Request) -> Host:
    host: Host = request.app.state.host
    return host


TheHost = Annotated[Host, Depends(_host)]


async def _daemon(host: TheHost, request: Request) -> AsyncIterator[Daemon]:
    async with nullcontext(host.daemon) if request.method == "GET" else host.in_use() as daemon:
        yield daemon


TheDaemon = Annotated[Daemon, Depends(_daemon)]


async def _who(request: Request) -> Principal:
    who: Principal = request.state.who
    return who


Who = Annotated[Principal, Depends(_who)]
"""Whom the guard has let in."""


async def _users(daemon: TheDaemon, who: Who) -> UserChanges:
    return UserChanges(daemon.ledger, who.name, daemon.clock.now())


Users = Annotated[UserChanges, Depends(_users)]


async def _asset_id(asset_id: str, daemon: TheDaemon) -> str:
    if asset_id not in daemon.site.assets:
        raise HTTPException(404, f"there is no asset {asset_id!r}")
    return asset_id


AssetId = Annotated[str, Depends(_asset_id)]


async def _day(
    daemon: TheDaemon,
    day: Annotated[date | None, Query(ge=date(2000, 1, 1), le=date(2200, 1, 1))] = None,
) -> date:
    return day or local_day(daemon.clock.now(), daemon.site.zone)


Day = Annotated[date, Depends(_day)]
Limit = Annotated[int, Query(ge=1, le=1_000_000)]
Moment = Annotated[
    AwareDatetime | None,
    Query(gt=datetime(2000, 1, 1, tzinfo=UTC), lt=datetime(2200, 1, 1, tzinfo=UTC)),
]


async def large_json(value: Any) -> Response:
    """A long answer, encoded beside the event loop."""
    return await REQUEST_THREADS.run(json_in_pieces, value)


def json_in_pieces(value: Any) -> Response:
    """Blocks, but never holds the interpreter for long, as one call of the encoder would."""
    content = io.BytesIO()
    if isinstance(value, list | Iterator):
        rows = iter(value)
        content.write(b"[")
        while batch := list(islice(rows, _ROWS_AT_ONCE)):
            content.write(b", " if content.tell() > 1 else b"")
            content.write(json.dumps(batch)[1:-1].encode())
        content.write(b"]")
    else:
        content.writelines(piece.encode() for piece in json.JSONEncoder().iterencode(value))
    return Response(content.getvalue(), media_type="application/json")
