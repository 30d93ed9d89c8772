"""A series that is a running total is forecast through its increments, and never runs backwards."""

import numpy as np
import pytest

from arimaplus_ray import update
from tests.helpers import assert_same_answers, component_sum, noise, panel

WEEK = 168


def meters(count=4, days=37):
    """Return the readings of solar meters, which rest at night."""
    daylight = np.maximum(np.sin(2 * np.pi * (np.arange(24 * days) - 6) / 24) - 0.2, 0)
    weather = np.repeat(np.random.default_rng(0).gamma(2, 2, (count, days)), 24, axis=1)
    return 28_000 + np.cumsum(daylight * weather, axis=1)


def by_series(values):
    return values.to_numpy().reshape(-1, WEEK)


@pytest.mark.parametrize("missing", [[], [-2, -1], range(300, 340), range(1, 700, 2)])
@pytest.mark.parametrize("point_forecast", ["mean", "median"])
def test_a_meter_s_forecast_bounds_and_paths_never_fall(fit, missing, point_forecast):
    past = meters()[:, :-WEEK]
    past[:, list(missing)] = np.nan
    model = fit(panel(past, "h"), horizon=WEEK, point_forecast=point_forecast, data_frequency="HOURLY")
    forecast, last = model.forecast(quantiles=0.001), np.nanmax(past, axis=1, keepdims=True)
    for name in ("forecast_value", "prediction_interval_lower_bound", "prediction_interval_upper_bound"):
        assert (np.diff(by_series(forecast[name]), prepend=last) >= -1e-4).all()  # spreads are 32-bit floats
    assert (by_series(forecast["quantile_0.001"]) >= last).all()
    assert (model.sample_paths(20).groupby(["id", "path"]).value.diff().dropna() >= 0).all()
    explained = model.explain_forecast()
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)


def test_a_meter_rests_at_night(fit):
    readings = meters(60)
    model = fit(panel(readings[:, :-WEEK], "h"), horizon=WEEK)
    values = by_series(model.forecast().forecast_value)
    at_night = (np.diff(readings[0, -WEEK:]) == 0).nonzero()[0]
    assert np.diff(values)[:, at_night].mean() < 0.03 * np.diff(values).mean()
    assert (values[:, -1] - readings[:, -WEEK - 1]).mean() == pytest.approx(7 * 4 * 5.4, rel=0.15)
    assert "increments" in model.arima_evaluate().forecast_from[0]


def test_a_meter_s_intervals_hold_their_share(fit):
    load = (10 + 4 * np.sin(2 * np.pi * np.arange(900) / 24)) * np.random.default_rng(0).gamma(9, 1 / 9, (80, 900))
    readings = load.cumsum(axis=1)
    forecast = fit(panel(readings[:, :-WEEK], "h"), horizon=WEEK).forecast(confidence_level=0.8)
    lower, upper = (by_series(forecast[f"prediction_interval_{side}_bound"]) for side in ("lower", "upper"))
    assert 0.75 < ((lower <= readings[:, -WEEK:]) & (readings[:, -WEEK:] <= upper))[:, :24].mean() < 0.92


def test_meters_among_other_series_add_up_and_update_like_any(fit):
    rows = panel([*meters(2, 10), 50 + noise(240)], "h")
    model = fit(rows, horizon=24, hierarchy_cols=["id"])
    assert ["increments" in text for text in model.arima_evaluate().forecast_from] == [True, True, False, False]
    leaves, total = model.forecast(by="id"), model.forecast(by=[])
    np.testing.assert_allclose(leaves.groupby("forecast_timestamp").forecast_value.sum(), total.forecast_value)
    of_meters = fit(rows[rows.id < "s0002"], horizon=24, hierarchy_cols=["id"]).sample_paths(20, by=[])
    assert (of_meters.groupby("path").value.diff().dropna() >= 0).all()
    is_old = rows.ts < rows.ts[230]
    assert_same_answers(update(fit(rows[is_old], horizon=24).uri, rows[~is_old], quiet=True), fit(rows, horizon=24))
