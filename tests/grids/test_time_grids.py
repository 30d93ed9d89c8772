import numpy as np
import pandas as pd
import pytest

from tests.helpers import both_presets, noise, series


def dated(times, values=None):
    return pd.DataFrame({"ts": times, "y": 50 + noise(len(times)) if values is None else values})


def assert_continues(fit, times, count=8, drop=(), **options):
    forecast = fit(dated(times[:-count].delete(list(drop))), horizon=count, **options).forecast()
    assert forecast.forecast_timestamp.tolist() == times[-count:].tolist()
    assert str(forecast.forecast_timestamp.dt.tz) == str(times.tz)


@both_presets
@pytest.mark.parametrize("drop", [(), (3, 4, 9, 20)])
@pytest.mark.parametrize(
    "freq",
    [
        "250ms",
        "s",
        "7min",
        "15min",
        "h",
        "5h",
        "D",
        "3D",
        "W-FRI",
        "2W",
        "28D",
        "30D",
        "MS",
        "ME",
        "2MS",
        "QS",
        "QS-FEB",
        "QE-NOV",
        "6ME",
        "YS",
        "YE-JUN",
    ],
)
def test_any_regular_spacing_is_inferred_and_continued(fit, preset, freq, drop):
    assert_continues(fit, pd.date_range("2001-03-07", periods=40, freq=freq), drop=drop, preset=preset)


@pytest.mark.parametrize("day", [15, 28, 29, 30, 31])
def test_monthly_data_keeps_its_day_through_february(fit, day):
    first = pd.Timestamp(2020, 1, day, 9, 30)
    assert_continues(fit, pd.DatetimeIndex([first + pd.DateOffset(months=k) for k in range(13, 52)]), count=14)


def test_last_working_days_are_taken_for_month_ends(fit):
    model = fit(dated(pd.date_range("2019-01-01", periods=36, freq="BME")), horizon=2)
    assert model.forecast().forecast_timestamp.astype(str).tolist() == ["2022-01-31", "2022-02-28"]


def test_jittered_readings_snap_to_a_round_step(fit):
    exact = pd.date_range("2024-01-01", periods=100, freq="h")
    model = fit(dated(exact + pd.to_timedelta(40 * noise(100), "s")), horizon=1)
    assert model.forecast().forecast_timestamp[0] == exact[-1] + pd.Timedelta("1h")
    assert model.info["counts"]["points_filled"] == 0


def test_each_series_has_its_own_frequency_and_default_horizon(fit):
    data = pd.concat([series(noise(30), freq, id=freq) for freq in ("D", "MS", "W", "h")])
    assert fit(data).forecast().groupby("id").size().to_dict() == {"D": 365, "MS": 36, "W": 52, "h": 168}


@pytest.mark.parametrize(("rule", "expected"), [("mean", [1, 3, 5, 7]), ("sum", [1, 6, 5, 7])])
def test_duplicates_are_merged_and_counted(fit, rule, expected):
    data = dated(
        pd.to_datetime(["2024-01-04", "2024-01-02", "2024-01-01", "2024-01-02", "2024-01-03"]), [7, 2, 1, 4, 5]
    )
    model = fit(data, duplicates=rule, horizon=1)
    assert model.explain_forecast().time_series_data[:4].tolist() == expected
    assert model.info["counts"]["rows_merged_as_duplicates"] == 1


@pytest.mark.parametrize(
    ("frequency", "rule"), [("DAILY", "D"), ("WEEKLY", "W-MON"), ("MONTHLY", "MS"), ("QUARTERLY", "QS")]
)
def test_a_coarser_frequency_aggregates_as_pandas_does(fit, frequency, rule):
    data = series(5 + noise(2000), "6h", "2021-02-10 06:00")
    expected = data.set_index("ts").y.resample(rule, label="left", closed="left").sum()[1:]  # the first is a part
    history = fit(data, data_frequency=frequency, duplicates="sum", horizon=1).explain_forecast()[:-1]
    assert history.time_series_timestamp.tolist() == expected.index.tolist()
    np.testing.assert_allclose(history.time_series_data[:-1], expected[:-1])
    assert history.time_series_data.iloc[-1] == pytest.approx(expected[:-1].mean(), rel=0.2)  # a part, filled in


