import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import DataError, OptionError
from tests.helpers import both_presets, noise, real_data, series, weekly

DAYS = pd.date_range("2018-01-01", "2023-12-31")
THANKSGIVING = pd.to_datetime(["2018-11-22", "2019-11-28", "2020-11-26", "2021-11-25", "2022-11-24", "2023-11-23"])
FAIRS = pd.to_datetime(["2018-05-17", "2019-04-02", "2020-06-20", "2021-05-03", "2022-03-15", "2023-04-26"])


def on(dates, shift=0):
    return DAYS.isin(dates + pd.Timedelta(days=shift)) * 1.0


def up_to_2022(effects):
    return series(200 + weekly(len(DAYS)) + effects + noise(len(DAYS)), start=DAYS[0])[:-365]


def events(**dates):
    return pd.DataFrame([{"holiday_name": name, "primary_date": day} for name, days in dates.items() for day in days])


@both_presets
def test_each_day_of_thanksgiving_gets_its_own_effect(fit, preset):
    effects = -40 * on(THANKSGIVING) + 60 * on(THANKSGIVING, 1) + 25 * on(THANKSGIVING, 4)
    model = fit(up_to_2022(effects), holiday_region="US", preset=preset)
    future = model.explain_forecast()[-365:]
    np.testing.assert_allclose(future.holiday_effect_Thanksgiving, effects[-365:], atol=2)
    np.testing.assert_allclose(future.time_series_data, (200 + weekly(len(DAYS)) + effects)[-365:], atol=2.5)
    assert [name for name in future.columns if name.startswith("holiday_effect_")] == ["holiday_effect_Thanksgiving"]


@both_presets
def test_a_custom_event_on_moving_dates_moves_from_spikes_to_holidays(fit, preset):
    data = up_to_2022(900 * on(FAIRS) + 300 * on(FAIRS, 1))
    plain, informed = fit(data, preset=preset), fit(data, custom_holidays=events(Fair=FAIRS), preset=preset)
    before, after = plain.component_shares().iloc[0], informed.component_shares().iloc[0]
    assert (before.holiday_effect, after.spikes_and_dips) == (0, 0)
    assert after.holiday_effect == pytest.approx(before.spikes_and_dips, rel=0.05)
    assert after.holiday_effect > 0.05
    assert informed.forecast().set_index("forecast_timestamp").forecast_value["2023-04-26"] == pytest.approx(
        1104, abs=5
    )


def test_colliding_holidays_give_the_largest_rise_plus_the_deepest_fall(fit):
    big, small, closure = (FAIRS[:-1].shift(days, "D").append(FAIRS[-1:]) for days in (0, 30, 70))
    calendar = events(Big=big, Small=small, Closure=closure)
    model = fit(up_to_2022(80 * on(big) + 30 * on(small) - 20 * on(closure)), custom_holidays=calendar)
    day = model.explain_forecast().set_index("time_series_timestamp").loc[FAIRS[-1]]
    singles = [day.holiday_effect_Big, day.holiday_effect_Small, day.holiday_effect_Closure]
    assert singles == pytest.approx([80, 30, -20], abs=2)
    assert day.holiday_effect == pytest.approx(singles[0] + singles[2])


def test_a_weak_holiday_does_not_learn_from_the_years_that_a_strong_one_hid_it(fit):
    small = FAIRS[:2].append(FAIRS[2:].shift(40, "D"))
    model = fit(up_to_2022(np.maximum(100 * on(FAIRS), 20 * on(small))), custom_holidays=events(Big=FAIRS, Small=small))
    assert model.explain_forecast().set_index("time_series_timestamp").holiday_effect[small[-1]] == pytest.approx(
        20, abs=2
    )


def test_weekly_data_gets_the_effect_in_the_week_that_holds_the_date(fit):
    weeks = pd.date_range("2018-01-01", "2023-12-25", freq="W-MON")
    effects = 50.0 * np.array([((FAIRS - week).days.isin(range(7))).any() for week in weeks])
    model = fit(series(200 + effects + noise(len(weeks)), "W-MON", weeks[0])[:-52], custom_holidays=events(Fair=FAIRS))
    np.testing.assert_allclose(model.explain_forecast().holiday_effect[-52:], effects[-52:], atol=2)


