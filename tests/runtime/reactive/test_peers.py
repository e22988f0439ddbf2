import asyncio
from datetime import timedelta
from decimal import Decimal

import aiomqtt
import httpx
import pytest

from leitwarte.features.reactive import views as reactive_views
from leitwarte.kernel.host import Host
from leitwarte.markets.reactive import messages
from leitwarte.markets.reactive.messages import Ack, Remittance, Setpoint
from leitwarte.markets.reactive.settlement import Tally
from leitwarte.web.app import build_app
from leitwarte_sim.bench.servers import BuiltinBroker
from tests.support.basics import until
from tests.support.parts import mqtt_in
from tests.support.reactive_loop import (
    PARENT,
    SECRET,
    SELLER,
    MarketPhysics,
    child_offer,
    market,
    market_site,
)
from tests.support.sites import local

NOON, EARLY = local(12), local(11, 55)


def parent_site(folder, mode="automatic", **keys):
    return market_site(folder, mode, children=[SELLER], setpoint_kvar=1500, **keys)


async def test_bad_offers_are_refused_with_a_reason_and_a_repetition_changes_nothing(tmp_path):
    async with market(parent_site(tmp_path), EARLY) as run:
        for body, header, reason in [
            (child_offer(a=-1), {}, "not convex"),
            (child_offer(a=float("inf")), {}, "offer.bid.quadratic.a"),
            (child_offer(high_kvar=2500), {}, "over its rating"),
            (child_offer(c=50), {}, "the cap is 1"),
            (child_offer(c=-1e30), {}, "costs must stay within"),
            (child_offer(1800), {}, "must include its base case"),
            (child_offer(), {"slot": local(11, 45)}, "late: the gate closed"),
            (child_offer(), {"slot": local(12, 1)}, "whole quarter-hours"),
            (child_offer(), {"expires": EARLY}, "expired"),
            (child_offer(), {"version": 2}, "version 2 is not known"),
            (Setpoint(q_kvar=5), {}, "peer may send no setpoint"),
        ]:
            ack = await run.say(body, **header)
            assert not ack.accepted
            assert reason in ack.reason
        assert await run.say(child_offer(), secret="the secret of last year") is None
        assert "signature is wrong" in run.loop.alarms["reactive-message:peer"]
        assert await run.say(child_offer(), receiver="elsewhere") is None
        assert not run.desk.store.offers.at(NOON)

        assert (await run.say(child_offer(a=3))).accepted
        await run.skip_to(local(11, 58))
        assert (await run.say(child_offer(a=3), time=EARLY)).accepted
        assert not (await run.say(child_offer(a=4))).accepted
        offers = reactive_views.bids(run.desk, NOON)["offers"]
        assert [each["bid"]["a"] for each in offers if each["kind"] == "child"] == [3]


async def test_a_child_is_paid_until_it_falls_silent_and_is_told_until_it_answers(tmp_path):
    async with market(parent_site(tmp_path), EARLY) as run:
        await run.say(child_offer())
        await run.skip_to(NOON)
        await run.obey(4)
        assert run.award("peer")["q_kvar"] == pytest.approx(2 * run.award("far")["q_kvar"], 0.15)
        assert run.physics.coupling_kvar == pytest.approx(1500, abs=20)
        run.physics.set_seller(0)
        await run.step(6)
        assert "has not answered" in run.loop.alarms["reactive-child:peer"]
        assert run.last("setpoint")[1].q_kvar is None
        assert run.physics.coupling_kvar == pytest.approx(1500, abs=20)
        await run.obey(6)
        assert "reactive-child:peer" not in run.loop.alarms
        assert run.award("peer")["note"] is None  # once back, it is bought from as before
        assert run.award("peer")["q_kvar"] == pytest.approx(2 * run.award("far")["q_kvar"], 0.15)

        await run.skip_to(local(12, 15))
        await run.step()
        told = [each for each in run.heard if each[1].kind == "payment"]
        assert len(told) > 1
        assert len({header.id for header, _ in told}) == 1
        paid = run.payments()["peer"]
        assert float(told[0][1].statement.amount_eur) == paid["amount_eur"]
        assert paid["penalty_eur"] > 0
        await run.say(Ack(of=told[0][0].id, accepted=True), slot=NOON)
        run.heard.clear()
        await run.step()
        assert run.last("payment") is None
        assert run.payments()["peer"]["acknowledged"]


