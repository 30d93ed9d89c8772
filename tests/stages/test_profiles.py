"""The regression on recent levels and profiles, which shares the forecasts of daily and finer series."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.regression.quantile_regression import QuantReg

from arimaplus_ray.stages.profiles.features import PRIOR, read_features, running_features, season_of
from arimaplus_ray.stages.profiles.median_regression import WIDTH, fit_median
from tests.helpers import component_sum, noise, panel, series, weekly


def day_shape(length):
    return np.resize(6 * (wave := np.exp(np.sin(np.arange(24) * np.pi / 12))) - 6 * wave.mean(), length)


def load(count, length):
    """A daily shape on a level that wanders for a day or two, and then returns."""
    return 100 + day_shape(length) + lfilter([1], [1, -0.98], noise(count, length))


def test_without_a_penalty_the_fit_is_close_to_statsmodels_median_regression():
    design = noise(3, 500)
    target = [2, -1, 0.5] @ design + np.random.default_rng(1).standard_t(2, 500)
    weights = np.array([1.5, -0.5, 0.0])
    residuals = fit_median(np.column_stack([*design, target, np.zeros((500, WIDTH - 4))]), np.zeros(3), weights)
    assert np.abs(residuals).mean() < 1.003 * np.abs(QuantReg(target, design.T).fit().resid).mean()
    np.testing.assert_allclose(residuals, target - weights @ design, atol=1e-12)


@pytest.mark.parametrize("origin", [60, 200, 455])
def test_no_feature_knows_what_came_after_its_origin(origin):
    clock, values, rows = np.arange(700), load(1, 500)[0], np.empty((2, len(PRIOR)))
    for row, seen in zip(rows, (values, np.where(clock[:500] > origin, -7.0, values)), strict=True):
        read_features(running_features(seen, season_of(clock, 24), season_of(clock, 168)), origin, origin + 30, row)
    np.testing.assert_array_equal(*rows)


def test_a_level_that_always_came_back_is_forecast_to_and_its_interval_levels_off(fit):
    values = load(40, 3500)
    found = fit(panel(values[:, :3000], "h"), horizon=500).forecast(confidence_level=0.8)
    centre, lower, upper = (found.iloc[:, column].to_numpy().reshape(40, 500) for column in (2, 5, 6))
    away = np.abs(centre - 100 - day_shape(3500)[3000:])
    assert away[:, -100:].mean() < 0.45 * away[:, 0].mean()
    assert (upper - lower)[:, -24:].mean() < 1.45 * (upper - lower)[:, 100:124].mean()  # a walk's would double
    assert 0.74 < ((lower < values[:, 3000:]) & (values[:, 3000:] < upper)).mean() < 0.88


def test_a_steady_trend_is_still_carried_on(fit):
    truth = 100 + 0.5 * np.arange(560) + weekly(560)
    found = fit(series(truth[:500] + noise(500)), horizon=60).forecast().forecast_value
    np.testing.assert_allclose(found, truth[500:], atol=3)


@pytest.mark.parametrize("age", [10, 30, 100])
def test_a_step_without_precedent_is_not_undone(fit, age):
    values = 100 + weekly(500) + noise(500) + 50 * (np.arange(500) >= 500 - age)
    assert fit(series(values), horizon=70).forecast().forecast_value[-7:].mean() == pytest.approx(150, abs=4)


def test_a_walk_is_forecast_about_as_well_as_by_its_last_value(fit):
    walks = noise(100, 460).cumsum(axis=1)
    found = fit(panel(walks[:, :400]), horizon=60).forecast().forecast_value.to_numpy().reshape(100, 60)
    assert np.abs(found - walks[:, 400:]).mean() < 1.12 * np.abs(walks[:, 399:400] - walks[:, 400:]).mean()


def test_the_first_steps_do_not_depend_on_the_horizon(fit):
    data = panel(load(3, 900), "h")
    short, long = (fit(data, horizon=horizon).forecast(10).forecast_value for horizon in (60, 400))
    np.testing.assert_allclose(short, long)


@pytest.mark.parametrize("hours", [range(24), range(8, 18)])
def test_the_profile_follows_the_local_clock_over_a_clock_change_and_closed_hours(fit, hours):
    times = pd.date_range("2024-02-05", "2024-04-04", freq="h", tz="Europe/Berlin")
    times = times[times.hour.isin(hours)]
    data = pd.DataFrame({"ts": times, "y": 50 + 40 * (times.hour == 12) + noise(len(times))})
    found = fit(data[data.ts < "2024-03-29"], horizon=5 * len(hours)).forecast()
    np.testing.assert_allclose(found.forecast_value, 50 + 40 * (found.forecast_timestamp.dt.hour == 12), atol=3)


def test_the_explanation_adds_up_and_the_evaluation_names_the_regression(fit):
    model = fit(panel(load(3, 1500), "h"), horizon=200)
    explained, future = model.explain_forecast(), lambda rows: rows[rows.time_series_type == "forecast"]
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)
    assert np.abs(future(explained).seasonal_period_daily - np.tile(day_shape(1700)[1500:], 3)).mean() < 1
    for text in model.arima_evaluate().forecast_from:
        assert " profile regression + " in text
        assert sum(float(term.split()[0]) for term in text.split(" + ")) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("options", [{"preset": "paper"}, {"auto_arima": False, "non_seasonal_order": (1, 0, 0)}])
def test_a_chosen_method_is_not_mixed_with_the_regression(fit, options):
    assert "profile" not in fit(series(load(1, 900)[0], "h"), **options).arima_evaluate().forecast_from[0]


def test_a_step_that_was_undone_does_not_doom_one_to_a_new_level(fit):
    t = np.arange(1040)
    values = 100 + weekly(1040) + 50 * ((t > 500) & (t < 560)) - 50 * ((t > 200) & (t < 230)) + 80 * (t >= 1020)
    found = fit(series(values + 2 * noise(1040)), horizon=63).forecast().forecast_value
    assert found[-7:].mean() == pytest.approx(180, abs=5)
