"""`available_col`: a row without stock says only that demand was at least what was sold."""

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, DataError, OptionError, backtest, update
from tests.helpers import COLUMNS, assert_same_answers, both_presets, component_sum, panel

STOCK = {"available_col": "in_stock", "horizon": 7}


def shelves(empty, rate=6, count=30, days=200):
    """Return Poisson sales, which are zero on the `empty` days."""
    in_stock = np.ones((count, days), bool)
    in_stock[:, empty] = False
    return panel(np.random.default_rng(0).poisson(rate, (count, days)) * in_stock).assign(in_stock=in_stock.ravel())


@both_presets
@pytest.mark.parametrize("empty", [slice(-14, None), slice(-30, -3), slice(0, 120), slice(None, None, 3)])
def test_days_without_stock_do_not_lower_the_forecast(fit, empty, preset):
    model = fit(shelves(empty), preset=preset, **STOCK)
    assert model.forecast().forecast_value.mean() == pytest.approx(6, rel=0.07)
    assert "series_stopped" not in model.info["counts"]
    assert model.info["counts"]["points_out_of_stock"] == 30 * len(range(200)[empty])


@pytest.mark.parametrize(("rate", "most"), [(0.8, 3), (6, 9), (50, 65)])
def test_days_that_sell_out_count_as_at_least_what_was_sold(fit, rate, most):
    random = np.random.default_rng(1)
    demand, stock = random.poisson(rate, (40, 300)), random.integers(most // 2, most, (40, 300))
    rows = panel(np.minimum(demand, stock)).assign(in_stock=(demand < stock).ravel())
    assert rows.y.mean() < 0.92 * rate
    assert rows.y[rows.in_stock].mean() < 0.96 * rate
    model = fit(rows, **STOCK)
    assert model.forecast().forecast_value.mean() == pytest.approx(rate, rel=0.05)
    history = model.explain_forecast().query("time_series_type == 'history'")
    assert (history.time_series_data.to_numpy() >= rows.y).all()
    assert history.time_series_data.std() == pytest.approx(demand.std(), rel=0.12)
    np.testing.assert_allclose(component_sum(history), history.time_series_data, atol=1e-6)


@pytest.mark.parametrize("days", [21, 60, 150])
@pytest.mark.parametrize("share", [1.0, 0.2, 0.0])
def test_a_trickle_of_sales_in_a_long_stock_out_does_not_lower_the_forecast(fit, days, share):
    rows = shelves(slice(-days, None), rate=20, days=300)
    is_sold = (np.random.default_rng(0).random(len(rows)) < share) | (rows.ts == rows.ts.max())
    forecast = fit(rows.assign(y=rows.y.mask(~rows.in_stock & is_sold, 1)), **STOCK).forecast().forecast_value
    assert forecast.mean() == pytest.approx(20, rel=0.05)
    assert forecast.min() > 13


def test_a_young_item_s_trend_does_not_run_on_through_a_stock_out(fit):
    assert fit(shelves(slice(20, None), rate=20, days=80), **STOCK).forecast().forecast_value.between(12, 28).all()


def test_a_stock_out_is_no_anomaly_and_no_error(fit):
    rows = shelves([100, 101, -3, -2], rate=100, count=3)
    past, later = rows[rows.ts < rows.ts[193]], rows[rows.ts >= rows.ts[193]]
    model = fit(past, hierarchy_cols=["id"], **STOCK)
    assert not model.detect_anomalies().query("ts == @rows.ts[100]").is_anomaly.any()
    for found in (model.detect_anomalies(later), model.monitor().observe(later)):
        empty = found[found.ts.isin(rows.ts[~rows.in_stock])]
        assert empty.is_anomaly.isna().all()
        assert empty.dropna(subset="id").unscored_reason.tolist() == ["out of stock"] * 6
    with pytest.warns(ArimaPlusWarning, match="left out of the metrics"):
        assert (model.evaluate(later).mean_absolute_percentage_error < 15).all()
    tested = backtest(rows, windows=1, **STOCK, **COLUMNS).overall
    assert tested.points[0] == 3 * 5
    assert tested.mean_absolute_error[0] < 15


def test_a_monitor_remembers_a_stock_out_in_a_week_that_is_still_open(fit, tmp_path):
    rows = shelves([-6], rate=30, count=1, days=7 * 30)
    model = fit(rows[:-7], data_frequency="WEEKLY", duplicates="sum", **STOCK)
    monitor = model.monitor()
    monitor.observe(rows[-7:-3])
    monitor.save(tmp_path / "state")
    found = model.monitor(tmp_path / "state").observe(rows[-3:].drop(columns="in_stock"))
    assert not found.is_anomaly.any()


def test_a_week_that_ran_out_on_one_day_is_a_lower_limit(fit):
    rows = shelves(slice(-18, None, 4), rate=30, count=5, days=7 * 40)
    model = fit(rows, data_frequency="WEEKLY", duplicates="sum", **STOCK)
    assert model.forecast().forecast_value.mean() == pytest.approx(210, rel=0.03)


def test_an_update_equals_a_fresh_training_and_must_say_what_was_in_stock(fit):
    rows = shelves([50, -4], count=3).assign(y=lambda rows: rows.y.clip(2))
    is_old = rows.ts < rows.ts[190]
    model = fit(rows[is_old].assign(in_stock=True), **STOCK)
    with pytest.raises(DataError, match="in_stock"):
        update(model.uri, rows[~is_old].drop(columns="in_stock"), quiet=True)
    update(model.uri, rows[~is_old], quiet=True)
    assert_same_answers(update(model.uri, rows[is_old & ~rows.in_stock], quiet=True), fit(rows, **STOCK))
    pd.testing.assert_frame_equal(
        backtest(fit(rows, **STOCK), quiet=True).overall, backtest(rows, **STOCK, **COLUMNS).overall
    )


@pytest.mark.parametrize("words", [(1, 0), (1.0, 0.0), ("yes", "No"), ("TRUE", " false"), (None, False), ("", "0")])
def test_every_usual_spelling_of_the_flag_is_read(fit, words):
    rows = shelves(slice(-9, None), count=2)
    spelled = rows.assign(in_stock=[words[not flag] for flag in rows.in_stock])
    assert_same_answers(fit(spelled, **STOCK), fit(rows, **STOCK))


def test_a_column_that_is_no_flag_is_refused(fit):
    rows = shelves([], count=2)
    with pytest.raises(DataError, match="holds '5', but must be a flag"):
        fit(rows.assign(in_stock=5), **STOCK)
    with pytest.raises(OptionError, match="another role"):
        fit(rows, feature_cols=["in_stock"], **STOCK)


def test_a_series_that_was_never_in_stock_keeps_its_sales_with_a_note(fit):
    model = fit(shelves([], count=2).assign(in_stock=False), **STOCK)
    assert model.forecast().forecast_value.mean() == pytest.approx(6, rel=0.1)
    assert any("under three points in stock" in note for note in model.info["notes"])
