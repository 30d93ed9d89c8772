import numpy as np
import pandas as pd
import pytest
from scipy import stats

from arimaplus_ray import ArimaPlusWarning, HorizonError, OptionError, UnknownSeriesError, backtest
from tests.helpers import both_presets, noise, panel, series, shops, weekly

BIGQUERY_COLUMNS = {
    "forecast": "forecast_timestamp forecast_value standard_error confidence_level prediction_interval_lower_bound "
    "prediction_interval_upper_bound confidence_interval_lower_bound confidence_interval_upper_bound",
    "explain_forecast": "time_series_timestamp time_series_type time_series_data "
    "time_series_adjusted_data standard_error "
    "confidence_level prediction_interval_lower_bound prediction_interval_upper_bound trend seasonal_period_yearly "
    "seasonal_period_quarterly seasonal_period_monthly seasonal_period_weekly seasonal_period_daily holiday_effect "
    "spikes_and_dips step_changes residual",
    "detect_anomalies": "ts y is_anomaly lower_bound upper_bound anomaly_probability",
    "arima_evaluate": "non_seasonal_p non_seasonal_d non_seasonal_q has_drift log_likelihood AIC variance "
    "seasonal_periods "
    "has_holiday_effect has_spikes_and_dips has_step_changes error_message",
    "arima_coefficients": "ar_coefficients ma_coefficients intercept_or_drift",
}


@pytest.fixture
def split():
    data = shops(3, 130)
    return data[data.ts < "2020-05-05"], data[data.ts >= "2020-05-05"].reset_index(drop=True)


@pytest.mark.parametrize("method", BIGQUERY_COLUMNS)
def test_results_start_with_bigquery_s_columns_even_when_empty(fit, method):
    expected, call = ["id", *BIGQUERY_COLUMNS[method].split()], getattr(fit(shops(), horizon=3), method)
    assert call().columns[: len(expected)].tolist() == expected
    assert call(series=[]).columns.tolist() == call().columns.tolist()


def test_series_are_selected_by_dict_list_or_frame(fit):
    model = fit(shops(), horizon=2)
    everything = model.forecast()
    expected = everything[everything.id.isin(["s0001", "s0004"])].reset_index(drop=True)
    for chosen in ([{"id": "s0004"}, {"id": "s0001"}, {"id": "s0004"}], expected, ["s0004", "s0001"]):
        pd.testing.assert_frame_equal(model.forecast(series=chosen), expected)
    with pytest.raises(UnknownSeriesError, match="no series id='nope'"):
        model.forecast(series={"id": "nope"})
    with pytest.raises(OptionError, match="one value for each of \\['id'\\]"):
        model.forecast(series={"shop": "s0001"})


def test_bad_arguments_name_the_limit_and_the_way_out(fit):
    model = fit(shops(), horizon=30)
    with pytest.raises(HorizonError, match="Cannot forecast 20,000 steps.*limit is 10,000.*coarser data_frequency"):
        model.forecast(20_000)
    for arguments in (
        {"horizon": 0},
        {"horizon": 2.5},
        {"confidence_level": 95},
        {"confidence_level": float("nan")},
        {"data": shops()},
    ):
        with pytest.raises(OptionError):
            model.forecast(**arguments)


def test_absent_components_are_null_and_the_residual_is_the_fitted_noise(fit):
    model = fit(shops(1, 400), horizon=5, preset="paper")
    rows = model.explain_forecast()
    history, future = rows[:400], rows[400:]
    assert rows[["seasonal_period_yearly", "holiday_effect", "step_changes"]].isna().all().all()
    assert history.prediction_interval_lower_bound.isna().all()
    assert future.residual.isna().all()
    assert (history.residual**2).mean() == pytest.approx(model.arima_evaluate().variance[0], rel=0.01)


def test_trend_smoothing_is_a_centred_mean_and_leaves_forecasts_alone(fit):
    data = series(noise(60).cumsum())
    plain, smooth = (fit(data, horizon=4, trend_smoothing_window_size=size).explain_forecast() for size in (None, 5))
    np.testing.assert_allclose(
        smooth.trend[:60], np.convolve(np.pad(plain.trend[:60], 2, "edge"), np.ones(5) / 5, "valid")
    )
    pd.testing.assert_frame_equal(smooth[60:], plain[60:])


