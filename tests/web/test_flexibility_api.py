import json
from datetime import timedelta

import httpx
import pytest

from leitwarte.features.flexibility import views as flexibility_views
from leitwarte.model.slots import SLOT, iso
from tests.support.api import app_of
from tests.support.flexibility import QUALITIES, START, A, B, market, run_until, stage
from tests.support.sites import PV

WINDOW = {"start": iso(START), "end": iso(START + 2 * SLOT)}
OFFER = {"id": "o1", "point": A, "product": "power_call", **WINDOW, "p_kw": -100}
OFFER |= {"baseline_kw": 300, "price_eur_per_mwh": 40, "reservation_eur_per_kw": 0.002}
REQUEST = {"id": "r1", "product": "power_call", **WINDOW, "p_kw": -80, "max_eur_per_mwh": 45}


class Clients:
    def __init__(self, day, client):
        self.day, self.client, self.tokens = day, client, {"admin": "secret"}

    async def __call__(self, who, route, body=None, status=None):
        method, path = route.split()
        headers = {"authorization": f"Bearer {self.tokens[who]}"}
        path = path if path.startswith("/") else f"/api/v1/flexibility/{path}"
        answer = await self.client.request(method, path, json=body, headers=headers)
        assert answer.status_code == status if status else answer.is_success, answer.text
        return answer.json() if answer.content else None


@pytest.fixture
async def ask(tmp_path):
    async with market(tmp_path, PV, now=START - timedelta(minutes=20)) as day:
        await day.step(60)
        transport = httpx.ASGITransport(app_of(day.daemon))
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
            ask = Clients(day, client)
            for name in ("acme", "rival", "trader"):
                wish = {"id": name, "buyer": name == "trader"}
                ask.tokens[name] = (await ask("admin", "POST participants", wish, 201))["token"]
            await ask("admin", f"PUT points/{A}", {"provider": "acme", **QUALITIES})
            await ask("admin", f"PUT points/{B}", {"provider": "rival", **QUALITIES})
            yield ask


async def test_a_trade_in_green_from_offer_to_statement(ask):
    assert (await ask("acme", "POST offers", OFFER, 201))["state"] == "open"
    assert (await ask("trader", "POST requests", REQUEST, 201))["state"] == "met"
    first, second = await ask("trader", "GET contracts")
    assert (first["p_kw"], first["state"], second["state"]) == (-80, "reserved", "reserved")
    call = {"contracts": [first["id"]], "share": 0.5}
    assert await ask("trader", "POST calls", call) == await ask("trader", "POST calls", call)
    assert [each["called"] for each in await ask("acme", "GET contracts")] == [-40, 0]

    values = [{"point": A, "start": iso(START), "p_kw": 262}]
    assert (await ask("acme", "POST values", values, 422))["reason"] == "early"
    await run_until(ask.day, START + 2 * SLOT)
    for _ in range(2):
        await ask("acme", "POST values", values, 204)
    await ask("acme", "POST values", [values[0] | {"p_kw": 200}], 409)
    found = [
        (e["verdict"], e["delivered"], e["amount_eur"]) for e in await ask("acme", "GET contracts")
    ]
    # The reservation is 80 kW at 0.001 EUR in each; 38 kW for a quarter-hour are 0.38 EUR.
    assert found == [("delivered", -38, "0.4600"), ("not_called", None, "0.0800")]
    rows = [(e["party"], e["role"], e["payable_eur"]) for e in await ask("admin", "GET statement")]
    assert rows == [("acme", "provider", "0.54"), ("trader", "buyer", "0.54")]
    period = f"start={iso(START + SLOT)}&end={iso(START + 9 * SLOT)}"
    assert [e["amount_eur"] for e in await ask("trader", f"GET statement?{period}")] == ["0.0800"]
    assert len(await ask("acme", f"GET contracts?{period}")) == 1


async def test_a_retry_is_harmless_and_a_duplicate_is_refused(ask):
    for who, route, message in (
        ("acme", "POST offers", OFFER),
        ("trader", "POST requests", REQUEST),
    ):
        await ask(who, route, message, 201)
        await ask(who, route, message | {"start": "2026-06-01T12:00:00+02:00"}, 200)
        assert (await ask(who, route, message | {"p_kw": -99}, 409))["reason"] == "duplicate"
    assert (await ask("acme", "POST offers", OFFER | {"id": "o2"}, 409))["reason"] == "duplicate"
    await run_until(ask.day, START)
    assert (await ask("acme", "POST offers", OFFER, 200))["sold"] == [-80, -80]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"p_kw": -501}, "prequalified for 500 kW"),
        ({"start": iso(START - 2 * SLOT)}, "closed at"),
        ({"start": "2026-06-01T10:07:00Z"}, "start: Value error, must lie on a quarter-hour"),
        ({"start": "2026-06-01T10:00:00"}, "timezone"),
        ({"end": "9999-12-31T23:45:00-12:00"}, "years"),
        ({"end": iso(START)}, "end must lie after start"),
        ({"q_kvar": 5}, "exactly one"),
        ({"p_kw": "NaN"}, "p_kw"),
        ({"p_kw": True}, "p_kw"),
        ({"price_eur_per_mwh": -1}, "price_eur_per_mwh"),
        ({"price_eur_per_mwh": 1e300}, "price_eur_per_mwh"),
        ({"baseline_kw": None}, "baseline_kw is missing"),
        ({"product": "cell_balancing"}, "no reservation price"),
        ({"point": B}, "not prequalified for you"),
        ({"id": "=1+1"}, "id"),
        ({"prize": 1}, "prize"),
    ],
)
async def test_a_bad_offer_is_refused_with_its_cause(ask, change, words):
    assert words in (await ask("acme", "POST offers", OFFER | change, 422))["detail"]
    assert await ask("admin", "GET offers") == []


