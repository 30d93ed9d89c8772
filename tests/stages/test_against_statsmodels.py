import warnings

import numpy as np
import pytest
from scipy import signal, stats
from statsmodels.api import OLS
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.seasonal import STL
from statsmodels.tsa.stattools import kpss

from arimaplus_ray.kernels.numerics import f_to_z, quantile
from arimaplus_ray.stages.events.steps import chow_statistic
from arimaplus_ray.stages.seasons.stl import stl
from arimaplus_ray.stages.trend.kpss import kpss_statistic
from tests.helpers import noise, panel, series

TREND_ONLY = {
    "preset": "paper",
    "seasonalities": "NO_SEASONALITY",
    "clean_spikes_and_dips": False,
    "adjust_step_changes": False,
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")


def simulate(ar, ma, d, n, seed=1, drift=0.0):
    values = signal.lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], noise(n + 100, seed=seed))[100:] + drift
    for _ in range(d):
        values = values.cumsum()
    return 20 + 3 * values


@pytest.mark.parametrize(
    ("n", "period", "window", "degree"),
    [(24, 12, 7, 0), (100, 7, 9, 0), (103, 4, 21, 1), (500, 24, 11, 1), (400, 7, 31, 0), (75, 12, 15, 1)],
)
def test_stl_equals_statsmodels_to_1e_minus_8(n, period, window, degree):
    values = np.sin(np.arange(n) * 2 * np.pi / period) * np.linspace(2, 4, n) + noise(n).cumsum()
    plain = STL(values, period, seasonal=window).config
    jumps = {f"{name}_jump": -(-plain[name] // 10) for name in ("seasonal", "trend", "low_pass")}
    expected = STL(values, period, seasonal=window, seasonal_deg=degree, **jumps).fit(inner_iter=2, outer_iter=0)
    np.testing.assert_allclose(stl(values, period, window, degree, np.zeros(n)), expected.seasonal, atol=1e-8)


@pytest.mark.parametrize("lags", [0, 2, 7])
@pytest.mark.parametrize("d", [0, 1])
def test_kpss_equals_statsmodels_to_1e_minus_10(d, lags):
    values = simulate([0.4], [], d, 150)
    with warnings.catch_warnings(action="ignore"):
        expected = kpss(values, "c", nlags=lags)[0]
    assert kpss_statistic(values, lags) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("ar", "d", "ma", "drift"),
    [
        ([], 0, [], 0),
        ([0.7], 0, [], 0),
        ([], 1, [-0.6], 0.3),
        ([0.5], 1, [0.4], 0),
        ([0.5, -0.3], 0, [0.4, 0.3], 0),
        ([], 2, [-0.5, 0.2], 0),
        ([0.4, -0.3, 0.3], 1, [0.5], 0.5),
        ([0.3], 0, [0.5, 0.2, -0.3, 0.3], 0),
        ([0.995], 0, [], 0),
        ([], 1, [-0.98], 0),
        ([0.98], 0, [-0.9], 0),
    ],
)
def test_likelihood_forecasts_and_standard_errors_equal_statsmodels(fit, ar, d, ma, drift):
    """At our estimates: the log-likelihood to 1e-6, and forecasts, errors and one-step predictions to 1e-5."""
    values, order = simulate(ar, ma, d, 250, drift=drift), (len(ar), d, len(ma))
    model = fit(series(values), non_seasonal_order=order, include_drift=bool(drift), horizon=20, **TREND_ONLY)
    found, weights = model.arima_evaluate().iloc[0], model.arima_coefficients().iloc[0]
    constant = [weights.intercept_or_drift] if d == 0 or drift else []
    ours = [*constant, *weights.ar_coefficients, *weights.ma_coefficients, found.variance]

    differenced = ARIMA(np.diff(values, d), order=(len(ar), 0, len(ma)), trend="c" if constant else "n")
    assert found.log_likelihood == pytest.approx(differenced.loglike(ours), abs=1e-6)
    assert found.log_likelihood > differenced.fit().llf - 0.01
    assert pytest.approx(-2 * found.log_likelihood + 2 * len(ours)) == found.AIC

    reference = ARIMA(values, order=order, trend="t" if drift else "c" if d == 0 else "n").filter(ours)
    expected, forecast = reference.get_forecast(20), model.forecast(confidence_level=0.8)
    np.testing.assert_allclose(forecast.forecast_value, expected.predicted_mean, rtol=1e-5)
    np.testing.assert_allclose(forecast.standard_error, expected.se_mean, rtol=1e-5)
    np.testing.assert_allclose(forecast.prediction_interval_upper_bound, expected.conf_int(alpha=0.2)[:, 1], rtol=1e-5)
    np.testing.assert_allclose(
        model.explain_forecast().trend[30:250], reference.fittedvalues[30:], rtol=1e-5, atol=1e-5
    )


@pytest.mark.parametrize(("max_order", "count"), [(1, 3), (2, 6), (5, 21)])
def test_search_tries_every_order_with_and_without_drift_and_stays_inside_the_unit_circle(fit, max_order, count):
    model = fit(series(simulate([0.6], [-0.3], 1, 300, drift=0.6)), auto_arima_max_order=max_order, **TREND_ONLY)
    candidates, best = model.arima_evaluate(show_all_candidate_models=True), model.arima_coefficients().iloc[0]
    assert len(candidates.drop_duplicates(["non_seasonal_p", "non_seasonal_q", "has_drift"])) == 2 * count
    assert candidates.AIC.is_monotonic_increasing
    assert candidates.has_drift[0]
    for polynomial in (np.r_[1, -np.array(best.ar_coefficients)], np.r_[1, best.ma_coefficients]):
        assert (np.abs(np.roots(polynomial)) < 1).all()


@pytest.mark.parametrize("d", [0, 1, 2])
def test_repeated_kpss_finds_the_order_of_differencing(fit, d):
    found = fit(panel([simulate([], [], d, 400, seed) for seed in range(100)]), **TREND_ONLY).arima_evaluate()
    assert (found.non_seasonal_d == d).mean() >= 0.88  # each test is wrong 5% of the time by design


def test_overdifferenced_noise_ends_at_the_invertibility_bound(fit):
    ma = fit(series(noise(300)), non_seasonal_order=(0, 1, 1), **TREND_ONLY).arima_coefficients().ma_coefficients[0]
    assert -1 < ma[0] < -0.95


@pytest.mark.parametrize(
    ("options", "window"),
    [
        ({"max_time_series_length": 50}, 50),
        ({"time_series_length_fraction": 0.25}, 75),
        ({"time_series_length_fraction": 0.01}, 20),
    ],
)
def test_trend_window_options_equal_a_fit_on_the_last_points(fit, options, window):
    data = series(simulate([0.5], [], 1, 300))
    expected = fit(data.tail(window), **TREND_ONLY).forecast(10)
    np.testing.assert_array_equal(
        fit(data, **options, **TREND_ONLY).forecast(10).forecast_value, expected.forecast_value
    )


def test_chow_statistic_equals_the_f_test_of_nested_regressions():
    values = noise(80) + np.where(np.arange(80) < 40, 0.0, 1.0)
    t = np.r_[5:38, 42:80]
    after = t >= 42
    wide = OLS(values[t], np.c_[np.ones(len(t)), t, after, t * after]).fit()
    expected = wide.compare_f_test(OLS(values[t], np.c_[np.ones(len(t)), t]).fit())[0]
    assert chow_statistic(values, 5, 38, 42, 80) == pytest.approx(expected)


@pytest.mark.parametrize("freedom", [(3, 12), (6, 100), (11, 11), (51, 48)])
def test_f_scores_match_the_exact_tail(freedom):
    assert f_to_z(stats.f.isf(0.02, *freedom), *map(float, freedom)) == pytest.approx(stats.norm.isf(0.02), abs=0.03)


def test_quantile_equals_sorting_with_ties_and_nan():
    rng = np.random.default_rng(3)
    for size in range(1, 60):
        values = rng.integers(-4, 5, size).astype(float)
        ordered, share = np.sort(values), rng.random()
        assert quantile(np.r_[np.nan, values], share, False) == ordered[int(share * (size - 1) + 0.5)]


@pytest.mark.parametrize("kind", ["normal", "ties", "mostly zero", "heavy tails", "infinite", "huge", "constant"])
def test_quantile_of_many_values_equals_sorting(kind):
    rng = np.random.default_rng(4)
    for size in rng.integers(30, 5000, 40):
        values, rare = rng.normal(size=size), rng.random(size) < 0.05
        values = {
            "normal": values,
            "ties": values.round(),
            "mostly zero": values * rare,
            "heavy tails": values / rng.normal(size=size) ** 3,
            "infinite": np.where(rare, values * np.inf, values),
            "huge": values * 1e307,
            "constant": np.full(size, 0.1),
        }[kind]
        values[rng.random(size) < 0.1] = np.nan
        for share, absolute in ((0.0, False), (0.5, False), (0.8, True), (1.0, True), (rng.random(), False)):
            ordered = np.sort((np.abs(values) if absolute else values)[~np.isnan(values)])
            assert quantile(values, share, absolute) == ordered[int(share * (len(ordered) - 1) + 0.5)]
