"""Covariates' effects on items that sell little: pooled, restrained, and reported honestly."""

import warnings

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, backtest
from tests.helpers import COLUMNS, component_sum, noise, panel

PRICED = {"feature_cols": ["price"], "horizon": 14}


def split(rows, horizon=14):
    is_past = rows.ts <= rows.ts.max() - pd.Timedelta(days=horizon)
    return rows[is_past], rows[~is_past]


def slow_items(elasticity, count=300, seed=0):
    random = np.random.default_rng(seed)
    price = 5 * np.repeat(random.choice([1, 1, 1, 1, 0.9, 0.8], (count, 52)), 7, axis=1)
    sales = random.poisson(random.gamma(1, 0.7, (count, 1)) * (price / 5) ** elasticity)
    return panel(sales).assign(price=price.ravel())


def lifts(model, later, by):
    """Return the sales at a price of 4 over those at 5."""
    with warnings.catch_warnings(action="ignore", category=ArimaPlusWarning):
        cheap, usual = (model.forecast(data=later.assign(price=price)).assign(all=0) for price in (4.0, 5.0))
    return cheap.groupby(by).forecast_value.sum() / usual.groupby(by).forecast_value.sum()


@pytest.mark.parametrize("elasticity", [-1.5, -3.0, 0.0])
def test_slow_items_share_one_price_elasticity(fit, elasticity):
    past, later = split(slow_items(elasticity))
    model = fit(past, **PRICED)
    assert lifts(model, later, "all")[0] == pytest.approx(0.8**elasticity, rel=0.05)
    assert (lifts(model, later, "id").dropna() >= 1).mean() > 0.98


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("price", [0.01, 999.0])
def test_one_wrong_price_does_not_reach_the_other_items(fit, price, seed):
    past, later = split(slow_items(-1.5, 40, seed))
    wrong = past.assign(price=past.price.mask(past.index == 50, price))
    clean, found = (lifts(fit(rows, **PRICED), later, "id")[1:].median() for rows in (past, wrong))
    assert found == pytest.approx(clean, abs=0.05)


@pytest.mark.parametrize(("column", "value"), [("y", -1), ("price", 0.0)])
def test_one_return_or_unrecorded_price_does_not_keep_an_item_from_borrowing(fit, column, value):
    past, later = split(slow_items(-1.5, 200))
    past = past.assign(**{column: past[column].mask((past.ts == past.ts[50]) & (past.id < "s0020"), value)})
    assert lifts(fit(past, **PRICED), later, "id")[:20].median() == pytest.approx(1.4, abs=0.1)


def test_zeros_that_have_no_price_get_a_note(fit):
    model = fit(slow_items(-1.5, 5).query("y > 0"), fill_gaps="zero", **PRICED)
    assert any("days without sales" in note for note in model.info["notes"])


def test_with_borrowing_off_an_item_does_not_depend_on_the_others(fit):
    past, later = split(slow_items(-1.5, 40))
    whole, alone = (fit(rows, borrow="off", **PRICED) for rows in (past, past[past.id == "s0003"]))
    assert lifts(whole, later, "id")["s0003"] == lifts(alone, later, "id")["s0003"]
    assert whole.arima_coefficients().borrowed_from.isna().all()


def test_each_group_gets_its_own_elasticity_and_is_named(fit):
    kinds = {"bread": -0.5, "wine": -3.0}
    rows = pd.concat(slow_items(e, 150, seed).assign(kind=kind) for seed, (kind, e) in enumerate(kinds.items()))
    past, later = split(rows)
    model = fit(past, id_cols=["kind", "id"], **PRICED)
    np.testing.assert_allclose(lifts(model, later, "kind"), 0.8 ** np.array(list(kinds.values())), rtol=0.1)
    lent = model.arima_coefficients().dropna(subset="borrowed_from")
    assert len(lent) > 280
    assert (lent.borrowed_from == "kind=" + lent.kind).all()
    assert lent.borrowed_share.between(0.1, 1).all()


def test_an_item_with_strong_evidence_keeps_its_own_effect(fit):
    rows = slow_items(-1.5, 100)
    own = rows.id == "s0000"
    rows.loc[own, "y"] = np.random.default_rng(0).poisson(500 * (rows.price[own] / 5) ** -0.3)
    past, later = split(rows)
    assert lifts(fit(past, **PRICED), later, "id")["s0000"] == pytest.approx(0.8**-0.3, abs=0.03)