async def test_an_audit_shows_a_false_base_case(tmp_path):
    async with market(parent_site(tmp_path, audit_percent=100), EARLY) as run:
        await run.say(child_offer(-900, b=1.8, c=0.81))
        await run.skip_to(local(12, 9))
        await run.obey(12)
        assert "peer was +900 kvar off" in run.loop.alarms["reactive-audit:peer"]
        assert run.payments()["peer"]["amount_eur"] == 0


async def test_a_child_bids_from_its_gate_follows_its_parent_and_lets_go_without_it(tmp_path):
    site = market_site(tmp_path, parent=PARENT)
    physics = MarketPhysics(site)
    physics.net.ext_grid["vm_pu"] = 1.03
    async with market(site, local(11, 53), physics) as run:
        await run.step()
        assert (run.heard, run.loop.stepper.commands) == ([], [])
        await run.step(2)
        (first, offer), (second, _) = run.heard
        assert (first.id, first.slot) == (second.id, NOON)
        await run.say(Ack(of=first.id, accepted=True), slot=NOON)
        own = reactive_views.bids(run.desk, NOON)["own"]
        assert (own["state"], own["source_pu"]) == ("accepted", pytest.approx([1.03], abs=1e-3))

        await run.skip_to(NOON)
        curve = offer.bid.curve()
        for _ in range(3):
            assert (await run.say(Setpoint(q_kvar=curve.high_kvar))).accepted
            await run.step()
        assert physics.coupling_kvar == pytest.approx(curve.high_kvar, abs=10)
        await run.say(Setpoint(q_kvar=-2000), time=NOON)  # an old one, come again
        assert run.state["goal_kvar"] == [curve.high_kvar] * 2

        await run.step(3)
        assert [physics.power(key)[1] for key in ("near", "far")] == [0, 0]
        assert "sends no setpoint" in run.loop.alarms["reactive-parent"]
        for _ in range(2):
            await run.say(Remittance(statement=Tally(earned_eur=1.5).settled(0, 0)), slot=EARLY)
        endless = Tally().settled(0, 0).model_copy(update={"amount_eur": Decimal("1e400")})
        assert "amount_eur" in (await run.say(Remittance(statement=endless), slot=EARLY)).reason
        assert (await run.desk.month()).received_eur == Decimal("1.5")


async def test_a_bid_follows_the_switching_state_and_what_plants_can_do_at_night(tmp_path):
    async with market(market_site(tmp_path, parent=PARENT), local(11, 54)) as run:

        async def width_kvar():
            await run.step()
            curve = run.last("offer")[1].bid.curve()
            return curve.high_kvar - curve.low_kvar

        assert await width_kvar() == pytest.approx(0.9 * 4 * 1937, rel=0.01)
        run.physics.net.line.loc[3, "in_service"] = False
        topic = f"leitwarte/{run.daemon.site.name}/grid/switches"
        mqtt_in(run.daemon)._receive(topic, b'{"closed": {"line:3": false}}', False)
        await run.step()
        assert await width_kvar() == pytest.approx(0.9 * 2 * 1937, rel=0.01)
        run.physics.wants_kw["near"] = 0.0
        await run.skip_to(local(12, 9))
        assert await width_kvar() == 0


async def test_an_observing_child_says_nothing(tmp_path):
    async with market(market_site(tmp_path, "observe", parent=PARENT), EARLY) as run:
        await run.step()
        await run.say(Setpoint(q_kvar=500))
        assert (run.heard, run.loop.stepper.commands) == ([], [])
        assert reactive_views.bids(run.desk, NOON)["own"]["state"] == "unsent"


