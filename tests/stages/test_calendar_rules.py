"""Effects that follow weekdays and working days. The planted dates come from pandas' offsets."""

import holidays
import numpy as np
import pandas as pd
import pytest
from pandas.tseries import offsets

from tests.helpers import component_sum, noise, panel, series

WEEK = np.array([1, 1.05, 1.05, 1, 0.95, 0.6, 0.5])
DAYS = pd.date_range("2021-01-01", "2024-06-30")
AHEAD = 122
US_DAYS_OFF = list(holidays.US(years=range(2020, 2026)))


def every(offset):
    return pd.date_range("2020-12-01", "2025-01-01", freq=offset)


def moved(date, way, days_off=()):
    due = (every("MS") + pd.Timedelta(days=date - 1)).to_numpy("datetime64[D]")
    return pd.DatetimeIndex(np.busday_offset(due, 0, way, holidays=days_off))


def named_effects(model):
    return sorted(
        name.removeprefix("holiday_effect_") for name in model.explain_forecast().filter(like="holiday_effect_")
    )


def ahead(fit, times, truth, horizon, spread=0.05, **options):
    rows = pd.DataFrame({"ts": times, "y": truth * (1 + spread * noise(len(times)))})
    model = fit(rows[:-horizon], horizon=horizon, **options)
    return model, model.forecast().forecast_value.to_numpy()


@pytest.mark.parametrize(
    ("name", "dates", "effect"),
    [
        ("SecondTuesday", every(offsets.WeekOfMonth(week=1, weekday=1)), 200),
        ("FirstSaturday", every(offsets.WeekOfMonth(week=0, weekday=5)), -40),
        ("LastFriday", every(offsets.LastWeekOfMonth(weekday=4)), 60),
        ("FourthFriday", every(offsets.WeekOfMonth(week=3, weekday=4)), 60),
        ("LastWorkingDay", every("BME"), 300),
        ("FirstWorkingDay", every("BMS"), 100),
        ("WorkingDayOnOrBefore15", moved(15, "backward"), 150),
        ("WorkingDayOnOrAfter25", moved(25, "forward"), 150),
    ],
)
def test_a_rule_is_found_named_and_forecast(fit, name, dates, effect):
    truth = 100 * WEEK[DAYS.day_of_week] + effect * DAYS.isin(dates)
    model, forecast = ahead(fit, DAYS, truth, AHEAD)
    np.testing.assert_allclose(forecast, truth[-AHEAD:], rtol=0.15, atol=5)
    assert named_effects(model) == [name]
    explained = model.explain_forecast()
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data, rtol=1e-6)


def test_two_rules_stand_beside_a_fixed_date(fit):
    truth = 100 * WEEK[DAYS.day_of_week] * (1 + (DAYS.day == 20))
    truth += 80 * DAYS.isin(every("BME")) + 120 * DAYS.isin(every(offsets.WeekOfMonth(week=0, weekday=2)))
    model, _ = ahead(fit, DAYS, truth, AHEAD)
    assert named_effects(model) == ["FirstWednesday", "LastWorkingDay"]
    assert "MONTHLY" in model.arima_evaluate().seasonal_periods[0]


def test_a_region_s_days_off_move_a_working_day(fit):
    truth = 100 * WEEK[DAYS.day_of_week] + 200 * DAYS.isin(moved(1, "forward", US_DAYS_OFF))
    _, forecast = ahead(fit, DAYS, truth, 200, holiday_region="US")
    np.testing.assert_allclose(forecast, truth[-200:], rtol=0.15)


def test_a_rule_holds_in_hourly_data_at_its_own_hours(fit):
    hours = pd.date_range("2023-06-01", "2024-06-30 23:00", freq="h")
    is_event = hours.normalize().isin(every(offsets.WeekOfMonth(week=1, weekday=1))) & (hours.hour >= 18)
    truth = (100 + 40 * np.sin(hours.hour.to_numpy() / 3.82)) * WEEK[hours.day_of_week] + 300 * is_event
    model, forecast = ahead(fit, hours, truth, 24 * 30)
    np.testing.assert_allclose(forecast, truth[-24 * 30 :], rtol=0.2)
    assert named_effects(model) == ["SecondTuesday"]


@pytest.mark.parametrize("settings", [{"preset": "paper"}, {"seasonalities": ["WEEKLY"]}])
def test_no_rule_is_sought_under_the_paper_s_preset_or_with_named_seasons(fit, settings):
    truth = 100 * WEEK[DAYS.day_of_week] + 300 * DAYS.isin(every("BME"))
    assert named_effects(ahead(fit, DAYS, truth, AHEAD, **settings)[0]) == []


@pytest.mark.parametrize("floor", [0, 200])
@pytest.mark.parametrize("first_year", [2019, 2021])
def test_a_yearly_shutdown_has_no_week(fit, floor, first_year):
    days = pd.date_range(f"{first_year}-01-01", "2023-08-31")
    is_shut = np.isin(days.isocalendar().week, [30, 31, 32])
    truth = np.where(is_shut, floor, np.where(days.day_of_week >= 5, 200, 1000))
    _, forecast = ahead(fit, days, truth, 60, 0.04)
    np.testing.assert_allclose(forecast, truth[-60:], atol=80)


