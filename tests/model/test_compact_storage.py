"""Curves, and a model that stores nothing twice."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from arimaplus_ray import train, update
from arimaplus_ray.model.stored.curves import unpack_numbers
from arimaplus_ray.model.stored.input_rows import input_rows, input_rows_of
from arimaplus_ray.training.shard import compaction
from arimaplus_ray.training.shard.curve_writer import as_curves
from tests.helpers import COLUMNS, REPOSITORY, assert_same_answers, component_sum, noise, panel, series, shops, weekly

WAVE = weekly(200) + noise(200)
CURVES = {
    "noisy": WAVE,
    "huge level": 1e9 + WAVE / 1000,
    "huge": 1e300 * WAVE,
    "tiny": 1e-300 * WAVE,
    "subnormal": 5e-324 * np.rint(WAVE),
    "whole range": np.resize([-1.7e308, 1.7e308], 50),
    "counts": np.abs(np.rint(100 * WAVE)),
    "signed zeros": np.resize([0.0, -0.0, 1.0], 50),
    "spikes": 40.5 * (np.arange(200) % 90 == 7),
    "constant": np.full(200, 0.1),
    "not finite": np.r_[np.nan, WAVE, np.inf],
    "one unknown": np.r_[WAVE, np.nan, WAVE],
    "single": np.array([0.3]),
    "absent": np.array([]),
}


@pytest.fixture(scope="module")
def read_curve():
    names = {}
    exec(
        re.search(r"```py\n(.*?)```", (REPOSITORY / "arimaplus_ray/model/stored/README.md").read_text(), re.DOTALL)[1],
        names,
    )
    return lambda curve: np.array(names["read_curve"](curve) if curve else [])


def written(tolerance):
    return as_curves(pa.array(list(CURVES.values()), pa.list_(pa.float64())), np.full(len(CURVES), tolerance))


def test_a_curve_without_a_tolerance_keeps_every_bit(read_curve):
    for curve, values in zip(written(0.0).to_pylist(), CURVES.values(), strict=True):
        assert read_curve(curve).tobytes() == values.tobytes()


@pytest.mark.parametrize("tolerance", [1e-12, 1e-5, 1e300])
def test_a_curve_stays_within_its_tolerance(read_curve, tolerance):
    for curve, values in zip(written(tolerance).to_pylist(), CURVES.values(), strict=True):
        np.testing.assert_allclose(read_curve(curve), values, rtol=0, atol=tolerance)


def test_a_curve_takes_the_smallest_form():
    exact, rounded = ({name: len(c.as_py()) for name, c in zip(CURVES, written(t), strict=True)} for t in (0.0, 1e-5))
    assert exact["noisy"] >= 8 * 200
    assert rounded["noisy"] == rounded["huge level"] == exact["counts"] == 24 + 3 * 200
    assert exact["spikes"] < 200
    assert exact["constant"] == 48


@pytest.mark.parametrize("tolerance", [0.0, 1e-5])
def test_any_selection_of_curves_is_read_as_the_specification_says(read_curve, tolerance):
    curves, rng = written(tolerance), np.random.default_rng(0)
    mixed = curves.take(pa.array(rng.integers(0, len(curves), 60), mask=rng.random(60) < 0.2))
    for column in (mixed, mixed[7:31], curves[:0], pa.nulls(3, curves.type), *(curves[k : k + 1] for k in range(14))):
        offsets, values = unpack_numbers(column)
        for at, curve in enumerate(column.to_pylist()):
            np.testing.assert_array_equal(values[offsets[at] : offsets[at + 1]], read_curve(curve))


@pytest.mark.parametrize(
    "values",
    [50 + WAVE, 1e9 + WAVE / 1000, 1e60 * WAVE, 1e-60 * WAVE, 1e6 * np.arange(200) + WAVE, 1.1 ** np.arange(200)],
    ids=["plain", "huge level", "huge", "tiny", "steep", "explosive"],
)
def test_rounding_moves_no_forecast_and_no_component_by_more_than_a_trace_of_the_noise(values, monkeypatch):
    model = train(series(values), horizon=20, quiet=True)
    monkeypatch.setattr(compaction, "_ROUNDING", 0.0)
    unrounded = train(series(values), horizon=20, quiet=True)
    assert_same_answers(model, unrounded, ["forecast"])
    found, expected = model.explain_forecast(), unrounded.explain_forecast()
    np.testing.assert_array_equal(found.time_series_data[:200], values)
    np.testing.assert_allclose(component_sum(found), found.time_series_data, rtol=0, atol=1e-14 * np.abs(values).max())
    trace = 5e-5 * min(expected.standard_error[:200].median(), values.min() if values.min() > 0 else np.inf)
    for name in ("trend", "seasonal_period_weekly", "residual"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-15, atol=trace)
    assert model.detect_anomalies().is_anomaly.equals(unrounded.detect_anomalies().is_anomaly)


def awkward_rows():
    """Series whose rows are their history, with and without gaps, among some whose rows are not."""
    rows = panel(50 + weekly(90) + noise(7, 90))
    rows.loc[[100, 105], "y"] = np.nan, -0.0
    rows.loc[360:400, "y"] = 0.0
    rows.loc[450, "y"] = -0.0
    repeated = rows[280:283].assign(y=[1e-300, 2.0, 3.0])
    return pd.concat([rows.drop([200, 201, 290, 291, 292]), repeated, series([7.1], id="lone")], ignore_index=True)


@pytest.mark.parametrize("options", [{}, {"fill_gaps": "zero"}, {"decompose_time_series": False}], ids=str)
def test_input_rows_come_back_bit_for_bit_and_an_update_equals_a_fresh_training(options, monkeypatch):
    monkeypatch.setattr("arimaplus_registry.shard_writer.BATCH_BYTES", 2048)
    monkeypatch.setattr("arimaplus_registry.snapshot._REQUEST_BYTES", 8192)
    rows, new = awkward_rows(), series([51.5], start="2020-04-05", id="s0002")
    model = train(rows, horizon=3, **COLUMNS, **options)
    expected = rows.sort_values(["id", "ts", "y"])
    one_by_one = [input_rows_of(model._entity, key) for key in rows.id.unique()]
    for tables in (input_rows(model._entity), one_by_one):
        found = pa.concat_tables(tables).to_pandas().sort_values(["id", "ts", "y"])
        assert found.ts.tolist() == expected.ts.tolist()
        np.testing.assert_array_equal(found.y, expected.y)
        np.testing.assert_array_equal(np.signbit(found.y.fillna(1)), np.signbit(expected.y.fillna(1)))
    fresh = train(pd.concat([rows, new]), horizon=3, **COLUMNS, **options)
    methods = ["forecast", "explain_forecast"] if options.get("decompose_time_series", True) else ["forecast"]
    assert_same_answers(update(model, new, quiet=True), fresh, methods)


def test_a_history_with_a_trend_and_a_season_takes_little_more_than_two_floats_a_point(fit):
    files = fit(shops(100, 700), horizon=7)._entity.snapshot.contents.files()
    assert sum(file.size for file in files) < 2.3 * 8 * 100 * 700
