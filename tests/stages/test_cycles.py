"""Steady periods that the calendar does not have."""

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import OptionError, update
from tests.helpers import assert_same_answers, both_presets, component_sum, noise, panel, series, weekly


def periods(model):
    return model.arima_evaluate().seasonal_periods.map(list).tolist()


def pulses(length, period, height=200, seed=0):
    truth = 100.0 + height * (np.arange(length) % period == 4)
    return truth, truth * (1 + 0.05 * noise(length, seed=seed))


@pytest.mark.parametrize(
    ("freq", "period", "length", "name"),
    [
        ("D", 14, 400, "14d"),
        ("D", 10, 150, "10d"),
        ("D", 28, 500, "28d"),
        ("h", 8, 500, "8h"),
        ("min", 60, 2000, "1h"),
        ("5min", 9, 700, "45min"),
        ("10s", 30, 900, "5min"),
        ("W-MON", 6, 90, "42d"),
    ],
)
def test_a_recurring_peak_is_found_and_forecast(fit, freq, period, length, name):
    truth, values = pulses(length + 2 * period, period)
    model = fit(series(values[:length], freq), horizon=2 * period)
    explained = model.explain_forecast()
    assert name in periods(model)[0]
    np.testing.assert_allclose(model.forecast().forecast_value, truth[length:], rtol=0.12)
    assert np.ptp(explained[f"seasonal_period_{name}"]) > 90
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)


def test_a_rota_is_told_apart_from_the_week(fit):
    rota = np.resize([8, 8, 8, 8, -8, -8, -8, -8], 420)
    model = fit(series(100 + weekly(420) + rota + noise(420)))
    history = model.explain_forecast()[:420]
    assert periods(model) == [["WEEKLY", "8d"]]
    assert np.abs(history.seasonal_period_8d - rota).mean() < 0.5
    assert np.abs(history.seasonal_period_weekly - weekly(420)).mean() < 0.5


def test_a_tide_need_not_be_a_whole_number_of_steps(fit):
    tide = 3 * np.sin(2 * np.pi * np.arange(1600) / 12.42)
    found = fit(series(tide[:1500] + 0.2 * noise(1500), "h"), horizon=100).forecast().forecast_value
    assert np.abs(found - tide[1500:]).mean() < 0.3


@pytest.mark.parametrize("freq", ["D", "min"])
@pytest.mark.parametrize("shape", [lambda x: x, lambda x: x.cumsum(axis=1), lambda x: x**3, np.exp])
def test_noise_and_walks_seldom_get_a_period(fit, freq, shape):
    found = periods(fit(panel(shape(noise(100, 400)), freq), horizon=1))
    assert sum(any(name[0].isdigit() for name in names) for names in found) <= 3


def test_a_burst_that_has_ended_is_no_period(fit):
    t = np.arange(600)
    assert periods(fit(series(5 * np.sin(t * 2 * np.pi / 11) * (t < 200) + noise(600)))) == [["NO_SEASONALITY"]]


def test_the_paper_preset_does_not_search(fit):
    assert not fit(series(pulses(400, 10)[1]), preset="paper").info["periods"]


@both_presets
def test_a_named_period_needs_only_two_cycles_and_keeps_its_spelling(fit, preset):
    truth, values = pulses(4 * 48, 48)
    model = fit(series(values[:144], "h"), seasonalities="48h", horizon=48, preset=preset)
    assert periods(model) == [["48h"]]
    assert model.forecast().forecast_value[4] == pytest.approx(truth[4], rel=0.15)
    assert "seasonal_period_48h" in model.explain_forecast()


def test_the_day_and_the_week_keep_their_columns_however_they_are_spelt(fit):
    data = series(weekly(60) + noise(60))
    assert_same_answers(fit(data, seasonalities="7d"), fit(data, seasonalities="WEEKLY"))


