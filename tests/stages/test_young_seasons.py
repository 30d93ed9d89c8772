"""Seasons of which a series has seen under two cycles."""

import numpy as np
import pytest

from arimaplus_ray.stages.seasons.young.bins import Histories
from arimaplus_ray.stages.seasons.young.hypotheses import _season_covariance, hypotheses_for
from arimaplus_ray.stages.seasons.young.posterior import average
from tests.helpers import component_sum, noise, panel, series

CYCLES = [("MS", 12), ("QS", 4), ("W-MON", 52), ("D", 7), ("h", 24), ("15min", 96)]


def gifts(period, length):
    """A flat cycle that ends in a peak of three times the level."""
    return np.resize(100 + 200 * np.exp(-(((np.arange(period) + 1) / period - 1) ** 2) * 100), length)


def seasonal_share(model):
    return model.arima_evaluate().seasonal_periods.map(lambda names: "NO_SEASONALITY" not in names).mean()


def test_one_hypothesis_gives_the_textbook_gaussian_process():
    hypotheses, t, values = hypotheses_for(12), np.arange(30), noise(17).cumsum()
    h = np.flatnonzero(hypotheses.seasonal)[2]  # the weakest and roughest season, on the middle kind of level
    season = 0.5 * _season_covariance(12, 1.0)[np.subtract.outer(t, t) % 12]
    covariance = season + 1e6 + 0.2 * np.minimum.outer(t, t) + 0.02 / 12 * np.outer(t, t) + 0.4 * np.eye(30)
    solved = np.linalg.solve(covariance[:17, :17], values - values[0])
    histories = Histories(np.append(values, np.zeros(7))[None], np.array([17]), np.array([0]))
    found = average(histories, hypotheses, np.zeros((1, 12)), np.eye(len(hypotheses.prior))[[h]])
    np.testing.assert_allclose(found.shapes[0], season[:12, :17] @ solved, atol=1e-6)
    forecast = found.lines[0, 0] + found.lines[0, 1] * np.arange(13) + found.shapes[0, t[17:] % 12]
    np.testing.assert_allclose(forecast, values[0] + covariance[17:, :17] @ solved, atol=1e-5)


@pytest.mark.parametrize(("freq", "period"), CYCLES)
@pytest.mark.parametrize("level", [0.01, 0.04])
def test_one_point_short_of_two_cycles_the_peak_is_forecast(fit, freq, period, level):
    length, truth = 2 * period - 1, gifts(period, 3 * period)
    model = fit(series(truth[:length] * (1 + level * noise(length)), freq), horizon=period)
    found, explained = model.forecast().forecast_value, model.explain_forecast()
    assert found[0] > 225
    assert found[period // 2] == pytest.approx(100, abs=20)
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)


def test_a_year_and_a_half_of_days_keeps_its_winter_and_its_weekends(fit):
    t = np.arange(900)
    truth = 100 * np.exp(0.4 * np.cos(t * 2 * np.pi / 365) + 0.3 * (t % 7 > 4))
    model = fit(series(truth[:550] * (1 + 0.03 * noise(550))), horizon=300)
    assert list(model.arima_evaluate().seasonal_periods[0]) == ["WEEKLY", "YEARLY"]
    assert np.abs(model.forecast().forecast_value / truth[550:850] - 1).mean() < 0.08


def test_a_series_that_goes_below_zero_gets_its_season_too(fit):
    truth = 10 * np.sin(np.arange(32) * np.pi / 6)
    model = fit(series(truth[:20] + 0.5 * noise(20), "MS"), horizon=12)
    assert np.abs(model.forecast().forecast_value - truth[20:]).mean() < 1.5
    assert not model.arima_evaluate().is_multiplicative[0]


@pytest.mark.parametrize(("freq", "period"), [("MS", 12), ("W-MON", 52), ("h", 24)])
@pytest.mark.parametrize("seed", range(3))
def test_one_cycle_that_ends_on_its_peak_is_no_trend(fit, freq, period, seed):
    values = gifts(period, period) * (1 + 0.04 * noise(period, seed=seed))
    assert fit(series(values, freq), horizon=period).forecast().forecast_value.sum() < 1.3 * values.sum()


def test_accuracy_improves_smoothly_with_history_and_intervals_keep_up(fit):
    truth = 100 * np.exp(np.tile(0.3 * noise(150, 12, seed=1), 4) + 0.06 * noise(150, 48))
    errors = []
    for length in (13, 16, 20, 23, 24, 30):
        found = fit(panel(truth[:, 36 - length : 36], "MS"), horizon=12).forecast(confidence_level=0.8)
        centre, lower, upper = (found.iloc[:, column].to_numpy().reshape(150, 12) for column in (2, 5, 6))
        errors.append(np.abs(centre - truth[:, 36:]).mean())
        assert 0.68 < ((lower < truth[:, 36:]) & (truth[:, 36:] < upper)).mean() < 0.95
    assert (np.diff(np.log(errors)) > -0.3).all()
    assert (np.diff(np.log(errors)) < 0.1).all()


@pytest.mark.parametrize(("freq", "length"), [("MS", 18), ("MS", 23), ("W-MON", 70), ("D", 12), ("h", 36)])
@pytest.mark.parametrize("shape", [lambda x: 100 + 5 * x, lambda x: 100 + x.cumsum(axis=1)])
def test_noise_and_walks_seldom_get_a_season(fit, freq, length, shape):
    assert seasonal_share(fit(panel(shape(noise(300, length)), freq), horizon=1, borrow="off")) < 0.07


@pytest.mark.parametrize("options", [{"preset": "paper"}, {"seasonalities": "NO_SEASONALITY"}])
def test_a_young_season_can_be_declined(fit, options):
    assert seasonal_share(fit(series(gifts(12, 23), "MS"), **options)) == 0


@pytest.mark.parametrize(("freq", "period"), [("MS", 12), ("W-MON", 52), ("h", 24)])
@pytest.mark.parametrize("cycle", [0, 1])
def test_a_spike_that_the_other_cycle_lacks_is_not_repeated(fit, freq, period, cycle):
    length = 2 * period - period // 6
    truth = 100 + 30 * np.sin(np.arange(length + period) * 2 * np.pi / period)
    values = truth[:length] + 2 * noise(length)
    values[cycle * period + period // 3] *= 6
    found = fit(series(values, freq), horizon=period).forecast().forecast_value
    assert np.abs(found / truth[length:] - 1).max() < 0.15


@pytest.mark.parametrize(("freq", "period"), [("MS", 12), ("W-MON", 52), ("D", 365)])
@pytest.mark.parametrize("stuck_at", [-50, 20, 300])
def test_a_plateau_that_was_seen_once_is_not_repeated(fit, freq, period, stuck_at):
    values = 100 + 3 * noise(period + 7 * period // 12)
    values[8 * period // 12 : 11 * period // 12] = stuck_at
    assert fit(series(values, freq), horizon=period // 2).forecast().forecast_value.between(70, 130).all()
