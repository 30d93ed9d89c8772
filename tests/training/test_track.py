"""`track`, `evaluate` and a backtest's rows, against sums worked out in pandas."""

import itertools

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, Model, OptionError, Registry, backtest, track, train, update
from tests.helpers import COLUMNS, run_command, shops

ROWS = shops(5, 110)
ROWS.loc[(ROWS.id == "s0003") & (ROWS.ts > "2020-04-14"), "y"] += 25
DATES = ROWS.ts.unique()
CUTS = [100, 103, 106, 110]


@pytest.fixture(scope="module")
def uri(tmp_path_factory):
    root = tmp_path_factory.mktemp("tracked")
    train(ROWS[ROWS.ts.isin(DATES[:100])], root / "m", horizon=5, **COLUMNS)
    for first, last in itertools.pairwise(CUTS):
        update(root / "m", ROWS[ROWS.ts.isin(DATES[first:last])], quiet=True)
    Registry(root).set_alias("m@2", "production")
    return str(root / "m")


def beside_actuals(model):
    rows = model.forecast(confidence_level=0.8).rename(columns={"forecast_timestamp": "ts"})
    rows = rows.assign(step=rows.groupby("id").cumcount() + 1).merge(ROWS)
    rows = rows.merge(ROWS.assign(ts=ROWS.ts + pd.Timedelta(days=7)).rename(columns={"y": "week_before"}))
    inside = rows.y.between(rows.prediction_interval_lower_bound, rows.prediction_interval_upper_bound)
    return rows.assign(error=rows.forecast_value - rows.y, inside=inside)


def test_each_version_is_judged_by_the_rows_that_came_later(uri):
    found = track(uri, confidence_level=0.8, quiet=True)
    versions = [beside_actuals(Model.load(f"{uri}@{number}")) for number in (1, 2, 3)]
    assert found.points.tolist() == [25, 25, 20, 0]
    assert found.aliases.tolist() == ["", "production", "", ""]
    for row, rows in zip(found.itertuples(), versions, strict=False):
        assert row.mean_absolute_error == pytest.approx(rows.error.abs().mean())
        assert row.naive_mean_absolute_error == pytest.approx((rows.week_before - rows.y).abs().mean())
        assert (row.bias, row.coverage) == pytest.approx((rows.error.sum() / rows.y.sum(), rows.inside.mean()))
    every = pd.concat(versions)
    np.testing.assert_allclose(found.by_horizon.mean_absolute_error, every.error.abs().groupby(every.step).mean())
    assert found.per_series.id[0] == "s0003"


def test_series_versions_and_the_command(uri, tmp_path):
    assert track(uri, series="s0001", last=3, quiet=True).points.tolist() == [5, 4, 0]
    assert track(f"{uri}@production", quiet=True).version.tolist() == [2]
    done = run_command("track", uri, "--by-horizon", "--output", "out.csv", "--plot", "out.png", cwd=tmp_path)
    assert (done.returncode, len(pd.read_csv(tmp_path / "out.csv"))) == (0, 5)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_retraining_on_a_moving_window_leaves_older_versions_judged(tmp_path):
    for first, last in ((0, 40), (0, 50), (60, 110)):
        train(ROWS[ROWS.ts.isin(DATES[first:last])], tmp_path / "m", horizon=5, **COLUMNS)
    assert track(tmp_path / "m", quiet=True).points.tolist() == [25, 0, 0]


def test_a_version_on_another_grid_is_left_out_with_a_warning(tmp_path):
    for last, rule in ((70, "sum"), (110, "mean")):
        train(ROWS[ROWS.ts.isin(DATES[:last])], tmp_path / "m", data_frequency="WEEKLY", duplicates=rule, **COLUMNS)
    with pytest.warns(ArimaPlusWarning, match=r"Versions \[1\] are not scored"):
        assert track(tmp_path / "m", quiet=True).points.tolist() == [0, 0]


def test_one_version_has_nothing_to_show(fit):
    with pytest.raises(OptionError, match="Update first"):
        track(fit(ROWS).uri, quiet=True).chart()
    with pytest.raises(OptionError, match="Use backtest"):
        track(train(ROWS, **COLUMNS))


def test_evaluate_has_bias_coverage_and_quantile_loss(uri):
    model = Model.load(f"{uri}@1")
    rows, found = beside_actuals(model), model.evaluate(ROWS, confidence_level=0.8, quantiles=0.9)
    miss = rows.y - model.forecast(quantiles=0.9)["quantile_0.9"]
    np.testing.assert_allclose(found.bias, rows.groupby("id").error.sum() / rows.groupby("id").y.sum())
    np.testing.assert_allclose(found.coverage, rows.groupby("id").inside.mean())
    np.testing.assert_allclose(found.quantile_loss, 2 * np.maximum(0.9 * miss, -0.1 * miss).groupby(rows.id).mean())


def test_a_backtest_has_its_rows_and_escapes_ids_in_a_notebook(fit):
    rows = ROWS.replace({"s0003": "<b>"})
    result = backtest(rows, horizon=5, windows=2, **COLUMNS)
    first = result.forecasts[result.forecasts.origin == DATES[99]]
    np.testing.assert_allclose(
        first.forecast_value, fit(rows[rows.ts <= DATES[99]], horizon=5).forecast().forecast_value
    )
    joined = result.forecasts.merge(rows, left_on=["id", "forecast_timestamp"], right_on=["id", "ts"])
    assert (len(joined), joined.actual.equals(joined.y)) == (50, True)
    assert "&lt;b&gt;" in result._repr_html_()
