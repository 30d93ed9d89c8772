"""Launches, stops, off-seasons, late shocks and brief steps."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import component_sum, noise, panel, series, weekly

YEARS = [("MS", 12), ("W-MON", 52), ("D", 365)]
SUMMER = np.array([0, 0, 0, 0, 50, 200, 300, 250, 40, 0, 0, 0])


def sales(period, length, mean=100):
    return np.random.default_rng(0).poisson(mean * (1 + 0.5 * np.sin(np.arange(length) * 2 * np.pi / period))) * 1.0


def assert_adds_up(model):
    explained = model.explain_forecast()
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data, atol=1e-8)
    return explained


@pytest.mark.parametrize(("freq", "period", "zeros"), [("MS", 12, 4), ("W-MON", 52, 5), ("D", 7, 14), ("h", 24, 120)])
@pytest.mark.parametrize("mean", [8, 1000])
def test_a_series_that_has_probably_stopped_has_a_median_of_zero_and_is_said_to(fit, freq, period, zeros, mean):
    model = fit(series(np.append(sales(period, max(3 * period, 200), mean), np.zeros(zeros)), freq), horizon=period)
    found, evaluated = model.forecast(quantiles=[0.5]), model.arima_evaluate().iloc[0]
    assert not found["quantile_0.5"].any()
    assert 0 < found.forecast_value.mean() < 0.4 * mean
    assert (evaluated.is_stopped, "stopped" in evaluated.forecast_from) == (True, True)
    assert "stopped" in " ".join(model.info["notes"])
    assert_adds_up(model)


@pytest.mark.parametrize(
    ("freq", "values"),
    [
        ("MS", np.resize(SUMMER, 39)),
        ("D", np.append(sales(7, 200), np.zeros(4))),
        ("D", np.concatenate([sales(7, 100), np.zeros(30), sales(7, 100)])),
        ("D", np.tile(np.append(sales(7, 350), np.zeros(14)), 3)),
        ("h", np.resize(np.append(sales(24, 110), np.zeros(58)), 840)),
    ],
    ids=["off-season", "closed days", "past stock-out", "yearly shutdown", "weekend"],
)
def test_zeros_that_a_series_has_had_before_are_no_stop(fit, freq, values):
    model = fit(series(values, freq), horizon=60)
    assert not model.arima_evaluate().is_stopped[0]
    assert model.forecast().forecast_value.mean() > 0.5 * values.mean()


@pytest.mark.parametrize(("freq", "length"), [("D", 400), ("W-MON", 100), ("MS", 48)])
@pytest.mark.parametrize("rate", [0.03, 0.2, 1.0])
def test_ordinary_intermittent_demand_has_no_life_cycle(fit, freq, length, rate):
    model = fit(panel(np.random.default_rng(0).poisson(rate, (400, length)), freq), horizon=1)
    counts = model.info["counts"]
    assert counts.get("series_stopped", 0) + counts.get("series_launched_after_zeros", 0) <= 4
    assert counts.get("series_with_yearly_seasonality", 0) <= 28


@pytest.mark.parametrize(("freq", "period"), [*YEARS, ("h", 24)])
@pytest.mark.parametrize("cycles", [0.5, 1.5, 3])
def test_zeros_before_a_launch_change_nothing_but_stay_in_the_history(fit, freq, period, cycles):
    length, zeros = max(int(cycles * period), 24 * (freq == "h")), 3 * period
    values = sales(period, length, 1000)
    values[length // 2] *= 3
    data, options = series(np.append(np.zeros(zeros), values), freq), {"horizon": 10, "holiday_region": "US"}
    late, plain = fit(data, **options), fit(data[zeros:], **options)
    pd.testing.assert_frame_equal(late.forecast(), plain.forecast())
    pd.testing.assert_frame_equal(late.change_points(), plain.change_points())
    explained = assert_adds_up(late)
    pd.testing.assert_frame_equal(explained[zeros:].reset_index(drop=True), plain.explain_forecast())
    assert not explained.time_series_data[:zeros].any()
    assert not late.detect_anomalies().is_anomaly[:zeros].any()


@pytest.mark.parametrize(("freq", "period"), YEARS)
@pytest.mark.parametrize("level", [0, 0.1])
@pytest.mark.parametrize("brief", [False, True])
def test_an_off_season_does_not_set_the_level(fit, freq, period, level, brief):
    shape = (SUMMER * (100 * brief < SUMMER))[np.arange(period) * 12 // period]
    values = np.tile(shape, 4) * np.repeat([1, 1.3, 1.6, 2], period) * (1 + level * noise(4 * period))
    model = fit(series(values, freq, "2020-01-01"), horizon=period)
    found = model.forecast().forecast_value
    assert 0.9 < found.sum() / values[-period:].sum() < 1.4
    assert found[: period // 4].max() < 1
    assert_adds_up(model)


def test_a_seasonal_product_that_missed_its_season_has_stopped(fit):
    assert fit(series(np.append(np.tile(SUMMER, 3), np.zeros(9)), "MS")).arima_evaluate().is_stopped[0]


@pytest.mark.parametrize(("freq", "period"), [("MS", 12), ("W-MON", 52)])
@pytest.mark.parametrize(("years", "depth"), [(3, 0.3), (4, 0.3), (6, 2.5)])
def test_a_shock_of_the_last_year_that_has_ended_is_not_repeated(fit, freq, period, years, depth):
    t, length = np.arange((years + 1) * period), years * period
    truth = (1000 + 120 * t / period) * (1 + 0.3 * np.sin(2 * np.pi * t / period))
    values = truth[:length] * (1 + 0.03 * noise(length))
    values[length - period + period // 6 : length - period // 2] *= depth
    found = fit(series(values, freq), horizon=period).forecast().forecast_value
    assert np.abs(found / truth[length:] - 1).max() < 0.15


def test_a_fall_that_goes_on_is_not_cleaned_away(fit):
    values = 1000 * (1 + 0.3 * np.sin(np.arange(48) * np.pi / 6)) * (1 + 0.03 * noise(48))
    values[-6:] *= 0.4
    assert fit(series(values, "MS"), horizon=3).forecast().forecast_value.mean() < 750


@pytest.mark.parametrize("freq", ["D", "W-MON", "MS", "YS"])
@pytest.mark.parametrize(("before", "after"), [(5, 4), (8, 5), (12, 3), (6, 12), (25, 4)])
@pytest.mark.parametrize("size", [-40, 100])
def test_a_clear_step_counts_in_a_short_series(fit, freq, before, after, size):
    values = 100 + noise(before + after) + size * (np.arange(before + after) >= before)
    assert fit(series(values, freq), horizon=8).forecast().forecast_value.iloc[-1] == pytest.approx(100 + size, abs=10)


@pytest.mark.parametrize("age", [3, 4, 5, 6])
@pytest.mark.parametrize("freq", ["D", "h"])
def test_a_fresh_step_keeps_the_interval_narrow(fit, age, freq):
    model = fit(series(100 + weekly(400) * (freq == "D") + 3 * noise(400) + 60 * (np.arange(400) >= 400 - age), freq))
    last = model.forecast(28).iloc[-1]
    assert last.prediction_interval_upper_bound - last.prediction_interval_lower_bound < 60
    assert last.forecast_value == pytest.approx(160, abs=18)


@pytest.mark.parametrize("length", [9, 14, 19, 30])
def test_short_noise_and_walks_seldom_get_a_step(fit, length):
    values = np.vstack([noise(300, length), noise(300, length, seed=1).cumsum(axis=1)])
    assert fit(panel(values, "YS"), horizon=1).arima_evaluate().has_step_changes.mean() < 0.03


@pytest.mark.parametrize("freq", ["D", "h"])
@pytest.mark.parametrize("age", [3, 4, 5, 6])
def test_the_first_days_after_a_launch_set_the_level_and_the_noise(fit, freq, age):
    found = fit(series(np.append(np.zeros(100), 100 + 10 * noise(age)), freq), horizon=7).forecast()
    assert found.forecast_value.between(75, 125).all()
    assert found.standard_error.min() > 2


@pytest.mark.parametrize(("freq", "zeros"), [("D", 20), ("W-MON", 8), ("MS", 4)])
@pytest.mark.parametrize("since", [1, 2, 3, 5, 8])
def test_the_first_sales_after_a_stock_out_bring_the_level_back(fit, freq, zeros, since):
    values = 100 + 5 * noise(150)
    values[-since - zeros : -since] = 0
    assert fit(series(values, freq), horizon=5).forecast().forecast_value.between(85, 115).all()


@pytest.mark.parametrize("limits", [(0, 150), (-50, 150), (-50, None)])
def test_launches_and_stops_are_seen_within_any_limits(fit, limits):
    options = dict(zip(("forecast_limit_lower_bound", "forecast_limit_upper_bound"), limits, strict=True))
    life = 100 + 5 * noise(60)
    model = fit(panel([np.append(np.zeros(30), life), np.append(life, np.zeros(30))]), horizon=1, **options)
    assert model.forecast().forecast_value.tolist() == pytest.approx([100, 0], abs=8)
    assert not assert_adds_up(model).trend[:30].any()


@pytest.mark.parametrize(("freq", "period"), YEARS)
@pytest.mark.parametrize("months", [15, 16, 23])
def test_a_second_winter_without_sales_is_no_stop(fit, freq, period, months):
    values = np.resize(SUMMER[np.arange(period) * 12 // period], months * period // 12)
    model = fit(series(values * (1 + 0.05 * noise(values.size)), freq, "2021-01-01"), horizon=period)
    assert not model.arima_evaluate().is_stopped[0]
    assert 0.5 < model.forecast().forecast_value.sum() / values[:period].sum() < 1.5


@pytest.mark.parametrize("closed_on_sundays", [False, True])
def test_a_daily_season_opens_and_closes_on_its_dates(fit, closed_on_sundays):
    days = pd.date_range("2021-01-01", "2024-12-31")
    is_open = (days.month >= 5) & (days.month <= 9) & ~((days.weekday == 6) & closed_on_sundays)
    truth, past = 200.0 * is_open, (days.year < 2024).sum()
    model = fit(series((truth * (1 + 0.05 * noise(days.size)))[:past], "D", "2021-01-01"), horizon=366)
    assert (np.abs(model.forecast().forecast_value - truth[past:]) > 40).sum() <= 2  # the leap day shifts both dates
    assert model.detect_anomalies(anomaly_prob_threshold=0.999).is_anomaly.sum() <= 10
