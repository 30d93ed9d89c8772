"""Totals that are fitted by themselves and reconciled, in crossed trees; and how they are selected and tested."""

import itertools

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, OptionError, UnknownSeriesError, backtest, batch_predict, update
from arimaplus_ray.hierarchy.reconciliation import Leaves, changes_of_leaves, summing_matrix
from tests.helpers import COLUMNS, assert_same_answers, component_sum, noise, panel, run_command, series, weekly

IDS = ["state", "store", "category", "item"]
CROSSED = {"id_cols": IDS, "hierarchy_cols": [IDS[:2], IDS[2:]], "horizon": 14}
LEVELS = [a + b for a in ([], IDS[:1], IDS[:2]) for b in ([], IDS[2:3], IDS[2:])]


def chain(days=214, items=20):
    """Return slow items whose week and growth only show in their sums, and the true means."""
    pairs = list(itertools.product(range(4), range(items)))
    means = np.tile((0.6 + 0.03 * weekly(days)) * np.linspace(0.6, 1.4, days), (len(pairs), 1))
    rows = panel(np.random.default_rng(0).poisson(means)).drop(columns="id").assign(truth=means.ravel())
    store, item = np.repeat(pairs, days, axis=0).T
    return rows.assign(state=np.where(store < 3, "N|%", "S"), store=store, category=item % 2, item=item)


def split(rows):
    is_past = rows.ts <= rows.ts.max() - pd.Timedelta("14D")
    return rows[is_past], rows[~is_past]


