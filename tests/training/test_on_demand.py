"""What is fitted on demand equals what an update, or a longer training, would store."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, Model, Registry, UnknownSeriesError, backtest, train, update
from tests.helpers import COLUMNS, REPOSITORY, assert_same_answers, noise, panel, run_command, run_python, series, shops

pytestmark = pytest.mark.filterwarnings("error::arimaplus_ray.ArimaPlusWarning")
same = pd.testing.assert_frame_equal


@pytest.fixture(autouse=True)
def many_buckets(monkeypatch):
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 2000)


def chain(days=800):
    """Two regions of three shops, with more than two years, so that none borrows a season."""
    rows = shops(6, days)
    return rows.assign(region=np.where(rows.id < "s0003", "east", "west"))


def split(rows, days=3):
    is_new = rows.ts > rows.ts.max() - pd.Timedelta(days=days)
    return rows[~is_new], rows[is_new]


TREE = {"id_cols": ["region", "id"], "hierarchy_cols": ["region", "id"]}
OPTIONS = [{}, {"holiday_region": "US"}, {"fill_gaps": "zero"}, {"preset": "paper"}, TREE]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_forecast_from_newer_rows_equals_that_of_an_update(fit, options):
    old, new = split(chain())
    model = fit(old, horizon=10, **options)
    before, updated = model.forecast(), update(model, new, quiet=True)
    same(model.forecast(observations=new, quantiles=[0.1]), updated.forecast(quantiles=[0.1]))
    same(model.explain_forecast(observations=new), updated.explain_forecast())
    same(model.sample_paths(3, observations=new), updated.sample_paths(3))
    same(model.forecast(), before)
    assert Model.load(model.uri).version == 2  # only the update was stored


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_longer_horizon_equals_a_longer_training(fit, options):
    model, longer = (fit(chain(), horizon=horizon, **options) for horizon in (5, 40))
    same(model.forecast(40), longer.forecast())
    same(model.forecast(40, period="WEEKLY"), longer.forecast(period="WEEKLY"))
    assert_same_answers(train(model, horizon=40, quiet=True), longer)


def test_borrowers_keep_the_priors_that_the_model_pooled(fit):
    days = np.arange(900)
    rows = panel((100 + 40 * np.sin(days * 2 * np.pi / 365.25)) * (1 + 0.03 * noise(12, 900)))
    rows = rows[(rows.id != "s0000") | (rows.ts > "2022-03-01")]
    model, longer = fit(rows, horizon=5), fit(rows, horizon=120)
    assert longer.info["counts"]["series_that_borrowed"] == 1
    same(model.forecast(120, series="s0000"), longer.forecast(series="s0000"))


def test_a_new_series_borrows_even_if_no_stored_one_did(fit):
    days = np.arange(900)
    rows = panel((100 + 40 * np.sin(days * 2 * np.pi / 365.25)) * (1 + 0.03 * noise(12, 900)))
    model, new = fit(rows[rows.id != "s0000"], horizon=120), rows[(rows.id == "s0000") & (rows.ts > "2022-03-01")]
    with pytest.raises(UnknownSeriesError):
        model.forecast(series="s0000")
    same(model.forecast(series="s0000", observations=new), update(model, new, quiet=True).forecast(series="s0000"))


def test_covariates_and_corrections_count_as_in_an_update(fit):
    rows = shops(1, 200).assign(x=noise(200, seed=4))
    rows = rows.assign(y=rows.y + 3 * rows.x)
    model, new, future = fit(rows[:170], horizon=5, feature_cols=["x"]), rows[165:180].assign(y=77.0), rows[180:]
    with warnings.catch_warnings(action="ignore"):
        updated = train(update(model, new, quiet=True), horizon=20, quiet=True)
    same(model.forecast(20, data=future, observations=new), updated.forecast(data=future))


def test_only_the_series_concerned_are_fitted(fit, monkeypatch):
    from arimaplus_ray.training import on_demand

    old, new = split(chain())
    model, fitted, fit_series = fit(old, horizon=5), [], on_demand.fit_series
    spy = lambda laid, *more: fitted.extend(laid.rows.keys) or fit_series(laid, *more)  # noqa: E731
    monkeypatch.setattr(on_demand, "fit_series", spy)
    model.forecast(9, series="s0001", observations=new)
    assert len(fitted) == 1
    assert model.forecast(observations=new[new.id == "s0002"]).id.nunique() == 6
    assert len(fitted) == 2


def test_observations_of_other_series_only_give_a_warning(fit):
    with pytest.warns(ArimaPlusWarning, match="none was used"):
        fit(shops()).forecast(series="s0001", observations=series([5], start="2020-05-05", id="S0001"))


def test_a_part_of_a_reconciled_hierarchy_says_that_it_may_differ(fit):
    model = fit(chain(), horizon=5, **TREE)
    with pytest.warns(ArimaPlusWarning, match="not reconciled"):
        east = model.forecast(8, series={"region": "east", "id": None})
    with pytest.warns(ArimaPlusWarning, match="not reconciled"):
        leaves = model.forecast(8, series={"region": "east"})
    np.testing.assert_allclose(east.forecast_value, leaves.groupby("forecast_timestamp").forecast_value.sum())


@pytest.mark.parametrize(
    "folder", sorted((REPOSITORY / "tests" / "stored_models").glob("format-[12]")), ids=lambda p: p.name
)
def test_a_released_model_is_fitted_again_with_a_warning(folder, tmp_path):
    root = next(shutil.copytree(folder, tmp_path / "copy").rglob("versions")).parents[1]
    models = [Model.load(root / each["name"]) for each in Registry(root).list()]
    plain = [model for model in models if not model.info["feature_cols"]]
    assert plain
    for model in plain:
        with pytest.warns(ArimaPlusWarning) as caught:
            longer = model.forecast(200)
            expected = train(model, horizon=200, quiet=True).forecast()
        assert any("may differ from what" in str(each.message) for each in caught)
        same(longer, expected)


def awkward_tables():
    days, hours = np.arange(500), np.arange(24 * 60)
    rng = np.random.default_rng(3)
    hourly = series(50 + 9 * np.sin(hours * np.pi / 12) + noise(len(hours)), "h", "2024-01-28")
    yield "clock change", hourly.assign(ts=hourly.ts.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")), {}
    yield "closed hours", hourly[hourly.ts.dt.hour.between(8, 18)], {}
    yield "intermittent", panel(rng.poisson(0.3, (4, 500))), {}
    yield "stopped", panel(rng.poisson(4.0, (4, 500)) * (days < 480)), {}
    yield "holidays", shops(3, 900), {"holiday_region": "US"}
    yield "monthly", panel(np.exp(3 + np.arange(60) / 40 + 0.1 * noise(8, 60)), "MS"), {}
    yield "young", shops(4, 30), {}
    yield "hierarchy", chain(300), TREE


@pytest.mark.parametrize(("rows", "options"), [pytest.param(*rest, id=name) for name, *rest in awkward_tables()])
def test_the_first_steps_do_not_depend_on_the_horizon(fit, rows, options):
    same(fit(rows, horizon=300, **options).forecast(3), fit(rows, horizon=3, **options).forecast(), rtol=1e-6)


def test_a_stored_forecast_needs_no_numba_and_a_longer_one_loads_it(fit):
    code = """
import sys, arimaplus_ray
model = arimaplus_ray.Model.load(sys.argv[1])
for horizon in (5, 6):
    model.forecast(horizon)
    print("numba" in sys.modules)
"""
    assert run_python(code, fit(shops(), horizon=5).uri).split() == ["False", "True"]


def test_the_commands_take_a_model_for_its_rows(fit, tmp_path):
    old, new = split(shops())
    model = fit(old, horizon=5)
    new.to_csv(tmp_path / "new.csv", index=False)
    for command, expected in (
        (["backtest", model.uri], backtest(old, horizon=5, **COLUMNS).overall.mean_absolute_error),
        (["forecast", model.uri, "--observations", "new.csv"], model.forecast(observations=new).forecast_value),
    ):
        assert run_command(*command, "--output", "out.csv", cwd=tmp_path).returncode == 0
        np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")[expected.name], expected)