def left_out(model):
    return model.info["counts"].get("values_in_incomplete_periods", 0)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize(
    ("spacing", "frequency", "period", "days", "missing"),
    [
        ("D", "MONTHLY", "M", 800, 1),
        ("D", "WEEKLY", "W", 200, 1),
        ("B", "WEEKLY", "W", 200, 1),
        ("B", "MONTHLY", "M", 800, 3),
        ("W-FRI", "MONTHLY", "M", 800, 1),
        ("ME", "QUARTERLY", "Q", 2000, 1),
        ("MS", "QUARTERLY", "Q", 2000, 1),
        ("QE", "YEARLY", "Y", 4000, 1),
        ("h", "DAILY", "D", 40, 1),
        ("bh", "DAILY", "D", 40, 1),
    ],
)
def test_a_period_that_is_only_partly_summed_is_left_out(fit, spacing, frequency, period, days, missing, zone):
    times = pd.date_range("2020-03-01", pd.Timestamp("2020-03-01") + pd.Timedelta(days=days), freq=spacing, tz=zone)
    rows = pd.DataFrame({"ts": times, "y": 1.0})
    groups = [group for _, group in rows.groupby(times.tz_localize(None).to_period(period))][1:-1]
    whole, late, early = [], [], []
    for cut in range(3):
        first, second, *middle, last = groups[cut : len(groups) - cut]
        whole += [[first, second, *middle, last], [first, second[:1], *middle[1:], last]]  # the second has an old gap
        late += [[first[missing:], second, *middle, last], [first[-1:], second, *middle, last]]
        early += [[first, second, *middle, last[:-missing]], [first, second[:1], *middle, last[:1]]]
    for cases, edge in ((whole, None), (late, 0), (early, -1)):
        data = pd.concat(pd.concat(parts).assign(id=number) for number, parts in enumerate(cases))
        model = fit(data, data_frequency=frequency, duplicates="sum", horizon=1)
        assert left_out(model) == (0 if edge is None else sum(len(parts[edge]) for parts in cases))
        assert model.info["counts"]["series_failed"] == 0


def test_a_part_period_that_is_ignored_or_made_up_of_zeros_needs_no_note(fit):
    options, rows = {"data_frequency": "MONTHLY", "duplicates": "sum"}, series(np.ones(182), start="2020-01-01")
    assert left_out(fit(rows[:170], **options)) == 18
    assert left_out(fit(rows[:170], ignore_periods=[("2020-06-01", "2020-06-30")], **options)) == 0
    both = pd.concat([rows.assign(id=1), rows[:170].assign(id=2), rows[:140].assign(id=3)])
    assert left_out(fit(both, fill_gaps="zero", **options)) == 0
    assert left_out(fit(both[both.ts < "2020-06-25"], fill_gaps="zero", **options)) == 24 + 18
    assert left_out(fit(both[both.ts >= "2020-01-22"], fill_gaps="zero", **options)) == 3 * 10
    launched = pd.concat([both, rows[20:].assign(id=4), rows[50:52].assign(id=5)])
    assert left_out(fit(launched, fill_gaps="zero", **options)) == 0
    assert left_out(fit(both, hierarchy_cols=["id"], **options)) == 18 + 19


@pytest.mark.parametrize("lack", ["start", "end", "empty", "ignored", "closed"])
def test_days_that_are_lacking_do_not_lower_the_forecast_of_weekly_sums(fit, lack):
    rows = series(100 + noise(140))
    hole = rows.ts.between("2020-05-06", "2020-05-19")
    ignore = {"ignore_periods": [("2020-05-06", "2020-05-19")]}
    data, options = {
        "start": (rows[5:], {}),
        "end": (rows[:-4], {}),
        "empty": (rows.assign(y=rows.y.mask(hole)), {}),
        "ignored": (rows, ignore),
        "closed": (rows[~hole], ignore | {"fill_gaps": "zero"}),
    }[lack]
    model = fit(data, data_frequency="WEEKLY", duplicates="sum", horizon=2, **options)
    np.testing.assert_allclose(model.forecast().forecast_value, 700, atol=5)
    assert not model.detect_anomalies(anomaly_prob_threshold=0.9999).is_anomaly.any()


def test_weekends_that_are_always_empty_leave_a_month_s_sum_whole(fit):
    rows = series(np.ones(1461), start="2020-01-01")
    rows.loc[rows.ts.dt.day_of_week >= 5, "y"] = np.nan
    assert left_out(fit(rows, data_frequency="MONTHLY", duplicates="sum")) == 0


def test_an_ignored_closure_is_not_filled_with_zeros(fit):
    model = fit(
        series(np.full(60, 9)).drop(range(50, 59)), fill_gaps="zero", ignore_periods=[("2020-02-25", "2020-03-04")]
    )
    np.testing.assert_allclose(model.explain_forecast().time_series_data, 9)


@pytest.mark.parametrize("frequency", ["WEEKLY", "MONTHLY"])
def test_a_rare_item_is_pooled_into_the_table_s_periods(fit, frequency):
    sales = {"rare": ["2020-03-11"], "rarer": ["2020-06-01"], "twice": ["2020-01-15", "2020-04-15"]}
    rare = [pd.DataFrame({"id": name, "ts": pd.to_datetime(days), "y": 1.0}) for name, days in sales.items()]
    data = pd.concat([series(np.ones(329), id="common"), *rare])
    model = fit(data, data_frequency=frequency, duplicates="sum", fill_gaps="zero", hierarchy_cols=["id"], horizon=2)
    first = model.forecast(horizon=1)
    assert (len(first), first.forecast_timestamp.nunique()) == (5, 1)
    found = model.detect_anomalies([{"id": "rarer", "ts": "2020-12-03", "y": 50}])
    assert found.is_anomaly[found.id == "rarer"].tolist() == [True]


