import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.arima.model import ARIMA

from tests.helpers import noise, panel, series, weekly


def test_the_listed_members_reproduce_the_forecast_in_statsmodels(fit):
    values = 100 + (0.3 + noise(60)).cumsum() + noise(60, seed=1)
    model = fit(series(values, "YS", "1960"), horizon=6)
    members, expected = model.arima_coefficients().members[0], 0
    for member in members:
        ar, ma, d = member["ar_coefficients"], member["ma_coefficients"], member["d"]
        to_scale, back = (np.log, np.exp) if "logarithms" in member["method"] else (np.asarray, np.asarray)
        reference = ARIMA(to_scale(values), order=(len(ar), d, len(ma)), trend=["c", "t", "n"][d])
        parameters = [*[member["intercept_or_drift"]][: d < 2], *ar, *ma, 1]
        expected += member["weight"] * back(reference.filter(parameters).forecast(6))
    np.testing.assert_allclose(model.forecast().forecast_value, expected, rtol=1e-5)
    assert model.arima_evaluate().forecast_from[0].count("ARIMA(") == len(members) >= 3
    searched = sum(member["weight"] for member in members if member["method"] == "search")
    assert model.arima_evaluate(True).weight.sum() == pytest.approx(searched)
    assert fit(series(values), non_seasonal_order=(0, 1, 1)).arima_evaluate().forecast_from[0] == "1.00 ARIMA(0,1,1)"


def test_a_forecast_does_not_depend_on_how_far_ahead_was_asked_for(fit):
    data = panel(50 + weekly(200) + noise(5, 200).cumsum(axis=1))
    pd.testing.assert_frame_equal(fit(data, horizon=3).forecast(), fit(data, horizon=300).forecast(3))


def test_seasons_that_grow_with_the_level_are_multiplied(fit):
    truth = np.linspace(50, 400, 120) * np.resize([0.6, 0.7, 1, 1.1, 1.2, 1.5, 1.6, 1.3, 0.9, 0.7, 0.6, 0.8], 120)
    model = fit(series(truth[:96] * (1 + 0.02 * noise(96)), "MS"), horizon=24)
    assert model.arima_evaluate().is_multiplicative[0]
    np.testing.assert_allclose(model.forecast().forecast_value, truth[96:], rtol=0.05)
    errors = model.forecast().standard_error
    assert errors[6] > 2 * errors[10]


def test_intermittent_demand_adds_up_by_default_and_has_a_median_of_zero(fit):
    rng = np.random.default_rng(0)
    demand = (rng.random((300, 150)) < 0.2) * rng.integers(1, 12, (300, 150))
    mean, median = (fit(panel(demand), horizon=28, point_forecast=kind) for kind in ("mean", "median"))
    assert mean.forecast().forecast_value.mean() == pytest.approx(1.2, rel=0.05)
    assert (median.forecast().forecast_value == 0).mean() > 0.99
    assert mean.arima_evaluate().is_intermittent.all()
    upper = [model.forecast().prediction_interval_upper_bound for model in (mean, median)]
    np.testing.assert_allclose(*upper)


def test_the_median_of_skewed_noise_lies_below_its_mean(fit):
    data = panel(10 + np.random.default_rng(0).exponential(5, (50, 400)))
    levels = [
        fit(data, point_forecast=kind, clean_spikes_and_dips=False).forecast(5).forecast_value.mean()
        for kind in ("mean", "median")
    ]
    assert levels == pytest.approx([15, 10 + 5 * np.log(2)], abs=0.3)


def test_a_history_that_was_never_negative_stays_so_unless_that_is_switched_off(fit):
    data = series(np.linspace(60, 4, 50) + noise(50))
    assert fit(data).forecast().prediction_interval_lower_bound.min() == 0
    assert fit(data, non_negative=False).forecast().forecast_value.min() < -100
    assert fit(data.assign(y=data.y - 10)).forecast().forecast_value.min() < -100


@pytest.mark.parametrize("length", [36, 300])
@pytest.mark.parametrize("kind", ["noise", "walk", "seasonal drift"])
def test_intervals_keep_their_promise_on_simulated_series(fit, kind, length):
    rows = noise(500, length + 12, seed=length)
    if kind != "noise":
        rows = (
            rows.cumsum(axis=1)
            if kind == "walk"
            else rows + (0.1 + 0.3 * rows[::-1]).cumsum(axis=1) + weekly(length + 12)
        )
    model, actual = fit(panel(rows[:, :length]), horizon=12), rows[:, length:].ravel()
    for level, low, high in ((0.8, 0.76, 0.92), (0.95, 0.93, 0.995)):
        forecast = model.forecast(confidence_level=level)
        covered = (forecast.prediction_interval_lower_bound <= actual) & (
            actual <= forecast.prediction_interval_upper_bound
        )
        assert low <= covered.mean() <= high


@pytest.mark.parametrize(("freq", "period", "length"), [("MS", 12, 5), ("MS", 12, 14), ("QS", 4, 2), ("W", 52, 12)])
def test_a_lockdown_neither_hides_the_year_nor_returns_with_it(fit, freq, period, length):
    t = np.arange(7 * period)
    truth = 1000 + 200 * np.sin(2 * np.pi * t / period + 1)
    values = (truth + 20 * noise(30, len(t))) * np.where((t > 2.2 * period) & (t <= 2.2 * period + length), 0.5, 1)
    forecast = fit(panel(values[:, :-period], freq), horizon=period).forecast()
    assert np.abs(forecast.forecast_value - np.tile(truth[-period:], 30)).mean() < 25


@pytest.mark.parametrize("walk", [False, True])
def test_noise_and_random_walks_seldom_have_an_episode(fit, walk):
    values = noise(300, 72).cumsum(axis=1) if walk else noise(300, 72)
    assert fit(panel(100 + values, "MS")).info["counts"].get("series_with_spikes", 0) <= 15
