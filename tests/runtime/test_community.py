"""The live community market on the example village, with pandapower as its physics."""

import csv
import threading
from datetime import timedelta
from decimal import Decimal
from typing import ClassVar

import numpy as np
import pytest

from leitwarte.features.community import delegates
from leitwarte.features.community.auction import first_difference
from leitwarte.features.community.figures import of_market
from leitwarte.features.community.records import Lesson, Outcome
from leitwarte.kernel.ledger import LedgerError
from leitwarte.kernel.loading import load_site
from leitwarte.markets.community.agents import Decision
from leitwarte.markets.community.outlook import Observation
from leitwarte.markets.community.terms import Trade
from leitwarte.model.errors import InputError
from leitwarte.model.slots import SLOT, Slots, iso
from leitwarte_adapters.devices import Sample
from tests.support.parts import series_in
from tests.support.sites import by_hour, local, series_of, write_site
from tests.support.village import (
    ASSETS,
    FARM,
    NOON,
    ORCHARD,
    market,
    run_until,
    tables,
)


async def get(loop, path, **params):
    answer = await loop.api.get(f"http://test/api/v1/community{path}", params=params)
    assert answer.status_code == 200, answer.text
    return answer.json()


async def line(loop, member, start=NOON):
    lines = (await get(loop, f"/members/{member}/statement", day="2026-06-01"))["lines"]
    return next(each for each in lines if each["start"] == iso(start))


def outcome(loop, start=NOON):
    return loop.desk.store.at(Outcome, start)[""]


def wish(**keys):
    order = {"id": "a", "start": iso(NOON), "side": "sell", "energy_kwh": 2}
    return order | {"limit_eur_per_mwh": -60} | keys


async def test_pv_is_held_to_the_transformer_at_a_negative_price(tmp_path):
    async with market(tmp_path, NOON - timedelta(seconds=1), price=-40, sun=78) as loop:
        await run_until(loop, NOON + 2 * SLOT)
        await loop.step(300)
        assert 80 < loop.physics.trafo_percent < 95
        command = loop.physics.setpoints["pv"]
        assert (command.reason, command.fallback_kw) == ("community trades", command.p_kw)
        sold_kwh = outcome(loop, NOON + 2 * SLOT).traded_kwh("farm")
        assert command.p_kw == pytest.approx(4 * sold_kwh, abs=0.2)
        assert Decimal((await line(loop, "farm", NOON + SLOT))["energy_eur"]) < 0
        assert loop.daemon.site.planned_assets == {}


async def test_households_are_served_and_chargers_keep_their_minimum(tmp_path):
    async with market(tmp_path, sun=0, demand=45, cars=30) as loop:
        await run_until(loop, NOON + SLOT / 3)
        assert outcome(loop).traded_kwh("bakery") == pytest.approx(-(45 + 4.2) / 4)
        assert loop.physics.setpoints["charger"].p_kw == -4.2
        assert "home" not in loop.physics.setpoints


async def test_a_reported_violation_blocks_sales_in_its_area(tmp_path):
    async with market(tmp_path) as loop:
        report = {"element": "line:0", "kind": "export_overload"}
        report |= {"start": iso(NOON), "end": iso(NOON + SLOT), "need_kw": 1}
        answer = await loop.api.put("http://test/api/v1/grid/violations/1", json=report)
        assert answer.is_success, answer.text
        await run_until(loop, NOON)
        assert outcome(loop).phase in ("yellow", "red")
        assert outcome(loop).traded_kwh("farm") == 0
        assert outcome(loop).traded_kwh("bakery") == pytest.approx(-1)


