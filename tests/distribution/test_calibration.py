"""Every stated probability is about right: for each kind of series, leaves and totals, means and medians."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import Model, train
from tests.helpers import COLUMNS, panel

SHAPE, HORIZON, CHILDREN = (600, 414), 14, 4
KINDS = {
    "Gaussian": lambda random: random.normal(100, 5, SHAPE),
    "skewed": lambda random: 10 * random.lognormal(0, 0.8, SHAPE),
    "counts": lambda random: random.poisson(3, SHAPE),
    "rare counts": lambda random: random.poisson(0.2, SHAPE),
    "rare packs": lambda random: 6 * (random.random(SHAPE) < 0.05),
    "walk": lambda random: 500 + random.normal(size=SHAPE).cumsum(axis=1),
    "bounded": lambda random: 100 * random.beta(8, 2, SHAPE),
}
DISCRETE = {"counts", "rare counts", "rare packs"}
# Above 0.999, in the history: three times the stated share, but for two kinds whose far tail is not a t's.
FAR_SHARES = {("skewed", True): 0.007, ("bounded", False): 0.004}
SHARES = [0.025, 0.1, 0.5, 0.9, 0.975]


class Case(NamedTuple):
    kind: str
    model: Model
    future: pd.DataFrame
    of_totals: bool

    def own(self, result):
        """Return the rows of the leaves, or of their parents."""
        return result[result.group.notna() & (result.id.isna() == self.of_totals)]

    def actual(self):
        sums = self.future.groupby(["group", "ts"] if self.of_totals else ["group", "id", "ts"]).y.sum()
        return sums.to_numpy()


@functools.cache
def trained(kind, point_forecast):
    rows = panel(KINDS[kind](np.random.default_rng(7)) * 1.0)
    rows["group"], is_future = rows.index // (CHILDREN * SHAPE[1]), rows.index % SHAPE[1] >= SHAPE[1] - HORIZON
    options = COLUMNS | {"id_cols": ["group", "id"], "hierarchy_cols": ["group", "id"], "horizon": HORIZON}
    if kind == "bounded":
        options |= {"forecast_limit_lower_bound": 0, "forecast_limit_upper_bound": 100}
    return train(rows[~is_future], point_forecast=point_forecast, **options), rows[is_future]


@pytest.fixture(params=[(kind, point) for kind in KINDS for point in ("mean", "median")], ids="-".join)
def model_and_future(request):
    return request.param[0], *trained(*request.param)


@pytest.fixture(params=["leaves", "totals"])
def case(request, model_and_future):
    return Case(*model_and_future, request.param == "totals")


def test_each_quantile_has_its_share_of_the_future_below_it(case):
    found, actual = case.own(case.model.forecast(quantiles=SHARES)), case.actual()
    for share in SHARES:
        quantile, slack = found[f"quantile_{share}"].to_numpy(), 0.16 * np.sqrt(share * (1 - share))
        assert (actual < quantile).mean() - slack < share < (actual <= quantile).mean() + slack, share


def test_intervals_hold_what_they_promise_and_the_point_forecast_is_what_was_asked_for(case):
    found, actual = case.own(case.model.forecast(confidence_level=0.9, quantiles=[0.5])), case.actual()
    covered = (found.prediction_interval_lower_bound <= actual) & (actual <= found.prediction_interval_upper_bound)
    assert 0.86 < covered.mean() < (1 if case.kind in DISCRETE else 0.96)
    if case.model.info["options"]["point_forecast"] == "median":
        np.testing.assert_array_equal(found.forecast_value, found["quantile_0.5"])
    else:
        assert found.forecast_value.mean() == pytest.approx(actual.mean(), rel=0.15)


@pytest.mark.parametrize("method", ["history", "new rows", "in sequence"])
def test_ordinary_rows_are_as_improbable_as_stated(case, method):
    rows = None if method == "history" else case.future
    scored = case.own(case.model.detect_anomalies(rows, sequential=method == "in sequence"))
    assert (0 if case.kind in DISCRETE else 0.02) <= scored.is_anomaly.mean() < 0.08
    most = FAR_SHARES.get((case.kind, case.of_totals), 0.003) if method == "history" else 0.007
    assert (scored.anomaly_probability > 0.999).mean() < most
    is_outside = ~scored.y.between(scored.lower_bound, scored.upper_bound)
    assert (scored.is_anomaly == is_outside | scored.get("is_alert", False)).all()  # an alert is always an anomaly
    assert (scored.is_anomaly & ~is_outside).mean() < 0.001


def test_untouched_series_seldom_show_a_causal_effect(case):
    p_values = case.own(case.model.causal_effect(case.future)).p_value
    assert (p_values < 0.05).mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / len(p_values))
    assert (p_values < 0.5).mean() > 0.25
