from datetime import date

import numpy as np
import pytest

from leitwarte.features.forecasts.sources import load_series
from leitwarte.forecast.combination import Combination, least_squares, score
from leitwarte.forecast.resampling import slot_values
from leitwarte.forecast.trial import Rows, Schedule, run_trial
from leitwarte.model.series import Series
from leitwarte.model.site_file import SiteReader
from tests.support.sites import PV, SLOTS, make_site, series_csv, site_tables

NAN = np.nan


def providers(rows, count):
    random = np.random.default_rng(7)
    return random.uniform(100, 900, (rows, 1)) + random.normal(0, 20, (rows, count))


def test_a_noise_free_mixture_gives_its_true_weights_despite_holes():
    weights, forecasts = np.array([0.5, -0.2, 0.3, 0.05, 0.25, 0.1]), providers(500, 6)
    measured = forecasts @ weights
    forecasts[::7, 2], measured[::11] = NAN, NAN
    assert least_squares(forecasts, measured) == pytest.approx(weights, abs=1e-8)


def test_identical_providers_share_their_weight():
    one = providers(100, 1)
    assert least_squares(np.c_[one, one], 0.9 * one[:, 0]) == pytest.approx([0.45, 0.45])


def test_without_a_provider_it_is_fitted_to_the_others_and_always_clipped():
    forecasts = providers(300, 2)
    measured = forecasts @ [1.5, -0.6]
    alone = forecasts[:, 1] @ measured / (forecasts[:, 1] @ forecasts[:, 1])
    ahead = np.array([[400, 400], [NAN, 400], [NAN, NAN], [900, 0], [0, 900]])
    combined = Combination(forecasts, measured).apply(ahead, most=1000)
    assert combined == pytest.approx([360, 400 * alone, NAN, 1000, 0], nan_ok=True)


def test_nights_are_no_history():
    combination = Combination(np.zeros((500, 2)), np.zeros(500), least_rows=96)
    assert combination.apply(np.array([[100.0, 300.0]])) == pytest.approx([200])


def test_the_daily_score_is_a_mean_of_days():
    found = score(np.array([3.0, 3, 0, 0]), np.zeros(4), np.array([1, 1, 2, 2]), 10)
    assert found == pytest.approx((4.5**0.5, 15))


@pytest.mark.parametrize(
    ("refit", "delay_days", "fits", "right_from"),
    [("never", 0, 1, None), ("monthly", 0, 2, 59), ("daily", 0, 59, 50), ("daily", 5, 59, 55)],
)
def test_refits_learn_of_a_change_only_after_it(refit, delay_days, fits, right_from):
    day, forecasts = np.repeat(np.arange(90), 24), providers(90 * 24, 2)
    measured = np.where(day < 40, forecasts[:, 0], forecasts[:, 1])
    rows = Rows(date(2026, 1, 1).toordinal() + day, forecasts, measured)
    trial = run_trial(rows, Schedule(date(2026, 1, 31), refit, 10, delay_days))
    assert len(trial.fits) == fits
    assert (trial.scored == (day > 30)).all()
    wrong = np.unique(day[np.abs(trial.combined - measured) > 1e-6])
    assert wrong.tolist() == list(range(40, right_from or 90))


def test_resampling_agrees_with_the_plain_overlap_of_intervals():
    random = np.random.default_rng(3)
    lengths_s = random.choice([60, 300, 900, 3600], 120)
    ends_s = int(SLOTS.start.timestamp()) + 1200 + lengths_s.cumsum()
    kept = random.random(120) > 0.1
    series = Series((ends_s - lengths_s)[kept], ends_s[kept], random.normal(size=120)[kept])
    assert slot_values(series, SLOTS) == pytest.approx(series.slot_means(SLOTS), nan_ok=True)


def test_without_a_daemon_a_combination_is_the_mean_in_its_own_scale(tmp_path):
    (tmp_path / "a.csv").write_text(series_csv(40, unit="kW"))
    (tmp_path / "b.csv").write_text(series_csv(600, unit="kW"))
    series = {
        "a": {"file": "a.csv"},
        "b": {"file": "b.csv", "capacity_kw": 1000},
        "sun": {"providers": ["a", "b"], "capacity_kw": 100},
    }
    site = make_site(PV, folder=tmp_path, series=series)
    assert load_series(site, SLOTS.start, SLOTS.end)["sun"].slot_means(SLOTS) == pytest.approx(50)


@pytest.mark.parametrize(
    ("plant", "series", "fault"),
    [
        ({}, {"sun": {"providers": ["acme"]}, "acne": {}}, "[series.acme]; did you mean acne?"),
        ({}, {"sun": {"providers": ["sun"]}}, "sun is itself a combination"),
        ({}, {"sun": {"providers": ["a", "a"]}, "a": {}}, "one is named twice"),
        ({}, {"sun": {"providers": ["a"]}, "a": {"capacity_kw": 5}}, "needs a capacity_kw too"),
        ({}, {"sun": {}, "day_ahead": {"providers": ["sun"]}}, "not prices"),
        ({}, {"sun": {"providers": ["a"], "capacity_kw": 1}, "a": {"feed": "open-meteo"}}, "latit"),
        ({"home_storage_share": 0.3}, {"sun": {}}, "assets[pv].home_load: it and"),
        ({"home_storage_share": 0.3, "home_load": "h"}, {"sun": {}}, "no forecast [series.h]"),
    ],
)
def test_faulty_references_are_named(tmp_path, plant, series, fault):
    reader = SiteReader(tmp_path / "site.toml")
    reader.read(site_tables(PV | plant, series=series))
    assert len(reader.faults) == 1
    assert fault in reader.faults[0]
