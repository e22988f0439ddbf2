"""The audit log, as each reader may see it."""

from typing import Any

from fastapi import APIRouter
from fastapi.responses import Response

from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.threads import REQUEST_THREADS
from leitwarte.web.dependencies import Limit, TheDaemon, Who, large_json
from leitwarte.web.roles import Permission, Principal
from leitwarte.web.site_responses import AuditEntry

# Glob patterns of actions. A new action is kept from the VPP side until it is listed here.
_OF_ACCESS = ("sign-*", "user *")
_OF_THE_VPP_SIDE = (
    *("start", "stop", "restore", "orders", "approval", "override*", "call*"),
    *("series", "official readings", "alarm *"),
    *("mode", "emergency stop*", "local control*", "out of service*", "reload*"),
)

router = APIRouter(prefix="/api/v1")


def entries_for(who: Principal, ledger: Ledger, limit: int) -> list[dict[str, Any]]:
    """Newest first. Blocks."""
    if who.may(Permission.ADMINISTER):
        return ledger.audit(limit)
    if who.may(Permission.READ_GRID):
        return ledger.audit(limit, hidden=_OF_ACCESS)
    return ledger.audit(limit, _OF_THE_VPP_SIDE)


@router.get("/audit", response_model=list[AuditEntry])
async def audit(daemon: TheDaemon, who: Who, limit: Limit = 1000) -> Response:
    """Who did what, newest first."""
    return await large_json(await REQUEST_THREADS.run(entries_for, who, daemon.ledger, limit))