@pytest.mark.parametrize(("first", "last", "floor"), [("08-01", "08-31", 200), ("12-22", "01-02", 20)])
@pytest.mark.parametrize("first_year", [2017, 2020])
def test_a_shutdown_on_fixed_dates_has_no_week(fit, first, last, floor, first_year):
    days = pd.date_range(f"{first_year}-02-01", pd.Timestamp(f"2023-{first}") + pd.Timedelta("45D"))
    begun, going = days.strftime("%m-%d") >= first, days.strftime("%m-%d") <= last
    truth = np.where(begun & going if first < last else begun | going, floor, np.where(days.day_of_week < 5, 1000, 200))
    model, forecast = ahead(fit, days, truth, 60, 0.04)
    np.testing.assert_allclose(forecast, truth[-60:], atol=80)
    assert named_effects(model) == ["Shutdown"]


def test_a_low_season_that_keeps_its_week_is_no_shutdown(fit):
    truth = 1000 * WEEK[DAYS.day_of_week] * np.where(DAYS.month == 2, 0.3, 1)
    assert named_effects(ahead(fit, DAYS, truth, 10)[0]) == []


@pytest.mark.parametrize("span", [slice(0, 560), slice(400, None)])
def test_a_rule_that_began_or_ended_leaves_the_days_beside_it_alone(fit, span):
    days, is_on = DAYS[:860], np.zeros(860, bool)
    is_on[span] = True
    is_event = days.isin(every(offsets.WeekOfMonth(week=1, weekday=1)))
    truth = 100 * WEEK[days.day_of_week] * np.where(is_event & is_on, 3, 1)
    model, forecast = ahead(fit, days, truth, 60, 0.03)
    assert set(named_effects(model)) <= {"SecondTuesday"}
    np.testing.assert_allclose(forecast[~is_event[-60:]], truth[-60:][~is_event[-60:]], rtol=0.1)


@pytest.mark.parametrize(
    ("name", "mask"), [("Fridays", "Fri"), ("Sundays", "Sun"), ("Weekdays", "Mon Tue Wed Thu Fri")]
)
def test_months_follow_their_count_of_a_weekday(fit, name, mask):
    months = pd.date_range("2017-01-01", "2025-01-01", freq="MS").to_numpy("datetime64[D]")
    truth = np.busday_count(months[:-1], months[1:], mask) * np.linspace(200, 260, 96)
    model, forecast = ahead(fit, months[:-1], truth, 12, 0.01)
    np.testing.assert_allclose(forecast, truth[-12:], rtol=0.05)
    assert name in named_effects(model)


@pytest.mark.parametrize("last_year", [2017, 2020, 2023, 2024, 2025])
def test_chinese_new_year_lowers_the_month_that_holds_it(fit, last_year):
    months = pd.date_range(f"{last_year - 9}", f"{last_year}-12", freq="MS")
    calendar = holidays.China(years=range(2005, 2027), language="en_US")
    days = pd.Series(pd.to_datetime(calendar.get_named("Chinese New Year (Spring Festival)", "exact")))
    truth = np.linspace(900, 1200, 120) * np.where(
        months.month.isin([1, 2]) & months.isin(days.groupby(days.dt.year).min().dt.to_period("M").dt.start_time),
        0.7,
        1,
    )
    _, forecast = ahead(fit, months, truth, 12, 0.02, holiday_region="CN")
    np.testing.assert_allclose(forecast, truth[-12:], rtol=0.08)


def noises(count, length):
    rng, week = np.random.default_rng(0), np.resize(WEEK, length)
    yield 100 + 5 * rng.normal(size=(count, length))
    yield 100 * week + 5 * rng.standard_t(3, (count, length))
    yield rng.poisson(4 * week, (count, length))
    yield 100 * week * np.exp(0.03 * rng.normal(size=(count, length)).cumsum(axis=1))
    yield 100 * week * rng.lognormal(0, 0.8, (count, length))


@pytest.mark.parametrize(("freq", "length"), [("D", 200), ("D", 1100), ("MS", 48), ("MS", 120)])
def test_noise_seldom_gets_a_rule(fit, freq, length):
    for values in noises(200, length):
        assert fit(panel(values, freq), horizon=3).arima_evaluate().has_holiday_effect.mean() <= 0.02


def test_a_few_monday_holidays_are_no_monthly_rule(fit):
    days = pd.date_range("2018-01-01", "2023-12-31")
    truth = (
        100
        * WEEK[days.day_of_week]
        * np.where(days.isin(pd.to_datetime(list(holidays.US(years=range(2018, 2024))))), 0.3, 1)
    )
    assert named_effects(fit(series(truth * (1 + 0.05 * noise(len(days))), start="2018-01-01"))) == []
