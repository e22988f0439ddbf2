"""A stepped daemon's API without a socket, for a user of any role."""

from functools import cache
from types import SimpleNamespace

import httpx

from leitwarte.kernel.host import Host
from leitwarte.web.app import build_app
from leitwarte.web.roles import Principal, Role
from leitwarte.web.users import UserChanges
from tests.support.answers import Checked

ADMIN_TOKEN = "secret"


def app_of(daemon):
    """Each of its answers is checked against the route's response model."""
    app = build_app(Host(daemon), ADMIN_TOKEN)
    app.add_middleware(Checked, routes=app.routes)
    return app


@cache
def bare_app():
    """The routes and the schema, without a daemon to answer."""
    return build_app(Host(SimpleNamespace(site=SimpleNamespace(name="bare"))), ADMIN_TOKEN)


def client_of(app, token=ADMIN_TOKEN, under="/api/v1"):
    headers = {"authorization": f"Bearer {token}"} if token else {}
    transport = httpx.ASGITransport(app)
    return httpx.AsyncClient(transport=transport, base_url=f"http://test{under}", headers=headers)


def new_token(daemon, role, party=None):
    name = f"a-{role}" + (f"-{party.market}" if party else "")
    users = UserChanges(daemon.ledger, "test", daemon.clock.now())
    return users.add(Principal(name, Role(role), party))


def client_as(role, daemon):
    return client_of(app_of(daemon), new_token(daemon, role))


async def answer_to(request, status=200):
    answer = await request
    assert answer.status_code == status, answer.text
    return answer.json() if answer.content else None