def test_a_finer_frequency_interpolates(fit):
    history = fit(series(7.0 * np.arange(10), "W"), data_frequency="DAILY", horizon=2).explain_forecast()
    np.testing.assert_allclose(history.time_series_data, np.arange(66), atol=1e-9)


@pytest.mark.parametrize("end", ["2024-03-09 20:00", "2024-03-12", "2024-11-02 20:00", "2024-11-05"])
@pytest.mark.parametrize("freq", ["15min", "h"])
def test_the_daily_pattern_follows_the_local_clock_across_a_change(fit, end, freq):
    end = pd.Timestamp(end, tz="America/New_York")
    times = pd.date_range(end - pd.Timedelta(days=12), end + pd.Timedelta(days=2), freq=freq)
    truth, count = 20 + 30.0 * (times.hour == 8), (times > end).sum()
    data = dated(times[:-count].tz_convert("UTC"), truth[:-count] + 0.1 * noise(len(times) - count))
    model = fit(data, time_zone="America/New_York", horizon=count)
    assert model.forecast().forecast_timestamp.tolist() == times[-count:].tolist()
    assert str(model.forecast().forecast_timestamp.dt.tz) == "UTC"
    np.testing.assert_allclose(model.forecast().forecast_value, truth[-count:], atol=1)
    assert model.info["counts"]["points_filled"] == model.info["counts"]["rows_merged_as_duplicates"] == 0


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "Asia/Kolkata"])
@pytest.mark.parametrize("freq", ["D", "W", "MS"])
def test_data_at_local_midnight_stays_at_local_midnight(fit, zone, freq):
    assert_continues(fit, pd.date_range("2023-01-01", periods=330, freq=freq, tz=zone), count=220)


def test_data_at_utc_midnight_stays_there_whatever_the_local_clock(fit):
    assert_continues(fit, pd.date_range("2023-01-01", periods=400, tz="UTC"), count=150, time_zone="Europe/Berlin")


@pytest.mark.parametrize("holidays", [(), (7, 30, 31, 58)])
def test_monday_to_friday_data_is_forecast_for_working_days_in_phase(fit, holidays):
    days = pd.bdate_range("2024-01-03", periods=112)
    truth = 100 + np.array([10.0, 0, -5, 0, 20])[days.day_of_week]
    data = dated(days, truth + 0.3 * noise(112))
    model = fit(data[:100].drop(list(holidays)), horizon=12)
    assert model.forecast().forecast_timestamp.tolist() == days[100:].tolist()
    np.testing.assert_allclose(model.forecast().forecast_value, truth[100:], atol=1)
    saturday = dated([days[102] + pd.Timedelta(days=1)], [100.0])
    assert model.detect_anomalies(pd.concat([data[100:104], saturday])).unscored_reason.fillna("").tolist() == [
        "",
        "",
        "",
        "off the time grid",
        "",
    ]
    assert fit(data[:100], horizon=7, preset="paper").forecast().forecast_timestamp.dt.day_of_week.nunique() == 7


def test_opening_hours_are_kept_across_a_clock_change(fit):
    hours = pd.date_range("2024-02-12", "2024-04-06", freq="h", tz="Europe/Paris")
    hours = hours[(hours.hour >= 9) & (hours.hour < np.where(hours.day_of_week == 5, 13, 18)) & (hours.day_of_week < 6)]
    truth = 50 + 2.0 * hours.hour + 10 * (hours.day_of_week == 2)
    model = fit(dated(hours, truth + 0.3 * noise(len(hours)))[:-70], horizon=70)
    assert model.forecast().forecast_timestamp.tolist() == hours[-70:].tolist()
    np.testing.assert_allclose(model.forecast().forecast_value, truth[-70:], atol=1.5)


def test_days_that_are_missing_at_random_are_not_taken_for_closed(fit):
    rng = np.random.default_rng(0)
    frames = [series(noise(42), id=str(i))[rng.random(42) > 0.15] for i in range(200)]
    assert fit(pd.concat(frames)).info["counts"].get("series_with_closed_slots", 0) <= 2


@pytest.mark.parametrize(
    ("freq", "typo"), [("min", "0224-01-01"), ("D", "2204-01-20"), ("h", "1970-01-01"), ("MS", "2922-01-01")]
)
def test_a_mistyped_year_fails_its_series_and_is_named(fit, freq, typo):
    good = series(noise(60), freq, "2024-01-01", id="good")
    bad = good.assign(id="typo", ts=good.ts.astype(str).mask(good.index == 7, typo))
    errors = fit(pd.concat([good.astype({"ts": str}), bad])).arima_evaluate().error_message
    assert errors[0] == ""
    assert f"The date {typo} lies far from the others" in errors[1]
