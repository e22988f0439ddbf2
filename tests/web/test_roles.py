"""Every route with every role and with none, and what each side can learn."""

import json
import re

import pytest

from leitwarte.markets.flexibility.terms import Participant
from leitwarte.web.events import Bulletins
from leitwarte.web.guard import routes_of
from leitwarte.web.roles import Party, Principal, Role
from leitwarte.web.routing import all_rules
from tests.support.api import answer_to, app_of, client_as, client_of, new_token
from tests.support.grid_loop import Physics, grid_loop, grid_site, plant
from tests.support.grids import area_net
from tests.support.village import NOON, market, run_until

PARTIES = {"provider": Party("flexibility", "acme"), "member": Party("community", "farm")}
OPEN = r"/healthz|/readyz|/login|/static/.*|/public/.*"
EVERYONES = r"GET /|POST /logout|GET /openapi.json|GET me|GET events"
OF_THE_GRID = r"/metrics|meters|grid/(?!limits|curtailments).*|reactive.*|community.*|.*suggestions"
EITHER_OPERATORS = r"alarms/.*|proposals/.*|mode|emergency-stop.*|calls.*"
ASSET_WORK = r"assets/.*|local-control.*|series/.*|settlement/.*"
GRID_WORK = r"(grid|flexibility|reactive|community)/.*"
PROVIDERS = (
    r"GET flexibility/(?!suggestions).*|(POST|DELETE) flexibility/(offers|requests|calls|values).*"
)
MEMBERS = r"GET community/(me|members/.*)|POST community/members/.*/orders"


def is_allowed(role, method, path):
    """The manual's table of roles, stated apart from the daemon's own."""
    path = path.removeprefix("/api/v1/")
    route = f"{method} {path}"
    if re.fullmatch(OPEN, path) or role is None:
        return bool(re.fullmatch(OPEN, path))
    if re.fullmatch(EVERYONES, route):
        return True
    if role in PARTIES:
        return bool(re.fullmatch(PROVIDERS if role == "provider" else MEMBERS, route))
    if path == "community/me":
        return False
    if method == "GET":
        return role != "vpp-operator" or not re.fullmatch(OF_THE_GRID, path)
    work = {
        "viewer": "",
        "vpp-operator": f"{EITHER_OPERATORS}|{ASSET_WORK}",
        "grid-operator": f"{EITHER_OPERATORS}|{GRID_WORK}",
        "admin": ".*",
    }
    return bool(re.fullmatch(work[role], path))


@pytest.fixture
async def village(tmp_path):
    async with market(tmp_path) as loop:
        await run_until(loop, NOON)
        await loop.daemon.features.get("flexibility").order_entry.register(Participant(id="acme"))
        yield loop.daemon


async def test_every_route_has_a_rule_and_each_role_gets_just_its_own(village):
    app = app_of(village)
    app.state.closing = True  # so that the event stream ends
    routes = [(method, path) for method, path, _ in routes_of(app)]
    assert {f"{method} {path}" for method, path in routes} == all_rules().keys()
    wrong = []
    for role in (None, *Role):
        client = client_of(app, role and new_token(village, role, PARTIES.get(role)), under="")
        for method, path in routes:
            # Ids that name nothing, and no body: a request that is let in changes nothing.
            url = re.sub(r"\{\w+\}", "0", path.replace("{member}", "farm"))
            answer = await client.request(method, url.replace("farm/token", "0/token"))
            is_refused = answer.status_code == 401 or "whose role is" in answer.text[:200]
            if is_refused == is_allowed(role, method, path) or answer.status_code >= 500:
                wrong.append((role, method, path, answer.status_code))
    assert wrong == []


async def test_a_route_without_a_rule_is_for_the_admin_alone(village):
    app = app_of(village)
    app.get("/api/v1/new")(lambda: "news")
    assert (await client_of(app, new_token(village, "grid-operator")).get("new")).status_code == 403
    assert await answer_to(client_of(app).get("new")) == "news"


async def test_a_member_learns_nothing_of_another_or_of_the_site(village):
    farm = client_of(app_of(village), new_token(village, "member", PARTIES["member"]))
    assert "bakery" not in json.dumps(await answer_to(farm.get("community/members/farm")))
    for route in ("members/bakery", "members/bakery/statement", "members/nobody"):
        await answer_to(farm.get(f"community/{route}"), 403)
    bulletins = Bulletins()
    for role, party in PARTIES.items():
        assert "net_kw" in bulletins.event_for(village, Principal("boss", Role.ADMIN))
        event = json.loads(bulletins.event_for(village, Principal("x", Role(role), party))[6:])
        assert event.keys() == {"site", "timezone", "notice", "time", "party"}


async def test_in_a_red_phase_nothing_that_the_vpp_side_reads_names_the_grid(tmp_path):
    site = grid_site(tmp_path, area_net(), plant("a", 5, 12_000), plant("other", 3))
    async with grid_loop(site, Physics(area_net(), site)) as loop:
        loop.physics.wants_kw["a"] = 12_000
        await loop.step(times=5)
        await loop.daemon.save_state()
        assert loop.phase == "red"
        app = app_of(loop.daemon)
        names = r"\b(line|trafo|bus)[:-]\d|\b(L[12][12]|K[1-4]|SS1|TR1)\b"
        routes = [
            path.replace("{asset_id}", "a")
            for method, path, _ in routes_of(app)
            if method == "GET" and path.startswith("/api/") and not path.endswith("events")
        ]
        routes += [
            "/readyz",
            "/public/flexibility",
            "/api/v1/export/alarms",
            "/api/v1/export/audit",
        ]

        async def telling(client):
            answers = {route: await client.get(f"http://test{route}") for route in routes}
            wish = {"p_kw": 1000, "minutes": 5}
            answers["preview"] = await client.post("assets/a/override/preview", json=wish)
            return {route for route, answer in answers.items() if re.search(names, answer.text)}

        assert await telling(client_as("vpp-operator", loop.daemon)) == set()
        assert await telling(client_of(app)) >= {"/api/v1/grid", "/api/v1/assets/a/why", "preview"}
        event = Bulletins().event_for(loop.daemon, Principal("x", Role.VPP_OPERATOR))
        assert '"red"' in event and not re.search(names, event)