async def test_a_token_opens_only_its_holders_flexibility_data(ask):
    await ask("acme", "POST offers", OFFER)
    await ask("trader", "POST requests", REQUEST)
    for what in ("offers", "requests", "contracts", f"statement?start={iso(START)}"):
        assert await ask("rival", f"GET {what}") == [] != await ask("admin", f"GET {what}")
    assert [each["id"] for each in await ask("rival", "GET points")] == [B]
    assert [each["id"] for each in await ask("rival", "GET participants")] == ["rival"]
    assert "trader" not in json.dumps(await ask("acme", "GET contracts"))
    assert not {"provider", "point", "baseline"} & (await ask("trader", "GET contracts"))[0].keys()
    for route in ("GET /api/v1/assets", "GET /api/v1/grid", "GET /api/v1/audit", "GET /metrics"):
        await ask("rival", route, status=403)
    for route in (
        "POST participants",
        f"PUT points/{A}",
        "POST participants/acme/token",
        "GET suggestions",
    ):
        await ask("rival", route, {}, 403)
    await ask("rival", "POST requests", REQUEST, 403)
    await ask("rival", "DELETE offers/o1?provider=acme", status=404)
    await ask("rival", "POST calls", {"contracts": [1]}, 404)
    await ask("rival", "POST values", [{"point": A, "start": iso(START), "p_kw": 0}], 404)


async def test_a_token_can_be_revoked_and_renewed(ask):
    await ask("acme", "POST offers", OFFER)
    await ask("admin", "DELETE participants/acme/token", status=204)
    await ask("acme", "GET offers", status=401)
    ask.tokens["acme"] = (await ask("admin", "POST participants/acme/token"))["token"]
    assert [each["state"] for each in await ask("acme", "GET offers")] == ["withdrawn"]
    for name in ("acme", "admin", "DSO", "vpp"):
        await ask("admin", "POST participants", {"id": name}, 409)


async def test_the_dso_asks_and_calls_by_hand_in_yellow_only(ask):
    wish = {"id": "d1", "stage": "v1", **WINDOW, "relief_kw": 30, "max_eur_per_mwh": 100}
    await ask("acme", "POST offers", OFFER)
    for message in (wish, REQUEST):
        assert (await ask("admin", "POST requests", message, 409))["reason"] == "not_yellow"
    ask.day.light.stages = [stage({A: 0.5}, 20, 20)]
    await ask("trader", "POST requests", wish, 403)
    await ask("admin", "POST requests", wish, 201)
    assert [(e["p_kw"], e["called"]) for e in await ask("acme", "GET contracts")] == [
        (-60, -40)
    ] * 2
    assert (await ask("admin", "POST calls", {"contracts": [1]}))[0]["called"] == -60
    ask.day.light.stages = []
    assert (await ask("admin", "POST calls", {"contracts": [2]}, 409))["reason"] == "not_yellow"


async def test_yellow_blocks_what_stands_and_its_calls(ask):
    await ask("acme", "POST offers", OFFER | {"p_kw": 100})
    await ask("trader", "POST requests", REQUEST | {"p_kw": 50})
    assert [each["provider"] for each in await ask("admin", "GET contracts")] == ["acme"] * 2
    ask.day.light.stages = [stage({A: 1}, 20, 20)]
    assert [each["state"] for each in await ask("acme", "GET offers")] == ["blocked"]
    assert (await ask("trader", "POST calls", {"contracts": [1]}, 409))["reason"] == "blocked"
    ask.day.light.turn("red")
    await ask.day.step(60)
    assert {each["state"] for each in await ask("trader", "GET contracts")} == {"overridden"}


async def test_the_public_feed_names_nobody(ask):
    ask.day.light.stages = [stage({A: 1, "pv": 1}, 300, 2000, id="at-line-7")]
    await ask("acme", "POST offers", OFFER)
    feed = flexibility_views.public_feed(ask.day.desk, "yellow")
    assert [each["open_kw"] for each in feed["violations"][0]["needs"]] == [0, 1100]
    first = feed["trades"][0]
    assert (first["volume"], first["price_eur_per_mwh"]) == (300, 46.67)  # 100 at 40, 200 at 50
    assert feed["limits"]["max_loading_percent"] == 100
    assert [
        word for word in (A, "acme", "pv", "line", "simbench") if word in json.dumps(feed)
    ] == []
