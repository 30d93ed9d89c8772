import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, DataError, OptionError
from tests.helpers import both_presets, noise, real_data, series

EFFECTS = {"none": 0.0, "flyer": 6.0, "tv": 15.0}


def shop(name, price_weight, seed):
    price, promo = 5 + noise(220, seed=seed), np.random.default_rng(seed).choice(list(EFFECTS), 220)
    truth = 100 + price_weight * price + np.vectorize(EFFECTS.get)(promo)
    return series(truth + 0.3 * noise(220, seed=seed + 9), id=name, price=price, promo=promo, truth=truth)


@pytest.fixture
def split():
    data = pd.concat([shop("a", -4, 1), shop("b", 7, 2)])
    return data[data.index < 200], data[data.index >= 200].reset_index(drop=True)


@both_presets
def test_weights_are_recovered_and_future_rows_join_on_id_and_time(fit, split, preset):
    past, future = split
    model = fit(past, feature_cols=["price", "promo"], horizon=20, preset=preset)
    shuffled = pd.concat([future, past[:5]]).drop(columns="y").sample(frac=1, random_state=0)
    np.testing.assert_allclose(model.forecast(data=shuffled).forecast_value, future.truth, atol=0.4)
    weights = model.arima_coefficients().set_index(["id", "processed_input"])
    assert weights.weight[[("a", "price"), ("b", "price")]].tolist() == pytest.approx([-4, 7], abs=0.1)
    by_category = {pair["category"]: pair["weight"] for pair in weights.category_weights["a", "promo"]}
    assert {name: weight - by_category["none"] for name, weight in by_category.items()} == pytest.approx(
        EFFECTS, abs=0.2
    )
    explained = model.explain_forecast(data=future, series={"id": "b"})
    np.testing.assert_allclose(explained.attribution_price[-20:], weights.weight["b", "price"] * future.price[20:])


def test_ridge_equals_the_closed_form_on_standardised_columns(fit):
    x = noise(100, 2) * [1, 1000]
    y = x @ [3, 0.002] + 0.1 * np.arange(100) + noise(100, seed=4)
    design = np.c_[np.ones(100), np.arange(100), x / x.std(axis=0)]
    expected = np.linalg.solve(design.T @ design + np.diag([0, 0, 25, 25]), design.T @ y)
    model = fit(series(y, u=x[:, 0], v=x[:, 1]), feature_cols=["u", "v"], l2_reg=25, preset="paper")
    np.testing.assert_allclose(
        model.arima_coefficients().weight, [*expected[2:] / x.std(axis=0), expected[0]], rtol=1e-6
    )


def test_constant_and_collinear_columns_fit_anyway(fit, split):
    past, future = (
        part.assign(one=1.0, cents=100 * part.price, day=part.ts.dt.day_of_year, same="x") for part in split
    )
    model = fit(past, feature_cols=["price", "promo", "one", "cents", "day", "same"], horizon=20)
    np.testing.assert_allclose(model.forecast(data=future).forecast_value, future.truth, atol=0.4)


def test_an_unseen_category_is_reported_and_gets_the_average_effect(fit, split):
    past, future = split
    model = fit(past, feature_cols=["price", "promo"], horizon=20)
    with pytest.warns(ArimaPlusWarning, match="'promo'.*unseen.*'radio'"):
        explained = model.explain_forecast(data=future.assign(promo="radio"), series={"id": "a"})
    assert explained.attribution_promo.iloc[-1] == pytest.approx(explained.attribution_promo[:200].mean())


def test_absent_future_covariates_are_clear_errors(fit, split):
    past, future = split
    model = fit(past, feature_cols=["price"], horizon=20)
    with pytest.raises(OptionError, match="future values of \\['price'\\]"):
        model.forecast()
    with pytest.raises(DataError, match="no row for series id='b' at 2020-07-29"):
        model.forecast(data=future.drop(25))
    with pytest.raises(DataError, match="no column 'price'"):
        model.forecast(data=future.drop(columns="price"))
    assert len(model.forecast(5, data=future.drop(25))) == 10
    assert len(fit(past, feature_cols=["price"]).forecast(data=future)) == 40  # no horizon was set, so the rows set it


def test_too_many_categories_fail_one_series_with_the_reason(fit):
    data = pd.concat(
        [series(noise(1200), id="wide", tag=np.arange(1200).astype(str)), series(noise(30), id="fine", tag="x")]
    )
    data["tag"] = "t" + data.tag
    errors = fit(data, feature_cols=["tag"]).arima_evaluate().error_message
    assert errors[0] == ""
    assert "1,200 columns" in errors[1]


@both_presets
def test_weather_cuts_the_error_on_bike_sharing_by_15_percent(fit, preset):
    data = pd.read_csv(real_data("cases/bike_sharing_day.csv")).rename(columns={"dteday": "ts", "cnt": "y"})
    plain, informed = (
        fit(data[:-30], feature_cols=features, horizon=30, preset=preset).evaluate(data[-30:]).mean_absolute_error[0]
        for features in ([], ["temp", "hum", "windspeed", "weathersit"])
    )
    assert informed < 0.85 * plain


def test_a_covariate_that_goes_with_a_season_gets_only_its_own_effect(fit):
    days = pd.date_range("2021-01-01", periods=1120)
    weekend, winter = days.day_of_week >= 5, np.cos(2 * np.pi * days.day_of_year / 365.25)
    promo, heat = 1.0 * (weekend & (noise(1120, seed=1) > 0)), 12 - 10 * winter + 3 * noise(1120, seed=2)
    truth = np.asarray(200 + 50 * weekend + 60 * winter + 10 * promo + 2 * heat)
    rows = pd.DataFrame({"ts": days, "y": truth + 2 * noise(1120), "promo": promo, "heat": heat})
    model = fit(rows[:-28], feature_cols=["promo", "heat"], horizon=28)
    weights = model.arima_coefficients().set_index("processed_input").weight
    assert (weights["promo"], weights["heat"]) == (pytest.approx(10, abs=1), pytest.approx(2, abs=0.3))
    assert np.abs(model.forecast(data=rows[-28:]).forecast_value - truth[-28:]).mean() < 2.5
