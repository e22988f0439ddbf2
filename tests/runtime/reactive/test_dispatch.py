from datetime import timedelta

import pytest

from leitwarte.features.reactive.setup import check_reactive
from leitwarte.features.reactive.store import OWN
from leitwarte.kernel.ledger import LedgerError
from leitwarte.markets.reactive.band import Quarter
from leitwarte.model.errors import InputError
from tests.support.reactive_loop import PARENT, SELLER, MarketPhysics, market, market_site
from tests.support.sites import local

CONTRACT = """
timezone = "Europe/Berlin"
connections = [{{id = "A", user = "City", substation = "S", kv = 110, meter = "trafo-0-hv"}}]
[[tariffs]]
valid_from = 2020-01-01
price_per_mvarh = {price}
currency = "{money}"
cos_phi = 0.9
period = "{period}"
"""


def contract_site(folder, price=7.16, money="EUR", period="quarter-hour"):
    (folder / "contract.toml").write_text(CONTRACT.format(price=price, money=money, period=period))
    return market_site(folder, contract="contract.toml", loss_eur_per_mwh=0)


def q_kvar(run):
    return [run.physics.power(key)[1] for key in ("near", "far")]


async def test_the_coupling_point_ramps_to_its_setpoint_and_stays_there_when_the_load_moves(
    tmp_path,
):
    site = market_site(tmp_path, setpoint_kvar=1500, ramp_percent_per_min=20)
    async with market(site) as run:
        for _ in range(6):
            before = q_kvar(run)
            await run.step()
            assert q_kvar(run) == pytest.approx(before, abs=0.1 * 1937.2 + 0.01)
        assert run.physics.coupling_kvar == pytest.approx(1500, abs=5)
        run.physics.set_seller(-300)
        await run.step(3)
        assert run.physics.coupling_kvar == pytest.approx(1500, abs=5)
        assert run.loop.stepper.last("far").p_kw is None


async def test_a_deaf_plant_pays_a_penalty(tmp_path):
    async with market(market_site(tmp_path, setpoint_kvar=1000), local(12, 10)) as run:
        run.physics.deaf_to_q.add("far")
        await run.step(11)
        paid = run.payments()
        assert paid["far"]["amount_eur"] == -paid["far"]["penalty_eur"] < 0
        assert paid["near"]["amount_eur"] > 0 == paid["near"]["penalty_eur"]


async def test_what_a_deaf_plant_leaves_comes_from_another(tmp_path):
    async with market(market_site(tmp_path, setpoint_kvar=1000)) as run:
        run.physics.deaf_to_q.add("far")
        await run.step(8)
        assert run.physics.coupling_kvar == pytest.approx(1000, abs=10)
        assert "fallen short" in run.award("far")["note"]


async def test_an_unreachable_setpoint_stops_short_of_the_voltage_limit(tmp_path):
    site = market_site(tmp_path, grid={"max_u_pu": 1.02}, setpoint_kvar=9000)
    async with market(site) as run:
        await run.step(4)
        assert 1.01 < run.physics.solve().res_bus.vm_pu.max() < 1.015
        shortfall_kvar = run.state["clearing"]["shortfall_kvar"]
        assert run.physics.coupling_kvar + shortfall_kvar == pytest.approx(9000, abs=20)


async def test_band_keeping_makes_up_for_the_start_of_the_quarter_hour(tmp_path):
    site = contract_site(tmp_path)
    physics = MarketPhysics(site)
    physics.set_seller(-1500)
    async with market(site, physics=physics) as run:
        for _ in range(31):
            await run.step()
        month = await run.desk.month()
        (line,) = (each for each in month.bill.invoices[0].lines() if each.assessment)
        assert 0.9 < line.assessment.q_kvarh / line.assessment.band_kvarh <= 1
        assert month.bill.total == 0 < month.paid_eur < month.uncontrolled.total


@pytest.mark.parametrize(("price", "bought_kvar"), [(1, 250), (0, 0)])
async def test_nothing_is_bought_at_more_than_the_tariff(tmp_path, price, bought_kvar):
    site = contract_site(tmp_path, price)
    physics = MarketPhysics(site)
    physics.set_seller(-1500)
    async with market(site, physics=physics) as run:
        await run.step(2)
        # The marginal cost of 2·Q² meets the tariff at Q = price / 4 Mvar.
        assert q_kvar(run) == pytest.approx([bought_kvar] * 2, rel=0.03, abs=1)
        assert run.state["band"]["projected"]["excess_kvarh"] > 0


