"""The control room, signing in, and the files that both need."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, RedirectResponse, Response
from starlette.exceptions import HTTPException

from leitwarte.web.access import SESSION_S, Access
from leitwarte.web.dependencies import Who
from leitwarte.web.responses import media

STATIC = Path(__file__).parent / "static"

router = APIRouter(include_in_schema=False)


@router.get("/", response_class=Response, responses=media("text/html"))
async def control_room() -> Response:
    """The control room. A browser that has not signed in is sent to `/login`."""
    return FileResponse(STATIC / "room.html")


@router.get("/login", response_class=Response, responses=media("text/html"))
async def login_page() -> Response:
    """The page for signing in."""
    return FileResponse(STATIC / "login.html")


@router.post("/login", status_code=303, responses=media("text/html", status=429))
async def login(request: Request) -> Response:
    """Takes the form field `token`, and sets the session's cookie."""
    access: Access = request.app.state.access
    form = parse_qs((await request.body()).decode(errors="replace"))
    try:
        session = await access.sign_in(request, form.get("token", [""])[0])
    except HTTPException as limit:  # the form again, which says so
        return FileResponse(STATIC / "login.html", limit.status_code, limit.headers)
    if session is None:
        return RedirectResponse("/login?failed", 303)
    response = RedirectResponse("/", 303)
    response.set_cookie(access.cookie, session, SESSION_S, **_cookie_flags(request))
    return response


@router.post("/logout", status_code=204)
async def logout(request: Request, who: Who) -> Response:
    """End the session."""
    access: Access = request.app.state.access
    await access.sign_out(request, who)
    response = Response(status_code=204)
    response.delete_cookie(access.cookie, **_cookie_flags(request))
    return response


def _cookie_flags(request: Request) -> dict[str, Any]:
    return {"secure": request.url.scheme == "https", "httponly": True, "samesite": "strict"}


@router.get("/static/plotly.min.js", response_class=Response, responses=media("text/javascript"))
async def plotly_script() -> Response:
    """The library that draws the pages' charts."""
    package = find_spec("plotly")  # finds it without the cost of importing it
    assert package is not None and package.origin is not None
    script = Path(package.origin).parent / "package_data" / "plotly.min.js"
    return FileResponse(script, headers={"cache-control": "max-age=86400"})
