"""Steps that are factors, and seasonal patterns that changed at once."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import component_sum, noise, panel, real_data, series

WEEK = np.array([1, 1.05, 1.05, 1, 0.95, 0.6, 0.5])


def noisy(truth, spread=0.05, seed=0):
    return truth * (1 + spread * noise(*truth.shape, seed=seed))


def office(hours, opens=9):
    return np.where((hours % 24 >= opens) & (hours % 24 < opens + 8), 100.0, 20.0)


@pytest.mark.parametrize("factor", [0.001, 0.1, 0.3, 4, 1000])
@pytest.mark.parametrize("since", [16, 60, 300])
def test_after_a_change_of_unit_the_week_and_the_noise_have_the_new_scale(fit, factor, since):
    days = np.arange(730)
    truth = 5000 * WEEK[days % 7] * np.where(days < 716 - since, 1, factor)
    model = fit(series(noisy(truth)[:716]), horizon=14)
    forecast, explained = model.forecast(), model.explain_forecast()
    np.testing.assert_allclose(forecast.forecast_value, truth[716:], rtol=0.12)
    width = (forecast.prediction_interval_upper_bound - forecast.prediction_interval_lower_bound) / truth[716:]
    assert 0.15 < width.mean() < 0.4
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data, rtol=1e-6)
    assert explained.step_changes[: 600 - since].std() < 0.1 * 5000 * abs(1 - factor)
    (change,) = model.change_points().itertuples()
    assert change.begin_timestamp == explained.time_series_timestamp[716 - since]


@pytest.mark.parametrize(
    ("freq", "shape", "length", "since"), [("h", office(np.arange(24)), 720, 72), ("MS", [1.0], 90, 12)]
)
def test_a_factor_is_followed_at_other_frequencies(fit, freq, shape, length, since):
    truth = 900 * np.resize(shape, length + 24) * np.where(np.arange(length + 24) < length - since, 1, 0.01)
    forecast = fit(series(noisy(truth)[:length], freq), horizon=24).forecast()
    np.testing.assert_allclose(forecast.forecast_value, truth[length:], rtol=0.15)


def test_holidays_shrink_with_the_unit_and_keep_their_old_size_in_the_history(fit):
    days = pd.date_range("2020-01-06", "2023-07-10")
    truth = np.where(days < "2023-02-01", 5000, 5) * np.where(days.strftime("%m-%d") == "07-04", 2, 1)
    explained = fit(series(noisy(truth, 0.02)[:-20]), horizon=20, holiday_region="US").explain_forecast()
    effects = explained.filter(like="Independence").iloc[:, 0][days.strftime("%m-%d") == "07-04"]
    np.testing.assert_allclose(effects, [5000, 5000, 5000, 5], rtol=0.15)
    np.testing.assert_allclose(explained.holiday_effect[effects.index], effects, rtol=1e-5)


def test_a_shift_that_leaves_the_week_as_it_was_is_no_factor(fit):
    days = np.arange(414)
    truth = 100 * WEEK[days % 7] + np.where(days < 360, 900, 0)
    forecast = fit(series((truth + noise(414))[:400]), horizon=14).forecast()
    np.testing.assert_allclose(forecast.forecast_value, truth[400:], atol=3)


@pytest.mark.parametrize(("old", "new"), [(800, 300), (300, 800), (800, 0), (0, 600), (1000, 1400)])
@pytest.mark.parametrize("since", [21, 31, 90])
def test_new_weekends_are_followed_within_three_weeks(fit, old, new, since):
    days = np.arange(770)
    truth = np.where(days % 7 < 5, 1000.0, np.where(days < 756 - since, old, new))
    forecast = fit(series(noisy(truth, 0.04)[:756]), horizon=14).forecast()
    np.testing.assert_allclose(forecast.forecast_value, truth[756:], rtol=0.1, atol=30)


def test_new_opening_hours_are_followed_within_three_days(fit):
    hours = np.arange(24 * 41)
    truth = np.where(hours < 24 * 37, office(hours), office(hours, 12))
    forecast = fit(series(noisy(truth)[:-24], "h"), horizon=24).forecast()
    np.testing.assert_allclose(forecast.forecast_value, truth[-24:], rtol=0.2)


def test_one_odd_week_changes_no_pattern(fit):
    days = np.arange(414)
    truth = 1000 * WEEK[days % 7]
    values = np.where(days >= 393, 1000 * WEEK[(days + 3) % 7], truth)
    forecast = fit(series(noisy(values)[:400]), horizon=14).forecast()
    assert np.abs(forecast.forecast_value / truth[400:] - 1).mean() < 0.15


@pytest.mark.parametrize("length", [45, 120, 700])
def test_steady_series_seldom_get_a_break(fit, length):
    walks = np.exp(0.02 * noise(300, length, seed=1).cumsum(axis=1))
    model = fit(panel(noisy(100 * walks * np.resize(WEEK, length), 0.1)))
    assert model.arima_evaluate().has_step_changes.mean() < 0.03


def test_a_step_in_a_young_series_is_no_season_wherever_it_lies(fit):
    steps = np.where(np.arange(650) >= np.arange(10, 640, 5)[:, None], 110, 10)
    forecast = fit(panel(steps + noise(*steps.shape), start="2023-01-01"), horizon=365).forecast()
    assert forecast.forecast_value.between(80, 140).all()


def test_jumps_that_drift_back_do_not_pile_up_in_the_explanation(fit):
    values = (
        1000
        + 5 * np.concatenate([np.arange(n) for n in np.random.default_rng(0).integers(90, 200, 40)])[:3000]
        + 5 * noise(3000)
    )
    explained = fit(series(values, "min")).explain_forecast()
    assert explained.step_changes.abs().max() < 1.1 * np.ptp(values)


def test_a_real_metric_is_explained_on_its_own_scale(fit):
    rows = pd.read_parquet(real_data("kpis.parquet")).query("series_id == '104'").rename(columns={"value": "y"})
    explained = fit(rows[["ts", "y"]]).explain_forecast()
    assert explained.step_changes.abs().max() < rows.y.max()
    assert explained.trend.abs().max() < 2 * rows.y.max()


@pytest.mark.parametrize("weeks", [3, 12, 60])
@pytest.mark.parametrize("start", ["2022-01-03", "2022-01-08"])
def test_weekends_that_no_longer_have_rows_are_not_forecast(fit, weeks, start):
    days = pd.date_range(start, "2023-07-21")
    rows = pd.DataFrame({"ts": days, "y": noisy(200 * WEEK[days.day_of_week]), "x": noise(len(days))})
    rows = rows[(days.day_of_week < 5) | (days < days[-1] - pd.Timedelta(weeks=weeks))]
    model = fit(rows, horizon=10)
    forecast = model.forecast()
    assert forecast.forecast_timestamp.dt.day_of_week.tolist() == [0, 1, 2, 3, 4] * 2
    np.testing.assert_allclose(forecast.forecast_value, 200 * np.tile(WEEK[:5], 2), rtol=0.08)
    assert model.info["counts"]["rows_at_closed_times"] == (rows.ts.dt.day_of_week >= 5).sum()
    history = model.explain_forecast().query("time_series_type == 'history'")
    np.testing.assert_array_equal(history.time_series_data, rows.y[rows.ts.dt.day_of_week < 5])


def test_an_evening_that_no_longer_has_rows_is_not_forecast(fit):
    hours = np.arange(24 * 70)
    rows = series(noisy(office(hours)), "h")[(hours % 24 >= 8) & (hours % 24 < np.where(hours < 24 * 42, 22, 18))]
    assert set(fit(rows, horizon=70).forecast().forecast_timestamp.dt.hour) == set(range(8, 18))


@pytest.mark.parametrize("missing", [0.02, 0.2, 0.45])
def test_rows_that_are_missing_by_chance_or_in_an_outage_close_no_time(fit, missing):
    rows, days = panel(100 + noise(300, 200)), np.tile(np.arange(200), 300)
    is_kept = (np.random.default_rng(0).random(len(rows)) > missing) & ((days < 170) | (days > 197))
    assert fit(rows[is_kept]).info["counts"].get("series_with_closed_slots", 0) <= 3


@pytest.mark.parametrize(("first", "stop", "factor"), [(298, 299, 100), (295, 296, 1000), (289, 298, 3), (286, 298, 3)])
def test_an_outlier_or_a_promotion_that_has_ended_is_no_change_of_unit(fit, first, stop, factor):
    truth = np.tile(100 * np.resize(WEEK, 314), (20, 1))
    values = noisy(truth, 0.03)[:, :300]
    values[:, first:stop] *= factor
    forecasts = fit(panel(values), horizon=14).forecast().forecast_value.to_numpy().reshape(20, 14)
    assert np.median(forecasts.mean(axis=1)) < 1.3 * truth.mean()
    assert forecasts.max() < 400


def test_two_changes_of_unit_are_both_followed(fit):
    days = np.arange(314)
    truth = 9000 * WEEK[days % 7] * np.where(days < 100, 1, np.where(days < 250, 0.1, 0.01))
    model = fit(series(noisy(truth)[:300]), horizon=14)
    np.testing.assert_allclose(model.forecast().forecast_value, truth[300:], rtol=0.08)
    assert len(model.change_points()) == 2


@pytest.mark.parametrize("effect", ["adds", "multiplies"])
def test_a_covariate_s_effect_shrinks_with_the_unit(fit, effect):
    days, promo = np.arange(314), 1.0 * (noise(314, seed=3) > 1)
    usual = 100 * WEEK[days % 7]
    truth = (usual + 50 * promo if effect == "adds" else usual * (1 + promo / 2)) * np.where(days < 270, 100, 1)
    rows = series(noisy(truth, 0.02), promo=promo).drop(index=[40, 41])
    model = fit(rows[:-14], horizon=14, feature_cols=["promo"])
    explained = model.explain_forecast(data=rows[-14:])
    np.testing.assert_allclose(explained.time_series_data, truth, rtol=0.2)
    assert (explained.residual / truth).abs().quantile(0.95) < 0.1


def test_a_weekday_that_closed_has_modest_components_in_the_history(fit):
    days = np.arange(300)
    explained = fit(series(noisy(100 * WEEK[days % 7] * ((days % 7 != 4) | (days < 270))))).explain_forecast()
    assert explained[["trend", "seasonal_period_weekly", "step_changes"]].abs().max().max() < 150


def test_three_holidays_in_a_row_do_not_close_a_weekday(fit):
    days = pd.bdate_range("2022-01-03", "2024-01-12").drop(["2023-12-25", "2024-01-01", "2024-01-08"])
    forecast = fit(pd.DataFrame({"ts": days, "y": 100 + noise(len(days))}), horizon=5).forecast()
    assert forecast.forecast_timestamp.dt.day_of_week.tolist() == [0, 1, 2, 3, 4]


def test_a_pattern_that_keeps_moving_is_not_frozen_where_it_was_some_days_ago(fit):
    hours = np.arange(40 * 24 + 24.0)
    truth = 20 + 7 * np.sin(2 * np.pi * (hours + np.maximum(hours - 35 * 24, 0) / 23) / 24)
    model = fit(series(truth[:-24] + 0.03 * noise(40 * 24), "h"), id_cols=[], horizon=24)
    assert not model.arima_evaluate().has_step_changes[0]
    assert np.abs(model.forecast().forecast_value - truth[-24:]).mean() < 1.5
