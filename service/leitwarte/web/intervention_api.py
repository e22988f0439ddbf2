"""An operator's hold on the site: approvals, the mode, the levers and the reload.

A lever that stands as it is asked to stays as it is, so every request may be repeated.
"""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, ConfigDict, Field

from leitwarte.kernel.approvals import Proposal
from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.ledger.holds import Hold
from leitwarte.kernel.reload import reload
from leitwarte.model.settings import Mode
from leitwarte.web import site_responses, views
from leitwarte.web.dependencies import AssetId, TheDaemon, TheHost, Who
from leitwarte.web.responses import Texts
from leitwarte.web.roles import Permission, Principal

router = APIRouter(prefix="/api/v1")


class Reasoned(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    reason: str = Field(pattern=r"\S", max_length=500)


class ModeRequest(Reasoned):
    mode: Mode


class Announcement(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    en: str = Field(max_length=500)
    de: str = Field("", max_length=500)


async def _by(daemon: TheDaemon, who: Who, wish: Reasoned) -> Hold:
    return Hold(who.name, daemon.clock.now(), wish.reason)


By = Annotated[Hold, Depends(_by)]


def _answer(daemon: Daemon, has_changed: bool, **more: bool) -> Response:
    return JSONResponse(views.interlocks(daemon) | {"changed": has_changed, **more})


def _may_approve(who: Principal, proposal: Proposal) -> bool:
    return who.may(Permission.OPERATE_GRID if proposal.is_of_grid else Permission.OPERATE_ASSETS)


@router.get("/proposals", response_model=list[site_responses.Proposal])
async def proposals(daemon: TheDaemon, who: Who) -> Response:
    """What waits for approval in `advise` mode. The VPP side does not see the grid side's."""
    pending = daemon.approvals.pending(sees_grid=who.may(Permission.READ_GRID))
    return JSONResponse(
        [each.as_json() | {"may_approve": _may_approve(who, each)} for each in pending]
    )


@router.post("/proposals/{proposal_id}/approve", status_code=204)
async def approve(daemon: TheDaemon, who: Who, proposal_id: str) -> None:
    """For the operator of the proposal's side. 409 if it has lapsed or been replaced."""
    proposal = daemon.approvals.find(proposal_id, sees_grid=who.may(Permission.READ_GRID))
    if proposal and not _may_approve(who, proposal):
        raise HTTPException(403, f"{proposal_id!r} is for the other side's operator to approve")
    if not (proposal and await daemon.approvals.approve(proposal_id, who.name)):
        raise HTTPException(
            409, f"{proposal_id!r} is not open: it may have lapsed or been replaced"
        )
    daemon.urgent.set()


@router.get("/levers", response_model=site_responses.Levers)
async def interlocks(daemon: TheDaemon) -> Response:
    """The mode, and who holds which lever since when and why."""
    return JSONResponse(views.interlocks(daemon))


@router.put("/mode", response_model=site_responses.ChangedLevers)
async def set_mode(daemon: TheDaemon, who: Who, wish: ModeRequest) -> Response:
    """Set the mode. It holds until it is set again, or until the site file's `mode` is edited."""
    by = await _by(daemon, who, wish)
    return _answer(daemon, await daemon.set_mode(wish.mode, by))


@router.post("/emergency-stop", response_model=site_responses.EmergencyStop)
async def pull_stop(daemon: TheDaemon, by: By) -> Response:
    """Hold all assets at zero, at once."""
    has_changed = await daemon.interlocks.pull_stop(by)
    return _answer(daemon, has_changed, stored=daemon.interlocks.stop_is_stored)


@router.post("/emergency-stop/release", response_model=site_responses.ChangedLevers)
async def release_stop(daemon: TheDaemon, by: By) -> Response:
    """Lift the emergency stop."""
    return _answer(daemon, await daemon.interlocks.release_stop(by))


@router.post("/local-control", response_model=site_responses.ChangedLevers)
async def hand_over(daemon: TheDaemon, by: By) -> Response:
    """Leave all assets to their own controllers, except for what protects the grid."""
    return _answer(daemon, await daemon.interlocks.set_local(True, by))


@router.post("/local-control/release", response_model=site_responses.ChangedLevers)
async def take_back(daemon: TheDaemon, by: By) -> Response:
    """Take the assets back from their own controllers."""
    return _answer(daemon, await daemon.interlocks.set_local(False, by))


@router.post("/reload", response_model=site_responses.Reloaded)
async def reload_site_file(host: TheHost, who: Who) -> Response:
    """Take up the edited site file. If it has faults, 422 names them and the old one runs on."""
    return JSONResponse(await asyncio.shield(reload(host, who.name)))


@router.put("/announcement", response_model=Texts | None)
async def announce(daemon: TheDaemon, wish: Announcement) -> Response:
    """Show a line above the pages, until the next or a restart. An empty one removes it."""
    daemon.announcement = {"en": wish.en, "de": wish.de or wish.en} if wish.en.strip() else None
    return JSONResponse(daemon.announcement)


@router.post("/assets/{asset_id}/out-of-service", response_model=site_responses.ChangedLevers)
async def take_out(daemon: TheDaemon, asset_id: AssetId, by: By) -> Response:
    """Hold an asset at zero, and leave it out of plans and bids."""
    return _answer(daemon, await daemon.interlocks.set_out_of_service(asset_id, True, by))


@router.post(
    "/assets/{asset_id}/out-of-service/release", response_model=site_responses.ChangedLevers
)
async def put_back(daemon: TheDaemon, asset_id: AssetId, by: By) -> Response:
    """Put an asset back into service."""
    return _answer(daemon, await daemon.interlocks.set_out_of_service(asset_id, False, by))