@pytest.mark.parametrize(
    ("days_ago", "earlier_kvarh", "carried_kvarh"),
    [
        (3, -4000, 0.95 * 4843.22 - 4000),
        (3, 4590, 0.95 * 4843.22 - 4590),
        (3, 14_000, (0.95 * 4843.22 - 14_000) / (26.5 * 96)),  # over what is left of June
        (4, -4000, 0),  # that was in May
    ],
)
async def test_a_tariff_by_the_month_carries_over_what_is_left_of_its_band(
    tmp_path, days_ago, earlier_kvarh, carried_kvarh
):
    site, noon = contract_site(tmp_path, period="month"), local(12) + timedelta(days=3)
    physics = MarketPhysics(site)
    physics.set_seller(-1500)
    async with market(site, noon - timedelta(minutes=20), physics) as run:
        store, earlier = run.desk.store, Quarter(0.25, -10_000, earlier_kvarh)
        store.quarters.slots.clear()
        change = store.quarters.put(noon - timedelta(days=days_ago), OWN, earlier)
        await store.commit([change], run.now)
    async with market(site, noon, physics) as run:
        await run.step(4)
        state = run.state
        allowed_kvarh = 0.95 * 0.484322 * abs(state["p_kw"]) / 4 + carried_kvarh
        counted_kvarh = abs(earlier_kvarh) * (days_ago == 3)
        heading_kvarh = state["band"]["projected"]["q_kvarh"] - counted_kvarh
        if allowed_kvarh > 1600 / 4:
            assert q_kvar(run) == pytest.approx([0, 0], abs=1)
        else:
            assert heading_kvarh == pytest.approx(allowed_kvarh, abs=2)
        assert state["band"]["period"] == "month"


async def test_relief_outranks_the_market(tmp_path):
    site = market_site(tmp_path, grid={"max_loading_percent": 25}, setpoint_kvar=1500)
    async with market(site) as run:
        await run.step(2)
        assert run.physics.coupling_kvar == pytest.approx(1500, abs=10)
        run.physics.wants_kw["far"] = 4000.0
        await run.step(4)
        assert (run.loop.phase, run.state["hindrance"]) == ("red", "the grid is in the red phase")
        assert run.physics.solve().res_line.loading_percent.max() < 25
        assert run.physics.coupling_kvar < 500


async def test_without_its_meter_or_its_ledger_the_plants_are_released(tmp_path, monkeypatch):
    async with market(market_site(tmp_path, setpoint_kvar=1000)) as run:
        run.physics.silent.add("trafo-0-hv")
        await run.step(6)
        assert "meters are silent" in run.loop.alarms["reactive"]
        assert q_kvar(run) == [0, 0]

        def fail(*_):
            raise LedgerError("full")

        run.physics.silent.clear()
        with monkeypatch.context() as patch:
            patch.setattr(run.desk.store, "_write", fail)
            await run.step(2)
            assert q_kvar(run) == [0, 0]
        await run.step(2)
        assert run.physics.coupling_kvar == pytest.approx(1000, abs=10)


async def test_a_restart_keeps_setpoints_and_what_has_been_earned(tmp_path):
    site = market_site(tmp_path, setpoint_kvar=1000)
    async with market(site, local(12, 12)) as run:
        await run.step(3)
        before, physics, now = q_kvar(run), run.physics, run.now
    async with market(site, now + timedelta(seconds=30), physics) as run:
        assert run.loop.stepper.commands[0][1].q_kvar == pytest.approx(before[0], abs=1)
        await run.step(3)
        assert run.payments()["near"]["metered_s"] == 151  # all but the 29 s of the restart


@pytest.mark.parametrize("mode", ["observe", "advise"])
async def test_the_mode_holds_back_every_setpoint(tmp_path, mode):
    async with market(market_site(tmp_path, mode, setpoint_kvar=1000), local(12, 14)) as run:
        await run.step(3)
        assert (run.loop.stepper.commands, run.payments()) == ([], {})
        assert run.award("near")["advice_kvar"] > 400
        if mode == "advise":
            assert await run.daemon.approvals.approve(run.desk.setup.authority.mandate, "admin")
            await run.step(2)
            assert run.physics.coupling_kvar == pytest.approx(1000, abs=10)


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"meters": "trafo-0-vh"}, "reactive.meters: there is no meter trafo-0-vh"),
        ({"bids": [{"assets": "nowhere", "points": []}]}, r"bids\[nowhere\]: there is no such"),
        ({"bids": [{"assets": "far", "points": [[0, 0], [5, 5], [9, 6]]}]}, "not convex"),
        ({"bids": [{"assets": "far", "points": [[0, 0], [5000, 5]]}]}, "within ±1937.2 kvar"),
        ({"children": [SELLER | {"bus": 99}]}, r"children\[peer\]: .*not in the grid model"),
        ({"parent": {"id": "peer"}}, "needs a secret_env or secret_file"),
        ({"parent": PARENT | {"id": "up"}, "children": [SELLER]}, "has the same secret"),
    ],
)
def test_faults_of_the_table_are_named(tmp_path, keys, fault):
    with pytest.raises(InputError, match=fault):
        check_reactive(market_site(tmp_path, **keys), with_secrets=True)


def test_a_contract_in_another_currency_needs_a_rate(tmp_path):
    with pytest.raises(InputError, match="it is in CHF, so give eur_per_currency_unit"):
        check_reactive(contract_site(tmp_path, money="CHF"), with_secrets=True)
