"""What holds for any series: seeded, random mixtures of everything that the stages handle."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import assert_same_answers, both_presets, component_sum, noise, series, weekly


def messy(count, seed):
    rng, frames = np.random.default_rng(seed), []
    for number in range(count):
        freq, length = rng.choice(["h", "D", "D", "W", "MS", "QE", "YS"]), int(rng.choice([3, 5, 14, 40, 150, 800]))
        length = min(length, 150) if freq in ("QE", "YS") else length
        t, x = np.arange(length), rng.normal(size=length)
        y = (
            60
            + rng.choice([0, 1, 3]) * rng.normal(size=length)
            + rng.choice([0, 0.5]) * rng.normal(size=length).cumsum()
        )
        y += rng.choice([0, 1]) * weekly(length) + rng.choice([0, 8]) * np.sin(t * np.pi / 6) + 2 * x
        y += rng.choice([0, 20]) * (t > length * rng.random()) + rng.choice([0, 30]) * (rng.random(length) < 0.01)
        frame = series(y if rng.random() < 0.85 else rng.poisson(0.4, length), freq, id=f"m{number:03d}", x=x)
        frame["y"] += 25 * ((frame.ts.dt.month == 12) & (frame.ts.dt.day == 25))
        frames.append(frame[(rng.random(length) > rng.choice([0, 0.1])) | (t < 3)])
    return pd.concat(frames, ignore_index=True)


@both_presets
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"holiday_region": "US", "trend_smoothing_window_size": 5},
        {"forecast_limit_lower_bound": 0, "holiday_region": "US"},
        {"forecast_limit_lower_bound": -50, "forecast_limit_upper_bound": 200, "feature_cols": ["x"]},
        {"forecast_limit_upper_bound": 75, "feature_cols": ["x"], "point_forecast": "median"},
    ],
)
def test_components_add_up_and_bounds_are_ordered_within_the_limits(fit, preset, options):
    data = messy(60, len(options))
    future = None
    if "feature_cols" in options:
        future = (
            fit(data, horizon=30, preset=preset).forecast().rename(columns={"forecast_timestamp": "ts"}).assign(x=1.5)
        )
    model = fit(data, horizon=30, preset=preset, **options)
    explained, forecast = model.explain_forecast(data=future), model.forecast(data=future)
    assert model.info["counts"]["series_failed"] == 0
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data, atol=1e-7, rtol=1e-9)
    irregular = explained[["spikes_and_dips", "step_changes", "residual"]].sum(axis=1)
    np.testing.assert_allclose(
        explained.time_series_adjusted_data + irregular, explained.time_series_data, atol=1e-7, rtol=1e-9
    )
    observed = explained.merge(data, left_on=["id", "time_series_timestamp"], right_on=["id", "ts"])
    assert len(observed) == len(data)
    np.testing.assert_array_equal(observed.time_series_data, observed.y)
    np.testing.assert_array_equal(
        explained.time_series_data[explained.time_series_type == "forecast"], forecast.forecast_value
    )
    low, high = options.get("forecast_limit_lower_bound", -1e300), options.get("forecast_limit_upper_bound", 1e300)
    chain = forecast[["prediction_interval_lower_bound", "forecast_value", "prediction_interval_upper_bound"]]
    assert (np.diff(np.c_[np.full(len(chain), low), chain, np.full(len(chain), high)]) >= 0).all()
    np.testing.assert_allclose(model.component_shares().drop(columns="id").sum(axis=1), 1)


@both_presets
@pytest.mark.parametrize("unit", [1e-9, 3.7, 1e18])
def test_a_change_of_units_only_rescales_the_result(fit, preset, unit):
    data = messy(40, 7)
    plain, scaled = (
        fit(data.assign(y=data.y * factor), holiday_region="US", horizon=12, preset=preset).forecast()
        for factor in (1, unit)
    )
    for column in ("forecast_value", "standard_error"):
        np.testing.assert_allclose(scaled[column] / unit, plain[column], rtol=1e-4, atol=1e-4)


@both_presets
def test_results_depend_on_neither_row_order_nor_neighbours_nor_buckets(fit, preset, monkeypatch):
    data = messy(40, 8)
    data = pd.concat([data, data[::7].assign(y=lambda rows: rows.y + 0.1), data[::21].assign(y=0.3)])
    options = {"holiday_region": "US", "horizon": 9, "preset": preset}
    model = fit(data, **options)
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 500)
    shuffled = fit(data.sample(frac=1, random_state=1), **options)
    assert shuffled.info["shards"] > 5 * model.info["shards"]
    assert_same_answers(model, shuffled)
    options["borrow"] = "off"
    model = fit(data, **options)
    for name in ("m003", "m017", "m031"):
        pd.testing.assert_frame_equal(
            fit(data[data.id == name], **options).forecast(), model.forecast(series={"id": name}), check_exact=True
        )


@both_presets
def test_a_floor_of_zero_keeps_zero_sales_and_does_not_bias_the_forecast(fit, preset):
    sales = np.random.default_rng(0).poisson(1.2, 500)
    model = fit(series(sales), forecast_limit_lower_bound=0, horizon=30, preset=preset)
    assert model.info["counts"]["points_filled"] == 0
    assert model.forecast().forecast_value.mean() == pytest.approx(sales.mean(), rel=0.1)
    assert model.forecast().prediction_interval_lower_bound.min() == 0


def test_two_limits_equal_a_fit_on_the_logit_mapped_back(fit):
    logit = -2 + 0.04 * np.arange(100) + 0.1 * noise(100)
    limited = fit(
        series(10 + 80 / (1 + np.exp(-logit))),
        forecast_limit_lower_bound=10,
        forecast_limit_upper_bound=90,
        preset="paper",
    )
    plain = fit(series(logit), preset="paper").forecast()
    for column in ("forecast_value", "prediction_interval_lower_bound", "prediction_interval_upper_bound"):
        np.testing.assert_allclose(limited.forecast()[column], 10 + 80 / (1 + np.exp(-plain[column])), rtol=1e-6)
