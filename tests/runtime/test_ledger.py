import random
import sqlite3
import subprocess
import sys
from dataclasses import replace

import pytest

from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.kernel.ledger import Ledger
from leitwarte.model.errors import InputError
from tests.support.basics import ROOT
from tests.support.sites import BATTERY, DAY, PV, by_hour, local, make_site, plan_day

WRITER = """
import sys
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal
from leitwarte.model.market import Fill, Order
from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.kernel.ledger import Ledger

store = PlanStore(Ledger(sys.argv[1], "test"))
plan, now = store.last_plan(datetime(2026, 6, 1).date()), datetime.now(UTC)
while True:
    plan = replace(plan, id=store.last_plan_id() + 1)
    orders = [
        Order(f"{plan.id}-{n}", "intraday", now, now, Decimal(100), Decimal(5), now, plan.mandate)
        for n in range(50)
    ]
    store.add_plan(plan, orders, "test", now)
    store.add_fills([Fill(o.id, o.id, o.p_kw, Decimal("1.10")) for o in orders], now)
    print(plan.id, flush=True)
"""


@pytest.fixture(scope="module")
def plan():
    site = make_site(PV, BATTERY, market={"lot_kw": 0})
    return replace(plan_day(site, day_ahead=by_hour(50, {19: 200}), sun=300), id=1)


def test_a_plan_comes_back_as_it_went_in(tmp_path, plan):
    PlanStore(Ledger(tmp_path / "ledger", "test")).add_plan(plan, (), "test", local(0))
    assert PlanStore(Ledger(tmp_path / "ledger", "test")).last_plan(DAY).as_json() == plan.as_json()


def test_the_last_approved_plan_is_kept_whole_beside_the_latest(tmp_path, plan):
    ledger = Ledger(tmp_path / "ledger", "test")
    store = PlanStore(ledger)
    for number in (1, 2, 3, 4):
        store.add_plan(replace(plan, id=number), (), "test", local(0))
        if number <= 2:
            ledger.approve(f"plan-{number}", "admin", local(0))
    assert (
        store.last_plan(DAY, approved=True).id,
        store.last_plan(DAY).id,
    ) == (2, 4)


def test_a_ledger_killed_at_a_random_point_reopens_whole(tmp_path, plan):
    path, chance = tmp_path / "ledger", random.Random(7)
    ledger = Ledger(path, "test")
    store = PlanStore(ledger)
    store.add_plan(plan, (), "test", local(0))
    ledger.close()
    for _ in range(6):
        command = [sys.executable, "-c", WRITER, path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as writer:
            for _ in range(chance.randint(1, 30)):
                confirmed = int(writer.stdout.readline())
            sum(range(chance.randrange(300_000)))  # so that the kill lands anywhere in a write
            writer.kill()
        ledger = Ledger(path, "test")
        store = PlanStore(ledger)
        assert ledger.read("PRAGMA integrity_check") == [("ok",)]
        assert store.last_plan(DAY).id == store.last_plan_id() >= confirmed
        assert len(store.orders(local(0, day=DAY.replace(2001)))) == 50 * (store.last_plan_id() - 1)
        assert ledger.read("SELECT count(*) % 50 FROM fills") == [(0,)]
        assert ledger.read("SELECT 1 FROM fills WHERE id = ?", f"{confirmed}-49")
        ledger.close()


def test_a_ledger_of_another_site_or_a_newer_format_is_left_alone(tmp_path):
    Ledger(tmp_path / "ledger", "test").close()
    with pytest.raises(InputError, match="belongs to the site test"):
        Ledger(tmp_path / "ledger", "other")
    sqlite3.connect(tmp_path / "ledger").execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="format 99 is from a newer"):
        Ledger(tmp_path / "ledger", "test")


def test_a_damaged_ledger_is_not_replaced(tmp_path):
    (tmp_path / "ledger").write_text("no database" * 100)
    with pytest.raises(InputError, match="cannot be opened"):
        Ledger(tmp_path / "ledger", "test")
    assert (tmp_path / "ledger").read_text() == "no database" * 100
