"""The HTTP application, and the server that runs it on the daemon's event loop."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from importlib.metadata import version

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from leitwarte.kernel.errors import BAD_INPUT, UNAVAILABLE
from leitwarte.kernel.host import Host
from leitwarte.kernel.state_dir import admin_token
from leitwarte.kernel.threads import BusyError, Threads
from leitwarte.kernel.tls import server_context
from leitwarte.model.errors import InputError
from leitwarte.web import (
    access_api,
    alarm_api,
    api,
    audit_api,
    events,
    export_api,
    intervention_api,
    override_api,
    page_api,
    pages,
    views,
)
from leitwarte.web.access import Access
from leitwarte.web.admission import Admission
from leitwarte.web.guard import Guard
from leitwarte.web.metrics import registry_for
from leitwarte.web.responses import Error, media
from leitwarte.web.routing import feature_routes
from leitwarte.web.site_responses import Alive, Readiness

log = logging.getLogger(__name__)

_SHELL_ROUTERS = (
    access_api.router,
    events.router,
    audit_api.router,
    api.router,
    page_api.router,
    override_api.router,
    intervention_api.router,
    alarm_api.router,
    export_api.router,
)

RETRY_AFTER_S = 10
_SCHEMA_THREAD = Threads("schema", 1, most_waiting=16, expendable=True)
_STATUS_OF = dict.fromkeys(BAD_INPUT, 422) | dict.fromkeys(UNAVAILABLE, 503)


def build_app(host: Host, token: str) -> FastAPI:
    app = FastAPI(
        title="Leitwarte",
        version=version("leitwarte"),
        openapi_url=None,
        responses={"default": {"model": Error, "description": "An error"}},
    )
    app.state.host, app.state.closing = host, False
    app.state.access = Access(token, host.daemon.site.name)
    app.state.bulletins = events.Bulletins()
    app.state.exports = Admission("exports", at_once=1, most_waiting=8, patience_s=900)
    app.state.statements = Admission("settlements", at_once=1, most_waiting=32, patience_s=60)
    app.state.uploads = Admission("uploads", at_once=4, most_waiting=64, patience_s=120)
    registry = registry_for(lambda: host.daemon)

    @app.get("/healthz", response_model=Alive)
    async def healthz() -> Response:
        """The process answers."""
        return JSONResponse({"status": "ok"})

    @app.get("/readyz", response_model=Readiness, responses={503: {"model": Readiness}})
    async def readyz() -> Response:
        """200 while cycles run and the ledger can be written, else 503."""
        readiness = views.readiness(host.daemon)
        return JSONResponse(readiness, 503 if readiness["status"] == "failing" else 200)

    @app.get("/metrics", response_class=Response, responses=media("text/plain"))
    async def metrics() -> Response:
        """The metrics, in Prometheus form."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    @app.get("/openapi.json", include_in_schema=False, responses=media("application/json"))
    async def openapi() -> Response:
        """The requests and answers of all routes but the pages, as an OpenAPI document."""
        # The first call builds every model, which would hold up the cycle for most of a second.
        return await _SCHEMA_THREAD.run(lambda: JSONResponse(app.openapi()))

    of_features = (router for each in feature_routes() for router in each.routers)
    for router in (*_SHELL_ROUTERS, *of_features, pages.router):
        app.include_router(router)
    app.mount("/static", StaticFiles(directory=pages.STATIC))
    app.add_middleware(Guard, guarded=app)
    app.add_exception_handler(RequestValidationError, _invalid_request)
    app.add_exception_handler(BusyError, _busy)
    for error_type, status in _STATUS_OF.items():
        app.add_exception_handler(error_type, _answer_with(status))
    return app


def _answer_with(status: int) -> Callable[[Request, Exception], Response]:
    return lambda _request, error: JSONResponse({"detail": str(error)}, status)


def _busy(_request: Request, error: Exception) -> Response:
    return JSONResponse({"detail": str(error)}, 503, {"retry-after": str(RETRY_AFTER_S)})


def _invalid_request(_request: Request, error: Exception) -> Response:
    """Names place and cause, but never echoes the value, which may not even be valid JSON."""
    assert isinstance(error, RequestValidationError)
    faults = [f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()]
    return JSONResponse({"detail": "; ".join(faults).encode(errors="replace").decode()}, 422)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # signals are the daemon's: devices must get their fallback first


@asynccontextmanager
async def serving(host: Host) -> AsyncIterator[None]:
    site = host.daemon.site
    (name, port), tls = site.http.address, server_context(site.http)
    try:
        family = socket.AF_INET6 if ":" in name else socket.AF_INET
        listener = socket.create_server((name, port), family=family)
    except OSError as error:
        raise InputError(f"http.listen: cannot listen on {name}:{port}: {error.strerror}") from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        app = build_app(host, admin_token(site.site.state_dir))
        config = uvicorn.Config(
            app,
            log_config=None,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=3,
            server_header=False,
            ssl_context_factory=(lambda *_: tls) if tls else None,
        )
        server = _Server(config)
        task = asyncio.create_task(server.serve([listener]))
        address = f"[{name}]" if ":" in name else name
        url = f"{'https' if tls else 'http'}://{address}:{listener.getsockname()[1]}/"
        log.info("serving", extra={"url": url})
        try:
            yield
        finally:
            app.state.closing = server.should_exit = True
            await task
