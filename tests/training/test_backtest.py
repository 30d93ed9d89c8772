import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import DataError, OptionError, backtest
from tests.helpers import COLUMNS, noise, series, shops


@pytest.mark.parametrize("features", [[], ["x"]])
def test_a_backtest_equals_training_and_evaluating_at_each_origin(fit, features):
    data = shops(3).assign(x=noise(360, seed=5))
    data["y"] += 2 * data.x
    result = backtest(
        pd.concat([data, series([1] * 4, id="short", x=0.0)]),
        horizon=10,
        windows=2,
        step=4,
        feature_cols=features,
        **COLUMNS,
    )
    day, frames = data.groupby("id").cumcount(), []
    for cut in (110, 106):
        rows = fit(data[day < cut], horizon=10, feature_cols=features).evaluate(
            data[day.between(cut, cut + 9)], perform_aggregation=False
        )
        last_week = data.y[day.between(cut - 7, cut - 1)].to_numpy().reshape(3, 7)
        frames.append(rows.assign(naive=np.abs(rows.y - last_week[:, np.arange(10) % 7].ravel())))
    rows = pd.concat(frames)
    by_series, overall = rows.groupby("id"), result.overall.iloc[0]
    np.testing.assert_allclose(result.per_series.mean_absolute_error, [*by_series.absolute_error.mean(), np.nan])
    np.testing.assert_allclose(result.per_series.naive_mean_absolute_error[:3], by_series.naive.mean())
    assert overall.bias == pytest.approx(rows.forecasted_y.sum() / rows.y.sum() - 1)
    assert overall.coverage == rows.y.between(rows.lower_bound, rows.upper_bound).mean()
    assert (overall.series, overall.series_too_short, overall.points) == (3, 1, 60)


def test_with_zero_filling_each_window_is_filled_up_to_its_own_origin():
    sales = pd.concat([series([5] * 60, id="daily"), series([5] * 20, id="stopped")])
    errors = backtest(sales, horizon=7, windows=2, fill_gaps="zero", **COLUMNS).per_series
    assert errors.points.tolist() == [14, 14]
    assert errors.mean_absolute_error.tolist() == pytest.approx([0, 0], abs=0.15)  # it may yet come back to 5


def test_impossible_backtests_are_refused():
    with pytest.raises(OptionError, match="windows=0"):
        backtest(shops(), windows=0, **COLUMNS)
    with pytest.raises(DataError, match="Lower horizon"):
        backtest(shops(), horizon=500, **COLUMNS)


@pytest.mark.parametrize(("duplicates", "points"), [("mean", 4), ("sum", 3)])
def test_a_period_that_starts_inside_ignored_dates_is_scored_if_training_would_learn_from_it(fit, duplicates, points):
    days = series(100 + noise(7 * 30))
    monday = days.ts.iloc[-14]
    options = {"data_frequency": "WEEKLY", "duplicates": duplicates, "ignore_periods": [(monday, monday)], "horizon": 4}
    learnt = fit(days, **options).detect_anomalies().unscored_reason.isna().tail(4).sum()
    assert backtest(days, windows=1, quiet=True, **options).overall.points[0] == learnt == points


def test_the_quantile_loss_is_twice_the_pinball_loss_of_the_forecast(fit):
    data = series(50 + np.exp(noise(200)))
    found = fit(data[:190], horizon=10).forecast(quantiles=[0.2, 0.9])
    losses = [
        np.where(miss > 0, share * miss, (share - 1) * miss)
        for share in (0.2, 0.9)
        for miss in [data.y[190:].to_numpy() - found[f"quantile_{share}"]]
    ]
    overall = backtest(data, horizon=10, windows=1, quantiles=[0.2, 0.9], quiet=True).overall.iloc[0]
    assert overall.quantile_loss == pytest.approx(2 * np.mean(losses))
    assert overall.scaled_quantile_loss == pytest.approx(overall.quantile_loss / data.y[:190].diff(7).abs().mean())
