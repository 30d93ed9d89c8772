"""`causal_effect` against planted effects, untouched series and statsmodels."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.arima_process import arma2ma

from arimaplus_ray import ArimaPlusWarning, Model, OptionError, batch_predict
from arimaplus_ray.model.derived.members import members_of, psi_weights
from loadtest.causal import FAMILIES, in_threes, shares_found, simulated
from tests.helpers import REPOSITORY, both_presets, noise, panel, series, shops

ROWS = shops(3, 130)
PAST, NEW = ROWS[ROWS.ts < "2020-05-05"], ROWS[ROWS.ts >= "2020-05-05"]


@both_presets
@pytest.mark.parametrize("family", FAMILIES)
def test_few_untouched_series_show_an_effect(family, preset):
    short, long = shares_found([simulated(FAMILIES[family], 300, 365, 28, seed=3)], preset, [(7, 0.0), (28, 0.0)])
    assert max(short, long) < 0.1
    assert short > 0.003


@pytest.mark.parametrize("family", ["White noise", "Random walk"])
def test_few_untouched_totals_show_an_effect(family):
    ids, split = ["group", "series_id"], in_threes(simulated(FAMILIES[family], 600, 200, 28, seed=3))
    untouched, raised = shares_found([split], "auto", [(28, 0.0), (28, 10.0)], id_cols=ids, hierarchy_cols=ids)
    assert untouched < 0.1 < 0.8 < raised


def test_a_planted_effect_is_found_and_its_interval_holds_it(fit):
    rows = shops(200, 228)
    is_after = rows.ts >= rows.ts.unique()[200]
    found = fit(rows[~is_after], horizon=28).causal_effect(rows.assign(y=rows.y + 2 * is_after))
    assert found.absolute_effect.mean() == pytest.approx(56, abs=2)
    assert (found.p_value < 0.05).mean() > 0.98
    assert ((found.absolute_effect_lower_bound < 56) & (found.absolute_effect_upper_bound > 56)).mean() > 0.93


@pytest.mark.parametrize("order", [(2, 0, 0), (0, 1, 1), (1, 1, 2), (0, 2, 1)])
def test_the_interval_is_that_of_the_full_covariance_matrix(fit, order):
    rows = series(500 + noise(1020).cumsum() + noise(1020, seed=1))
    plain = {"seasonalities": ["NO_SEASONALITY"], "decompose_time_series": False, "preset": "paper"}
    model, kept = fit(rows[:1000], horizon=20, non_seasonal_order=order, **plain), [0, 1, 2, 7, 8, 19]
    fitted = model.arima_coefficients().iloc[0]
    ar = np.polymul([1, *-np.array(fitted.ar_coefficients)], np.poly([1] * order[1]))
    psi = arma2ma(ar, [1, *fitted.ma_coefficients], 20)
    np.testing.assert_allclose(psi_weights(members_of(next(model._entity.scan(True))), 20)[0], psi, atol=1e-9)
    shocks = np.array([[psi[h - j] if j <= h else 0 for j in range(20)] for h in kept])
    error = model.forecast().standard_error[0] * np.sqrt((shocks @ shocks.T).sum())
    found = model.causal_effect(rows[1000:].iloc[kept]).iloc[0]
    assert 1 < (found.absolute_effect_upper_bound - found.absolute_effect) / (1.96 * error) < 1.05


def test_the_columns_agree_with_the_forecast_and_with_each_other(fit):
    model = fit(PAST, horizon=10)
    found, points = model.causal_effect(ROWS), model.causal_effect(NEW, 0.8, True)
    forecast = model.forecast(confidence_level=0.8)
    predicted, actual = forecast.groupby("id").forecast_value.sum(), NEW.groupby("id").y.sum()
    np.testing.assert_allclose(found[["actual_sum", "predicted_sum"]].T, [actual, predicted])
    np.testing.assert_allclose(found.absolute_effect, actual - predicted)
    np.testing.assert_allclose(found.relative_effect, actual / predicted - 1)
    np.testing.assert_allclose(found.p_value + found.prob_causal_effect, 1)
    assert (found.points.tolist(), found.status.tolist()) == ([10] * 3, [""] * 3)
    assert list(points)[:6] == ["id", "ts", "y", "predicted_y", "lower_bound", "upper_bound"]
    stated = forecast[["forecast_value", "prediction_interval_lower_bound", "prediction_interval_upper_bound"]]
    np.testing.assert_allclose(points[["predicted_y", "lower_bound", "upper_bound"]], stated)
    np.testing.assert_allclose(points.p_value, found.p_value.repeat(10))
    edge = model.causal_effect(NEW, found.prob_causal_effect[0], series={"id": "s0000"}).iloc[0]
    assert min(abs(edge.absolute_effect_lower_bound), abs(edge.absolute_effect_upper_bound)) < 1e-6


def test_gaps_are_skipped_repeats_averaged_and_far_rows_announced(fit):
    model = fit(PAST, horizon=8)
    rows = NEW[NEW.id == "s0000"].drop(121).assign(y=lambda rows: rows.y.mask(rows.index == 122))
    with pytest.warns(ArimaPlusWarning) as caught:
        found = model.causal_effect(pd.concat([rows.assign(y=rows.y - 1), rows.assign(y=rows.y + 1)]))
    assert (found.points[0], found.actual_sum[0]) == (6, pytest.approx(rows.y.loc[:127].sum()))
    assert all(
        reason in str([each.message for each in caught]) for reason in ("missing value", "longer horizon", "averaged")
    )


def test_a_series_with_nothing_to_compare_says_why(fit):
    model = fit(pd.concat([PAST, series([1], id="tiny")]), horizon=10)
    rows = pd.concat([ROWS[ROWS.id == "s0000"], PAST[PAST.id == "s0001"], series([1], id="tiny"), series([1], id="x")])
    with pytest.warns(ArimaPlusWarning):
        found, points = model.causal_effect(rows), model.causal_effect(rows, output_time_series=True)
    assert (found.points.tolist(), found.p_value.isna().tolist()) == ([10, 0, 0, 0], [False, True, True, True])
    failure = model.arima_evaluate(series={"id": "tiny"}).error_message[0]
    assert found.status.tolist()[1:] == [
        "The data has no value for any step of the forecast.",
        failure,
        "unknown series",
    ]
    assert set(points.id) == {"s0000"}


def test_absent_rows_are_zeros_if_they_were_in_training(fit):
    rows = panel(np.random.default_rng(0).poisson([[0.5], [9]], (2, 130)))
    model, new = fit(rows[(rows.ts < "2020-05-05") & (rows.y > 0)], fill_gaps="zero"), rows[rows.ts >= "2020-05-05"]
    assert (new.y == 0).any()
    pd.testing.assert_frame_equal(model.causal_effect(new[new.y > 0]), model.causal_effect(new))


def test_a_median_forecast_does_not_make_sparse_sales_an_effect(fit):
    rows = series(np.random.default_rng(0).poisson(0.3, 260))
    means, medians = (fit(rows[:200], horizon=60, point_forecast=kind) for kind in ("mean", "median"))
    assert medians.forecast().forecast_value.sum() == 0
    assert medians.causal_effect(rows).predicted_sum[0] == pytest.approx(means.forecast().forecast_value.sum())


@pytest.mark.parametrize("level", [0, 7])
@pytest.mark.parametrize("misses", [0, 1, 10])
def test_a_history_without_errors_is_judged_by_where_the_misses_fall(fit, level, misses):
    rows = series([level] * (50 - misses) + [level + 1] * misses)
    found = fit(rows[:40], horizon=10).causal_effect(rows).iloc[0]
    assert found.p_value == pytest.approx(stats.hypergeom.pmf(misses, 50, misses, 10), rel=1e-4)
    assert (found.absolute_effect, math.isnan(found.relative_effect)) == (pytest.approx(misses), level == 0)
    assert (found.absolute_effect_lower_bound > 0) == (found.p_value < 0.05)


@both_presets
def test_what_a_covariate_explains_is_no_effect(fit, preset):
    x = np.append(noise(200, seed=1), np.full(14, 1.5))
    rows = series(100 + 10 * x + noise(214), x=x)
    assert fit(rows[:200], feature_cols=["x"], preset=preset).causal_effect(rows).p_value[0] > 0.05
    assert fit(rows[:200], preset=preset).causal_effect(rows).p_value[0] < 0.01


def test_a_total_s_effect_is_the_sum_of_its_children_s_also_in_a_batch(fit, tmp_path):
    model = fit(PAST, horizon=10, hierarchy_cols=["id"])
    found = model.causal_effect(NEW)
    assert found.absolute_effect[3] == pytest.approx(found.absolute_effect[:3].sum())
    batch_predict(model.uri, "causal_effect", tmp_path / "out", data=NEW, quiet=True)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out").sort_values("id", ignore_index=True), found)


@pytest.mark.filterwarnings("ignore::arimaplus_ray.ArimaPlusWarning")
@pytest.mark.parametrize(
    "path", sorted(REPOSITORY.glob("tests/stored_models/*/*/versions")), ids=lambda p: p.parent.name
)
def test_every_stored_model_tells_its_own_forecast_from_a_far_higher_one(path):
    model, answers = Model.load(path.parent), json.loads((path.parents[1] / "answers.json").read_text())
    facts = model.info
    future = next(each["arguments"]["data"] for each in answers[model.name] if each["method"] == "forecast")
    rows = model.forecast(data=future).dropna(subset=facts["id_cols"])
    rows = rows.rename(columns={"forecast_timestamp": facts["timestamp_col"], "forecast_value": facts["data_col"]})
    if future:
        rows[facts["feature_cols"]] = pd.DataFrame(future)[facts["feature_cols"]].to_numpy()
    assert (model.causal_effect(rows).p_value > 0.2).all()
    assert (model.causal_effect(rows.assign(y=rows.y + 20 * rows.standard_error + 1)).p_value < 0.05).all()


@pytest.mark.parametrize(
    ("arguments", "says"),
    [((None,), "needs data"), ((NEW, 1.0), "confidence_level"), ((NEW, 0.9, "yes"), "output_time_series")],
)
def test_a_wrong_argument_is_named(fit, arguments, says):
    with pytest.raises(OptionError, match=says):
        fit(PAST).causal_effect(*arguments)
