"""Covariates of the default preset: planted effects of each form are found, and useless columns do no harm."""

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning
from arimaplus_ray.model.stored.terms import LOGARITHM, SEGMENT, VALUE, WAVES, evaluate
from arimaplus_ray.stages.regression.design import TERM
from arimaplus_ray.stages.regression.forms import basis
from tests.helpers import component_sum, noise, panel, series

SHAPE = np.array([0.8, 0.9, 0.9, 1.0, 1.2, 1.5, 0.7])


def coins(length, share, seed=0):
    return np.random.default_rng(seed).random(length) < share


def tried(fit, rows, features, horizon, **options):
    """Return a model of all but the last rows, and its forecast of those."""
    model = fit(rows[:-horizon], feature_cols=features, horizon=horizon, **options)
    explained = model.explain_forecast(data=rows[-horizon:].drop(columns="y"))
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data, atol=1e-6 * rows.y.abs().max())
    return model, model.forecast(data=rows[-horizon:].drop(columns="y"))


def forms(model):
    return model.arima_coefficients().set_index("processed_input").form.dropna().to_dict()


@pytest.mark.parametrize(("freq", "length"), [("D", 800), ("D", 120), ("h", 1500), ("W", 200)])
@pytest.mark.parametrize("spelling", [(0, 1), (1, 0), (False, True), ("shut", "open")])
def test_a_flag_that_closes_the_shop_makes_it_zero(fit, freq, length, spelling):
    shut = coins(length, 0.15) | (np.arange(length) == length - 3)
    truth = (400 + 200 * np.arange(length) / length) * (np.resize(SHAPE, length) if freq == "D" else 1) * ~shut
    rows = series(truth * (1 + 0.05 * noise(length)), freq, state=np.where(shut, *spelling))
    model, found = tried(fit, rows, ["state"], 20)
    assert "closes the series" in forms(model)["state"]
    assert not found.prediction_interval_upper_bound[shut[-20:]].any()
    np.testing.assert_allclose(found.forecast_value, truth[-20:], rtol=0.1)


def test_a_shop_that_is_shut_at_the_end_has_not_stopped(fit):
    is_open = ~coins(330, 0.1) & ((np.arange(330) < 275) | (np.arange(330) >= 310))
    found = tried(fit, series(is_open * (100 + 3 * noise(330)), open=is_open), ["open"], 30)[1]
    np.testing.assert_allclose(found.forecast_value, 100 * is_open[-30:], atol=5)


@pytest.mark.parametrize(
    ("freq", "length", "lift"), [("D", 700, 2.0), ("D", 300, 1.5), ("W", 180, 3.0), ("MS", 130, 2.0)]
)
def test_a_promotion_multiplies_a_growing_product(fit, freq, length, lift):
    on = coins(length, 0.15) | (np.arange(length) == length - 2)
    truth = np.linspace(40, 300, length) * (np.resize(SHAPE, length) if freq == "D" else 1) * np.where(on, lift, 1)
    rows = series(np.random.default_rng(1).poisson(truth), freq, promo=1 * on)
    model, found = tried(fit, rows, ["promo"], 12)
    assert forms(model) == {"promo": "proportional"}
    assert found.forecast_value[on[-12:]].sum() == pytest.approx(truth[-12:][on[-12:]].sum(), rel=0.08)
    what_if = [model.forecast(data=rows[-12:].assign(promo=promo)).forecast_value for promo in (0, 1)]
    np.testing.assert_allclose(what_if[1] / what_if[0], lift, rtol=0.06)


def test_a_price_elasticity_is_recovered(fit):
    price = np.repeat(np.exp(0.35 * noise(150, seed=3)), 4) * 10
    truth = np.linspace(3e4, 6e4, 600) * np.resize(SHAPE, 600) * price**-1.8
    model, found = tried(fit, series(truth * (1 + 0.04 * noise(600)), price=price), ["price"], 28)
    assert forms(model) == {"price": "elasticity"}
    assert model.arima_coefficients().weight[0] == pytest.approx(-1.8, abs=0.06)
    np.testing.assert_allclose(found.forecast_value, truth[-28:], rtol=0.08)


def weather(length, per_day=1):
    days = np.arange(length) / per_day
    spells = pd.Series(noise(length, seed=5)).ewm(span=3 * per_day).mean().to_numpy()
    return 15 - 9 * np.cos(days / 58.13) + 5 * spells / spells.std()


@pytest.mark.parametrize(("freq", "per_day", "length"), [("D", 1, 1210), ("h", 24, 11500)])
def test_load_rises_in_both_cold_and_heat(fit, freq, per_day, length):
    heat = weather(length, per_day)
    truth = 500 + 12 * np.maximum(14 - heat, 0) + 25 * np.maximum(heat - 20, 0)
    rows = series(truth + 5 * noise(length), freq, heat=heat)
    model, found = tried(fit, rows, ["heat"], 14 * per_day)
    assert "curved" in forms(model)["heat"]
    assert np.abs(found.forecast_value - truth[-len(found) :]).mean() < 10
    cold, mild, hot = (
        model.forecast(data=rows[-len(found) :].assign(heat=t)).forecast_value.mean() for t in (4, 17, 27)
    )
    assert (cold - mild, hot - mild) == (pytest.approx(120, rel=0.2), pytest.approx(175, rel=0.2))


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_an_effect_may_follow_the_time_of_day(fit, zone):
    heat, by_day = 20 + 4 * noise(2400, seed=1), (1 - np.cos(np.arange(2400) * np.pi / 12)) / 2
    truth = 300 + 8 * by_day * heat
    rows = series(truth + 2 * noise(2400), "h", heat=heat)
    model, found = tried(fit, rows.assign(ts=rows.ts.dt.tz_localize(zone)), ["heat"], 48)
    assert "by time of day" in forms(model)["heat"]
    assert np.abs(found.forecast_value - truth[-48:]).mean() < 2


