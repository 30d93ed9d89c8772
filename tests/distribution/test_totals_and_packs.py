"""A total's median is its own, and quantiles take only values that the series can."""

import numpy as np
import pytest

from tests.helpers import both_presets, noise, panel, series


@both_presets
@pytest.mark.parametrize("draw", [lambda r: r.poisson(0.4, (100, 428)), lambda r: r.lognormal(-1.4, 1, (100, 428))])
def test_the_median_of_a_total_is_not_the_sum_of_its_children_s(fit, preset, draw):
    rows = panel(draw(np.random.default_rng(0)))
    past, later = rows[rows.ts < rows.ts[400]], rows[rows.ts >= rows.ts[400]]
    model = fit(past, horizon=28, hierarchy_cols=["id"], point_forecast="median", preset=preset)
    assert model.forecast().query("id.isna()").forecast_value.mean() == pytest.approx(40, rel=0.15)
    assert model.causal_effect(later).query("id.isna()").p_value.item() > 0.001


@pytest.mark.parametrize(
    ("pack", "rate"), [(1, 0.05), (6, 0.05), (0.25, 0.05), (0.25, 0.8), (6, 3), (1, 30), (1000, 30)]
)
def test_quantiles_are_whole_packs(fit, pack, rate):
    model = fit(panel(pack * np.random.default_rng(0).poisson(rate, (5, 400))), horizon=28, hierarchy_cols=["id"])
    quantiles = model.forecast(quantiles=[0.1, 0.5, 0.9, 0.99]).filter(like="quantile")
    assert (quantiles % pack == 0).all(axis=None)
    assert (quantiles["quantile_0.99"] > 0).mean() > 0.9


def test_a_value_between_the_packs_of_a_constant_is_an_anomaly(fit):
    scored = fit(series(np.full(50, 100)), horizon=3).detect_anomalies(series([100, 101, 99], start="2020-02-25"))
    assert scored.anomaly_probability.tolist() == [0, 1, 1]


def test_a_total_is_monitored_as_the_walk_that_it_is(fit):
    rows = panel(500 + noise(40, 600).cumsum(axis=1)).assign(group=lambda rows: rows.id.str[:4])
    past, later = rows[rows.ts < rows.ts[400]], rows[rows.ts >= rows.ts[400]]
    model = fit(past, id_cols=["group", "id"], hierarchy_cols=["group", "id"], horizon=200)
    assert 0.02 < model.detect_anomalies(later, sequential=True).query("id.isna()").is_anomaly.mean() < 0.08
