import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.arima.model import ARIMA

from tests.helpers import both_presets, noise, panel, series, weekly


def flagged(model, rows, threshold=0.99999):
    scored = model.detect_anomalies(rows, threshold, sequential=True)
    assert (scored.is_anomaly == ~scored.y.between(scored.lower_bound, scored.upper_bound) | scored.is_alert).all()
    return np.flatnonzero(scored.is_anomaly).tolist()


def test_sequential_predictions_equal_statsmodels_filter_across_a_gap(fit):
    values = 100 + noise(260).cumsum() + noise(260, seed=1)
    options = {
        "non_seasonal_order": (1, 1, 1),
        "seasonalities": "NO_SEASONALITY",
        "preset": "paper",
        "adjust_step_changes": False,
    }
    model, new = fit(series(values[:200]), horizon=60, **options), series(values)[200:].drop(range(220, 231))
    found = model.arima_coefficients().iloc[0]
    values[220:231] = np.nan
    parameters = [*found.ar_coefficients, *found.ma_coefficients, model.arima_evaluate().variance[0]]
    expected = ARIMA(values, order=(1, 1, 1)).filter(parameters).get_prediction()
    scored = model.detect_anomalies(new, sequential=True)
    np.testing.assert_allclose(
        (scored.lower_bound + scored.upper_bound) / 2, expected.predicted_mean[new.index], rtol=1e-6
    )
    np.testing.assert_allclose((scored.upper_bound - scored.lower_bound) / 3.92, expected.se_mean[new.index], rtol=0.05)


@both_presets
def test_a_spike_far_ahead_is_found_alone_where_a_fixed_forecast_misses_it(fit, preset):
    data = series(500 + weekly(700) + noise(700).cumsum())
    data.loc[600, "y"] += 9
    model = fit(data[:400], horizon=300, preset=preset)
    assert flagged(model, data[400:]) == [200]
    assert not model.detect_anomalies(data[400:], 0.9999).is_anomaly.any()
    assert flagged(fit(data[:400], horizon=14, preset=preset), data[400:]) == [200]  # also past the stored horizon


@both_presets
def test_large_outliers_do_not_hide_smaller_ones(fit, preset):
    data, planted = series(1000 + weekly(600) + noise(600)), {310: 900, 330: -700, 350: 5000, 352: 8, 400: -7, 500: 7}
    data.loc[list(planted), "y"] += list(planted.values())
    model = fit(data[:300], preset=preset)
    assert set(flagged(model, data[300:], 0.9999)) - {3, 178} == {at - 300 for at in planted}  # two are 3.9-sigma noise
    assert flagged(model, data[300:], 1 - 1e-7)[0] == 10


def test_a_lasting_shift_is_flagged_at_its_start_and_then_accepted(fit):
    data = series(100 + noise(400) + 30 * (np.arange(400) >= 300))
    assert flagged(fit(data[:200]), data[200:]) == [100, 101]


def test_series_are_followed_independently_and_false_alarms_match_the_threshold(fit):
    data = panel(200 + noise(40, 500).cumsum(axis=1))
    new = data[data.ts >= "2020-11-01"]
    model = fit(data.drop(new.index))
    scored = model.detect_anomalies(new.sample(frac=1, random_state=0), sequential=True)
    assert scored.is_anomaly.mean() == pytest.approx(0.045, abs=0.015)
    alone = model.detect_anomalies(new, sequential=True, series="s0007")
    pd.testing.assert_frame_equal(alone, scored[scored.id == "s0007"].reset_index(drop=True))


def test_new_rows_are_pooled_as_the_training_rows_were(fit):
    data = series(10 + noise(731), start="2020-01-01")
    model = fit(data[:-61], data_frequency="MONTHLY", duplicates="sum", horizon=2)
    rows = model.evaluate(data[-61:], perform_aggregation=False)
    assert rows.ts.astype(str).tolist() == ["2021-11-01", "2021-12-01"]
    assert rows.y.tolist() == pytest.approx([data.y[-61:-31].sum(), data.y[-31:].sum()])


@both_presets
@pytest.mark.parametrize("shift", [0, 10])
def test_predictions_stay_with_the_data_far_past_the_horizon(fit, preset, shift):
    rows = panel(100 + 3 * noise(150, 1200) + shift * (np.arange(1200) >= 300), "h")
    early = rows.ts < rows.ts[300]
    scored = fit(rows[early], horizon=24, preset=preset).detect_anomalies(rows[~early], 0.9999, sequential=True)
    late = scored.groupby("id").tail(200)
    assert ((late.lower_bound + late.upper_bound) / 2 - 100 - shift).groupby(late.id).mean().abs().max() < 3.5
    assert late.is_anomaly.mean() < 0.002


@pytest.mark.parametrize("sale", [0, 1])
def test_a_series_that_comes_to_life_is_flagged_at_first_and_not_for_good(fit, sale):
    rows = series(np.append(sale * (np.arange(200) == 50), 100 + 3 * noise(500)))
    found = flagged(fit(rows[:200]), rows[200:])
    assert (found[0], len(found) < 25) == (0, True)