@pytest.mark.parametrize("named", ["0d", "-3d", "1.5h", "14", "d", "14 days ago", ["AUTO", "14d"]])
def test_an_impossible_period_is_refused(fit, named):
    with pytest.raises(OptionError, match="seasonalities"):
        fit(series(noise(60)), seasonalities=named)


@pytest.mark.parametrize("named", ["50d", "1h"])
def test_a_period_that_the_data_cannot_show_is_skipped_with_a_note(fit, named):
    model = fit(series(noise(60)), seasonalities=named)
    assert periods(model) == [["NO_SEASONALITY"]]
    assert f"The {named} seasonality was skipped" in " ".join(model.info["notes"])


def test_each_series_has_its_own_period_and_a_total_has_them_all(fit):
    data = panel([pulses(300, 10)[1], pulses(300, 12, seed=1)[1], 100 + noise(300)])
    model = fit(data, hierarchy_cols=["id"], horizon=12)
    explained = model.explain_forecast()
    children, total = explained[explained.id.notna()], explained[explained.id.isna()]
    assert children.groupby("id").seasonal_period_10d.count().tolist() == [312, 0, 0]
    for name in ("seasonal_period_10d", "seasonal_period_12d"):
        np.testing.assert_allclose(total[name], children.groupby("time_series_timestamp")[name].sum(), atol=1e-9)
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)


def test_the_rarest_of_very_many_periods_share_a_column(fit):
    lengths = [period for period in range(9, 40) if period % 7 and period not in (30, 31)]
    explained = fit(panel([pulses(500, period)[1] for period in lengths]), horizon=3).explain_forecast()
    assert len(explained.filter(regex=r"period_\d").columns) == 20
    assert explained.seasonal_period_other.notna().any()
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)


def test_an_update_finds_a_period_as_a_fresh_training_does(fit):
    data = panel([pulses(300, 10)[1], 100 + noise(300)])
    early = data.ts < data.ts[25]
    assert_same_answers(update(fit(data[early]).uri.partition("@")[0], data[~early], quiet=True), fit(data))


@pytest.mark.parametrize(("freq", "period"), [("min", 60), ("min", 15), ("5min", 72)])
def test_a_scheduled_job_raises_no_alarm_but_a_missed_one_does(fit, freq, period):
    t = np.arange(60 * period)
    missed = t == 50 * period
    data, cut = series(20 + 60 * ((t % period == 0) & ~missed) + 2 * noise(len(t)), freq), 36 * period
    alarms = fit(data[:cut], horizon=10).detect_anomalies(data[cut:], 0.9999, sequential=True).is_anomaly.to_numpy()
    assert alarms[missed[cut:]].all()
    assert alarms.sum() <= 3


def test_a_period_keeps_its_phase_over_a_gap(fit):
    truth, values = pulses(414, 14)
    data = series(values[:400])
    found = fit(pd.concat([data[:200], data[233:]]), horizon=14).forecast().forecast_value
    np.testing.assert_allclose(found, truth[400:], rtol=0.12)


@pytest.mark.parametrize(
    ("freq", "shape", "names"),
    [
        ("h", np.maximum(0, np.sin((np.arange(24) - 6) * np.pi / 12)), ["DAILY"]),
        ("h", np.sin(np.arange(24) * np.pi / 12) ** 3, ["DAILY"]),
        ("D", np.arange(14) < 7, ["14d"]),
    ],
)
def test_a_harmonic_is_no_period(fit, freq, shape, names):
    assert periods(fit(series(50 + 60 * np.resize(shape, 1100) + 2 * noise(1100), freq))) == [names]


@pytest.mark.parametrize("length", [1900, 2020])
def test_a_period_that_does_not_fit_the_day_ignores_a_clock_change(fit, length):
    truth, values = pulses(length + 200, 5)
    data = series(values[:length], "h", pd.Timestamp("2022-01-03", tz="Europe/Berlin"))
    np.testing.assert_allclose(fit(data, horizon=200).forecast().forecast_value, truth[length:], rtol=0.12)
