"""Learning across series."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from arimaplus_ray import OptionError, backtest, update
from arimaplus_ray.stages.pooling import sample
from tests.helpers import assert_same_answers, component_sum, noise, panel

IDS = {"id_cols": ["store", "department"]}


def chain(freq="MS", period=12, years=3, new=5, stores=5, ahead=0, seed=0):
    """Four departments with a peak each at another time of the cycle. Store 0 has only its last `new` points."""
    length = years * period + ahead
    times, t, frames = pd.date_range("2020-01-06", periods=length, freq=freq), np.arange(length), []
    for store in range(stores):
        for department in range(4):
            truth = (50 + 30 * store) * np.exp(0.6 * np.cos(2 * np.pi * (t / period + department / 4)))
            y = truth * (1 + 0.04 * noise(length, seed=seed + 10 * store + department))
            rows = pd.DataFrame({"store": store, "department": f"d{department}", "ts": times, "y": y, "truth": truth})
            frames.append(rows[years * period - new :] if store == 0 else rows)
    rows = pd.concat(frames, ignore_index=True)
    is_past = rows.ts <= times[years * period - 1]
    return rows[is_past], rows[~is_past]


def miss(model, future):
    found = model.forecast().rename(columns={"forecast_timestamp": "ts"}).merge(future[future.store == 0])
    return np.abs(found.forecast_value / found.truth - 1).mean()


@pytest.mark.parametrize(
    ("freq", "period", "new", "season"),
    [
        ("MS", 12, 4, "yearly"),
        ("W-MON", 52, 10, "yearly"),
        ("D", 365, 60, "yearly"),
        ("D", 7, 3, "weekly"),
        ("h", 24, 6, "daily"),
    ],
)
def test_a_new_store_takes_each_department_s_season_from_the_others(fit, freq, period, new, season):
    past, future = chain(freq, period, new=new, ahead=period)
    model, alone = (fit(past, horizon=period, borrow=borrow, **IDS) for borrow in ("auto", "off"))
    assert miss(model, future) < 0.12 < 0.35 < miss(alone, future)
    borrowed = model.arima_evaluate().borrowed.map(list)
    assert borrowed[:4].tolist() == [[f"{season} shape from department=d{k}"] for k in range(4)]
    assert model.info["counts"]["series_that_borrowed"] == 4
    assert not alone.arima_evaluate().borrowed.map(len).any()
    explained = model.explain_forecast()
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)
    pd.testing.assert_frame_equal(*(rows[rows.store > 0] for rows in (model.forecast(), alone.forecast())))


def test_without_a_shared_id_likeness_finds_the_donors(fit):
    past, future = (
        rows.assign(id=rows.store.astype(str) + rows.department) for rows in chain(new=7, stores=9, ahead=12)
    )
    model = fit(past, horizon=12)
    assert miss(model, future) < 0.15
    assert list(model.arima_evaluate().borrowed[0]) == ["yearly shape from the whole table"]


def test_a_table_of_one_year_shows_a_season_that_no_series_could(fit):
    shape = np.tile(np.exp(0.3 * noise(12, seed=1)), 2)
    found = fit(panel(100 * shape[:12] * (1 + 0.08 * noise(30, 12)), "MS"), horizon=12).forecast().forecast_value
    assert np.abs(found / np.tile(100 * shape[12:], 30) - 1).mean() < 0.08


@pytest.mark.parametrize("freq", ["D", "W-MON"])
def test_a_holiday_that_a_series_has_not_met_is_borrowed_in_proportion(fit, freq):
    days = pd.date_range("2019-01-07", "2023-05-28")
    lift = np.where(days.strftime("%m-%d") == "07-04", 1.0, 0.0)
    frames = [
        pd.Series(level * (1 + 3 * lift * (kind == "grill") + 0.02 * noise(len(days), seed=level)), days)
        .resample(freq, label="left", closed="left")
        .mean()["2023-02-01" if level == 500 else None :]
        .rename_axis("ts")
        .reset_index(name="y")
        .assign(store=level, department=kind)
        for level in (50, 80, 120, 500)
        for kind in ("grill", "soap")
    ]
    model = fit(pd.concat(frames), horizon=60 if freq == "D" else 9, holiday_region="US", **IDS)
    rows = model.explain_forecast(series=[{"store": 500, "department": kind} for kind in ("grill", "soap")])
    peaks = rows.groupby("department").time_series_data.max()
    assert peaks.tolist() == pytest.approx([2000 if freq == "D" else 714, 500], rel=0.1)
    assert rows.filter(like="Independence").max().max() == pytest.approx(rows.holiday_effect.max())
    assert any(text.startswith("holiday effects from") for text in model.arima_evaluate().borrowed.iloc[-2])
    np.testing.assert_allclose(component_sum(rows), rows.time_series_data)


@pytest.mark.parametrize("kind", ["noise", "walks", "own seasons"])
@pytest.mark.parametrize("new", [6, 13, 20])
def test_unrelated_series_lose_nothing_by_borrowing(fit, kind, new):
    shocks = noise(400, 48)
    logs = {"noise": 0.1 * shocks, "walks": 0.04 * shocks.cumsum(axis=1)}
    values = 100 * np.exp(logs.get(kind, 0.05 * shocks + np.tile(0.2 * noise(400, 12, seed=1), 4)))
    data = panel(values[:, :36], "MS")
    number = data.index // 36
    data = data.assign(store=number % 20, department=number // 20)[(number % 3 > 0) | (data.index % 36 >= 36 - new)]
    models = [fit(data, horizon=12, borrow=borrow, id_cols=["id", "store", "department"]) for borrow in ("auto", "off")]
    errors = [
        np.abs(m.forecast().forecast_value.to_numpy().reshape(400, 12) - values[:, 36:])[::3].mean() for m in models
    ]
    assert errors[0] < 1.02 * errors[1]
    if kind != "own seasons":
        assert models[0].arima_evaluate().seasonal_periods[::3].map(lambda names: "YEARLY" in names).mean() < 0.06


def test_results_do_not_depend_on_row_order_or_buckets_even_if_the_donors_are_sampled(fit, monkeypatch):
    data = chain(stores=80)[0]
    whole = fit(data, **IDS)
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 400)
    assert_same_answers(fit(data.sample(frac=1, random_state=0), **IDS), whole)


def test_ray_lends_the_same(fit, ray_cluster, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 150)
    data = chain()[0]
    assert_same_answers(fit(data, engine="ray", **IDS), fit(data, engine="local", **IDS))
    tests = (
        backtest(data, horizon=2, windows=1, engine=engine, quiet=True, data_col="y", **IDS)
        for engine in ("ray", "local")
    )
    pd.testing.assert_frame_equal(*(test.per_series for test in tests))


def test_the_sample_is_bounded_however_many_series_there_are(monkeypatch):
    monkeypatch.setattr(sample, "MOST_GROUPS", 50)
    keys = pa.array([f"{k % 700}|{k // 700}" for k in range(70_000)])
    donors = sample.candidates(keys, sample.groups_of(keys, 2), np.ones(len(keys), bool))
    parts = pa.concat_tables(sample.thinned(donors[start : start + 10_000]) for start in range(0, 70_000, 10_000))
    assert sample.thinned(parts) == sample.thinned(donors)
    assert len(sample.thinned(donors)) <= 256 + 2 * 50 * 12


@pytest.mark.parametrize(
    "is_late",
    [
        lambda rows: rows.ts == rows.ts.max(),
        lambda rows: rows.store == 0,
        lambda rows: (rows.store == 3) & (rows.department == "d1"),
        lambda rows: (rows.store > 0) & (rows.ts < "2021-06"),
    ],
    ids=["a month", "the borrowers", "one donor", "the donors' past"],
)
def test_an_update_equals_a_fresh_training(fit, monkeypatch, is_late):
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 60)
    data = chain()[0]
    updated, fresh = (
        update(fit(data[~is_late(data)], **IDS).uri.partition("@")[0], data[is_late(data)], quiet=True),
        fit(data, **IDS),
    )
    assert_same_answers(updated, fresh)
    assert updated.info["counts"]["series_that_borrowed"] == fresh.info["counts"]["series_that_borrowed"]


def test_an_update_that_changes_no_donor_refits_no_other_borrower(fit):
    data = chain()[0]
    assert (
        update(fit(data.drop(4), **IDS).uri.partition("@")[0], data[4:5], quiet=True).info["counts"]["series_refitted"]
        == 1
    )


@pytest.mark.parametrize("ends_early", [0, 6])
def test_a_backtest_borrows_but_sees_nothing_after_an_origin(ends_early):
    data = chain(years=4, new=10 + ends_early)[0]
    times = np.unique(data.ts)
    data = data[(data.store > 0) | (data.ts <= times[-1 - ends_early])]
    spoilt = data.assign(y=data.y.where((data.store == 0) | (data.ts < times[-4 - ends_early]), 1e4))

    def errors(rows, **options):
        found = backtest(rows, horizon=4, windows=1, quiet=True, data_col="y", **IDS, **options).per_series
        return found.mean_absolute_error[:4].to_numpy()

    np.testing.assert_array_equal(errors(spoilt), errors(data))
    assert ends_early or errors(data).mean() < 0.5 * errors(data, borrow="off").mean()


def test_borrow_takes_only_its_two_words(fit):
    with pytest.raises(OptionError, match="'auto' or 'off'"):
        fit(chain()[0], borrow=True, **IDS)


@pytest.mark.parametrize(("freq", "period", "new"), [("MS", 12, 9), ("W-MON", 52, 30)])
@pytest.mark.parametrize(("accident", "back"), [("spike", 1), ("spike", 4), ("step", 4)])
def test_a_borrower_s_spike_or_step_does_not_become_its_season(fit, freq, period, new, accident, back):
    past, future = chain(freq, period, new=new, ahead=period)
    at = past.ts.drop_duplicates().nlargest(back).min()
    past = past.assign(
        y=past.y * np.where((past.store == 0) & (past.ts == at if accident == "spike" else past.ts < at), 4, 1)
    )
    model = fit(past, horizon=period, **IDS)
    assert miss(model, future) < 0.12
    explained = model.explain_forecast()
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)


def test_a_cap_that_is_far_away_does_not_stop_borrowing(fit):
    past, future = chain(ahead=12)
    assert (
        miss(fit(past, horizon=12, forecast_limit_lower_bound=0, forecast_limit_upper_bound=1e4, **IDS), future) < 0.12
    )


def test_a_newcomer_borrows_an_off_season(fit):
    summer = np.resize([0, 0, 0, 0, 100, 200, 300, 250, 100, 0, 0, 0], 44) * (1 + 0.05 * noise(8, 44))
    rows = panel(summer, "MS", "2020-01-01")
    found = fit(rows[(rows.id != rows.id[0]) | (rows.ts >= "2023-05-01")], horizon=12).forecast().forecast_value[:12]
    assert found[1:8].max() < 50
    assert found[10] == pytest.approx(300, rel=0.25)


@pytest.mark.parametrize("days", [365, 420, 600])
def test_a_trend_that_all_share_is_not_lent_as_a_yearly_shape(fit, days):
    model = fit(panel(100 + 0.1 * np.arange(days) + 3 * noise(8, days)))
    assert not any(model.arima_evaluate().borrowed)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("repeats", [False, True])
def test_a_shape_that_all_series_share_is_lent_only_if_it_came_back(fit, repeats, seed):
    """Fifteen months of weeks. The first spring was slack for all, and the second is so too, or is not."""
    weeks = np.arange(66 + 8)
    slack = np.exp(-0.5 * (((weeks % 52 if repeats else weeks) - 12) / 6) ** 2)
    truth = 100 * (1 - 0.4 * slack)
    data = panel((truth * (1 + 0.15 * noise(150, 74, seed=seed)))[:, :66], "W-MON")
    sums = [
        fit(data, horizon=8, borrow=borrow).forecast().groupby("forecast_timestamp").forecast_value.mean()
        for borrow in ("auto", "off")
    ]
    lent, alone = (np.abs(total - truth[66:]).mean() for total in sums)
    assert lent < (0.6 * alone if repeats else alone + 1.0)
