"""Every route declares its answer, and the check that the other tests' answers pass has teeth."""

import json
import re
import subprocess
import sys
import threading

import pytest
from fastapi.responses import JSONResponse

from leitwarte.web.asset_responses import Fleet
from tests.support.answers import EVENTS, JSON, Checked, api_routes, check, declared
from tests.support.api import answer_to, app_of, bare_app, client_as, client_of
from tests.support.basics import ROOT
from tests.support.grid_loop import AREA_METERS, Physics, grid_loop, grid_site, plant
from tests.support.grids import area_net
from tests.support.sites import BATTERY, local, make_site
from tests.support.stepped import stepped

TIME = "2026-06-15T10:00:00Z"
HOLD = {"actor": "anna", "since": TIME, "reason": "works"}
LEVERS = dict.fromkeys(("mode_set", "emergency_stop", "local_control")) | {
    "mode": "advise",
    "file_mode": "advise",
    "out_of_service": {"pv": HOLD},
}


def schemas_in(value):
    """Each schema of a value, at any depth."""
    if isinstance(value, list):
        inner = value
    elif isinstance(value, dict):
        yield value
        inner = [value.get(key) for key in ("items", "anyOf", "oneOf", "additionalProperties")]
        inner += value.get("properties", {}).values()
    else:
        return
    for each in inner:
        yield from schemas_in(each)


def test_every_route_declares_its_answer_and_says_what_it_does():
    routes = api_routes(bare_app().routes)
    assert len(routes) > 100
    assert [
        route.path for route in routes if (route.status_code or 200) not in declared(route)
    ] == []
    assert [route.path for route in routes if not route.description] == []


def test_no_answer_holds_a_value_of_unknown_shape():
    openapi = bare_app().openapi()
    schemas = dict(openapi["components"]["schemas"])
    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            error = operation["responses"]["default"]["content"][JSON]["schema"]
            assert error == {"$ref": "#/components/schemas/Error"}
            bodies = (each.get("content", {}) for each in operation["responses"].values())
            schemas[f"{method} {path}"] = [each[JSON]["schema"] for each in bodies if JSON in each]
    vague = [
        name
        for name, schema in schemas.items()
        for each in schemas_in(schema)
        if not each.keys() & {"type", "$ref", "anyOf", "oneOf"}
        or each.get("additionalProperties") is True
    ]
    assert vague == ["AuditEntry"]  # each action has details of its own
    # Two models of one name would both be published under their modules' names.
    assert [name for name in schemas if re.match("leitwarte__", name)] == []


def test_the_published_schema_allows_the_keys_of_a_later_release():
    assert "additionalProperties" not in bare_app().openapi()["components"]["schemas"]["Status"]


def check_levers(body, status=200, kind=JSON):
    routes = api_routes(bare_app().routes)
    check(routes, "GET", "/api/v1/levers", status, kind, json.dumps(body).encode())


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        ({"body": LEVERS | {"more": 1}}, "Extra inputs"),
        ({"body": LEVERS | {"out_of_service": {"pv": HOLD | {"more": 1}}}}, "Extra inputs"),
        ({"body": {"mode": "advise"}}, "Field required"),
        ({"body": LEVERS | {"mode": None}}, "Input should be 'observe'"),
        ({"body": LEVERS | {"mode_set": HOLD | {"since": TIME[:-1]}}}, "timezone"),
        ({"body": LEVERS, "status": 201}, "201 is not declared"),
        ({"body": LEVERS, "kind": "text/csv"}, "'text/csv' is not declared"),
        ({"body": {"detail": ["a list"]}, "status": 422}, "valid string"),
    ],
)
def test_an_answer_that_differs_from_its_model_is_refused(answer, fault):
    check_levers(LEVERS)
    with pytest.raises(AssertionError, match=fault):
        check_levers(**answer)


def test_an_event_is_checked_like_an_answer():
    with pytest.raises(AssertionError, match="does not fit"):
        check(api_routes(bare_app().routes), "GET", "/api/v1/events", 200, EVENTS, b"data: {}\n\n")


async def test_the_middleware_checks_what_an_app_sends():
    wrong = JSONResponse({"count": "0", "assets": []})
    with pytest.raises(AssertionError, match=rf"(?s){Fleet.__name__}.*valid integer"):
        await client_of(Checked(wrong, bare_app().routes)).get("/fleet")


async def test_the_answers_fit_where_a_grid_limit_and_a_device_decide(tmp_path):
    """No other test asks the API for these kinds of evidence, or for an overload's VPP view."""
    assets = (
        plant("a", 5, 12_000),
        BATTERY | {"bus": 3, "soc_min": 0.5},
        plant("b", 3) | {"limit_kw": 10},
    )
    site = grid_site(tmp_path, area_net(), *assets, meters=[*AREA_METERS, "line:3:from"])
    async with grid_loop(site, Physics(area_net(), site)) as loop:
        loop.physics.wants_kw |= {"a": 12_000, "b": 100}
        admin, kinds = client_of(app_of(loop.daemon)), set()
        too_much = {"p_kw": 1000, "minutes": 5, "reason": "a test"}
        await answer_to(admin.post("assets/battery/override", json=too_much))
        await loop.step(times=5)
        for key in site.assets:
            claims = (await answer_to(admin.get(f"assets/{key}/why")))["claims"]
            kinds |= {each["kind"] for claim in claims for each in claim["evidence"]}
        assert kinds >= {"violation", "meter", "setting", "device"}
        grid = await answer_to(client_as("vpp-operator", loop.daemon).get("grid"))
        assert grid["violations"] and grid["caps"]


async def test_the_schema_is_built_beside_the_event_loop(tmp_path):
    async with stepped(make_site(BATTERY, folder=tmp_path), local(12)) as day:
        app = app_of(day.daemon)
        app.openapi = lambda: {"on_the_loop": threading.current_thread() is threading.main_thread()}
        assert await answer_to(client_of(app, under="").get("/openapi.json")) == {
            "on_the_loop": False
        }


def test_the_routes_and_their_models_do_not_load_the_power_flow():
    script = (
        "import sys; from tests.support.api import bare_app; bare_app().openapi();"
        "print(sorted(sys.modules.keys() & {'leitwarte.grid.flow', 'pandapower'}))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "[]\n", done.stderr
