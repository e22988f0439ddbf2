"""The flexibility desk in a running daemon, under a traffic light that the test sets."""

from datetime import timedelta
from decimal import Decimal

import pytest

from leitwarte.kernel.ledger import LedgerError
from leitwarte.markets.flexibility.terms import Metered
from leitwarte.model.slots import SLOT, Slots
from leitwarte_adapters.devices import Sample
from tests.support.flexibility import (
    START,
    A,
    B,
    HandLight,
    enrol,
    market,
    offer_terms,
    run_until,
    stage,
)
from tests.support.parts import series_in, trading_in
from tests.support.sites import BATTERY, BIOMASS, PV, local, series_of

MINUTE = timedelta(minutes=1)
SOON = START - 40 * MINUTE


def held(day, *names):
    return [
        tuple(getattr(each, name) for name in names) for each in day.desk.book.contracts.values()
    ]


def verdicts(day):
    return [each and each.verdict for (each,) in held(day, "settlement")]


async def test_own_curtailment_is_reserved_called_delivered_and_paid(tmp_path):
    light = HandLight(stage({"pv": 1}, 200, 300))
    async with market(tmp_path, PV, BATTERY, light=light, now=local(10, 50)) as day:
        await run_until(day, local(10, 59))
        assert held(day, "amount", "baseline", "price_eur_per_mwh", "called") == [
            (-200, 800, 50, 0),
            (-300, 800, 50, 0),
        ]
        assert day.desk.changes_kva(Slots(START, 3)) == {}
        await run_until(day, local(11))
        assert day.desk.changes_kva(Slots(START, 3))["pv"].tolist() == [-200, -300, 0]
        await run_until(day, START - MINUTE)
        assert (day.last("pv").p_kw, day.last("battery").p_kw) == pytest.approx((600, 0), abs=1)
        await run_until(day, START + 10 * MINUTE)
        assert (day.last("pv").p_kw, day.last("pv").fallback_kw) == (600, 600)
        assert day.last("battery").p_kw == pytest.approx(0, abs=1), "tracking cancels the call"
        await run_until(day, START + 32 * MINUTE)
        assert day.last("pv").p_kw is None
        assert [each["eur"] for each in day.desk.timeline()] == [2.5, 3.75]  # 50 and 75 kWh
        assert verdicts(day) == ["delivered", "delivered"]
        actions = {entry["action"] for entry in day.daemon.ledger.audit(100)}
        assert {
            f"flexibility {each}" for each in ("request", "contracts", "call", "settlement")
        } <= actions
        assert not [key for key in day.alarms() if key.startswith("flexibility")]
        assert len(day.changes) == 2


async def test_an_asset_that_no_plan_commands_has_a_baseline(tmp_path):
    light = HandLight(stage({"pv": 1, "battery": 1}, 1100))
    async with market(tmp_path, PV, BATTERY, light=light, now=SOON, price=None) as day:
        await run_until(day, START + 5 * MINUTE)
        assert held(day, "point", "amount", "baseline") == [
            ("battery", -1000, 0),
            ("pv", -100, 800),
        ]
        assert (day.last("battery").p_kw, day.last("pv").p_kw) == (-1000, 700)


async def test_new_prices_do_not_move_a_contracted_asset_off_its_baseline(tmp_path):
    light = HandLight(stage({"biomass": 1}, 100))
    series = ("day_ahead", "intraday", "sun")
    async with market(tmp_path, BIOMASS, light=light, now=SOON, series=series) as day:
        await run_until(day, SOON + 5 * MINUTE)
        assert held(day, "amount", "baseline") == [(-100, 500)]
        await series_in(day.daemon).arrive("intraday", series_of(-300), "http")
        await run_until(day, START + MINUTE)
        plan, slot = trading_in(day.daemon).plans.followed(START)
        assert plan.p_kw[0, slot : slot + 2].tolist() == pytest.approx([500, 200])
        assert day.last("biomass").p_kw == 400


async def test_an_asset_under_an_override_is_not_sold(tmp_path):
    async with market(tmp_path, PV, BATTERY, now=SOON) as day:
        await day.daemon.overrides.add("battery", 0, None, 90, "service", "admin")
        await run_until(day, SOON + 2 * MINUTE)
        day.light.stages = [stage({"pv": 1, "battery": 1}, 200)]
        await day.desk.trade()
        assert held(day, "point") == [("pv",)]
        wishes = ((601, START + MINUTE), (600, START + MINUTE), (800, START))
        assert [day.desk.broken_by("pv", *wish) for wish in wishes] == [[1], [], []]


