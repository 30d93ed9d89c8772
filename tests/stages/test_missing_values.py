import numpy as np
import pandas as pd
import pytest

from tests.helpers import both_presets, noise, series, weekly


def test_the_three_forms_of_missing_data_give_the_same_estimates(fit):
    data = series(50 + weekly(140) + 0.3 * noise(140))
    gone = data.index.isin([60, 61, 62])
    forms = [
        fit(data[~gone]),
        fit(data.assign(y=data.y.mask(gone))),
        fit(data.assign(y=data.y.mask(gone, -999)), missing_values=[-999]),
        fit(data.assign(y=data.y.mask(gone, 1e4)), ignore_periods=[(data.ts[60].date(), data.ts[62].date())]),
    ]
    for model in forms:
        pd.testing.assert_frame_equal(model.explain_forecast(), forms[0].explain_forecast())
        assert model.info["counts"]["points_filled"] == 3
    np.testing.assert_allclose(forms[0].explain_forecast().time_series_data[60:63], 50 + weekly(140)[60:63], atol=0.5)


@both_presets
def test_a_six_month_gap_keeps_the_week_the_year_and_the_size_of_the_noise(fit, preset):
    days = np.arange(1490)
    truth = 100 + weekly(1490) + 15 * np.sin(2 * np.pi * days / 365.25)
    data, gap = series(truth[:1460] + 2 * noise(1460)), slice(1200, 1382)
    model = fit(data.drop(data.index[gap]), horizon=30, preset=preset)
    assert np.abs(model.explain_forecast().time_series_data[gap] - truth[gap]).mean() < 1.5
    assert np.abs(model.forecast().forecast_value - truth[1460:]).mean() < 1.5
    assert model.forecast().standard_error[0] == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("ignored", [False, True])
def test_noise_back_fill_keeps_intervals_honest_when_most_points_are_filled(fit, ignored):
    data = series(100 + 5 * noise(400))
    if ignored:
        data.loc[100:379, "y"] -= 60
    options = {"ignore_periods": [(data.ts[100], data.ts[379])]} if ignored else {}
    model = fit(data if ignored else data.drop(range(100, 380)), preset="paper", **options)
    assert model.forecast().standard_error[0] == pytest.approx(5, rel=0.15)  # smooth fills would give 2.7
    assert model.forecast().forecast_value[0] == pytest.approx(data.y[380:].mean(), abs=2)


def test_missing_values_at_the_end_widen_the_first_interval(fit):
    walk = 100 + noise(200).cumsum()
    options = {"non_seasonal_order": (0, 1, 0), "preset": "paper"}
    whole, padded = (
        fit(series(walk), **options).forecast(),
        fit(series(np.r_[walk, [np.nan] * 8]), **options).forecast(),
    )
    pd.testing.assert_frame_equal(padded[:5], whole[8:13].reset_index(drop=True))


def test_zero_filling_adds_absent_days_up_to_the_last_date_of_the_table(fit):
    busy, rare = series(5 + noise(40), id="busy"), series([4] * 3, "14D", id="rare")
    explained = fit(pd.concat([busy, rare]), fill_gaps="zero", horizon=1).explain_forecast(series={"id": "rare"})
    assert explained.time_series_data[:-1].tolist() == [4 * (day in (0, 14, 28)) for day in range(40)]
