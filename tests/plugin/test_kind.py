"""Another package's kind of asset is read from a site file, planned and dispatched."""

import os
from datetime import timedelta
from importlib.metadata import distributions
from pathlib import Path

import numpy as np
import pytest

from leitwarte.kernel.loading import load_site
from leitwarte.model import asset_kinds as registry
from leitwarte.model.errors import InputError
from tests.support.basics import wait_for
from tests.support.running import PahoDevices, RunningSite, slots_around_now
from tests.support.sites import by_hour, local, plan_day, series_csv, series_of, write_site
from tests.support.stepped import stepped

# 60 kg are 3,000 kWh: three hours at its rating. Its hydrogen is worth 40 EUR/MWh.
ELECTROLYSER = {
    "id": "h2",
    "kind": "electrolyser",
    "rated_kw": 1000,
    "min_kg_per_day": 60,
    "hydrogen_eur_per_kg": 2,
}
DEAR_DAY = by_hour(100, {2: 50, 3: 60, 13: 70, 14: 80})


@pytest.fixture
def with_kind(with_example, monkeypatch):
    """The example's kind in this process, without its driver and its market."""
    (installed,) = distributions(path=with_example["PYTHONPATH"].split(os.pathsep)[:1])
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setattr(registry, "entry_points", installed.entry_points.select)
    registry.asset_kinds.cache_clear()
    yield
    registry.asset_kinds.cache_clear()


def site_of(folder, *assets, **tables):
    return load_site(write_site(folder, *assets, series=("day_ahead",), **tables))


def running_in(*hours):
    return by_hour(0, dict.fromkeys(hours, -1000))


def test_its_keys_are_checked_like_our_own(tmp_path, with_kind):
    with pytest.raises(InputError, match=r"assets\[h2\].kg_per_day: .* mean min_kg_per_day"):
        site_of(tmp_path, ELECTROLYSER | {"kg_per_day": 1})


def test_its_keys_are_columns_of_an_inventory(tmp_path, with_kind):
    (tmp_path / "more.csv").write_text("id;kind;rated_kw;kwh_per_kg\nh2;electrolyser;500;52,5\n")
    assert site_of(tmp_path, site={"inventory": "more.csv"}).assets["h2"].kwh_per_kg == 52.5


def test_it_makes_its_minimum_when_power_is_cheapest_and_more_where_it_pays(tmp_path, with_kind):
    site = site_of(tmp_path, ELECTROLYSER)
    assert plan_day(site, day_ahead=DEAR_DAY).p_kw[0] == pytest.approx(running_in(2, 3, 13))
    cheap_noon = by_hour(100, dict.fromkeys(range(10, 15), 30))
    plan = plan_day(site, day_ahead=cheap_noon)
    assert plan.p_kw[0] == pytest.approx(running_in(*range(10, 15)))


def test_each_of_two_keeps_its_own_minimum(tmp_path, with_kind):
    site = site_of(tmp_path, ELECTROLYSER, ELECTROLYSER | {"id": "h2-b", "min_kg_per_day": 20})
    plan = plan_day(site, day_ahead=DEAR_DAY)
    assert plan.p_kw == pytest.approx(np.array([running_in(2, 3, 13), running_in(2)]))


def test_a_minimum_beyond_its_rating_is_named(tmp_path, with_kind):
    plan = plan_day(site_of(tmp_path, ELECTROLYSER | {"min_kg_per_day": 500}), day_ahead=50)
    assert plan.p_kw[0] == pytest.approx(-1000)
    assert "h2 will make 20 kg too little" in plan.notes


async def test_the_daemon_dispatches_it_and_counts_what_it_has_made(tmp_path, with_kind):
    tables = {"site": {"mode": "automatic", "stale_after_s": 900}, "market": {"exchange": "none"}}
    site, sent_kw = site_of(tmp_path, ELECTROLYSER, **tables), {}
    prices = series_of(by_hour(100, {0: 50, 2: 60, 3: 70}))
    async with stepped(site, local(0), day_ahead=prices) as day:
        await day.step(times=2)
        for slot in range(1, 18):
            await day.until(local(0) + slot * timedelta(minutes=15) - timedelta(seconds=1))
            sent_kw[slot - 1] = day.last("h2").p_kw
            await day.step(times=3)
    assert list(sent_kw.values()) == pytest.approx(running_in(0, 2, 3)[:17], abs=20)


def test_a_real_daemon_runs_it_at_a_loss_to_meet_its_minimum(tmp_path, with_example):
    (tmp_path / "prices.csv").write_text(series_csv(100, slots_around_now()))
    tables = {
        "site": {"mode": "automatic"},
        "market": {"exchange": "none"},
        "series": {"day_ahead": {"file": "prices.csv"}},
    }
    all_day = ELECTROLYSER | {"min_kg_per_day": 480}
    with (
        RunningSite(tmp_path, all_day, environment=with_example, **tables) as site,
        PahoDevices(site.broker_port) as devices,
    ):

        def is_dispatched():
            devices.report("h2", p_kw=0)
            return any(each["p_kw"] == pytest.approx(-1000) for each in devices.setpoints)

        wait_for(is_dispatched, 60)
        assert site.asset("h2")["kind"] == "electrolyser"