def test_a_useless_column_that_all_series_share_is_not_pooled_from_a_shared_surprise(fit):
    pooled = 0
    for seed in range(10):
        rows = panel(50 + 5 * noise(200, seed=seed) + noise(60, 200, seed=seed + 50))
        model = fit(rows.assign(price=np.tile(noise(200, seed=seed + 99), 60)), **PRICED)
        pooled += model.arima_coefficients().borrowed_from.notna().any()
    assert pooled <= 1


@pytest.mark.parametrize("borrow", ["auto", "off"])
def test_a_value_that_was_seen_twice_cannot_multiply_a_forecast_by_ten(fit, borrow):
    sales, price = np.random.default_rng(0).poisson(2, (5, 104)), np.full((5, 104), 5.0)
    sales[:, [20, 60]], price[:, [20, 60]] = 40, 4.5
    past, later = split(panel(sales).assign(price=price.ravel()))
    assert lifts(fit(past, borrow=borrow, **PRICED), later, "id").between(1, 10).all()


def test_the_rounding_of_a_constant_column_is_no_effect(fit):
    rows = panel(20 + noise(1, 120))
    rows["price"] = np.where(rows.y > 20.5, np.float32(0.882), 0.882)
    assert fit(rows, **PRICED).arima_coefficients().form[0] == "left out"


@pytest.mark.parametrize(("shares", "delay"), [([0, 0, 1], 2), ([0] * 5 + [1], 5), (0.4 * 0.6 ** np.arange(12), 2.5)])
@pytest.mark.parametrize("is_flag", [False, True])
def test_an_advert_may_act_later_or_fade(fit, shares, delay, is_flag, tmp_path):
    random = np.random.default_rng(0)
    spend = (random.random(500) < 0.15) * (2.0 if is_flag else random.uniform(1, 3, 500))
    spend[-29] = 2  # its effect falls into the forecast
    mean = 100 + 20 * np.convolve(spend, shares)[:500]
    past, later = split(panel([mean + 2 * noise(500)]).assign(spend=spend > 0 if is_flag else spend), 28)
    model = fit(past, feature_cols=["spend"], horizon=28)
    assert np.abs(model.forecast(data=later).forecast_value - mean[-28:]).max() < 5
    assert model.arima_coefficients().delay[0] == pytest.approx(delay, abs=0.7)
    explained = model.explain_forecast(data=later)
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)
    with pytest.warns(ArimaPlusWarning, match="acts with a delay"):
        model.detect_anomalies(later[10:])
    scored, state = [], None
    for day in range(28):
        monitor = model.monitor(state)
        scored.append(monitor.observe(later[day : day + 1]))
        monitor.save(state := tmp_path / "state")
    pd.testing.assert_frame_equal(pd.concat(scored, ignore_index=True), model.monitor().observe(later))


def test_an_effect_that_is_immediate_seldom_gets_a_delay(fit):
    spend = noise(200, 150, seed=1)
    model = fit(panel(100 + 3 * spend + noise(200, 150)).assign(spend=spend.ravel()), feature_cols=["spend"])
    assert model.arima_coefficients().delay.notna().sum() <= 4


@pytest.mark.parametrize(("usual", "other"), [(5.0, 4.0), ("none", "flyer")])
def test_a_forecast_warns_if_a_covariate_that_was_left_out_varies(fit, usual, other):
    past, later = split(panel(20 + noise(2, 100)).assign(price=usual))
    model = fit(past, **PRICED)
    with warnings.catch_warnings(action="error"):
        model.forecast(data=later)
    for changed in (other, np.resize([usual, other], len(later))):
        for method in (model.forecast, model.explain_forecast):
            with pytest.warns(ArimaPlusWarning, match="'price' varies, but the model has left it out"):
                method(data=later.assign(price=changed))


def test_a_backtest_says_that_it_knew_the_covariates():
    rows = slow_items(-1.5, 3)
    assert "given the true future values of price" in backtest(rows, **PRICED, **COLUMNS).verdict
    assert "given" not in backtest(rows, horizon=14, **COLUMNS).verdict
