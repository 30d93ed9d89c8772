"""Series that have broken other forecasters, each with its right answer."""

import numpy as np
import pytest

from tests.helpers import both_presets, noise, series, weekly


def forecast(model):
    return model.forecast(7).forecast_value.to_numpy()


@both_presets
@pytest.mark.parametrize("length", [3, 30, 800])
@pytest.mark.parametrize("value", [0.0, 0.1, -7.0, 1e-9, 1e18])
def test_a_constant_is_forecast_exactly_and_has_no_anomalies(fit, preset, value, length):
    model = fit(series([value] * length), preset=preset, holiday_region="US")
    assert (forecast(model) == value).all()
    assert (model.forecast().standard_error == 0).all()
    assert not model.detect_anomalies().is_anomaly.any()
    new = series([value] * (length + 1) + [value * 1.01 + 1e-12])[-2:]
    assert model.detect_anomalies(new).is_anomaly.tolist() == [False, True]


@both_presets
@pytest.mark.parametrize("length", [3, 6, 50, 800])
@pytest.mark.parametrize("slope", [0.1, -2.0, 1e-9, 1e15])
def test_an_exact_line_is_continued(fit, preset, slope, length):
    line = slope * (np.arange(length + 7) - 1000.0)
    model = fit(series(line[:length]), preset=preset)
    np.testing.assert_allclose(forecast(model), line[length:], rtol=1e-9)
    assert not model.detect_anomalies().is_anomaly.any()


@both_presets
def test_an_exact_pattern_is_repeated_without_anomalies(fit, preset):
    model = fit(series(20 + weekly(70)), preset=preset)
    np.testing.assert_allclose(forecast(model), 20 + weekly(7), atol=1e-8)
    assert not model.detect_anomalies().is_anomaly.any()


@both_presets
@pytest.mark.parametrize("at", [0, 50, 99])
def test_zeros_with_one_sale_forecast_next_to_nothing(fit, preset, at):
    assert np.abs(forecast(fit(series(5.0 * (np.arange(100) == at)), preset=preset))).max() < 0.6


@both_presets
@pytest.mark.parametrize("since", [5, 12, 40])
@pytest.mark.parametrize("spread", [0, 2])
def test_a_long_run_of_zeros_and_then_a_jump_forecasts_the_new_level(fit, preset, since, spread):
    values = np.r_[np.zeros(200), 100 + spread * noise(since)]
    np.testing.assert_allclose(forecast(fit(series(values), preset=preset)), 100, atol=6)


@both_presets
def test_infinities_are_missing_values_and_are_counted(fit, preset):
    values = 10 + 0.1 * noise(50)
    values[[5, 49]] = np.inf, -np.inf
    model = fit(series(values), preset=preset)
    np.testing.assert_allclose(forecast(model), 10, atol=0.2)
    assert model.info["counts"]["values_infinite"] == 2


@both_presets
@pytest.mark.parametrize("length", [3, 5, 12, 13])
def test_up_to_one_season_gets_a_level_forecast_and_a_note(fit, preset, length):
    values = 100 + np.resize([4, -3, 2, -5, 6, -1, 0, 3, -4, 5, -2, 1], length)
    model = fit(series(values, "MS"), preset=preset)
    np.testing.assert_allclose(forecast(model), 100, atol=7)
    assert model.arima_evaluate().seasonal_periods[0] == ["NO_SEASONALITY"]
    assert model.info["counts"]["series_too_short_for_seasonality"] == 1
    assert (model.forecast().standard_error > 1).all()