async def test_orders_are_checked_count_once_and_move_the_battery(tmp_path):
    async with market(tmp_path) as loop:
        token = (await loop.api.post("/members/ann/token")).json()["token"]
        own = {"authorization": f"Bearer {token}"}

        async def place(member="ann", **keys):
            answer = await loop.api.post(
                f"/members/{member}/orders", json=wish(**keys), headers=own
            )
            return answer.status_code, answer.json().get("reason")

        assert await place(limit_eur_per_mwh=71) == (422, "band")
        assert await place(energy_kwh=2.6) == (422, "connection")
        assert await place(energy_kwh=0) == await place(energy_kwh=1e-12) == (422, "invalid")
        assert await place(bus=FARM) == await place(bus="nowhere") == (422, "node")
        assert await place(start=iso(NOON - SLOT)) == (409, "late")
        assert await place(start=iso(NOON + 60 * SLOT)) == (422, "band")  # no price
        assert await place(must_serve=True) == (422, None)
        assert await place("farm") == (403, None)
        assert [await place(), await place(bus="Orchard")] == [(201, None), (200, None)]
        entry = (await loop.api.get("http://test/api/v1/audit")).json()[0]
        assert isinstance(entry["id"], int) and entry["order"] == "a"
        assert await place(energy_kwh=1) == (409, "conflict")
        assert await place(id="b", energy_kwh=1) == (422, "connection")
        await run_until(loop, NOON)
        assert [await place(), await place(id="c")] == [(200, None), (409, "late")]
        assert loop.physics.setpoints["battery"].p_kw == 8

        mine = await loop.api.get("/me", headers=own)
        assert [(o["id"], o["filled_kwh"]) for o in mine.json()["orders"]] == [("a", 2)]
        assert "farm" not in mine.text and "bakery" not in mine.text
        for path in ("/trades", "/replay", "/members/farm", "http://test/api/v1/assets"):
            assert (await loop.api.get(path, headers=own)).status_code in (401, 403)
        assert (await loop.api.post("/members/ann/token", headers=own)).status_code == 403
        await loop.api.post("/members/ann/token")
        assert (await loop.api.get("/me", headers=own)).status_code == 401


async def test_settlement_follows_the_meter_and_the_fees_come_back(tmp_path):
    late, charges = local(23, 45), {"loss_percent": 2, "levy_eur_per_kwh": 0.1}
    async with market(tmp_path, late - timedelta(seconds=1), **charges) as loop:
        loop.physics.wants_kw["home"] = -8  # 1 kWh more than it has bought
        await run_until(loop, late + SLOT)
        found = await line(loop, "bakery", late)
        assert (found["traded_kwh"], found["metered_kwh"]) == (-1, -2)
        eur = [found[f"{part}_eur"] for part in ("imbalance", "losses", "levies")]
        assert eur == ["-0.090000", "-0.002000", "-0.200000"]

        day = await get(loop, "", day="2026-06-01")
        assert Decimal(day["balance_eur"]) == Decimal(day["account_eur"]) == 0
        fees_eur = Decimal(day["intervals"][0]["fees_eur"])
        assert fees_eur > 0
        assert float(found["refund_eur"]) == pytest.approx(float(fees_eur) * 2 / 7, abs=1e-6)
        text = (await loop.api.get("/members/bakery/statement.csv?day=2026-06-01")).text
        assert next(csv.DictReader(text.splitlines()))["total_eur"] == found["total_eur"]

        loop.daemon.history.flush()
        ((_, fields),) = loop.daemon.history.read("community", f"bus:{FARM}", late, late + SLOT)
        assert fields["net_kwh"] == 5


async def test_missing_metering_waits_and_is_never_zero(tmp_path):
    async with market(tmp_path, metering_hours=0.25) as loop:
        await run_until(loop, NOON)
        loop.physics.silent.add("home")
        loop.daemon.readings.on_sample("home", Sample(NOON))
        await run_until(loop, NOON + SLOT)
        found = await line(loop, "bakery")
        assert (found["state"], found["metered_kwh"], found["total_eur"]) == ("cleared", None, None)
        assert (await line(loop, "farm"))["state"] == "settled"
        assert "bakery" in loop.alarms["community:settlement"]

        await run_until(loop, NOON + 2 * SLOT)
        found = await line(loop, "bakery")
        assert (found["state"], found["imbalance_eur"]) == ("estimated", "0.000000")
        values = [{"start": iso(NOON), "fed_kwh": 0, "drawn_kwh": 3}]
        assert (await loop.api.put("/members/bakery/metering", json=values)).is_success
        found = await line(loop, "bakery")
        assert (found["state"], found["imbalance_eur"]) == ("settled", "-0.180000")