def test_without_decomposition_forecasts_are_the_same_and_explanations_are_refused(fit):
    model = fit(shops(), decompose_time_series=False)
    pd.testing.assert_frame_equal(model.forecast(), fit(shops()).forecast())
    for method in (model.explain_forecast, model.detect_anomalies, model.component_shares):
        with pytest.raises(OptionError, match="decompose_time_series=False"):
            method()


@both_presets
def test_anomalies_in_history_are_the_planted_points_and_the_stated_share_of_noise(fit, preset):
    rows = 100 + weekly(300) + noise(30, 300)
    rows[:, 150] += 9
    model = fit(panel(rows), preset=preset)
    scored = model.detect_anomalies()
    assert scored.is_anomaly.mean() == pytest.approx(0.053, abs=0.012)
    assert (scored.is_anomaly == ~scored.y.between(scored.lower_bound, scored.upper_bound)).all()
    strict = model.detect_anomalies(anomaly_prob_threshold=0.999999)
    assert np.flatnonzero(strict.is_anomaly).tolist() == list(range(150, 9000, 300))


def test_new_rows_are_scored_against_the_forecast_and_its_growing_error(fit, split):
    past, future = split
    model = fit(past, horizon=10, preset="paper")
    forecast, scored = model.forecast(), model.detect_anomalies(future.assign(note="kept")[::-1])
    z = (future.y - forecast.forecast_value).abs() / forecast.standard_error
    np.testing.assert_allclose(scored.anomaly_probability, 2 * stats.norm.cdf(z) - 1)
    np.testing.assert_allclose(scored.upper_bound, forecast.prediction_interval_upper_bound)
    assert (scored.note == "kept").all()


@pytest.mark.parametrize("sequential", [False, True])
def test_rows_that_cannot_be_scored_say_why(fit, split, sequential):
    model = fit(pd.concat([split[0], series([1], id="tiny")]), horizon=10)
    rows = {
        "unknown series": ("new", "2020-05-05", 1),
        "missing id": (None, "2020-05-05", 1),
        "series not fitted": ("tiny", "2020-05-05", 1),
        "missing timestamp": ("s0000", None, 1),
        "before the forecast starts": ("s0000", "2020-05-04", 1),
        "beyond the horizon": ("s0000", "2020-05-15", 1),
        "off the time grid": ("s0000", "2020-05-06 03:00", 1),
        "missing value": ("s0000", "2020-05-07", None),
    }
    if sequential:
        del rows["beyond the horizon"], rows["off the time grid"]
    data = [dict(zip(["id", "ts", "y", "expected"], [*row, why], strict=True)) for why, row in rows.items()]
    scored = model.detect_anomalies(data, sequential=sequential)
    assert len(scored) == len(rows)
    assert scored.unscored_reason.tolist() == scored.expected.tolist()
    assert scored[["is_anomaly", "lower_bound", "upper_bound", "anomaly_probability"]].isna().all().all()


def test_evaluate_equals_metrics_worked_out_by_hand(fit, split):
    past, future = split
    model = fit(past, horizon=10)
    actual, predicted = future.y[:4].to_numpy(), model.forecast().forecast_value[:4].to_numpy()
    error, history = np.abs(actual - predicted), past.y[:120].to_numpy()
    expected = {
        "id": "s0000",
        "mean_absolute_error": error.mean(),
        "mean_squared_error": (error**2).mean(),
        "root_mean_squared_error": (error**2).mean() ** 0.5,
        "mean_absolute_percentage_error": (100 * error / actual).mean(),
        "symmetric_mean_absolute_percentage_error": (200 * error / (actual + predicted)).mean(),
        "mean_absolute_scaled_error": error.mean() / np.abs(history[7:] - history[:-7]).mean(),
    }
    assert model.evaluate(future, horizon=4).iloc[0, : len(expected)].to_dict() == pytest.approx(expected)
    by_row = model.evaluate(pd.concat([past[119:120], future[:4]]), perform_aggregation=False)
    assert by_row.columns[1:4].tolist() == ["ts", "y", "forecasted_y"]
    np.testing.assert_allclose(by_row.absolute_error, [np.nan, *error])
    with pytest.warns(ArimaPlusWarning, match="left out.*before the forecast starts"):
        model.evaluate(past)


