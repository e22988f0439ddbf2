"""Who is asking."""

from fastapi import APIRouter
from fastapi.responses import JSONResponse, Response

from leitwarte.web.dependencies import Who
from leitwarte.web.roles import PERMISSIONS
from leitwarte.web.site_responses import User

router = APIRouter(prefix="/api/v1")


@router.get("/me", response_model=User)
async def me(who: Who) -> Response:
    """Whose token or session this is, and what it allows."""
    party = who.party and who.party._asdict()
    return JSONResponse(
        {"name": who.name, "role": who.role, "permissions": PERMISSIONS[who.role], "party": party}
    )
