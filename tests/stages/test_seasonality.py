import numpy as np
import pandas as pd
import pytest

from tests.helpers import both_presets, noise, panel, series, weekly


def seasons(model):
    return model.arima_evaluate().seasonal_periods[0]


def error_against(model, truth):
    forecast = model.forecast().forecast_value.to_numpy()
    return np.abs(forecast - truth[-len(forecast) :])


@both_presets
@pytest.mark.parametrize(
    ("freq", "length", "period", "name"),
    [
        ("h", 300, 24, "DAILY"),
        ("15min", 700, 96, "DAILY"),
        ("D", 100, 7, "WEEKLY"),
        ("MS", 72, 12, "YEARLY"),
        ("QS", 32, 4, "YEARLY"),
    ],
)
def test_a_planted_pattern_is_found_alone_and_continued(fit, preset, freq, length, period, name):
    truth = 100 + 0.02 * np.arange(length + period) + np.resize(8 * noise(period, seed=5), length + period)
    model = fit(series(truth[:length] + 0.5 * noise(length), freq), horizon=period, preset=preset)
    assert seasons(model) == [name]
    assert error_against(model, truth).mean() < 0.6


@both_presets
@pytest.mark.parametrize(("freq", "period"), [("D", 365.25), ("W", 52.1775)])
def test_a_year_that_is_no_whole_number_of_steps_keeps_its_phase(fit, preset, freq, period):
    length, horizon = int(12 * period), int(period)
    truth = 100 + 20 * np.sin(2 * np.pi * np.arange(length + horizon) / period)
    model = fit(series(truth[:length] + 0.5 * noise(length), freq), horizon=horizon, preset=preset)
    assert seasons(model) == ["YEARLY"]
    assert error_against(model, truth).mean() < 0.4


def test_what_nested_periods_share_is_credited_to_the_shorter(fit):
    hours = np.arange(24 * 7 * 6)
    day, weekend = 10 * np.sin(2 * np.pi * hours / 24), np.where(hours // 24 % 7 >= 5, -5.0, 2.0)
    model = fit(series(50 + day + weekend + 0.3 * noise(len(hours)), "h"), horizon=1)
    history = model.explain_forecast()[:-1]
    assert seasons(model) == ["DAILY", "WEEKLY"]
    assert (history.seasonal_period_daily - day).abs().mean() < 0.35
    assert (history.seasonal_period_weekly - weekend).abs().mean() < 0.35


@pytest.mark.parametrize(("pattern", "expected"), [([0] * 11 + [30], ["YEARLY"]), ([0, 0, 30], ["QUARTERLY"])])
def test_a_december_peak_is_yearly_and_a_quarter_end_peak_is_quarterly(fit, pattern, expected):
    assert seasons(fit(series(100 + np.resize(pattern, 120) + noise(120), "MS", "2010-01-01"))) == expected


@both_presets
@pytest.mark.parametrize(
    ("peak", "name"),
    [
        ("is_month_end", "MONTHLY"),
        ("is_month_start", "MONTHLY"),
        ("is_quarter_end", "QUARTERLY"),
        (15, "MONTHLY"),
        (25, "MONTHLY"),
    ],
)
def test_calendar_peaks_are_forecast_on_their_days_in_every_length_of_month(fit, preset, peak, name):
    days = pd.date_range("2020-06-01", "2025-03-31")
    truth = 100 + 40.0 * (getattr(days, peak) if isinstance(peak, str) else days.day == peak) + weekly(len(days))
    horizon = (days >= "2024-01-01").sum()  # a leap February and a common one
    model = fit(series(truth[:-horizon] + noise(len(days) - horizon), start=days[0]), horizon=horizon, preset=preset)
    assert seasons(model) == ["WEEKLY", name]
    assert error_against(model, truth).max() < 3


@both_presets
def test_a_growing_weekly_effect_keeps_growing(fit, preset):
    truth = 200 + weekly(420) * np.linspace(0.5, 4, 420)
    model = fit(series(truth[:350] + 0.5 * noise(350)), horizon=70, preset=preset)
    repeating_last_week = np.abs(truth[-7:] - truth[343:350]).mean()
    assert error_against(model, truth)[-7:].mean() < 0.3 * repeating_last_week


@both_presets
def test_a_weekly_effect_that_follows_the_year_keeps_following_it(fit, preset):
    truth = 200 + weekly(1640) * (1 + 0.8 * np.cos(2 * np.pi * np.arange(1640) / 365.25))
    model = fit(series(truth[:1460] + noise(1460)), horizon=180, preset=preset)
    assert error_against(model, truth)[-28:].mean() < 0.8  # a frozen pattern would be off by 9


def test_named_seasonalities_are_used_and_impossible_ones_are_reported(fit):
    data = series(50 + weekly(90) + noise(90))
    assert seasons(fit(data, seasonalities="NO_SEASONALITY")) == ["NO_SEASONALITY"]
    model = fit(data, seasonalities=["daily", "weekly"])
    assert seasons(model) == ["WEEKLY"]
    assert any("daily seasonality was skipped" in note for note in model.info["notes"])


@both_presets
@pytest.mark.parametrize("walk", [False, True])
@pytest.mark.parametrize(
    ("freq", "length"), [("QS", 24), ("MS", 36), ("MS", 120), ("W", 160), ("D", 90), ("D", 1100), ("h", 500)]
)
def test_noise_and_random_walks_seldom_get_a_season_step_spike_or_holiday(fit, preset, walk, freq, length):
    rows = noise(400, length, seed=length)
    found = fit(
        panel(rows.cumsum(axis=1) if walk else rows, freq), horizon=1, holiday_region="US", preset=preset
    ).arima_evaluate()
    assert (found.seasonal_periods.str[0] != "NO_SEASONALITY").mean() <= 0.06
    assert (found[["has_step_changes", "has_holiday_effect", "has_spikes_and_dips"]].mean() <= 0.05).all()


@pytest.mark.parametrize("edge", ["BME", "BMS"])
def test_a_peak_on_the_month_s_first_or_last_working_day_follows_the_weekends(fit, edge):
    days = pd.bdate_range("2020-01-01", "2024-12-31")
    truth = 100 + 400 * days.isin(pd.date_range("2020-01-01", "2024-12-31", freq=edge))
    model = fit(pd.DataFrame({"ts": days, "y": truth + 4 * noise(len(days))})[:-262], horizon=262)
    np.testing.assert_allclose(model.forecast().forecast_value, truth[-262:], atol=15)