def test_rare_sales_keep_their_rate_and_follow_a_promotion(fit):
    on = coins(1530, 0.2)
    rows = series(np.random.default_rng(2).poisson(np.where(on, 1.0, 0.25)), promo=on)
    model, found = tried(fit, rows, ["promo"], 30)
    rates = found.forecast_value.groupby(on[-30:]).mean()
    assert rates.tolist() == pytest.approx([0.25, 1.0], rel=0.3)
    assert found.prediction_interval_lower_bound.eq(0).all()
    assert not model.arima_evaluate().has_spikes_and_dips[0]


def test_a_proportional_season_stays_so_beside_a_covariate(fit):
    x = noise(132, seed=2)
    truth = np.linspace(100, 900, 132) * (1 + 0.4 * np.sin(np.arange(132) * np.pi / 6)) * np.exp(0.1 * x)
    found = tried(fit, series(truth * (1 + 0.01 * noise(132)), "MS", x=x), ["x"], 12)[1]
    np.testing.assert_allclose(found.forecast_value, truth[-12:], rtol=0.05)


@pytest.mark.filterwarnings("ignore:.*far outside its range")
@pytest.mark.parametrize(("freq", "length"), [("D", 400), ("W", 120), ("MS", 60), ("QS", 24)])
@pytest.mark.parametrize("kind", ["noise", "walks", "slow", "mostly empty"])
def test_useless_columns_are_left_out_and_cost_little(fit, freq, length, kind):
    rows = panel(200 + noise(40, length).cumsum(axis=1) + 2 * noise(40, length, seed=1), freq)
    columns, names = noise(8, 40, length, seed=2), list("abcdefgh")
    columns = {"walks": columns.cumsum(axis=2), "slow": columns.cumsum(axis=2).cumsum(axis=2)}.get(kind, columns)
    if kind == "mostly empty":
        columns[:, :, : length - 12] = np.nan
    rows[names] = columns.reshape(8, -1).T
    past, future = (rows[side] for side in (rows.ts < rows.ts[length - 6], rows.ts >= rows.ts[length - 6]))
    plain, informed = fit(past, horizon=6), fit(past, feature_cols=names, horizon=6)
    assert (informed.arima_coefficients().form.dropna() == "left out").mean() > 0.97
    errors = [model.evaluate(future).mean_absolute_error.mean() for model in (plain, informed)]
    assert errors[1] < 1.03 * errors[0]


def test_a_series_that_leaves_every_column_out_still_reports_its_intercept(fit):
    model = fit(series(0.5 + 0.01 * noise(80), x=noise(80, seed=1)), feature_cols=["x"])
    assert forms(model) == {"x": "left out"}
    assert model.arima_coefficients().weight.tolist() == pytest.approx([0, 0.5], abs=0.03)


def test_a_value_far_outside_the_training_range_is_reported_and_not_followed(fit):
    x = noise(210, seed=1)
    rows = series(100 + 5 * x + noise(210), x=x)
    model = tried(fit, rows, ["x"], 10)[0]
    with pytest.warns(ArimaPlusWarning, match="'x' has values far outside its range in training, such as 1000"):
        assert model.forecast(data=rows[-10:].assign(x=1000.0)).forecast_value.between(110, 160).all()


@pytest.mark.filterwarnings("ignore:.*far outside its range")
def test_intervals_hold_the_doubt_in_a_weight(fit):
    x, names = noise(300, 41, seed=1), ["x"]
    x[:, -1] = 5.0
    rows = panel(100 + 2 * x + noise(300, 41)).assign(x=x.ravel())
    model, future = fit(rows[rows.ts < rows.ts.max()], feature_cols=names, horizon=1), rows[rows.ts == rows.ts.max()]
    usual, far = (model.forecast(data=future.assign(x=value), confidence_level=0.9) for value in (0.0, 5.0))
    assert far.standard_error.median() > 1.2 * usual.standard_error.median()
    inside = far.prediction_interval_lower_bound.lt(future.y.values) & far.prediction_interval_upper_bound.gt(
        future.y.values
    )
    assert 0.84 < inside.mean() < 0.97


@pytest.mark.parametrize("l2_reg", [0, 25])
def test_an_explicit_penalty_is_the_plain_regression_of_every_column(fit, l2_reg):
    x = noise(100, 2)
    y = 50 + 3 * x[:, 0] + noise(100, seed=4)
    design = np.c_[np.ones(100), np.arange(100), x / x.std(axis=0)]
    expected = np.linalg.solve(design.T @ design + np.diag([0, 0, l2_reg, l2_reg]), design.T @ y)
    model = fit(series(y, u=x[:, 0], v=x[:, 1]), feature_cols=["u", "v"], l2_reg=l2_reg)
    assert forms(model) == {"u": "linear", "v": "linear"}
    np.testing.assert_allclose(model.arima_coefficients().weight[:2], expected[2:] / x.std(axis=0), rtol=1e-6)


@pytest.mark.parametrize("kind", [VALUE, LOGARITHM, SEGMENT])
@pytest.mark.parametrize("wave", range(1 + WAVES))
def test_training_and_reading_evaluate_a_term_alike(kind, wave):
    terms, values, found = np.zeros(50, TERM), 3 + 2 * noise(50), np.empty(50)
    terms["kind"], terms["wave"], terms["low"], terms["high"] = kind, wave, 1.0, 4.5
    clock = np.random.default_rng(0).integers(-(10**15), 10**15, 50)
    basis(terms[0], values, clock, found)
    np.testing.assert_allclose(found, evaluate({name: terms[name] for name in TERM.names}, values, clock), atol=1e-12)
