"""Each step's distribution: how it follows the phase and the skew, and the quantiles that report it."""

import io

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import Model, OptionError, batch_predict
from tests.helpers import REPOSITORY, both_presets, noise, panel, run_command, series, shops, weekly

SHARES = [0.001, 0.025, 0.1, 0.3, 0.49, 0.5, 0.51, 0.7, 0.9, 0.975, 0.999]
BOUNDS = ["prediction_interval_lower_bound", "prediction_interval_upper_bound"]


def assert_coherent(model, **arguments):
    found = model.forecast(quantiles=SHARES, **arguments)
    quantiles = found.filter(like="quantile_")
    assert list(quantiles) == [f"quantile_{share}" for share in SHARES]
    assert (np.diff(quantiles) >= 0).all()
    for level, pair in ((0.95, (0.025, 0.975)), (0.8, (0.1, 0.9)), (0.4, (0.3, 0.7))):
        bounds = model.forecast(confidence_level=level, **arguments)[BOUNDS]
        np.testing.assert_allclose(quantiles[[f"quantile_{share}" for share in pair]], bounds, atol=1e-9)
    return found


def mixed_bag():
    random = np.random.default_rng(0)
    kinds = [np.exp(noise(200)), 90 - np.exp(noise(200)), 30 + weekly(200) + noise(200), np.full(200, 4.0)]
    return panel([*kinds, random.poisson(0.3, 200), 6 * random.poisson(1.2, 200)])


@both_presets
@pytest.mark.parametrize("point_forecast", ["mean", "median"])
@pytest.mark.parametrize("limits", [(None, None), (0, 90), (-1, 100)])
def test_quantiles_never_cross_agree_with_the_intervals_and_respect_limits(fit, preset, point_forecast, limits):
    options = dict(zip(("forecast_limit_lower_bound", "forecast_limit_upper_bound"), limits, strict=True))
    found = assert_coherent(fit(mixed_bag(), horizon=20, preset=preset, point_forecast=point_forecast, **options))
    if limits[1]:
        assert found["quantile_0.001"].min() >= limits[0]
        assert found["quantile_0.999"].max() <= limits[1]
    if point_forecast == "median":
        np.testing.assert_array_equal(found["quantile_0.5"], found.forecast_value)


def test_totals_have_quantiles(fit):
    assert assert_coherent(fit(mixed_bag(), horizon=5, hierarchy_cols=["id"])).id.isna().sum() == 5


@pytest.mark.parametrize("name", ["sales", "monthly"])
def test_a_model_of_the_first_format_has_the_quantiles_of_its_intervals(name):
    model = Model.load(REPOSITORY / "tests" / "stored_models" / "format-1" / name)
    found = assert_coherent(model)
    np.testing.assert_array_equal(found["quantile_0.5"], found.forecast_value)


@pytest.mark.parametrize("freq", ["D", "W"])
@pytest.mark.parametrize("sign", [1, -1])
def test_skewed_noise_leaves_the_right_share_on_each_side(fit, freq, sign):
    values = 100 + sign * 5 * np.random.default_rng(0).gamma(2, size=(100, 320))
    found = fit(panel(values[:, :300], freq), horizon=20).forecast(quantiles=[0.1, 0.5, 0.9]).filter(like="quantile")
    below = (values[:, 300:].reshape(-1, 1) < found).mean()
    np.testing.assert_allclose(below, [0.1, 0.5, 0.9], atol=0.055)
    sides = np.diff(found).mean(axis=0)[::sign]
    assert sides[1] > 1.3 * sides[0]


@pytest.mark.parametrize(
    ("freq", "length", "is_busy"),
    [
        ("h", 24 * 56, lambda t: (t.hour >= 8) & (t.hour < 18) & (t.day_of_week < 5)),
        ("15min", 96 * 20, lambda t: t.hour >= 18),
        ("D", 900, lambda t: t.day_of_week >= 5),
    ],
)
def test_busy_times_are_noisier_in_forecasts_in_the_history_and_in_monitoring(fit, freq, length, is_busy):
    busy = np.asarray(is_busy(pd.date_range("2020-01-06", periods=length + 500, freq=freq)))
    data = series(np.random.default_rng(0).poisson(np.where(busy, 400, 2)), freq)
    model = fit(data[:length], horizon=200)
    widths, soon = np.ptp(model.forecast()[BOUNDS].to_numpy(), axis=1), busy[length : length + 200]
    assert 0.8 < np.median(widths[soon]) / (2 * 1.96 * 20) < 1.6
    assert np.median(widths[~soon]) < 15
    assert model.detect_anomalies(anomaly_prob_threshold=0.99).is_anomaly[busy[:length]].mean() < 0.04
    assert model.detect_anomalies(data[length:], 0.99, sequential=True).is_anomaly[busy[length:]].mean() < 0.05


def test_quantiles_of_rare_sales_are_whole_packs(fit):
    found = fit(series(6 * np.random.default_rng(0).poisson(0.4, 400)), horizon=7).forecast(quantiles=[0.5, 0.85, 0.99])
    assert [set(found[name]) for name in found.columns[-3:]] in ([{0}, {6}, {12}], [{0}, {6}, {18}])


def test_the_command_line_and_batch_inference_give_the_same_columns(fit, tmp_path):
    model = fit(shops(2), horizon=3)
    expected = model.forecast(quantiles=[0.9, 0.1]).iloc[:, -2:]
    printed = run_command("forecast", model.uri, "--quantiles", "0.9,0.1").stdout
    batch_predict(model.uri, "forecast", tmp_path / "out", engine="local", quantiles=[0.9, 0.1])
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed)).iloc[:, -2:], expected)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out").iloc[:, -2:], expected)


@pytest.mark.parametrize(
    ("given", "names"),
    [(0.5, ["0.5"]), (np.arange(0.1, 0.35, 0.1), ["0.1", "0.2", "0.3"]), ([1e-5, 1e-5], ["0.00001"]), ([], [])],
)
def test_columns_are_named_as_a_person_would_write_them(fit, given, names):
    assert list(fit(shops(1)).forecast(1, quantiles=given).filter(like="quantile")) == [f"quantile_{n}" for n in names]


@pytest.mark.parametrize("given", [[0], [1], [90], [np.nan], "0.5", [None], [True], np.linspace(0.1, 0.9, 201)])
def test_impossible_quantiles_are_refused(fit, given):
    with pytest.raises(OptionError, match="quantiles"):
        fit(shops(1)).forecast(quantiles=given)


def test_a_total_leans_as_its_only_child_does_and_less_than_many(fit):
    def quantiles(count):
        model = fit(panel(10 * np.exp(noise(count, 700))), hierarchy_cols=["id"], horizon=7)
        found = model.forecast(quantiles=[0.1, 0.5, 0.9])
        return (rows.filter(like="quantile").to_numpy() for rows in (found[found.id.notna()], found[found.id.isna()]))

    np.testing.assert_allclose(*quantiles(1), rtol=1e-4)
    child, total = (np.diff(rows).mean(axis=0) for rows in quantiles(30))
    assert 1 < total[1] / total[0] < 0.6 * child[1] / child[0]


def test_a_sure_payment_has_the_interval_of_its_sizes(fit):
    found = fit(series((np.arange(1100) % 14 == 4) * (1000 + 30 * noise(1100))), horizon=14).forecast(14, 0.8)
    np.testing.assert_allclose(found[BOUNDS].max(), [960, 1040], rtol=0.04)
