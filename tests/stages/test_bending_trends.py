"""Series that decay, compound or level off, each as many noisy copies of a planted truth."""

import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.holtwinters import Holt

from arimaplus_ray.stages.trend.arima import CANDIDATE, predict
from arimaplus_ray.stages.trend.likelihood import workspace
from arimaplus_ray.stages.trend.smoothing import fit_damped_trend
from tests.helpers import noise, panel, series, weekly

COPIES = 20


def ratios_to_truth(fit, truth, horizon, freq, spread=0.03):
    values = truth * (1 + spread * noise(COPIES, truth.size))
    model = fit(panel(values[:, :-horizon], freq), horizon=horizon, borrow="off")
    return model.forecast().forecast_value.to_numpy().reshape(COPIES, horizon) / truth[-horizon:]


@pytest.mark.parametrize(
    ("rate", "length", "freq"), [(0.9, 36, "MS"), (1.08, 48, "MS"), (0.96, 80, "W"), (1.05, 60, "W"), (1.1, 36, "QS")]
)
def test_steady_decay_and_growth_go_on_in_proportion(fit, rate, length, freq):
    ratios = ratios_to_truth(fit, 900 * rate ** np.arange(length), 12, freq)
    assert np.quantile(np.abs(ratios[:, -1] - 1), 0.9) < 0.1
    np.testing.assert_allclose(ratios, 1, atol=0.25)


@pytest.mark.parametrize("fade", [8, 12])
def test_a_launch_that_has_settled_neither_climbs_again_nor_vanishes(fit, fade):
    truth = (300 + 5000 * np.exp(-np.arange(120) / fade)) * (1 + weekly(120) / 30)
    last_weeks = ratios_to_truth(fit, truth, 60, "D", 0.05)[:, -14:].mean(axis=1)
    assert np.median(last_weeks) == pytest.approx(1, abs=0.15)
    np.testing.assert_allclose(last_weeks, 1, atol=0.45)


def test_a_share_that_levels_off_stays_near_its_ceiling(fit):
    ratios = ratios_to_truth(fit, 100 / (1 + np.exp(-(np.arange(130) - 50) / 14)), 40, "W", 0.008)
    assert np.median(ratios[:, -1]) == pytest.approx(1, abs=0.05)


def test_a_straight_line_is_not_bent(fit):
    np.testing.assert_allclose(ratios_to_truth(fit, 100.0 + 10 * np.arange(72), 24, "MS", 0.01), 1, atol=0.05)


def test_growth_stops_compounding_once_it_has_tripled(fit):
    values = 100 * 1.08 ** np.arange(40) * (1 + 0.02 * noise(40))
    forecast = fit(series(values, "W"), horizon=2000).forecast().forecast_value.to_numpy()
    assert forecast[12] / forecast[0] == pytest.approx(1.08**12, rel=0.05)
    np.testing.assert_allclose(np.diff(forecast[30:]), 3 * np.ptp(values) / 40, rtol=0.05)


def test_a_member_in_logarithms_is_listed_so_that_statsmodels_reproduces_it(fit):
    values = 9000 * 0.9 ** np.arange(30) * (1 + 0.02 * noise(30))
    model = fit(series(values, "YS", "1980"), horizon=6)
    member = max(model.arima_coefficients().members[0], key=lambda member: member["weight"])
    assert member["method"] == "smoothing of logarithms"
    reference = ARIMA(np.log(values), order=(0, 1, 1), trend="t")
    logs = reference.filter([member["intercept_or_drift"], *member["ma_coefficients"], 1]).forecast(6)
    np.testing.assert_allclose(model.forecast().forecast_value, np.exp(logs), rtol=0.01)


@pytest.mark.parametrize("wander", [0.02, 0.2, 2.0])
def test_the_damped_trend_as_an_arima_model_equals_holt_s_recursion(wander):
    values = (wander * noise(400, seed=1)).cumsum().cumsum() / 10 + noise(400)
    model, path = np.zeros(1, CANDIDATE).view(np.recarray)[0], np.empty(410)
    fit_damped_trend(np.diff(values), workspace(), model)
    predict(values, model, workspace(), path)
    phi, (first, second) = model.ar[0], model.ma[:2]
    alpha = 1 - second / phi
    beta = (first + 1 + phi - alpha) / (alpha * phi)
    reference = Holt(values, damped_trend=True, initialization_method="known", initial_level=0, initial_trend=0)
    expected = reference.fit(alpha, beta, damping_trend=phi, optimized=False).forecast(10)
    np.testing.assert_allclose(path[400:], expected, atol=1e-4)


@pytest.mark.parametrize("length", [6, 9, 15])
def test_a_few_falling_points_have_a_modest_upper_bound(fit, length):
    values = 994 * 0.41 ** np.arange(length) * (1 + 0.05 * noise(COPIES, length))
    assert fit(panel(values, "15min"), horizon=96).forecast().prediction_interval_upper_bound.max() < 3000
