import numpy as np
import pandas as pd
import pytest

from tests.helpers import both_presets, noise, real_data, series, weekly


def spikes_at(model):
    found = model.explain_forecast().spikes_and_dips.fillna(0)
    return found[found != 0]


@both_presets
@pytest.mark.parametrize("planted", [{70: 80}, {70: -40, 120: 12}, {0: 60}, {199: 60}, {198: -45}, {90: 50, 91: 55}])
def test_spikes_and_dips_are_removed_wherever_they_lie(fit, preset, planted):
    values = 100 + weekly(200) + noise(200)
    values[list(planted)] += list(planted.values())
    model = fit(series(values), horizon=7, preset=preset)
    assert spikes_at(model).to_dict() == pytest.approx(planted, abs=3.5)
    np.testing.assert_allclose(model.forecast().forecast_value, 100 + weekly(207)[200:], atol=1.2)
    assert not model.arima_evaluate().has_step_changes[0]


def test_cleaning_can_be_switched_off(fit):
    values = 100 + noise(100) + 50 * (np.arange(100) == 40)
    assert spikes_at(fit(series(values), clean_spikes_and_dips=False)).empty


@both_presets
def test_a_spike_that_returns_every_year_is_kept_and_forecast(fit, preset):
    days = pd.date_range("2018-01-01", "2021-12-31")
    values = 100 + noise(len(days)) + 60.0 * ((days.month == 7) & (days.day == 12)) + 60.0 * (days == "2019-03-03")
    model = fit(series(values, start=days[0]), preset=preset)
    assert days[spikes_at(model).index].tolist() == [pd.Timestamp("2019-03-03")]
    forecast = model.forecast().set_index("forecast_timestamp").forecast_value
    assert forecast["2022-07-12"] == pytest.approx(160, abs=4)
    assert forecast.drop(pd.Timestamp("2022-07-12")).max() < 104


@both_presets
@pytest.mark.parametrize("planted", [{120: 15}, {60: -20, 170: 8}, {228: 25}])
def test_steps_are_located_measured_and_not_taken_for_spikes(fit, preset, planted):
    level = 100 + sum(size * (np.arange(240) >= at) for at, size in planted.items())
    data = series(level + weekly(240) + noise(240))
    model = fit(data, horizon=14, preset=preset)
    changes, history = model.change_points(), model.explain_forecast()[:240]
    assert changes.end_timestamp.tolist() == data.ts[list(planted)].tolist()
    np.testing.assert_allclose(changes.level_change, list(planted.values()), atol=1.2)
    np.testing.assert_allclose(history.step_changes, level - level[-1], atol=1.5)
    np.testing.assert_allclose(model.forecast().forecast_value, level[-1] + weekly(254)[240:], atol=1.5)
    assert spikes_at(model).empty
    assert fit(data, adjust_step_changes=False).change_points().empty


def test_a_step_with_a_new_slope_continues_the_new_slope(fit):
    t = np.arange(260)
    truth = np.where(t < 150, 100 + 0.3 * t, 200 - 0.2 * (t - 150))
    model = fit(series(truth[:240] + noise(240)), horizon=20, preset="paper")
    assert model.change_points().slope_change.tolist() == pytest.approx([-0.5], abs=0.02)
    np.testing.assert_allclose(model.forecast().forecast_value, truth[240:], atol=1.2)


@both_presets
def test_site_visits_agree_with_bigquery(fit, preset):
    columns = {"timestamp_col": "parsed_date", "data_col": "total_visits", "id_cols": ["id"]}
    model = fit(real_data("cases/site_visits.jsonl"), horizon=30, preset=preset, **columns)
    found = model.arima_evaluate().iloc[0]
    assert (found.seasonal_periods, found.has_step_changes) == (["WEEKLY"], True)
    published = {
        2: 2634.796,
        3: 2621.332,
        4: 2396.095,
        5: 1781.623,
        9: 2639.286,
        13: 1845.44,
        27: 1853.736,
        31: 2615.994,
    }
    forecast = model.forecast(series={"id": "1"})
    ours = dict(zip(forecast.forecast_timestamp.dt.day, forecast.forecast_value, strict=True))
    assert {day: ours[day] for day in published} == pytest.approx(published, rel=0.1)


def test_the_paper_preset_gives_bigquery_s_forecast_of_nine_weeks_of_texas_case_rates(fit):
    rates = [25.118796, 30.587907, 25.952544, 30.670253, 36.681471, 44.178339, 81.477401, 127.367839, 159.599225]
    found = fit(series(rates, "W-MON", "2020-05-04"), horizon=5, preset="paper").forecast()
    assert found.forecast_value.tolist() == pytest.approx([191.8306, 224.0620, 256.2934, 288.5248, 320.7562], abs=1e-3)
    assert found.standard_error[[0, 4]].tolist() == pytest.approx([13.8, 102.5], rel=0.005)