async def test_own_reactive_power_is_delivered_against_overvoltage(tmp_path):
    light = HandLight(stage({"pv": (1, 0.5)}, 100, kind="overvoltage"))
    async with market(tmp_path, PV, light=light, now=START - 10 * MINUTE) as day:
        day.fields["pv"]["q_kvar"] = 0.0
        await run_until(day, START)
        assert (day.last("pv").q_kvar, day.last("pv").p_kw in (None, 1000)) == (-200, True)
        day.fields["pv"]["q_kvar"] = -200.0
        await run_until(day, START + 16 * MINUTE)
        assert (verdicts(day), day.desk.timeline()[0]["eur"]) == (["delivered"], 0.25)


async def test_a_cap_counts_for_less_under_a_duller_forecast(tmp_path):
    async with market(tmp_path, PV, light=HandLight(stage({"pv": 1}, 200)), now=SOON) as day:
        await run_until(day, SOON + 2 * MINUTE)
        day.light.stages = [stage({"pv": 1}, 50)]
        day.fields["pv"]["available_kw"] = 650.0
        await series_in(day.daemon).arrive("sun", series_of(650), "http")
        await run_until(day, SOON + 15 * MINUTE)
        assert day.desk.changes_kva(Slots(START, 1))["pv"].real == pytest.approx([-50], abs=1)
        assert held(day, "amount") == [(-200,)]


async def test_a_shortfall_raises_an_alarm_and_is_bought_again(tmp_path):
    async with market(
        tmp_path, light=HandLight(stage({A: 1, B: 1}, 100, 100, 100)), now=SOON
    ) as day:
        await enrol(day, A, B)
        for point, price in ((A, 40), (B, 90)):
            await day.desk.order_entry.offer("acme", offer_terms(point, -200, price, slots=3))
        await run_until(day, START + 16 * MINUTE)
        await day.desk.order_entry.take_values("acme", [Metered(point=A, start=START, p_kw=270)])
        await day.desk.trade()
        assert A in day.alarms()["flexibility:shortfall"]
        assert held(day, "point", "start", "called")[3:] == [(B, START + 2 * SLOT, -70)]
        changes = day.desk.changes_kva(Slots(START + 2 * SLOT, 1))
        assert (changes[A].item(), changes[B].item()) == (-30, -70)


async def test_an_own_asset_that_falls_silent_is_replaced_and_never_counted_as_delivered(tmp_path):
    light = HandLight(stage({"pv": 1, A: 1}, 100))
    async with market(tmp_path, PV, light=light, now=SOON) as day:
        await run_until(day, SOON + 2 * MINUTE)
        await enrol(day, A)
        await day.desk.order_entry.offer("acme", offer_terms(A, price=90))
        del day.fields["pv"]
        await run_until(day, START - 30 * MINUTE)
        assert held(day, "point", "called") == [("pv", -100), (A, -100)]
        assert "pv" in day.alarms()["flexibility:shortfall"]
        await run_until(day, START + 17 * MINUTE)
        assert verdicts(day) == [None, None]
        assert day.alarms()["flexibility:unverified"].endswith("at pv")
        await day.desk.order_entry.take_values(
            "admin", [Metered(point="pv", start=START, p_kw=800)]
        )
        await day.desk.trade()
        assert verdicts(day) == ["short", None]


async def test_a_site_meter_verifies_a_provider(tmp_path):
    light, meters = HandLight(stage({A: 1}, 100)), [{"id": "yard", "element": "bus:3"}]
    async with market(tmp_path, light=light, now=START - 6 * MINUTE, meters=meters) as day:
        await enrol(day, A, meter="yard")
        await day.desk.order_entry.offer("acme", offer_terms())
        for _ in range(22):
            day.daemon.readings.on_sample("yard", Sample(day.daemon.clock.now(), p_kw=205))
            await day.step(60)
        ((result,),) = held(day, "settlement")
        assert (result.delivered, result.amount_eur) == (-95, Decimal("1.1875"))


