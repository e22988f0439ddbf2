"""Alarms, and what operators do about them."""

from collections.abc import Iterable
from typing import Annotated

from fastapi import APIRouter, HTTPException
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, ConfigDict, Field

from leitwarte.kernel.alarms import views
from leitwarte.kernel.alarms.alarm import Alarm
from leitwarte.kernel.alarms.channel import Channel
from leitwarte.kernel.daemon import Daemon
from leitwarte.web import alarm_responses
from leitwarte.web.dependencies import Limit, TheDaemon, Who
from leitwarte.web.roles import Permission, Principal

router = APIRouter(prefix="/api/v1")

_NEEDS = {
    "vpp": Permission.OPERATE_ASSETS,
    "grid": Permission.OPERATE_GRID,
    "both": Permission.INTERVENE,
}

Words = Annotated[str, Field(pattern=r"\S", max_length=500)]


class AcknowledgeRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    ids: list[int] = Field(min_length=1, max_length=1000)
    note: Words | None = None


class ShelveRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    minutes: float = Field(gt=0)
    reason: Words


def _sees_grid(who: Principal) -> bool:
    return who.may(Permission.READ_GRID)


def _to_handle(daemon: Daemon, who: Principal, ids: Iterable[int]) -> list[Alarm]:
    """One that the reader may not see is answered for like one that does not exist."""
    known = {each.id: each for each in views.visible(daemon.alarms.newest_first(), _sees_grid(who))}
    found = []
    for number in dict.fromkeys(ids):
        if number not in known:
            raise HTTPException(404, f"there is no alarm {number}")
        if not who.may(_NEEDS[known[number].kind.side]):
            raise HTTPException(403, f"alarm {number} is for the other side's operator to handle")
        found.append(known[number])
    return found


def _channels(daemon: Daemon, who: Principal) -> dict[str, Channel]:
    channels = daemon.alarm_service.channels.items()
    return {name: one for name, one in channels if _sees_grid(who) or one.settings.side != "grid"}


@router.get("/alarms", response_model=list[alarm_responses.Alarm])
async def alarms(daemon: TheDaemon, who: Who, limit: Limit = 1000) -> Response:
    """Active and past alarms, newest first."""
    found = views.visible(daemon.alarms.newest_first(), _sees_grid(who))
    return JSONResponse([alarm.as_json(_sees_grid(who)) for alarm in found[:limit]])


@router.get("/alarms/open", response_model=alarm_responses.OpenAlarms)
async def open_alarms(daemon: TheDaemon, who: Who) -> Response:
    """What stands or is unacknowledged, in `groups` that begin with their cause; and `shelved`."""
    groups = views.open_groups(daemon.alarms, _sees_grid(who))
    return JSONResponse(
        {"groups": groups, "shelved": views.shelved(daemon.alarms, _sees_grid(who))}
    )


@router.post("/alarms/acknowledge", response_model=list[alarm_responses.Alarm])
async def acknowledge(daemon: TheDaemon, who: Who, wish: AcknowledgeRequest) -> Response:
    """Acknowledge one alarm, or a group by its ids: nothing is acknowledged unseen."""
    chosen = _to_handle(daemon, who, wish.ids)
    await daemon.alarm_service.acknowledge(chosen, who.name, wish.note)
    return JSONResponse([alarm.as_json(_sees_grid(who)) for alarm in chosen])


@router.post("/alarms/{alarm_id}/shelf", response_model=alarm_responses.Alarm)
async def shelve(daemon: TheDaemon, who: Who, alarm_id: int, wish: ShelveRequest) -> Response:
    """Take the alarm's key off the list for some minutes, and do not send it on."""
    (alarm,) = _to_handle(daemon, who, [alarm_id])
    shelved = await daemon.alarm_service.shelve(alarm, who.name, wish.minutes, wish.reason)
    return JSONResponse(shelved.as_json(_sees_grid(who)))


@router.delete("/alarms/{alarm_id}/shelf", status_code=204)
async def unshelve(daemon: TheDaemon, who: Who, alarm_id: int) -> None:
    """Put a shelved alarm back on the list."""
    (alarm,) = _to_handle(daemon, who, [alarm_id])
    await daemon.alarm_service.unshelve(alarm, who.name)


@router.get("/alarms/channels", response_model=list[alarm_responses.AlarmChannel])
async def channels(daemon: TheDaemon, who: Who) -> Response:
    """Where alarms are sent, and how that goes."""
    return JSONResponse([channel.as_json() for channel in _channels(daemon, who).values()])


@router.post("/alarms/channels/{name}/test", response_model=alarm_responses.ChannelTest)
async def test_channel(daemon: TheDaemon, who: Who, name: str) -> Response:
    """Send a test message now. `delivered` and `fault` say how it went."""
    if (channel := _channels(daemon, who).get(name)) is None:
        raise HTTPException(404, f"there is no channel {name!r}")
    delivered = await daemon.alarm_service.test(channel, who.name)
    return JSONResponse(channel.as_json() | {"delivered": delivered})