async def test_without_a_price_there_is_no_market_and_no_money_until_it_comes(tmp_path):
    async with market(tmp_path, price=by_hour(50, {12: np.nan})) as loop:
        await run_until(loop, NOON + SLOT)
        assert "no price" in loop.alarms["community:clearing"]
        assert (outcome(loop).trades, loop.physics.setpoints) == ([], {})
        assert (await line(loop, "farm"))["total_eur"] is None
        await series_in(loop.daemon).arrive("day_ahead", series_of(100), "file")
        await loop.step(60)
        assert (await line(loop, "farm"))["total_eur"] == "0.400000"  # 5 kWh at the bid


async def test_a_restart_keeps_trades_setpoints_and_metering(tmp_path):
    async with market(tmp_path) as loop:
        await loop.api.post("/members/ann/orders", json=wish())
        await run_until(loop, NOON + SLOT / 3)
        before = outcome(loop)
    async with market(tmp_path, NOON + SLOT / 2, price=60) as loop:
        assert loop.physics.setpoints["battery"].p_kw == 8
        await run_until(loop, NOON + SLOT)
        assert outcome(loop) == before and len(before.trades) > 2
        assert (await line(loop, "farm"))["metered_kwh"] == pytest.approx(5)
        assert await get(loop, "/replay") == {"day": "2026-06-01", "replayed": 2, "differing": []}

        forged = before.model_copy(update={"trades": before.trades[1:]}).model_dump_json()
        with loop.daemon.ledger.transaction() as sql:
            where = "kind = 'outcome' AND slot = ?"
            query = f"UPDATE community_records SET record = ? WHERE {where}"
            sql.execute(query, (forged, NOON.timestamp()))
        assert [each["start"] for each in (await get(loop, "/replay"))["differing"]] == [iso(NOON)]


