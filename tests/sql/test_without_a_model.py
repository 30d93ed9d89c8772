"""The functions that take a table in place of a model, on series with a planted truth."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusError, ArimaPlusWarning, train
from tests.helpers import WEEK, noise, panel, weekly

pytestmark = pytest.mark.filterwarnings("ignore:.*TimesFM")
NAMED = "data_col => 'y', timestamp_col => 'ts', id_cols => ['id']"
STEPS = np.arange(140)
CALM = panel(100 + weekly(140) + 0.3 * noise(2, 140))
SHIFTED = CALM.assign(y=CALM.y + 40 * (CALM.id == "s0000") * (CALM.ts >= "2020-05-11"))  # the last 14 days
WITH_A_STUB = pd.concat([CALM, CALM[:1].assign(id="stub", y=np.nan)])


def test_trend(sql):
    rows = panel(100 + 0.5 * STEPS + weekly(140) + 0.3 * noise(2, 140))
    found = sql(f"SELECT * FROM ML.TREND((SELECT id, DATE(ts) AS ts, y FROM t), {NAMED}, horizon => 7)", t=rows)
    assert list(found) == ["id", "ts", "time_series_type", "y", "trend", "status"]
    assert (found.ts[0], found.time_series_type[139:141].tolist()) == (dt.date(2020, 1, 6), ["history", "forecast"])
    np.testing.assert_allclose(found.trend, np.tile(100 + 0.5 * np.arange(147), 2), atol=1.5)


def test_seasonality(sql):
    found = sql(f"WITH w AS (SELECT * FROM t) SELECT * FROM ML.SEASONALITY(TABLE w, {NAMED})", t=CALM)
    assert list(found)[4:] == ["yearly", "quarterly", "monthly", "weekly", "daily", "status"]
    np.testing.assert_allclose(found.weekly, np.resize(WEEK, 280), atol=0.6)
    assert found.yearly.isna().all()
    named = sql(f"SELECT * FROM ML.SEASONALITY(TABLE t, {NAMED}, seasonalities => ['WEEKLY'])", t=CALM)
    assert list(named)[4:] == ["weekly", "status"]


def test_change_points(sql):
    rows = CALM.assign(y=CALM.y + 40 * (CALM.id == "s0000") * (CALM.ts >= "2020-03-11"))
    changed, calm = sql(f"SELECT * FROM ML.DETECT_CHANGE_POINTS(TABLE t, {NAMED})", t=rows).itertuples()
    window = rows.y[(rows.id == "s0000") & rows.ts.between(changed.begin_timestamp, changed.end_timestamp)]
    assert changed.begin_timestamp <= pd.Timestamp("2020-03-11") <= changed.end_timestamp
    expected = window.agg(["mean", "min", "max", "std", "count"]).to_numpy()
    np.testing.assert_allclose(np.array(list(changed.metrics.values()), float), expected)
    assert (calm.id, calm.metrics, calm.status) == ("s0001", None, "")


def test_causal_effect(sql):
    call = f"SELECT * FROM AI.CAUSAL_EFFECT(TABLE t, {NAMED}, intervention_timestamp => TIMESTAMP '2020-05-11'"
    found = sql(f"{call})", t=SHIFTED)
    assert list(found) == ["id", "p_value", "prob_causal_effect", "absolute_effect", "relative_effect", "status"]
    assert (found.absolute_effect.round(-1).tolist(), (found.p_value < 0.01).tolist()) == ([560, 0], [True, False])
    points = sql(f"{call}, output_time_series => TRUE, num_post_intervention_points => 5)", t=SHIFTED)[:131]
    assert points.predicted_y.notna().tolist() == points.is_post_intervention.tolist() == [False] * 126 + [True] * 5
    assert points.absolute_effect.to_numpy() == pytest.approx((points.y - points.predicted_y).sum())


def test_forecast_equals_python_s_and_says_who_answers(sql):
    with pytest.warns(ArimaPlusWarning, match="own model, and not by TimesFM"):
        found = sql(
            f"SELECT * FROM AI.FORECAST(TABLE t, {NAMED}, model => 'TimesFM 2.0', context_window => 64)", t=CALM
        )
    expected = train(CALM.groupby("id").tail(64), horizon=10, point_forecast="median", quiet=True).forecast()
    pd.testing.assert_frame_equal(found.iloc[:, :-1], expected[list(found)[:-1]], check_dtype=False)


def test_forecast_to_a_time_with_its_history_and_failures(sql):
    settings = (
        "forecast_end_timestamp => TIMESTAMP_ADD('2020-05-24', INTERVAL 30 DAY), output_historical_time_series => TRUE"
    )
    found = sql(f"SELECT * FROM AI.FORECAST(TABLE t, {NAMED}, {settings})", t=WITH_A_STUB)
    first = found[found.id == "s0000"]
    assert first.time_series_type.tolist() == ["history"] * 140 + ["forecast"] * 30
    assert first.prediction_interval_lower_bound.isna().sum() == 140
    assert (found.ai_forecast_status != "").tolist() == (found.id == "stub").tolist()


@pytest.mark.parametrize(
    "inputs",
    [
        "(SELECT * FROM t WHERE ts < '2020-05-08'), (SELECT * FROM t WHERE ts >= '2020-05-08')",
        "TABLE t, target_last_n_points => 17",
        "TABLE t, target_start_timestamp => TIMESTAMP(DATE '2020-05-07')",
    ],
)
def test_anomalies(sql, inputs):
    found = sql(f"SELECT * FROM AI.DETECT_ANOMALIES({inputs}, {NAMED}, anomaly_prob_threshold => 0.9999)", t=SHIFTED)
    assert found.is_anomaly.tolist() == [False] * 3 + [True] * 14 + [False] * 17
    assert found.ai_detect_anomalies_status.isna().all()


def test_evaluate(sql):
    inputs = "(SELECT * FROM t WHERE ts < '2020-05-11'), (SELECT * FROM t WHERE ts >= '2020-05-11')"
    found = sql(f"SELECT * FROM AI.EVALUATE({inputs}, {NAMED}, horizon => 7)", t=SHIFTED)
    assert (found.mean_absolute_error.round().tolist(), found.shape) == ([40, 0], (2, 8))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("AI.FORECAST(TABLE t, timestamp_col => 'ts')", "needs the argument data_col"),
        (f"AI.FORECAST(TABLE t, {NAMED}, target_cols => ['y'])", "no argument target_cols"),
        (f"AI.FORECAST(TABLE t, {NAMED}, horizon => 0)", "at least 1"),
        (f"AI.FORECAST(TABLE t, {NAMED}, confidence_level => 95)", "confidence_level"),
        ("ML.TREND(TABLE t, data_col => 'y', timestamp_col => 'id')", "must be a TIMESTAMP"),
        (f"AI.DETECT_ANOMALIES(TABLE t, {NAMED})", "two tables.*target_last_n_points"),
        (f"AI.CAUSAL_EFFECT(TABLE t, {NAMED}, intervention_timestamp => '2030-01-01')", "rows from it on"),
        (f"AI.CAUSAL_EFFECT(TABLE t, {NAMED}, intervention_timestamp => 3)", "must be a TIMESTAMP"),
        (f"ML.SEASONALITY(TABLE t, {NAMED}, seasonalities => ['WEAKLY'])", "Did you mean 'WEEKLY'"),
        ("AI.GENERATE_TEXT(TABLE t)", "no function AI.GENERATE_TEXT"),
    ],
)
def test_mistakes(sql, call, message):
    with pytest.raises(ArimaPlusError, match=message):
        sql(f"SELECT * FROM {call}", t=CALM)
