"""The event stream. Each audience's status is made once a tick, however many streams are open."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import Response, StreamingResponse

from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.ledger import LedgerError
from leitwarte.model.slots import iso
from leitwarte.web import views
from leitwarte.web.dependencies import Who
from leitwarte.web.responses import media
from leitwarte.web.roles import Party, Permission, Principal
from leitwarte.web.site_responses import PartyStatus, Status

EVERY_S = 1.0

router = APIRouter(prefix="/api/v1")


class Bulletins:
    """The events of the running tick."""

    def __init__(self) -> None:
        self._tick = -1
        self._events: dict[Party | bool, str] = {}

    def event_for(self, daemon: Daemon, who: Principal) -> str:
        if (tick := int(time.monotonic() / EVERY_S)) != self._tick:
            self._tick, self._events = tick, {}
        party, sees_grid = who.party, who.may(Permission.READ_GRID)
        if (audience := party or sees_grid) not in self._events:
            status = _party_status(daemon, party) if party else views.status(daemon, sees_grid)
            self._events[audience] = f"data: {json.dumps(status)}\n\n"
        return self._events[audience]


def _party_status(daemon: Daemon, party: Party) -> dict[str, Any]:
    """Nothing in it is about the site's assets, its grid or another party."""
    site, now = daemon.site, daemon.clock.now()
    return {
        "site": site.name,
        "timezone": site.site.timezone,
        "notice": site.http.notice,
        "time": iso(now),
        "party": party._asdict(),
    }


@router.get(
    "/events",
    response_model=Status | PartyStatus,
    response_class=Response,
    responses=media("text/event-stream"),
)
async def events(who: Who, request: Request) -> Response:
    """The status every second, while the token and its role last. A party gets `PartyStatus`."""
    state = request.app.state

    async def stream() -> AsyncIterator[str]:
        with suppress(LedgerError):  # then it is not known who this still is
            while not state.closing and state.access.recognise(request) == who:
                yield state.bulletins.event_for(state.host.daemon, who)
                await asyncio.sleep(EVERY_S * (1.01 - time.monotonic() / EVERY_S % 1))

    headers = {"x-accel-buffering": "no"}
    return StreamingResponse(stream(), media_type="text/event-stream", headers=headers)