async def test_nothing_acts_on_trades_that_the_ledger_has_not_taken(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise LedgerError("full")

    async with market(tmp_path) as loop:
        await loop.api.post("/members/ann/orders", json=wish())
        monkeypatch.setattr(loop.desk.store, "write", refuse)
        assert (
            await loop.api.post(
                "/members/ann/orders", json=wish(id="b", side="buy", limit_eur_per_mwh=50)
            )
        ).status_code == 503
        await run_until(loop, NOON + SLOT / 3)
        assert loop.physics.setpoints == {}


@pytest.mark.parametrize("mode", ["observe", "advise"])
async def test_nothing_binds_without_the_modes_consent(tmp_path, mode):
    async with market(tmp_path, mode=mode) as loop:
        for start in (NOON, NOON + SLOT):
            await loop.api.post("/members/ann/orders", json=wish(start=iso(start)))
        await run_until(loop, NOON)
        approved = await loop.daemon.approvals.approve(loop.desk.setup.authority.mandate, "admin")
        await run_until(loop, NOON + SLOT / 3)
        assert outcome(loop).trades and loop.physics.setpoints == {}
        await run_until(loop, NOON + SLOT)
        lines = (await get(loop, "/members/ann/statement"))["lines"]
        assert approved == (mode == "advise") == ("battery" in loop.physics.setpoints)
        assert [each["start"] for each in lines] == [iso(NOON + SLOT)] * approved


class Broken:
    def decide(self, view):
        raise RuntimeError("no idea")


async def test_a_failing_agent_is_replaced_and_the_connection_limit_holds(tmp_path):
    farm = {"agent": f"{__name__}:Broken", "connection_kw": 12}
    async with market(tmp_path, farm=farm) as loop:
        await run_until(loop, NOON)
        assert "no idea" in loop.alarms["community:agent"]
        assert loop.physics.setpoints["pv"].p_kw == 12


class Stuck:
    """It sells nothing, once it is let go."""

    let_go = threading.Event()
    callers: ClassVar = []

    def decide(self, view):
        self.callers.append(threading.current_thread())
        self.let_go.wait(60)
        return Decision([])


async def test_an_agent_that_hangs_is_replaced_until_it_returns(tmp_path, monkeypatch):
    monkeypatch.setattr(delegates, "PATIENCE_S", 0.5)
    agent = {"agent": f"{__name__}:Stuck"}
    async with market(tmp_path, farm=agent, ann=agent) as loop:
        await run_until(loop, NOON + SLOT)
        assert "has not answered within 0.5 s" in loop.alarms["community:agent"]
        assert outcome(loop, NOON + SLOT).traded_kwh("farm") == pytest.approx(5)
        (caller,) = Stuck.callers  # neither the second member nor a later gate has asked again
        monkeypatch.undo()
        Stuck.let_go.set()
        caller.join()
        await run_until(loop, NOON + 2 * SLOT)
        assert outcome(loop, NOON + 2 * SLOT).traded_kwh("farm") == 0
        assert "community:agent" not in loop.alarms


@pytest.mark.parametrize(
    ("farm", "fault"),
    [
        ({"pv": "battery"}, r"members\[farm\].pv: there is no asset 'battery' of the kind pv"),
        ({"household": "home"}, r"members\[bakery\].household: home is already used by farm"),
        ({"meter": "x"}, "there is no meter 'x'"),
        ({"meter": "station"}, "measures trafo:0:lv, which is not at the member's bus"),
        ({"bus": ORCHARD}, "pv is not at the member's bus"),
        ({"bus": 99}, r"members\[farm\].bus: .*not in the grid model"),
        ({"agent": "clever"}, r"members\[farm\].agent: agent 'clever' is none of"),
    ],
)
def test_a_member_that_does_not_fit_is_named(tmp_path, farm, fault):
    with pytest.raises(InputError, match=fault):
        load_site(write_site(tmp_path, *ASSETS, **tables(farm=farm)))


@pytest.mark.parametrize("lessons", [95, 96])
async def test_the_smart_agent_learns_from_a_day_of_the_ledger_to_allow_for_fees(tmp_path, lessons):
    """Energy is cheap now and dear at night. The aggregator's ask alone does not cover a fee."""
    keys = {"price": by_hour(50, {20: 400}), "sun": 0, "ann": {"agent": "smart"}}
    keys["price"][4 * 12] = 0
    async with market(tmp_path, **keys) as loop:
        past = Slots(NOON - (lessons + 1) * SLOT, lessons)
        seen = (Observation(row / 4, 0, 1, 0, 20, 30) for row in range(lessons))
        loop.desk.store.write(
            Lesson(start=a, observation=b) for a, b in zip(past, seen, strict=True)
        )
        await run_until(loop, NOON)
        (order,) = (each for each in outcome(loop).orders if each.member == "ann")
        is_learnt = lessons == 96
        assert (order.side, order.limit_eur_per_mwh) == ("buy", pytest.approx(20 + 30 * is_learnt))
        assert outcome(loop).traded_kwh("ann") == pytest.approx(-order.energy_kwh * is_learnt)

        lesson = loop.desk.store.at(Lesson, NOON)[""].observation
        highest = max(trade.fee_eur_per_mwh for trade in outcome(loop).trades)
        assert lesson == pytest.approx((12, 0, 1, 0, 20, highest))


async def test_what_non_members_draw_leaves_less_for_the_chargers(tmp_path):
    bought_kwh = []
    for name, more_kw in (("quiet", 0), ("busy", 12)):
        (tmp_path / name).mkdir()
        async with market(tmp_path / name, NOON - 2 * SLOT, sun=0, cars=50) as loop:
            loop.physics.net.load.p_mw += more_kw / 1000
            await run_until(loop, NOON + SLOT / 3)
            assert outcome(loop).unserved_kwh["bakery"] > 0
            assert loop.physics.trafo_percent < 100
            bought_kwh.append(-outcome(loop).traded_kwh("bakery"))
    assert bought_kwh[0] - bought_kwh[1] == pytest.approx(2 * 12 / 4, abs=1)  # there are two


async def test_relief_in_red_overrules_trades_that_the_grid_can_no_longer_carry(tmp_path):
    async with market(tmp_path, sun=78) as loop:
        await run_until(loop, NOON)
        traded_kw = loop.physics.setpoints["pv"].p_kw
        loop.physics.net.load.p_mw -= 0.02  # the non-members begin to feed in
        assert loop.physics.trafo_percent > 110
        await loop.step(60, times=5)
        command = loop.physics.setpoints["pv"]
        assert command.reason != "community trades" and command.p_kw < traded_kw - 5
        assert loop.physics.trafo_percent < 100


async def test_the_quarter_hour_of_the_very_first_start_is_owed_by_nobody(tmp_path):
    async with market(tmp_path, local(23, 35), price=124.98) as loop:
        await loop.step(10)
        assert (await get(loop, ""))["gate"]["buy_eur_per_mwh"] == [104.98, 244.98]
        assert "community:clearing" not in loop.alarms
        await run_until(loop, local(23, 45) + SLOT)
        statement = await get(loop, "/members/farm/statement", day="2026-06-01")
        assert [each["state"] for each in statement["lines"]] == ["settled"]
        assert not statement["provisional"] and "community:settlement" not in loop.alarms


async def test_a_start_behind_the_gate_waits_for_the_devices_readings(tmp_path):
    site, now = {"cycle_s": 1, "stale_after_s": 30}, NOON - timedelta(seconds=100)
    async with market(tmp_path, now, site=site, ann={"agent": "self-consumption"}) as loop:
        loop.physics.silent.add("battery")
        await loop.step(10)
        assert loop.desk.store.at(Outcome, NOON) == {}
        loop.physics.silent.clear()
        await loop.step(10, times=3)
        assert "battery" in outcome(loop).settings


SALE = Trade(1, "ann", "a", "farm", "b", 2.0, 60.0, 40.0, 5.0)


def test_a_trade_with_oneself_sets_neither_price_nor_volume():
    trades = [SALE, SALE._replace(seller="ann", bid_eur_per_mwh=170.0, fee_eur_per_mwh=0.0)]
    found = of_market(Outcome(start=NOON, binding=True, nodes={}, trades=trades))
    assert (found["price_eur_per_mwh"], found["traded_kwh"], found["local_kwh"]) == (50, 2, 2)


def test_a_replay_names_the_first_difference_and_overlooks_rounding():
    assert first_difference([SALE], [SALE._replace(fee_eur_per_mwh=5 + 1e-9)]) is None
    assert "trade 2 is missing in the log" in first_difference([SALE], [SALE, SALE])
    assert "1 kWh from farm to ann" in first_difference([SALE], [SALE._replace(energy_kwh=1)])


async def test_a_market_that_begins_in_red_says_so_and_leads_back_to_green(tmp_path):
    site = {"cycle_s": 60, "stale_after_s": 180, "setpoint_ttl_s": 300}
    async with market(tmp_path, NOON - SLOT / 3, sun=78, site=site) as loop:
        await loop.step(60, times=25)
        assert outcome(loop).phase == "red"
        assert (loop.phase, loop.physics.setpoints["pv"].reason) == ("green", "community trades")


@pytest.mark.parametrize("element", ["bus:Orchard", "line:To Orchard:to"])
def test_a_meter_in_the_grid_model_must_see_one_member_alone(tmp_path, element):
    keys = tables(ann={"meter": "own"})
    keys["meters"] += [{"id": "own", "element": element}, {"id": "plain"}]
    assert load_site(write_site(tmp_path, *ASSETS, **keys)).community
    keys["community"]["members"].append(
        {"id": "bo", "bus": ORCHARD, "connection_kw": 5, "meter": "plain"}
    )
    with pytest.raises(InputError, match="would also measure bo"):
        load_site(write_site(tmp_path, *ASSETS, **keys))


@pytest.mark.parametrize(
    ("element", "fault"),
    [
        ("line:To Farm:to", "would also measure ann"),  # the orchard hangs on the farm
        ("line:To Orchard:from", "not the member's only supply"),
    ],
)
def test_a_meter_on_a_line_that_goes_on_to_others_is_refused(tmp_path, element, fault):
    keys = tables(farm={"meter": "own"})
    keys["meters"].append({"id": "own", "element": element})
    with pytest.raises(InputError, match=fault):
        load_site(write_site(tmp_path, *ASSETS, **keys))
