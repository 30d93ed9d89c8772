import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from arimaplus_ray import ArimaPlusWarning, DataError, Model, OptionError, RegistryError, train
from tests.helpers import COLUMNS, noise, run_python, series, shops


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon=0.*greater than or equal to 1"),
        ({"horizon": 10_001}, "less than or equal to 10000"),
        ({"horizon": True}, "must be a number"),
        ({"horizn": 3}, "no option 'horizn'. Did you mean 'horizon'"),
        ({"auto_arima_max_order": 6}, "auto_arima_max_order=6"),
        ({"auto_arima_min_order": 3}, "above auto_arima_max_order"),
        ({"auto_arima": False}, "needs non_seasonal_order"),
        ({"non_seasonal_order": (1, 3, 1)}, "d from 0 to 2"),
        ({"non_seasonal_order": (1, 0, 1), "include_drift": True}, "d = 1"),
        ({"time_series_length_fraction": 0.5, "max_time_series_length": 30}, "only one"),
        ({"min_time_series_length": 30}, "Give the fraction"),
        ({"forecast_limit_lower_bound": 5, "forecast_limit_upper_bound": 5}, "must be below"),
        ({"seasonalities": ["AUTO", "WEEKLY"]}, "stand alone"),
        ({"data_frequency": "sometimes"}, "not a frequency"),
        ({"time_zone": "Mars/Olympus"}, "no such zone"),
        ({"ignore_periods": [("2020-02-01", "2020-01-01")]}, "ends before it starts"),
        ({"hierarchy_cols": ["region"]}, "must also be in id_cols"),
        ({"feature_cols": ["y"]}, "'y' is named twice"),
        ({"engine": "spark"}, "no engine 'spark'"),
    ],
)
def test_an_impossible_option_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(OptionError, match=message):
        train(shops(), tmp_path / "model", **COLUMNS | options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (shops().rename(columns={"id": "ids"}), "no column 'id'.*Did you mean 'ids'"),
        (shops()[:0], "no rows"),
        (shops().assign(y="high"), "'high' in column 'y' is not a number"),
        (shops().assign(ts="soon"), "'soon'.*cannot be read as dates"),
        (shops().assign(y=lambda rows: rows.ts), "not numbers"),
        ("absent.csv", "no data file"),
        (42, "type int"),
    ],
)
def test_unusable_input_is_refused_before_ray_starts(tmp_path, monkeypatch, data, message):
    monkeypatch.setattr("arimaplus_ray.engines.launcher.ray_session", lambda: pytest.fail("Ray was started"))
    with pytest.raises(DataError, match=message):
        train(data, tmp_path / "model", engine="ray", **COLUMNS)
    assert not list(tmp_path.iterdir())


def test_a_series_that_cannot_be_fitted_is_recorded_and_stops_nothing(fit):
    faulty = {"empty": [np.nan] * 5, "huge": [1e200, 1, 2, 3], "one": [1], "two": [1, 2]}
    model = fit(pd.concat([shops(2), *(series(values, id=name) for name, values in faulty.items())]))
    rows = model.arima_evaluate().set_index("id")
    expected = {"empty": "no values", "huge": "values beyond", "one": "at least 3", "two": "has 2 usable"}
    assert all(text in rows.error_message[name] for name, text in expected.items())
    assert rows.AIC.isna().sum() == model.info["counts"]["series_failed"] == 4
    assert model.forecast().id.unique().tolist() == ["s0000", "s0001"]
    with pytest.warns(ArimaPlusWarning, match="no model for series id='two'"):
        assert model.forecast(series={"id": "two"}).empty


def test_without_ids_an_unfittable_series_is_an_error_and_leaves_no_version(tmp_path):
    with pytest.raises(DataError, match="at least 3"):
        train(series([1, 2]), tmp_path / "model", quiet=True)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_dropped_rows_are_counted_and_summarised(tmp_path, capsys):
    data = shops(2).astype({"ts": str})
    data.loc[3, "ts"], data.loc[4, "ts"], data.loc[5, "id"] = "2020-02-30", None, None
    counts = train(data, tmp_path / "model", **COLUMNS | {"quiet": False}).info["counts"]
    assert (counts["rows_dropped_for_timestamp"], counts["rows_dropped_for_null_id"], counts["points_filled"]) == (
        2,
        1,
        3,
    )
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "2 of 2 series fitted" in printed.err
    assert "'2020-02-30'" in printed.err


def test_ids_keep_their_names_and_types_and_sort_by_them(fit):
    pairs = [(10, "a|b"), (9, "%T"), (9, "é"), (-1, "")]
    data = pd.concat([series(noise(10), store=np.int32(store), trend=item) for store, item in pairs])
    model = fit(pa.table(data.reset_index(drop=True)), id_cols=["store", "trend"], horizon=1)
    forecast = model.forecast()
    assert list(zip(forecast.store, forecast.trend, strict=True)) == sorted(pairs)
    assert forecast.store.dtype == np.int32
    assert model.forecast(series=forecast[1:2]).trend.tolist() == ["%T"]
    assert model.explain_forecast().columns[:2].tolist() == ["store", "trend_"]


def test_training_again_adds_a_version_and_a_loaded_model_stays_on_its_own(root):
    first = train(shops(), f"{root}/sales", **COLUMNS)
    loaded, before = Model.load(f"{root}/sales"), first.forecast()
    assert train(shops(seed=1), f"{root}/sales", **COLUMNS).version == 2
    pd.testing.assert_frame_equal(loaded.forecast(), before)
    pd.testing.assert_frame_equal(Model.load(f"{root}/sales@1").forecast(), before)
    assert not Model.load(f"{root}/sales").forecast().equals(before)
    with pytest.raises(OptionError, match="cannot be rewritten"):
        train(shops(), f"{root}/sales@1", **COLUMNS)
    with pytest.raises(RegistryError, match="no version 7.*1, 2"):
        Model.load(f"{root}/sales@7")


def test_a_reading_process_imports_neither_ray_nor_numba(fit):
    code = """
import sys
from arimaplus_ray import Model
model = Model.load(sys.argv[1])
print(len(model.forecast()), len(model.explain_forecast()), len(model.detect_anomalies()))
print({"ray", "numba"} & set(sys.modules))
"""
    assert run_python(code, fit(shops(), horizon=5).uri).split() == ["30", "750", "720", "set()"]


def test_no_input_form_makes_a_kernel_compile_again(fit):
    from arimaplus_ray.grids import placement
    from arimaplus_ray.stages.seasons import extraction
    from arimaplus_ray.stages.trend import arima

    zoned = shops().assign(ts=lambda rows: rows.ts.dt.tz_localize("Europe/Paris"))
    for data, options in (
        (pa.table(shops()), {"id_cols": ["id"], "fill_gaps": "zero"}),
        (zoned[::-1], {"horizon": np.int32(3)}),
    ):
        fit(data, **options)
    for kernel in (arima.model_trends, placement.lay_grids, placement.merge_rows, extraction.extract_seasons):
        assert len(kernel.compiled.signatures) == 1
