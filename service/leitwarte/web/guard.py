"""What every request passes before its route runs and before its body is read."""

from collections.abc import Iterator
from functools import cached_property
from re import Pattern

from fastapi import FastAPI
from fastapi.routing import iter_route_contexts
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from leitwarte.kernel.ledger import LedgerError
from leitwarte.web.access import Access, bearer_token
from leitwarte.web.routing import all_rules
from leitwarte.web.rules import ADMINISTER, Rule

_READING = ("GET", "HEAD")
_HEADERS = {
    # Plotly sets styles inline; scripts come from this server alone.
    "content-security-policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; object-src 'none'; frame-ancestors 'none'; form-action 'self'; "
    "base-uri 'none'",
    "cross-origin-resource-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
}


def routes_of(app: FastAPI) -> Iterator[tuple[str, str, Pattern[str]]]:
    """Method, path and pattern, in the order in which the router tries them."""
    for route in iter_route_contexts(app.routes):
        for method in sorted((route.methods or {"GET"}) - {"HEAD"}):
            yield method, str(route.path_format), route.path_regex


class Guard:
    def __init__(self, app: ASGIApp, guarded: FastAPI) -> None:
        self._next, self._guarded = app, guarded

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                is_static = scope["path"].startswith("/static/")
                headers.setdefault("cache-control", "no-cache" if is_static else "no-store")
            await send(message)

        await (await self._refusal(Request(scope)) or self._next)(scope, receive, send_with_headers)

    async def _refusal(self, request: Request) -> Response | None:
        try:
            await self._check(request)
        except LedgerError as error:
            return JSONResponse({"detail": str(error)}, 503)
        except HTTPException as error:
            is_browser = "html" in request.headers.get("accept", "")
            if error.status_code == 401 and is_browser and request.scope["path"] == "/":
                return RedirectResponse("/login", 303)
            return JSONResponse({"detail": error.detail}, error.status_code, error.headers)
        return None

    async def _check(self, request: Request) -> None:
        (rule, path_params), headers = self._rule_for(request), request.headers
        if not (rule and rule.is_open):
            access: Access = self._guarded.state.access
            if (who := await access.identify(request)) is None:
                detail = "send the header Authorization: Bearer TOKEN, or sign in at /login"
                raise HTTPException(401, detail, {"www-authenticate": "Bearer"})
            if rule is None and not ADMINISTER.admits(who, {}):
                raise HTTPException(404)
            if rule and not rule.admits(who, path_params):
                raise HTTPException(403, f"this is not for {who.name}, whose role is {who.role}")
            request.state.who = who
        rule = rule or ADMINISTER
        if request.method not in _READING and (rule.is_open or bearer_token(request) is None):
            _refuse_forgery(headers, is_form=rule.is_open)
        if "transfer-encoding" in headers:
            raise HTTPException(411, "send the body with a Content-Length")
        if int(headers.get("content-length", 0)) > rule.most_bytes:
            raise HTTPException(413, f"the body is larger than {rule.most_bytes} bytes")

    @cached_property
    def _rules(self) -> list[tuple[str, Pattern[str], Rule]]:
        rules = all_rules()
        return [
            (method, pattern, rules.get(f"{method} {path}", ADMINISTER))
            for method, path, pattern in routes_of(self._guarded)
        ]

    def _rule_for(self, request: Request) -> tuple[Rule | None, dict[str, str]]:
        """With the path's parameters. None if there is no such route."""
        asked = "GET" if request.method in _READING else request.method
        for method, pattern, rule in self._rules:
            if method == asked and (match := pattern.match(request.scope["path"])):
                return rule, match.groupdict()
        return None, {}


def _refuse_forgery(headers: Headers, is_form: bool) -> None:
    """Another site's page can make a browser send a request, but cannot choose these headers."""
    if "sec-fetch-site" in headers:
        is_foreign = headers["sec-fetch-site"] not in ("same-origin", "none")
    else:
        host = headers.get("host", "")
        is_foreign = headers.get("origin", host).split("//")[-1] != host
    if is_foreign:
        raise HTTPException(403, "this request comes from another site's page")
    if not is_form and "x-requested-with" not in headers:
        raise HTTPException(403, "with a session's cookie, a change needs X-Requested-With")
