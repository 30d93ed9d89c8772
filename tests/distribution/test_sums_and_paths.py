"""Sums over time and sample paths: against simulated futures, against each other, and on the calendar."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from arimaplus_ray import ArimaPlusWarning, Model, OptionError, batch_predict
from tests.helpers import REPOSITORY, both_presets, noise, panel, run_command, series, shops, weekly

COUNT, PAST, AHEAD = 300, 300, 14
SHARES = [0.1, 0.5, 0.9]
NUMBERS = ["forecast_value", "standard_error", "prediction_interval_lower_bound", "quantile_0.1", "quantile_0.9"]
KINDS = {
    "noise": lambda r, size: 50 + r.normal(size=size),
    "walk": lambda r, size: 500 + r.normal(size=size).cumsum(axis=1),
    "autoregression": lambda r, size: 50 + signal.lfilter([1], [1, -0.7], r.normal(size=size)),
    "level and noise": lambda r, size: 100 + r.normal(0, 0.3, size).cumsum(axis=1) + r.normal(size=size),
    "counts": lambda r, size: r.poisson(6, size),
    "rare counts": lambda r, size: r.poisson(0.3, size),
    "rare packs": lambda r, size: 6 * r.poisson(0.05, size),
}


def drawn(kind, count=COUNT):
    values = KINDS[kind](np.random.default_rng(0), (count, PAST + AHEAD))
    return panel(values[:, :PAST]), values[:, PAST:]


@pytest.mark.parametrize("kind", KINDS)
def test_the_quantiles_of_a_sum_hold_their_share_of_simulated_futures(fit, kind):
    past, future = drawn(kind)
    sums = fit(past, horizon=AHEAD).forecast(cumulative=True, quantiles=SHARES).groupby("id").last()
    for share in SHARES:
        quantile = sums[f"quantile_{share}"].to_numpy()
        assert (future.sum(axis=1) < quantile).mean() < share + 0.07
        assert (future.sum(axis=1) <= quantile).mean() > share - 0.07


@pytest.mark.parametrize("kind", KINDS)
@both_presets
def test_sums_begin_as_the_first_step_and_their_means_add_up(fit, kind, preset):
    model = fit(drawn(kind, 5)[0], horizon=AHEAD, preset=preset)
    steps, sums = (model.forecast(cumulative=flag, quantiles=SHARES) for flag in (False, True))
    pd.testing.assert_frame_equal(sums[::AHEAD], steps[::AHEAD])
    np.testing.assert_allclose(sums.forecast_value, steps.groupby("id").forecast_value.cumsum())
    assert (sums.standard_error <= steps.groupby("id").standard_error.cumsum() + 1e-9).all()
    pd.testing.assert_frame_equal(model.forecast(5, cumulative=True, quantiles=SHARES)[:5], sums[:5])


@pytest.mark.parametrize("kind", KINDS)
def test_paths_agree_with_the_quantiles_of_steps_and_of_sums(fit, kind):
    model = fit(drawn(kind, 3)[0], horizon=AHEAD)
    paths = model.sample_paths(2000).value.to_numpy().reshape(3, AHEAD, -1)
    assert (paths % 1 == 0).all() == ("counts" in kind or "packs" in kind)
    for cumulative, values in ((False, paths), (True, paths.cumsum(axis=1))):
        for share in SHARES:
            quantile = model.forecast(cumulative=cumulative, quantiles=share).iloc[:, -1].to_numpy().reshape(3, -1, 1)
            assert (values < quantile).mean(axis=2).max() < share + 0.06
            assert (values <= quantile).mean(axis=2).min() > share - 0.06


def test_a_path_depends_only_on_its_seed_series_and_number(fit):
    model = fit(shops(), horizon=AHEAD)
    every, one = model.sample_paths(20, 7), model.sample_paths(5, 7, series={"id": "s0003"}, horizon=4)
    assert list(every.columns) == ["id", "forecast_timestamp", "path", "value"]
    pd.testing.assert_frame_equal(one.drop(columns="value").merge(every), one)
    assert not np.isin(model.sample_paths(20, 8).value, every.value).any()
    first_steps = model.sample_paths(2000, horizon=1).pivot(index="path", columns="id", values="value")
    assert np.abs(first_steps.corr() - np.eye(6)).max(axis=None) < 0.1


def test_a_series_that_may_have_stopped_sums_to_zero_as_often_as_its_paths(fit):
    model = fit(series(np.r_[np.random.default_rng(0).poisson(50, 200), np.zeros(8)]), id_cols=[], horizon=AHEAD)
    totals = model.sample_paths(4000).groupby("path").value.sum()
    shares = np.arange(1, 100) / 100
    quantiles = model.forecast(cumulative=True, quantiles=shares).iloc[-1, -99:]
    assert 0.1 < (totals == 0).mean() < 0.9
    assert (quantiles == 0).mean() == pytest.approx((totals == 0).mean(), abs=0.03)


@pytest.mark.parametrize("zeros", [5, 90])
def test_the_sum_of_a_total_whose_child_may_have_stopped_is_that_of_its_children(fit, zeros):
    values = np.random.default_rng(0).poisson([[60], [200]], (2, 200))
    values[1, -zeros:] = 0
    model = fit(panel(values), hierarchy_cols=["id"], horizon=AHEAD)
    steps, sums = (model.forecast(by=[], cumulative=flag, quantiles=SHARES) for flag in (False, True))
    pd.testing.assert_frame_equal(sums[:1], steps[:1])
    for level in ("id", []):
        totals = model.sample_paths(2000, by=level).groupby("path").value.sum()
        assert sums["quantile_0.1"].iloc[-1] == pytest.approx(totals.quantile(0.1), rel=0.3)
        assert sums["quantile_0.9"].iloc[-1] == pytest.approx(totals.quantile(0.9), rel=0.2)


@pytest.mark.parametrize(("lower", "upper"), [(0, 100), (85, None)])
def test_sums_and_paths_keep_within_limits(fit, lower, upper):
    values = 100 / (1 + np.exp(-2.5 - 0.8 * noise(3, 200)))
    model = fit(panel(values), horizon=AHEAD, forecast_limit_lower_bound=lower, forecast_limit_upper_bound=upper)
    steps, sums = (model.forecast(confidence_level=0.95, cumulative=flag) for flag in (False, True))
    bounds, count = sums.filter(like="prediction_interval"), np.tile(np.arange(1, AHEAD + 1), 3)
    assert bounds.div(count, axis=0).stack().between(lower, upper or np.inf).all()
    np.testing.assert_allclose(bounds[::AHEAD], steps.filter(like="prediction_interval")[::AHEAD])
    assert model.sample_paths(200).value.between(lower, upper or np.inf).all()


def test_sums_and_paths_follow_the_covariates_for_leaves_and_totals(fit):
    promo, is_open = noise(2, 220, seed=1) > 1, np.arange(220) % 11 > 0
    rows = panel(is_open * (100 + 50 * promo + 3 * noise(2, 220))).assign(promo=promo.ravel(), open=np.tile(is_open, 2))
    past, later = rows[rows.ts < rows.ts[200]], rows[rows.ts >= rows.ts[200]]
    model = fit(past, feature_cols=["promo", "open"], hierarchy_cols=["id"], horizon=20)
    total = model.forecast(data=later, cumulative=True, by=[]).iloc[-1]
    assert total.prediction_interval_lower_bound < later.y.sum() < total.prediction_interval_upper_bound
    assert total.standard_error < 0.02 * later.y.sum()
    paths = model.sample_paths(300, data=later, by="id").groupby(["id", "forecast_timestamp"]).value
    np.testing.assert_allclose(paths.mean(), later.y, atol=12)
    assert ((paths.max() == 0).to_numpy() == ~later.open).all()


@pytest.mark.parametrize(
    ("freq", "zone", "period", "rule", "horizon"),
    [
        ("D", None, "monthly", "MS", 100),
        ("D", None, "WEEKLY", "W-MON", 20),
        ("B", None, "MONTHLY", "MS", 50),
        ("MS", None, "QUARTERLY", "QS", 8),
        ("W-SUN", None, "YEARLY", "YS", 80),
        ("h", "Europe/Paris", "DAILY", "D", 100),
        ("h", None, "6h", "6h", 20),
    ],
)
def test_a_period_sums_what_was_observed_and_what_is_forecast_if_the_horizon_completes_it(
    fit, freq, zone, period, rule, horizon
):
    rows = series(50 + weekly(130) + noise(130), freq, pd.Timestamp("2020-03-22", tz=zone))
    model = fit(rows, id_cols=[], horizon=horizon)
    steps = model.forecast().set_index("forecast_timestamp").forecast_value
    later = pd.date_range(steps.index[-1], periods=2, freq=freq)[1:]
    values = pd.concat([rows.set_index("ts").y, steps, pd.Series(np.nan, later)])
    periods = values.resample(rule, label="left", closed="left")
    expected = periods.sum()[(periods.count() == periods.size()) & (periods.size() > 0)]
    expected = expected[expected.index[expected.index <= steps.index[0]][-1] :]
    sums = model.forecast(period=period)
    assert sums.forecast_timestamp.tolist() == expected.index.tolist()
    np.testing.assert_allclose(sums.forecast_value, expected)
    np.testing.assert_allclose(model.forecast(period=period, cumulative=True).forecast_value, expected.cumsum())


def test_a_period_s_interval_is_that_of_its_paths(fit):
    model = fit(drawn("level and noise", 1)[0], horizon=70)
    paths = model.sample_paths(4000)
    december = paths[paths.forecast_timestamp.dt.month == 12].groupby("path").value.sum()
    sums = model.forecast(period="MONTHLY").set_index("forecast_timestamp")
    assert sums.standard_error["2020-12-01"] == pytest.approx(december.std(), rel=0.08)


def test_what_cannot_be_summed_or_drawn_is_refused_or_explained(fit):
    model = fit(shops(2), horizon=1000)
    for arguments, message in (({"period": "HOURLY"}, "shorter than a step"), ({"period": "month"}, "MONTHLY")):
        with pytest.raises(OptionError, match=message):
            model.forecast(**arguments)
    for arguments, message in (((0,), "n=0"), ((10, -1), "seed=-1"), ((10_000,), "5,000,000 values a series")):
        with pytest.raises(OptionError, match=message):
            model.sample_paths(*arguments)
    with pytest.warns(ArimaPlusWarning, match="ends before their first period"):
        assert model.forecast(3, period="YEARLY").empty


def test_the_commands_and_batches_give_the_same_sums_and_paths(fit, tmp_path):
    model = fit(shops(3), horizon=40)
    for method, flags, arguments in (
        ("forecast", ["--period", "WEEKLY", "--cumulative"], {"period": "WEEKLY", "cumulative": True}),
        ("sample_paths", ["-n", 3, "--seed", 5], {"n": 3, "seed": 5}),
    ):
        expected = getattr(model, method)(**arguments)
        run_command(method.replace("_", "-"), model.uri, *flags, "-o", tmp_path / f"{method}.parquet")
        batch_predict(model, method, tmp_path / method, quiet=True, **arguments)
        for name in (method, f"{method}.parquet"):
            pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / name), expected)


@pytest.mark.parametrize("folder", sorted((REPOSITORY / "tests/stored_models").glob("*/*/versions")), ids=str)
@pytest.mark.filterwarnings("ignore")
def test_models_of_earlier_formats_have_sums_and_paths(folder):
    model = Model.load(folder.parent)
    if model.info["feature_cols"]:
        pytest.skip("its future covariates are not stored")
    steps, sums = (model.forecast(cumulative=flag, quantiles=SHARES) for flag in (False, True))
    assert len(sums) == len(steps) == len(model.sample_paths(1))
    assert np.isfinite(sums[NUMBERS]).all(axis=None)
    np.testing.assert_allclose(sums.standard_error[0], steps.standard_error[0])


def test_sums_and_paths_are_read_without_numba(fit):
    code = (
        "import sys; from arimaplus_ray import Model; model = Model.load(sys.argv[1]); model.sample_paths(2); "
        "model.forecast(period='WEEKLY'); model.forecast(cumulative=True, by=[]); assert 'numba' not in sys.modules"
    )
    uri = fit(shops(2), hierarchy_cols=["id"], horizon=AHEAD).uri
    assert subprocess.run([sys.executable, "-c", code, uri]).returncode == 0
