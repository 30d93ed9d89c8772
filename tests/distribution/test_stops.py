"""A final run of zeros is a pause or a stop, each with its probability."""

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import update
from tests.helpers import assert_same_answers, component_sum, noise, panel, series


def ending_in(zeros, length=370):
    return np.append(100 + noise(length), np.zeros(zeros))


@pytest.mark.parametrize("freq", ["h", "D", "W-MON", "MS"])
def test_each_further_zero_lowers_the_forecast_a_little(fit, freq):
    rows = pd.concat([series(ending_in(zeros), freq, id=zeros) for zeros in range(2, 41)])
    found = fit(rows, horizon=7, borrow="off").forecast().groupby("id").forecast_value.mean()
    assert found.diff().dropna().between(-25, 0).all()
    assert found.iloc[0] > 50 > 20 > found.iloc[-1]


@pytest.mark.parametrize("zeros", [9, 10])
def test_a_series_may_have_stopped_and_may_come_back(fit, zeros):
    model = fit(series(ending_in(zeros)), horizon=7)
    found = model.forecast(quantiles=[0.3, 0.99])
    assert not found["quantile_0.3"].any()
    assert found["quantile_0.99"].between(95, 110).all()
    assert found.forecast_value.is_monotonic_increasing
    later = series([0, 0, 0, 0, 100, 100, 50], start=found.forecast_timestamp[0])
    assert model.detect_anomalies(later, 0.99).is_anomaly.sum() == 0
    for outcome in (0.0, 100.0):
        assert model.causal_effect(later.assign(y=outcome)).p_value.item() > 0.01


def table(comes_back, zeros=20):
    """Forty items, each of which had a long run of zeros, and one that is in such a run now."""
    values = np.random.default_rng(0).poisson(20, (41, 300))
    for row, length in zip(values[1:], np.random.default_rng(1).integers(10, 40, 40), strict=True):
        row[150 : 150 + length if comes_back else None] = 0
    values[0, -zeros:] = 0
    return panel(values)


def test_the_table_s_past_runs_of_zeros_say_which_is_likelier(fit):
    def last(rows, **options):
        model = fit(rows, horizon=28, **options)
        return model.forecast(series="s0000").forecast_value.iloc[-1], model.arima_evaluate().iloc[0]

    (pause, paused), (stop, stopped), (alone, own) = (
        last(table(True)),
        last(table(False)),
        last(table(True), borrow="off"),
    )
    assert stop < 1 < alone < 7 < pause
    assert (paused.is_stopped, stopped.is_stopped) == (False, True)
    assert ("chance of a stop from the whole table" in paused.borrowed, own.borrowed) == (True, [])


def test_those_odds_depend_on_neither_buckets_nor_updates(fit, monkeypatch):
    rows = table(True)
    whole = fit(rows, horizon=5)
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 3000)
    later = (rows.id > "s0020") & (rows.ts > "2020-06-01")
    assert_same_answers(update(fit(rows[~later], horizon=5).uri, rows[later], quiet=True), whole)


@pytest.mark.parametrize("zeros", [4, 30])
@pytest.mark.parametrize("point_forecast", ["mean", "median"])
def test_covariates_count_only_as_far_as_the_series_runs_and_all_adds_up(fit, zeros, point_forecast):
    heat = noise(307, seed=1)
    rows = series(100 + 10 * heat + noise(307), heat=heat, id="a")
    rows.loc[300 - zeros :, "y"] = 0
    model = fit(rows[:300], feature_cols=["heat"], hierarchy_cols=["id"], horizon=7, point_forecast=point_forecast)
    explained = model.explain_forecast(data=rows[300:])
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data, atol=1e-8)
    hot, cold = (model.forecast(data=rows[300:].assign(heat=value)).forecast_value for value in (1.0, -1.0))
    assert (hot - cold).between(0, 22 if zeros == 4 else 4).all()


def test_a_total_has_the_quantiles_of_its_children_s_sum_when_one_has_probably_stopped(fit):
    values = np.random.default_rng(0).poisson([[1000]] + [[20]] * 5, (6, 200))
    values[0, -20:] = 0
    model = fit(panel(values), horizon=14, hierarchy_cols=["id"], point_forecast="median")
    total = model.forecast(quantiles=[0.1, 0.5, 0.99], series={"id": None}).iloc[-1]
    assert total[["quantile_0.1", "quantile_0.5"]].tolist() == pytest.approx([88, 102], rel=0.12)
    assert (total.forecast_value, total["quantile_0.99"]) == (total["quantile_0.5"], pytest.approx(1130, rel=0.05))
    outage = panel(np.zeros((6, 201))).groupby("id").tail(1)
    assert model.detect_anomalies(outage).query("id.isna()").anomaly_probability.item() > 0.99


def paused(zeros, after):
    rows = panel(np.concatenate([np.random.default_rng(0).poisson(100, 200), np.zeros(zeros), after])[None])
    return rows[: 200 + zeros], rows[200 + zeros :]


@pytest.mark.parametrize("call", [1, 3, 12])
def test_a_monitor_expects_a_pause_to_go_on_or_end_but_alerts_on_the_next(fit, call):
    past, new = paused(4, [0, 0, 0, 101, 97, 104, 99, 100, 96, 103, 0, 0])
    monitor = fit(past, horizon=14).monitor()
    alerts = np.concatenate([monitor.observe(new[at : at + call]).is_alert for at in range(0, len(new), call)])
    assert np.flatnonzero(alerts).tolist() == [10]


def test_a_row_is_an_anomaly_exactly_if_it_lies_outside_its_bounds(fit):
    past, new = paused(20, [1, 1, 0, 100])
    scored = fit(past, horizon=14).detect_anomalies(new)
    assert scored.is_anomaly.tolist() == (~scored.y.between(scored.lower_bound, scored.upper_bound)).tolist()
    assert scored.is_anomaly.iloc[0]