def test_the_solver_finds_the_weighted_least_squares_solution():
    random = np.random.default_rng(0)
    summing = summing_matrix([np.zeros(12, int), 1 + np.arange(12) % 3, 4 + np.arange(12) // 3], 8)
    errors, of_totals, gaps = random.uniform(1, 3, 12), random.uniform(1, 9, 8), random.normal(size=8)
    found = changes_of_leaves(
        summing, Leaves(np.zeros(12), errors, np.full(12, -np.inf), np.full(12, np.inf)), gaps, of_totals
    )
    weights = np.r_[errors, of_totals] ** -0.5
    design = np.vstack([np.eye(12), summing.toarray()]) * weights[:, None]
    np.testing.assert_allclose(found, np.linalg.lstsq(design, np.r_[np.zeros(12), gaps] * weights)[0], atol=1e-4)


def test_reconciling_brings_every_level_nearer_the_truth_and_all_components_add_up(fit):
    past, later = split(chain())
    model, summed = fit(past, **CROSSED), fit(past, reconcile="bottom_up", **CROSSED)
    leaves = model.explain_forecast(by=IDS).assign(all=0)
    assert "reconciliation" not in summed.explain_forecast(by=[])
    assert (leaves.time_series_data >= 0).all()
    for level in LEVELS:
        truth = later.groupby([*level, "ts"]).truth.sum().to_numpy()
        ours, theirs = (np.abs(each.forecast(by=level).forecast_value - truth).mean() for each in (model, summed))
        assert ours < (0.6 if len(level) < 2 else 0.97) * theirs
        own = model.explain_forecast(by=level)
        np.testing.assert_allclose(component_sum(own), own.time_series_data, atol=1e-9)
        for name in ("time_series_data", "trend", "reconciliation", "seasonal_period_weekly"):
            sums = leaves.groupby([*level, "time_series_timestamp"])[name].sum()
            np.testing.assert_allclose(own[name].fillna(0), sums, atol=1e-9)
    assert len(model.forecast()) == 14 * sum(len(past.assign(all=0).groupby(["all", *level])) for level in LEVELS)


@pytest.mark.parametrize("reconcile", ["auto", "bottom_up"])
def test_a_total_s_interval_allows_for_what_its_children_share(fit, reconcile):
    shared = np.repeat(0.4 * noise(40, 314, seed=1).cumsum(axis=1), 10, axis=0)
    rows = panel(100 + shared + 4 * noise(400, 314)).assign(group=lambda rows: rows.id.str[:4])
    past, later = split(rows)
    model = fit(past, id_cols=["group", "id"], hierarchy_cols=["id"], horizon=14, reconcile=reconcile)
    totals, actual = model.forecast(confidence_level=0.8, by="group"), later.groupby(["group", "ts"]).y.sum().to_numpy()
    inside = (totals.prediction_interval_lower_bound <= actual) & (actual <= totals.prediction_interval_upper_bound)
    assert 0.72 < inside.mean() < 0.9


def test_the_siblings_of_a_child_that_has_stopped_keep_their_forecasts(fit):
    values = np.random.default_rng(0).poisson([[50], [50], [400]], (3, 200))
    values[2, -5:] = 0
    forecast = fit(panel(values), hierarchy_cols=["id"], horizon=14).forecast(series=["s0000", "s0001"])
    np.testing.assert_allclose(forecast.forecast_value, 50, rtol=0.06)


@pytest.mark.parametrize("age", [3, 6, 15])
def test_the_siblings_of_a_large_new_child_keep_their_forecasts(fit, age):
    for seed in range(6):
        rows = panel(np.random.default_rng(seed).poisson([[8], [20], [100]], (3, 200)))
        model = fit(rows.drop(range(400, 600 - age)), hierarchy_cols=["id"], horizon=28)
        assert model.forecast(series="s0001").forecast_value.mean() == pytest.approx(20, rel=0.08)


def test_limits_hold_and_totals_add_up_whatever_the_covariates(fit):
    price = 5 + noise(6, 214, seed=1)
    rows = panel(np.minimum(-30 + 12 * price + 0.05 * np.arange(214) + noise(6, 214), 48)).assign(price=price.ravel())
    past, later = split(rows)
    model = fit(past, hierarchy_cols=["id"], feature_cols=["price"], forecast_limit_upper_bound=48, horizon=14)
    for change in (0.7, 1.0, 1.3):
        leaves, total = (model.forecast(data=later.assign(price=later.price * change), by=by) for by in ("id", []))
        assert leaves.forecast_value.max() <= 48
        np.testing.assert_allclose(leaves.groupby("forecast_timestamp").forecast_value.sum(), total.forecast_value)


def test_children_s_own_holidays_survive_reconciling(fit):
    days = pd.date_range("2020-01-01", "2023-06-30")
    frames = [
        series(100 + noise(len(days), seed=n) - 60 * (days.strftime("%m-%d") == day), start=days[0], id=region)
        for n, (region, day) in enumerate({"US": "07-04", "FR": "07-14"}.items())
    ]
    model = fit(pd.concat(frames), hierarchy_cols=["id"], holiday_region_col="id", horizon=20)
    np.testing.assert_allclose(model.forecast(by=[]).forecast_value[[3, 8, 13]], [140, 200, 140], atol=4)


def test_results_do_not_depend_on_buckets_tasks_or_updates(fit, monkeypatch):
    rows = chain(120, 4).assign(y=lambda rows: rows.y + 0.1 * noise(len(rows)))
    expected, (past, later) = fit(rows, **CROSSED), split(rows)
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 400)
    monkeypatch.setattr("arimaplus_ray.training.totals.building.BYTES_A_TASK", 30_000)
    assert_same_answers(update(fit(past, **CROSSED).uri, later, quiet=True), expected, exact=False)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    from arimaplus_ray import train

    past, later = split(chain(74, 4))
    return train(past, tmp_path_factory.mktemp("crossed") / "m", **COLUMNS | CROSSED), later


@pytest.mark.parametrize(
    ("arguments", "query"),
    [
        ({"by": []}, "state.isna() and category.isna()"),
        ({"by": "store"}, "store.notna() and category.isna()"),
        ({"by": ["Item", "state"]}, "state.notna() and store.isna() and item.notna()"),
        ({"by": IDS}, "store.notna() and item.notna()"),
        ({"series": {"category": 1}}, "store.notna() and item.notna() and category == 1"),
        (
            {"series": [{"state": "N|%"}, {"item": "2"}]},
            "store.notna() and item.notna() and (state != 'S' or item == 2)",
        ),
        ({"series": pd.DataFrame({"store": [1, 3]}), "by": "store"}, "store in (1, 3) and category.isna()"),
        ({"series": {"state": "S"}, "by": ["store"]}, "state == 'S' and store.notna() and category.isna()"),
    ],
)
def test_a_level_or_some_of_the_ids_select_series(small, arguments, query, tmp_path):
    model, later = small
    for method, data in (("forecast", None), ("evaluate", later), ("arima_evaluate", None)):
        given = {} if data is None else {"data": data}
        expected = getattr(model, method)(**given).query(query, engine="python").reset_index(drop=True)
        pd.testing.assert_frame_equal(getattr(model, method)(**given, **arguments), expected, check_dtype=False)
    count = len(model.forecast(**arguments))
    assert batch_predict(model, "forecast", tmp_path / "out", quiet=True, **arguments) == count > 0


def test_a_selection_that_cannot_be_meant_is_refused(small, fit):
    model = small[0]
    with pytest.raises(UnknownSeriesError, match="has those ids"):
        model.forecast(series=[{"state": "S"}, {"state": "N"}])
    for arguments, message in (
        ({"by": ["shop"]}, "some of the id columns"),
        ({"series": {"shop": 1}}, "some of"),
        ({"series": {"item": 1}, "by": ["store"]}, "Add it to by"),
    ):
        with pytest.raises(OptionError, match=message):
            model.forecast(**arguments)
    with pytest.raises(OptionError, match="has no totals over"):
        fit(panel(noise(2, 30))).forecast(by=[])
    for trees in ([["state"], "item"], [["state"], []], [["state"], ["state"]]):
        with pytest.raises(OptionError, match="hierarchy_cols"):
            fit(chain(9, 2), **CROSSED | {"hierarchy_cols": trees})


def test_the_command_line_crosses_repeated_trees_and_selects_levels(small, tmp_path):
    split(chain(74, 4))[0].to_parquet(tmp_path / "rows.parquet")
    flags = ["--data-col", "y", "--id-cols", ",".join(IDS), "--horizon", 14]
    flags += ["--hierarchy-cols", "state,store", "--hierarchy-cols", "category,item"]
    assert run_command("train", "rows.parquet", "m", *flags, cwd=tmp_path).returncode == 0
    for text, level in (("", []), ("state, item", ["state", "item"])):
        run_command("forecast", "m", "--by", text, "-o", "out.parquet", cwd=tmp_path)
        np.testing.assert_allclose(
            pd.read_parquet(tmp_path / "out.parquet").forecast_value, small[0].forecast(by=level).forecast_value
        )


@pytest.mark.parametrize("options", [{}, {"fill_gaps": "zero"}, {"feature_cols": ["truth"]}])
def test_a_backtest_scores_every_level_as_a_training_would(fit, options, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 600)
    rows = chain(100, 4)
    past, later = split(rows)
    result = backtest(rows, windows=1, **COLUMNS | CROSSED | options)
    expected = fit(past, **CROSSED | options).evaluate(later)
    is_total = expected[IDS].isna().any(axis=1)
    np.testing.assert_allclose(result.per_series.mean_absolute_error, expected.mean_absolute_error[~is_total])
    np.testing.assert_allclose(result.per_total.mean_absolute_error, expected.mean_absolute_error[is_total])
    assert sorted(result.by_level.level) == sorted(", ".join(level) or "total" for level in LEVELS)
    assert result.by_level.series.iloc[[0, -1]].tolist() == [1, 16] == [1, result.overall.series[0]]
    assert "of 16 series" in result.verdict
    assert "of their 8 levels" in result.verdict
    assert backtest(rows, windows=9, **COLUMNS | CROSSED | options).by_level.windows[0] == 6


def test_totals_that_cannot_be_scored_for_a_child_without_rows_say_so(fit):
    rows = panel(20 + noise(2, 114))[:-50]
    past, later = split(rows)
    with pytest.warns(ArimaPlusWarning, match="Some totals are not scored"):
        assert fit(past, hierarchy_cols=["id"], horizon=14).evaluate(later, by=[]).empty
    result = backtest(rows, hierarchy_cols=["id"], horizon=14, windows=1, **COLUMNS)
    assert "here 1, are not scored" in result.verdict
    assert result.per_series.id.isna().tolist() == [False, False, True]


def test_a_total_that_lacks_a_child_says_so_wherever_it_is_shown(fit, tmp_path):
    rows = pd.concat([panel(20 + noise(2, 60)), series([1.0], start="2020-03-05", id="new")])
    model = fit(rows, hierarchy_cols=["id"], horizon=7)
    for ask in (model.forecast, model.explain_forecast, model.sample_paths, model.detect_anomalies):
        with pytest.warns(ArimaPlusWarning, match="leaves out 1 series that could not be fitted"):
            ask(by=[])
    with pytest.warns(ArimaPlusWarning):
        assert "without 1 that could not be fitted" in model.arima_evaluate(by=[]).forecast_from[0]
    assert "without 1 series" in model.plot({"id": None}).axes[0].get_title("left")
    model.report(tmp_path / "report.html")
    assert "leaves out 1 series" in (tmp_path / "report.html").read_text()
