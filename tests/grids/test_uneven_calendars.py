"""Fiscal periods and semi-monthly rows keep their own dates."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.offsets import BDay, WeekOfMonth

from arimaplus_ray import backtest, update
from tests.calendars.dates import fiscal, month_days
from tests.helpers import COLUMNS, assert_same_answers, component_sum, noise

CALENDARS = {
    "4-5-4": (fiscal([4, 5, 4]), 12),
    "4-4-5 by its ends": (fiscal([4, 4, 5], 12, 4, "last", "end"), 12),
    "5-4-4 with a long first quarter": (fiscal([5, 4, 4], 9, 5, "last", longer=2), 12),
    "4-4-5 to February": (fiscal([4, 4, 5], 2, 5, "last"), 12),
    "13 periods": (fiscal([4], 12, 6), 13),
    "13 periods by their ends": (fiscal([4], 8, 5, "last", "end"), 13),
    "quarters": (fiscal([13], 6), 4),
    "1st and 15th": (month_days(1, 15), 24),
    "1st and 16th": (month_days(1, 16), 24),
    "15th and last": (month_days(15, 31), 24),
    "ten days": (month_days(1, 11, 21), 36),
}
each_calendar = pytest.mark.parametrize(("dates", "per_year"), CALENDARS.values(), ids=CALENDARS)
RETAIL, PAYDAYS = CALENDARS["4-5-4"][0], CALENDARS["15th and last"][0]
both_kinds = pytest.mark.parametrize(("dates", "per_year"), [(RETAIL, 12), (PAYDAYS, 24)], ids=["fiscal", "paydays"])


def pattern(dates, per_year):
    return np.resize(100 + 60 * np.random.default_rng(1).random(per_year), len(dates))


def sales(dates, per_year, seed=0, **more):
    return pd.DataFrame({"ts": dates, "y": pattern(dates, per_year) + noise(len(dates), seed=seed), **more})


def notes(model):
    return " ".join(model.info["notes"])


@each_calendar
@pytest.mark.parametrize("first", [0, 7])
def test_history_and_forecast_keep_the_dates_and_the_season(fit, dates, per_year, first):
    cut = 13 * per_year + first
    rows = sales(dates, per_year)[first:cut].drop([first + 5, first + 20])
    model = fit(rows.sample(frac=1, random_state=0), horizon=5 * per_year)
    explained = model.explain_forecast()
    assert list(explained.time_series_timestamp) == list(dates[first : cut + 5 * per_year])
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)
    np.testing.assert_allclose(
        model.forecast().forecast_value[:per_year], pattern(dates, per_year)[cut:][:per_year], atol=4
    )
    assert model.info["counts"]["points_filled"] == 2
    assert "rows_moved_to_the_grid" not in model.info["counts"]


@pytest.mark.parametrize("first_year", [2010, 2015, 2016])
def test_one_53_week_year_foretells_the_next(fit, first_year):
    first = 12 * (first_year - 2008)
    model = fit(sales(RETAIL, 12)[first : first + 48], horizon=120)
    assert list(model.forecast().forecast_timestamp) == list(RETAIL[first + 48 :][:120])
    assert "fiscal calendar" in notes(model)
    assert "no 53-week year" not in notes(model)


@pytest.mark.parametrize("length", [7, 14, 50])
def test_a_53rd_week_that_was_never_seen_is_not_invented_but_its_rows_are_matched(fit, length):
    rows, cut = sales(RETAIL, 12), RETAIL.searchsorted("2017-07-01")
    model = fit(rows[cut - length : cut], horizon=12)
    expected = RETAIL[cut:][:12]
    assert list(model.forecast().forecast_timestamp) == list(
        expected - pd.to_timedelta(7 * (expected > "2018-02"), "D")
    )
    assert "no 53-week year" in notes(model)
    assert model.evaluate(rows[cut:][:12], perform_aggregation=False).absolute_error.notna().sum() == 12


@each_calendar
def test_new_rows_meet_their_own_period(fit, dates, per_year):
    rows, cut = sales(dates, per_year), 9 * per_year
    model, later = fit(rows[:cut], horizon=2 * per_year), rows[cut : cut + 2 * per_year].copy()
    assert model.evaluate(later).mean_absolute_scaled_error.item() == pytest.approx(0.9, abs=0.5)
    later.loc[cut + 3, "y"] += 25
    for sequential in (False, True):
        scored = model.detect_anomalies(later, 0.99999, sequential=sequential)
        assert list(scored.ts[scored.is_anomaly]) == [dates[cut + 3]]


@both_kinds
def test_future_covariates_and_a_zone_keep_to_the_calendar(fit, dates, per_year):
    local = (dates + pd.Timedelta(hours=9)).tz_localize("Europe/Paris")
    rows = sales(local, per_year, x=noise(len(dates), seed=3)).assign(y=lambda rows: rows.y + 20 * rows.x)
    forecast = fit(rows[:150], feature_cols=["x"], horizon=50).forecast(data=rows[150:200])
    assert list(forecast.forecast_timestamp) == list(local[150:200])
    np.testing.assert_allclose(forecast.forecast_value, rows.y[150:200], atol=6)


@both_kinds
@pytest.mark.parametrize("options", [{}, {"fill_gaps": "zero"}, {"hierarchy_cols": ["id"]}], ids=str)
def test_young_series_and_totals_keep_the_dates_of_the_table(fit, dates, per_year, options):
    rows = pd.concat([sales(dates, per_year, id="old")[:118], sales(dates, per_year, 1, id="new")[114:118]])
    forecast = fit(rows, horizon=30, **options).forecast()
    assert list(forecast.forecast_timestamp) == list(dates[118:148]) * (3 if "hierarchy_cols" in options else 2)


def test_a_young_series_borrows_the_season_period_by_period(fit):
    old = [sales(RETAIL, 12, seed, id=f"old{seed}")[60 + seed : 118] for seed in range(12)]
    model = fit(pd.concat([*old, sales(RETAIL, 12, 99, id="new")[113:118]]), horizon=12)
    np.testing.assert_allclose(model.forecast(series="new").forecast_value, pattern(RETAIL, 12)[118:130], rtol=0.06)


def test_each_series_of_a_mixed_table_keeps_its_own(fit):
    calendars = {"a": RETAIL, "b": PAYDAYS, "c": month_days(1), "d": pd.date_range("2008", periods=99, freq="2W")}
    rows = pd.concat(sales(dates[:70], 12, id=name) for name, dates in calendars.items())
    expected = [date for dates in calendars.values() for date in dates[70:80]]
    assert list(fit(rows, horizon=10).forecast().forecast_timestamp) == expected
    assert list(fit(rows[rows.id.isin(["b", "c"])], horizon=10).forecast().forecast_timestamp) == expected[10:30]


@both_kinds
@pytest.mark.parametrize("known", [4, 30])
def test_an_update_equals_a_fresh_fit(fit, dates, per_year, known):
    grown, idle = sales(dates, per_year, id="a")[85:130], sales(dates, per_year, 1, id="b")[85 : 85 + known]
    uri = fit(pd.concat([grown[:known], idle]), horizon=24).uri
    updated = update(uri, grown[known:], quiet=True)
    assert_same_answers(updated, fit(pd.concat([grown, idle]), horizon=24))
    assert list(updated.forecast(series="b").forecast_timestamp) == list(dates[85 + known :][:24])


@each_calendar
@pytest.mark.parametrize("mixed", [False, True])
def test_a_backtest_scores_every_period(dates, per_year, mixed):
    wave = 100 + 40 * np.sin(2 * np.pi * np.arange(len(dates)) / per_year) + noise(len(dates))
    rows = pd.DataFrame({"id": "a", "ts": dates, "y": wave})[5 * per_year : 11 * per_year]
    other = sales(pd.date_range("2020", periods=300), 7, id="b")[: 300 * mixed]
    tested = backtest(pd.concat([rows, other]), windows=2, horizon=per_year, **COLUMNS).per_series.iloc[0]
    assert tested.points == 2 * per_year
    assert tested.mean_absolute_error < 2.5


def test_paydays_that_move_off_weekends_go_to_their_marks(fit):
    rows = sales(PAYDAYS.map(BDay().rollback), 24)
    model = fit(rows[:120])
    assert list(model.forecast().forecast_timestamp) == list(PAYDAYS[120:144])
    assert model.info["frequencies"] == {"semi-monthly": 1}
    assert model.evaluate(rows[120:144], perform_aggregation=False).absolute_error.max() < 4


@pytest.mark.parametrize(
    ("freq", "name"),
    [
        ("2W", "every 2 weeks"),
        ("4W", "every 4 weeks"),
        ("10D", "every 10 days"),
        ("15D", "every 15 days"),
        ("BME", "monthly"),
        (WeekOfMonth(week=2, weekday=4), "monthly"),
    ],
    ids=str,
)
def test_other_spacings_are_not_mistaken_for_them(fit, freq, name):
    model = fit(sales(pd.date_range("2015", periods=40, freq=freq), 12).drop([3, 17]))
    assert model.info["frequencies"] == {name: 1}
    assert "fiscal" not in notes(model)


def test_scattered_dates_are_not_mistaken_for_them(fit):
    gaps = np.random.default_rng(0).integers(8, 23, (1000, 9))
    days = pd.Timestamp("2020") + pd.to_timedelta(gaps.cumsum(axis=1).ravel(), "D")
    rows = pd.DataFrame({"id": np.repeat(np.arange(1000), 9), "ts": days, "y": noise(9000)})
    assert fit(rows, horizon=1).info["frequencies"].get("semi-monthly", 0) <= 3


@pytest.mark.parametrize("options", [{"preset": "paper"}, {"data_frequency": "MONTHLY"}], ids=str)
def test_the_paper_and_a_declared_frequency_give_calendar_months(fit, options):
    model = fit(sales(RETAIL, 12)[:40], horizon=12, **options)
    assert model.forecast().forecast_timestamp.dt.month.nunique() == 12
    assert "fiscal" not in notes(model)