async def test_a_call_is_taken_back_when_the_violation_has_gone(tmp_path):
    async with market(tmp_path, PV, light=HandLight(stage({"pv": 1}, 200)), now=SOON) as day:
        await run_until(day, SOON + 2 * MINUTE)
        assert held(day, "called") == [(-200,)]
        day.light.stages = []
        await run_until(day, START + 16 * MINUTE)
        assert (verdicts(day), day.last("pv"), day.desk.plan_limits()) == (["not_called"], None, ())


async def test_black_stops_a_delivery_in_the_same_cycle(tmp_path):
    async with market(tmp_path, PV, light=HandLight(stage({"pv": 1}, 200)), now=SOON) as day:
        await run_until(day, START + 5 * MINUTE)
        day.light.turn("red")
        await run_until(day, START + 6 * MINUTE)
        assert day.last("pv").p_kw == 600
        day.light.turn("black")
        day.daemon.run_cycle()
        assert "flexibility" not in day.last("pv").reason
        await run_until(day, START + 16 * MINUTE)
        assert verdicts(day) == ["overridden"]


async def test_a_restart_in_mid_delivery_loses_nothing(tmp_path):
    light = HandLight(stage({"pv": 1, A: 1}, 200))
    async with market(tmp_path, PV, light=light, now=SOON) as day:
        await enrol(day, A)
        await day.desk.order_entry.offer("acme", offer_terms(A, -50, price=10))
        await run_until(day, START + 7 * MINUTE)
        before = day.desk.book
    async with market(tmp_path, PV, light=light, now=START + 6 * MINUTE) as day:
        for name in ("participants", "points", "offers", "requests", "contracts"):
            assert getattr(day.desk.book, name) == getattr(before, name) != {}
        assert (await day.desk.order_entry.offer("acme", offer_terms(A, -50, price=10)))[1] is False
        await run_until(day, START + 16 * MINUTE)
        assert verdicts(day) == [None, "delivered"]


async def test_without_the_ledger_nothing_is_contracted(tmp_path, monkeypatch):
    async with market(tmp_path, PV, now=SOON) as day:
        await run_until(day, SOON + 2 * MINUTE)
        day.light.stages = [stage({"pv": 1}, 200)]

        def refuse():
            raise LedgerError("the disk is full")

        with monkeypatch.context() as broken:
            broken.setattr(day.daemon.ledger, "transaction", refuse)
            await day.desk.trade()
        assert (held(day), day.changes) == ([], [])
        await day.desk.trade()
        assert held(day, "called") == [(-200,)]


async def test_observe_only_suggests(tmp_path):
    light = HandLight(stage({"pv": 1}, 200))
    async with market(tmp_path, PV, light=light, now=SOON, mode="observe") as day:
        await run_until(day, SOON + 3 * MINUTE)
        assert (held(day), [each.amount for each in day.desk.rounds.suggested]) == ([], [-200])
        assert "v1" in day.alarms()["flexibility:unmet"]


async def test_advise_buys_no_more_than_was_approved(tmp_path):
    light = HandLight(stage({"pv": 1}, 200))
    async with market(tmp_path, PV, light=light, now=SOON, mode="advise") as day:

        def proposals():
            return [
                e for e in day.daemon.approvals.pending() if e.mandate.startswith("flexibility")
            ]

        await run_until(day, SOON + 3 * MINUTE)
        (proposal,) = proposals()
        assert "at most 2.50 EUR" in proposal.summary
        day.light.stages = [stage({"pv": 1}, 210)]
        await run_until(day, SOON + 5 * MINUTE)
        assert (held(day), proposals()) == ([], [proposal])
        assert await day.daemon.approvals.approve(proposal.mandate, "admin")
        await run_until(day, SOON + 7 * MINUTE)
        assert "at most 0.13 EUR" in proposals()[0].summary
        await run_until(day, START + MINUTE)
        assert (held(day, "called"), day.last("pv").p_kw) == ([(-200,)], 600)


@pytest.mark.parametrize("switch", ["enabled", "automatic_requests", "own_bids"])
async def test_the_switches(tmp_path, switch):
    light = HandLight(stage({"pv": 1}, 200))
    async with market(tmp_path, PV, light=light, now=SOON, flexibility={switch: False}) as day:
        await run_until(day, SOON + 3 * MINUTE)
        assert held(day) == []