def test_hourly_data_gets_an_effect_for_each_hour(fit):
    hours = pd.date_range("2020-01-01", "2022-07-10", freq="h")
    working = hours.hour.isin(range(9, 17))
    truth = 100 + 30.0 * working * ~((hours.month == 7) & (hours.day == 4))
    model = fit(series(truth + noise(len(hours)), "h", hours[0])[:-240], holiday_region="US", horizon=240)
    np.testing.assert_allclose(model.forecast().forecast_value, truth[-240:], atol=4)


@pytest.mark.parametrize(
    ("freq", "length", "says"),
    [("YS", 48, "coarser than quarterly"), ("MS", 30, "three years"), ("D", 100, "less than a year")],
)
def test_it_is_said_when_holidays_cannot_apply(fit, freq, length, says):
    assert any(says in note for note in fit(series(noise(length), freq), holiday_region="US").info["notes"])


def test_holiday_info_lists_regions_windows_and_overrides(fit):
    own = pd.DataFrame(
        {"region": "US", "holiday_name": "Halloween", "primary_date": ["2020-10-30"], "postholiday_days": 4}
    )
    info = fit(series(noise(400)), holiday_region=["na", "GB"], custom_holidays=own).holiday_info()
    assert list(info.columns) == ["region", "holiday_name", "primary_date", "preholiday_days", "postholiday_days"]
    rows = {tuple(map(str, row)) for row in info.itertuples(index=False)}
    assert {
        ("US", "Thanksgiving", "2020-11-26", "3", "5"),
        ("CA", "Thanksgiving", "2020-10-12", "3", "5"),
        ("GB", "EasterMonday", "2021-04-05", "8", "1"),
        ("US", "MLKDay", "2021-01-18", "1", "1"),
        ("US", "Superbowl", "2022-02-13", "1", "1"),
        ("US", "DaylightSavingEnd", "2020-11-01", "1", "1"),
    } <= rows
    assert [row for row in rows if row[1] == "Halloween"] == [("US", "Halloween", "2020-10-30", "1", "4")]


@pytest.mark.parametrize("region", ["GLOBAL", "JAPAC", "EMEA", "LAC"])
def test_region_groups_find_christmas(fit, region):
    effects = -50.0 * ((DAYS.month == 12) & (DAYS.day == 25))
    model = fit(up_to_2022(effects), holiday_region=region)
    assert model.forecast().set_index("forecast_timestamp").forecast_value["2023-12-25"] == pytest.approx(153, abs=3)


def test_bad_regions_and_custom_rows_are_refused(fit):
    with pytest.raises(OptionError, match="no holiday region 'USA'.*Did you mean"):
        fit(series(noise(9)), holiday_region="USA")
    with pytest.raises(DataError, match="differ only in spelling"):
        fit(series(noise(9)), custom_holidays=events(Fair=["2020-01-01"], FAIR=["2021-01-01"]))
    with pytest.raises(DataError, match="readable primary_date"):
        fit(series(noise(9)), custom_holidays=events(Fair=["2020-01-01", "2020-02-30"]))


@both_presets
def test_us_births_beat_prophet_on_holidays_and_over_the_year(fit, preset):
    births = pd.read_csv(real_data("cases/US_births_2000-2014_SSA.csv"))
    data = series(births.births, start="2000-01-01")
    rows = fit(data[:-365], holiday_region="US", preset=preset).evaluate(data[-365:], perform_aggregation=False)
    federal = ["01-01", "01-20", "02-17", "05-26", "07-04", "09-01", "10-13", "11-11", "11-27", "12-25"]
    assert rows.absolute_error[rows.ts.dt.strftime("%m-%d").isin(federal)].mean() < 424
    assert rows.absolute_error.mean() < 322


def test_a_substitute_day_off_is_a_holiday(fit):
    import holidays

    days = pd.date_range("2017-01-01", "2024-12-31")
    closed = days.isin(pd.to_datetime(list(holidays.country_holidays("JP", years=range(2017, 2025)))))
    rows = pd.DataFrame({"ts": days, "y": 100 - 90 * closed + noise(len(days))})
    forecast = fit(rows[:-366], holiday_region="JP", horizon=366).forecast().forecast_value
    assert forecast[closed[-366:]].max() < 35
