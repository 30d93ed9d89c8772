"""Promotions that are borrowed, and covariates in a hierarchy."""

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import backtest, batch_predict, update
from tests.helpers import COLUMNS, component_sum, noise, panel

DAYS, AHEAD = 220, 20


def catalogue(seen=0, lift=1.8, spelling=(1, 0)):
    """Return the past and future of thirty items, the first of which has seen only `seen` promotions."""
    on = np.random.default_rng(0).random((30, DAYS)) < 0.12
    on[0], on[:, -5] = np.isin(np.arange(DAYS), [50, 120][:seen]), True
    truth = np.linspace(40, 400, 30)[:, None] * np.where(on, lift, 1)
    rows = panel(truth * (1 + 0.15 * noise(30, DAYS))).assign(promo=np.where(on.ravel(), *spelling))
    is_past = rows.ts < rows.ts[DAYS - AHEAD]
    return rows[is_past], rows[~is_past]


def uplift(model, future):
    values = model.forecast(data=future, series={"id": "s0000"}).forecast_value
    return values[AHEAD - 5] / values[AHEAD - 6]


@pytest.mark.parametrize("spelling", [(1, 0), (0.3, 0.0), ("flyer", "none")])
@pytest.mark.parametrize("seen", [0, 1, 2])
def test_an_item_that_has_seen_few_promotions_borrows_their_effect(fit, seen, spelling):
    past, future = catalogue(seen, spelling=spelling)
    model = fit(past, feature_cols=["promo"], horizon=AHEAD)
    assert uplift(model, future) == pytest.approx(1.8, rel=0.1)
    assert "borrowed" in model.arima_coefficients().form[0]
    lent = model.arima_evaluate().borrowed.map(lambda text: "effect of promo" in str(text))
    assert lent.tolist() == [True] + [False] * 29


@pytest.mark.parametrize(("lift", "borrow"), [(1.8, "off"), (1.0, "auto")])
def test_nothing_is_borrowed_if_that_is_off_or_promotions_do_nothing(fit, lift, borrow):
    past, future = catalogue(lift=lift)
    model = fit(past, feature_cols=["promo"], horizon=AHEAD, borrow=borrow)
    assert uplift(model, future) == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize("spelling", [(1, 0), ("flyer", "none")])
def test_borrowed_promotions_do_not_depend_on_order_buckets_or_updates(fit, spelling, monkeypatch):
    past, future = catalogue(1, spelling=spelling)
    options, is_old = {"feature_cols": ["promo"], "horizon": AHEAD}, past.ts < past.ts[180]
    expected = fit(past, **options).forecast(data=future)
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 700)
    shuffled = fit(past.sample(frac=1, random_state=0), **options)
    updated = update(fit(past[is_old], **options).uri, past[~is_old], quiet=True)
    for model in (shuffled, updated):
        pd.testing.assert_frame_equal(model.forecast(data=future), expected)


@pytest.fixture
def chain(fit, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 250)
    past, future = (rows[rows.id > "s0025"] for rows in catalogue())
    return fit(past, feature_cols=["promo"], hierarchy_cols=["id"], horizon=AHEAD), past, future


@pytest.mark.parametrize("promo", [None, 0, 1])
def test_a_total_is_the_sum_of_its_children_whatever_is_planned(chain, promo):
    model, _, future = chain
    explained = model.explain_forecast(data=future if promo is None else future.assign(promo=promo))
    total, children = explained[explained.id.isna()], explained.dropna(subset="id").groupby("time_series_timestamp")
    for name in ("time_series_data", "attribution_promo", "trend"):
        np.testing.assert_allclose(total[name], children[name].sum(), atol=1e-6)
    np.testing.assert_allclose(component_sum(total), total.time_series_data)


def test_new_rows_are_scored_for_totals_too(chain):
    model, _, future = chain
    assert model.evaluate(future).set_index("id").mean_absolute_percentage_error[None] < 10
    slump = future.assign(y=future.y * np.where(future.ts == future.ts.max(), 0.6, 1))
    for sequential in (False, True):
        found = model.detect_anomalies(slump, anomaly_prob_threshold=0.999, sequential=sequential)
        total = found[found.id.isna()]
        np.testing.assert_allclose(total.y, slump.groupby("ts").y.sum())
        assert total.is_anomaly.tolist() == [False] * (AHEAD - 1) + [True]


def test_a_total_is_not_scored_at_a_time_for_which_a_child_has_no_row(chain):
    model, _, future = chain
    found = model.detect_anomalies(future[1:])
    assert found.ts[found.id.isna()].tolist() == future.ts[1:AHEAD].tolist()


def test_batch_inference_reaches_totals_and_a_backtest_uses_the_covariates(chain, tmp_path):
    model, past, future = chain
    batch_predict(model.uri, "forecast", tmp_path / "out", data=future, quiet=True)
    stored = pd.read_parquet(tmp_path / "out").sort_values(["id", "forecast_timestamp"], na_position="first")
    expected = model.forecast(data=future).sort_values(["id", "forecast_timestamp"], na_position="first")
    np.testing.assert_allclose(stored.forecast_value, expected.forecast_value)
    plain, informed = (
        backtest(past, feature_cols=names, horizon=AHEAD, windows=2, **COLUMNS).overall.mean_absolute_error[0]
        for names in ([], ["promo"])
    )
    assert (informed < 0.8 * plain).all()