@pytest.mark.parametrize("ending", ["csv", "tsv", "parquet", "jsonl", "xlsx"])
def test_a_result_is_streamed_and_written_whole(fit, tmp_path, monkeypatch, ending):
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 200)
    model, path = fit(shops(), horizon=3), tmp_path / f"out.{ending}"
    monkeypatch.setattr("arimaplus_ray.model.model.STREAM_CELLS", 1)
    frames, expected = list(model.stream("forecast", horizon=2)), model.forecast(2)
    assert len(frames) > 1
    assert model.write("forecast", path, horizon=2) == 12
    readers = {"parquet": pd.read_parquet, "xlsx": pd.read_excel, "jsonl": lambda path: pd.read_json(path, lines=True)}
    written = readers.get(ending, lambda path: pd.read_csv(path, sep=None, engine="python"))(path)
    for result in (pd.concat(frames), written):
        result = result.sort_values(["id", "forecast_timestamp"])
        np.testing.assert_allclose(result.forecast_value, expected.forecast_value, rtol=1e-12)
        assert pd.to_datetime(result.forecast_timestamp).tolist() == expected.forecast_timestamp.tolist()


def test_a_result_too_large_for_one_frame_is_refused_with_the_way_out(fit, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.model.model.MAX_FRAME_CELLS", 100)
    with pytest.raises(OptionError, match="model.stream"):
        fit(shops()).forecast()


def test_formulas_stay_text_in_spreadsheets_and_markup_stays_text_in_notebooks(fit, tmp_path):
    import openpyxl

    data = pd.concat([series(noise(9), id=name) for name in ("-5", "=1+1", 'a,"b"')]).rename(columns={"y": "<b>\x1b"})
    model = fit(data, data_col="<b>\x1b", horizon=1)
    model.write("forecast", tmp_path / "out.csv")
    model.write("forecast", tmp_path / "out.xlsx")
    assert pd.read_csv(tmp_path / "out.csv").id.tolist() == ["-5", "'=1+1", 'a,"b"']
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A3"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert "<b>" not in model._repr_html_()
    assert "3 of 3 series fitted" in repr(model)
    assert "\x1b" not in repr(model)


def test_ids_that_no_series_can_have_and_loose_names_in_a_selection(fit):
    model = fit(shops(2).assign(id=lambda rows: rows.id.str[1:].astype(int)), horizon=1)
    assert model.forecast(series={"ID": 1}).id.tolist() == [1]
    for wrong in (2**63, 2**80):
        with pytest.raises(UnknownSeriesError):
            model.forecast(series={"id": wrong})
    for wrong in ({"id": [0, 1]}, {"id": 0, "other": 1}, {"other": 1}):
        with pytest.raises(OptionError, match="one value for each"):
            model.forecast(series=wrong)


def test_an_incomplete_period_is_not_scored_as_a_whole_one(fit):
    rows = series(np.full(1100, 10.0), start="2021-01-01")
    options = {"data_frequency": "MONTHLY", "duplicates": "sum", "horizon": 3}
    model = fit(rows[rows.ts < "2023-11-01"], **options)
    scored = model.detect_anomalies(rows[rows.ts >= "2023-11-01"])
    assert scored.unscored_reason.fillna("").tolist() == ["", "", "incomplete period"]
    assert backtest(rows, quiet=True, **options).overall.mean_absolute_error[0] < 15

    def incomplete(model, new):
        return (model.detect_anomalies(new).unscored_reason == "incomplete period").tolist()

    assert incomplete(model, rows[rows.ts.between("2023-11-10", "2023-12-31")]) == [True, False]
    assert incomplete(model, rows[rows.ts.between("2023-11-01", "2023-12-01")]) == [False, True]
    assert incomplete(model, rows[rows.ts == "2023-11-01"]) == [True]
    assert incomplete(model, series([300, 310], "MS", "2023-11-01")) == [False, False]
    assert incomplete(model, series([300, 310], "ME", "2023-11-01")) == [False, False]
    november = rows[rows.ts.between("2023-11-01", "2023-11-30")]
    assert incomplete(model, november.assign(y=november.y.mask(november.ts.dt.day.between(5, 12)))) == [True]
    days = series(np.ones(105), "B")
    weeks = fit(days[:100], data_frequency="WEEKLY", duplicates="sum")
    assert "values_in_incomplete_periods" not in weeks.info["counts"]
    assert (incomplete(weeks, days[100:]), incomplete(weeks, days[100:104])) == ([False], [True])


def test_evaluation_says_that_absent_zeros_are_not_scored(fit):
    rows = series(np.resize([1, 0, 2, 3, 1], 100)).query("y > 0")
    with pytest.warns(ArimaPlusWarning, match="rows of zero"):
        fit(rows[:40], fill_gaps="zero").evaluate(rows[40:])
