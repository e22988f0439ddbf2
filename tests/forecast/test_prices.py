from datetime import date, timedelta

import numpy as np
import pytest

from leitwarte.features.forecasts.fleet_table import load_merit_order
from leitwarte.forecast.bidding import choose_markets
from leitwarte.forecast.prices import as_known, expected_prices
from leitwarte.model.series import Series
from leitwarte.model.slots import Slots
from tests.support.sites import BERLIN, DAY, SLOTS, by_hour, local, make_site, series_of

EVE = DAY - timedelta(days=1)
AT_THE_GATE = local(11, 30, day=EVE)
MARKETS = ("day_ahead", "intraday", "fcr", "afrr_up", "afrr_down")


def days_before(count, and_the_day=False):
    return Slots(SLOTS.start - timedelta(days=count), 96 * (count + and_the_day))


def test_no_price_from_after_its_publication_has_any_effect():
    site, slots = make_site(series=MARKETS), days_before(30, and_the_day=True)
    honest = np.random.default_rng(5).uniform(10, 90, slots.count)

    def known(later):
        # The eve's auctions are out, but its intraday index is not.
        series = {name: np.r_[honest[:-96], [later] * 96] for name in MARKETS}
        series["intraday"][-192:] = later
        series = {name: series_of(values, slots) for name, values in series.items()}
        return as_known(site, series, DAY, AT_THE_GATE)

    one, other = known(-500), known(4000)
    for name in MARKETS:
        assert one[name].same_values_as(other[name])
        assert 10 < one[name].slot_means(SLOTS).mean() < 90


def test_a_published_price_is_taken_and_carries_the_intraday_estimate():
    site = make_site(series=("day_ahead", "intraday"))
    series = {
        "day_ahead": series_of(np.r_[[50] * 480, [200] * 96], days_before(5, and_the_day=True)),
        "intraday": series_of(57, days_before(5)),
    }
    found = expected_prices(site, series, DAY, local(14, day=EVE))
    assert [each.method for each in found.values()] == ["published", "day-ahead and spread"]
    assert found["intraday"].price == pytest.approx(207)


def test_with_little_history_it_says_little_and_never_zero():
    site = make_site(series=MARKETS)
    assert expected_prices(site, {}, DAY, AT_THE_GATE) == {}
    eve = by_hour(40, {0: np.nan, 19: 120})
    found = expected_prices(site, {"day_ahead": series_of(eve, days_before(1))}, DAY, AT_THE_GATE)
    assert list(found) == ["day_ahead"]
    assert found["day_ahead"].method == "time of day"
    assert found["day_ahead"].price == pytest.approx(eve, nan_ok=True)


@pytest.mark.parametrize(("wind_kw", "price"), [(100, 90), (900, 10)])
def test_the_price_is_that_of_days_with_like_wind(wind_kw, price):
    site = make_site(series=("day_ahead", "wind"), price_estimate={"wind": "wind"})
    winds = np.repeat(np.random.default_rng(2).choice([100, 900], 60), 96)
    series = {
        "day_ahead": series_of(100 - winds / 10, days_before(60)),
        "wind": series_of(np.r_[winds, [wind_kw] * 96], days_before(60, and_the_day=True)),
    }
    found = expected_prices(site, series, DAY, AT_THE_GATE)["day_ahead"]
    assert found.method == "weather bins"
    assert found.price == pytest.approx(price, abs=1)


def test_the_last_days_count_for_more():
    def estimate(dear_days):
        prices = np.repeat([100 if day in dear_days else 0 for day in range(28)], 96)
        series = {"day_ahead": series_of(prices, days_before(28))}
        return expected_prices(make_site(), series, DAY, AT_THE_GATE)["day_ahead"].price.mean()

    assert 0 <= estimate({18, 19, 20}) < 100 * 3 / 28 < estimate({25, 26, 27}) / 3


@pytest.mark.parametrize("day", [date(2026, 3, 29), date(2026, 10, 25)])
def test_reserve_blocks_follow_the_local_clock_on_the_day_it_changes(day):
    slots, eve = Slots.of_day(day, BERLIN), day - timedelta(days=1)
    series = {"fcr": series_of(np.repeat(np.arange(1, 7), 16), Slots.of_day(eve, BERLIN))}
    site = make_site(series=["fcr"])
    found = expected_prices(site, series, day, local(7, day=eve))
    assert found["fcr"].price == pytest.approx(
        [at.astimezone(BERLIN).hour // 4 + 1 for at in slots]
    )


@pytest.mark.parametrize(
    ("settings", "markets"),
    [
        ({}, ["afrr_up", "day_ahead"]),
        ({"risk_appetite": -1}, ["afrr_up", "afrr_up"]),
        (
            {"activation": {"afrr_up": {"probability": 0.1, "energy_eur_per_mwh": 300}}},
            ["afrr_up", "afrr_up"],
        ),
    ],
)
def test_each_block_goes_to_the_market_that_is_worth_most(settings, markets):
    site, past = make_site(series=MARKETS, price_estimate=settings), days_before(28)
    swing = np.repeat([30, -30] * 14, 96)
    prices = np.tile(np.repeat([10, 70], 48), 28) + swing
    series = {"day_ahead": series_of(prices, past), "afrr_up": series_of(20, past)}
    choices = choose_markets(site, expected_prices(site, series, DAY, AT_THE_GATE), DAY, 25)
    assert [each.market for each in choices] == np.repeat(markets, 3).tolist()


def test_a_downward_reserve_earns_beside_the_energy_that_backs_it():
    site = make_site(series=MARKETS)
    prices = {
        "day_ahead": by_hour(50, dict.fromkeys(range(12, 16), -40)),
        "afrr_down": 8,
        "fcr": 12,
    }
    series = {name: series_of(values) for name, values in prices.items()}
    choices = choose_markets(site, expected_prices(site, series, DAY, local(0)), DAY)
    assert choices[0].eur_per_mw_h == pytest.approx({"day_ahead": 50, "fcr": 31, "afrr_down": 58})
    assert [each.market for each in choices[2:5]] == ["afrr_down", None, "afrr_down"]


def test_the_merit_order_comes_first_and_history_stands_in_for_it(tmp_path):
    (tmp_path / "fleet.csv").write_text("name,type,capacity_mw,cost_eur_per_mwh\na,gas,100,77\n")
    table = {"fleet": "fleet.csv", "zone": "DE", "zones": {"DE": {"load": "load"}}}
    site = make_site(folder=tmp_path, series=("day_ahead", "load"), merit_order=table)

    def estimate(load):
        series = {"day_ahead": series_of(40, days_before(1)), "load": load}
        return expected_prices(site, series, DAY, AT_THE_GATE, load_merit_order(site))["day_ahead"]

    cleared = estimate(series_of(by_hour(89_000, {18: 91_000})))
    assert (cleared.method, cleared.price.tolist()) == (
        "merit order",
        by_hour(77, {18: 4000}).tolist(),
    )
    assert estimate(Series.empty()).price == pytest.approx(40)