def own_bid(run):
    return reactive_views.bids(run.desk, NOON)["own"]


async def test_a_parent_on_another_broker_gets_the_offer_there(tmp_path):
    with BuiltinBroker(tmp_path) as broker:
        site = market_site(tmp_path, parent=PARENT | {"mqtt": {"url": broker.url}})
        async with market(site, EARLY) as run, aiomqtt.Client("127.0.0.1", broker.port) as client:
            await client.subscribe("leitwarte/peer/reactive/from/+")
            uplink, is_up = run.daemon.links.bus.connections[1], asyncio.Event()
            uplink.on_connect = is_up.set
            task = asyncio.create_task(uplink.run())
            async with asyncio.timeout(30):
                await is_up.wait()
                await run.step()
                payload = (await anext(client.messages)).payload
                header, body = messages.unseal(payload, SECRET, site.name, "peer")
                assert body["kind"] == "offer"
                reply = header.model_copy(update={"sender": "peer", "receiver": site.name})
                sealed = messages.seal(reply, Ack(of=header.id, accepted=True), SECRET)
                await client.publish(f"leitwarte/{site.name}/reactive/from/peer", sealed)
                await until(lambda: own_bid(run)["state"] == "accepted")
            task.cancel()
            await asyncio.wait([task])


async def test_a_provider_offers_and_reads_its_award_by_http(tmp_path):
    site = market_site(tmp_path, providers=[SELLER], setpoint_kvar=1500)
    async with market(site, EARLY) as run:
        transport = httpx.ASGITransport(build_app(Host(run.daemon), "admin token"))
        own, admin = (
            httpx.AsyncClient(
                transport=transport,
                base_url="http://site/api/v1",
                headers={"authorization": f"Bearer {token}"},
            )
            for token in (SECRET, "admin token")
        )

        async def put(points, start=NOON, **more):
            bid = {"form": "piecewise", "points": points}
            body = {"bid": bid, "start": start.isoformat(), **more}
            return await own.put("/reactive/providers/peer/offer", json=body)

        good = [[0, 0], [600, 0.1], [1500, 500]]
        for answer, reason in [
            (await put([[0, 0], [5, 5], [9, 6]]), "not convex"),
            (await put([[-900, 1e8], [-800, 0], [0, 0], [500, 20], [1500, 20]]), "not convex"),
            (await put([[-900, -1e30], [-800, -1e30], [0, 0]]), "costs must stay within"),
            (await put([[0, 0], [5, "NaN"]]), "finite"),
            (await put([[0, 0], [2001, 5]]), "over its rating"),
            (await put(good, local(11, 45)), "late"),
            (await put(good, NOON + timedelta(days=3)), "early"),
            (await put(good, end=EARLY.isoformat()), "quarter-hours"),
        ]:
            assert (answer.status_code, reason in answer.text) == (422, True), answer.text
        assert (await put(good, end=local(13).isoformat())).status_code == 200
        assert (await own.get("/reactive")).status_code == 403
        assert (await own.get("/reactive/providers/other")).status_code == 403

        await run.skip_to(local(12, 13))
        for _ in range(5):
            award = (await own.get("/reactive/providers/peer")).json()
            run.physics.set_seller(award["q_kvar"])
            await run.step()
        assert award["q_kvar"] == pytest.approx(600)  # beyond it, the price is above the cap
        (paid,) = (await own.get("/reactive/providers/peer/payments")).json()["paid"]
        assert paid["amount_eur"] == pytest.approx(0.1 * paid["metered_s"] / 3600, rel=0.2)
        assert len((await admin.get("/reactive/payments")).json()["paid"]) == 3
        assert len((await admin.get("/reactive/bids")).json()["offers"]) == 3
        assert (await admin.get("/reactive")).json()["goal_kvar"] == [1500, 1500]
        assert (await admin.get("/reactive/bill")).json()["bill"] is None
