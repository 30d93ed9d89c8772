"""Moving holidays and working days in rows of over a week. The rows are sums of days with known effects."""

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from scipy import linalg, signal

from arimaplus_ray import update
from arimaplus_ray.stages.regression.airline import Candidates, error_models, select_regressors
from tests.calendars.dates import fiscal, month_days
from tests.helpers import assert_same_answers, component_sum, noise, panel, real_data, series

DAYS, YEARS = pd.date_range("2007-01-01", "2036-12-31"), range(2007, 2037)
MONTHS, QUARTERS = (pd.date_range("2008", "2036", freq=freq) for freq in ("MS", "QS"))


def around(dates, begin, end):
    return DAYS.isin([pd.Timestamp(date) + pd.Timedelta(days=shift) for date in dates for shift in range(begin, end)])


def dates_of(country, name):
    listed = holidays.country_holidays(country, years=YEARS, observed=False, language="en_US")
    return [day for day, label in listed.items() if label.removesuffix(" (estimated)").endswith(name)]


def first_of(dates):
    return [day for day in dates if day - pd.Timedelta(days=1) not in dates]


EASTER = 1 + 2.0 * around(map(easter, YEARS), -9, -2)
RAMADAN = 1 - 0.4 * around(first_of(dates_of("SA", "Eid al-Fitr Holiday")), -30, 0)
SPRING = first_of(dates_of("CN", "Chinese New Year (Spring Festival)"))
NEW_YEAR = 1 + 0.6 * around(SPRING, -14, 0) - 0.7 * around(SPRING, 0, 14)


def summed(daily, starts):
    return np.add.reduceat(daily, DAYS.searchsorted(starts))[:-1]


def sales(daily, starts, spread, dates=None, growth=0.04):
    """Return noisy rows up to 2023, and the truth for the next three years."""
    season = 1 + 0.2 * np.sin(DAYS.dayofyear.to_numpy() / 58.1)
    truth = summed(daily * season * np.exp(growth * np.arange(len(DAYS)) / 365), starts)
    rows = pd.DataFrame({"ts": (starts if dates is None else dates)[: len(truth)], "y": truth})
    cut, stop = starts.searchsorted(["2023-12-20", "2026-12-20"])
    return rows.assign(y=truth * (1 + spread * noise(len(truth))))[:cut], truth[cut:stop]


def miss(model, truth):
    """Return the largest relative error, beyond that of the level."""
    ratios = model.forecast(horizon=len(truth)).forecast_value.to_numpy() / truth
    return np.abs(ratios / np.median(ratios) - 1).max()


def singles(explained):
    return explained.filter(regex="^holiday_effect_")


@pytest.mark.parametrize(("years", "spread"), [(6, 0.005), (15, 0.015)])
@pytest.mark.parametrize(
    ("region", "daily", "starts"),
    [("DE", EASTER, MONTHS), ("GB", EASTER, QUARTERS), ("SA", RAMADAN, MONTHS), ("CN", NEW_YEAR, MONTHS)],
    ids=["Easter", "Easter in quarters", "Ramadan", "Chinese New Year"],
)
def test_a_moving_holiday_is_forecast_in_the_period_that_holds_it(fit, region, daily, starts, years, spread):
    rows, truth = sales(daily, starts, spread)
    rows = rows[rows.ts.dt.year >= 2024 - years]
    model, plain = fit(rows, holiday_region=region), fit(rows)
    assert miss(model, truth) < min(0.06, miss(plain, truth) / 2)
    explained = model.explain_forecast()
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)
    np.testing.assert_allclose(singles(explained).sum(axis=1), explained.holiday_effect, atol=1e-9)


def test_the_effect_has_its_name_and_size_and_is_no_spike(fit):
    effect = summed(2.0 * around(map(easter, YEARS), -7, 3), MONTHS)[:192]
    model = fit(series(effect - 5 + 0.2 * noise(192), "MS", "2008"), holiday_region="US")
    explained = model.explain_forecast()[:192]
    assert list(singles(explained).columns) == ["holiday_effect_EasterMonday"]
    np.testing.assert_allclose(explained.holiday_effect, effect, atol=1.5)
    assert explained.spikes_and_dips.fillna(0).abs().max() < 1.5
    assert not model.arima_evaluate().is_multiplicative.item()


@pytest.mark.parametrize("region", ["US", "DE-BY", "JP", "CN", "EG"])
@pytest.mark.parametrize("starts", [MONTHS, month_days(1, 16)], ids=["monthly", "semi-monthly"])
def test_working_days_follow_the_weekend_and_the_days_off_of_the_region(fit, region, starts):
    calendar = holidays.country_holidays(*region.split("-"), years=YEARS)
    rows, truth = sales(0.2 + np.array([calendar.is_working_day(day) for day in DAYS.date]), starts, 0.005)
    model = fit(rows[rows.ts > "2014"], holiday_region=region, horizon=len(truth))
    assert "holiday_effect_WorkingDays" in model.explain_forecast()
    assert miss(model, truth[: len(truth) // 3]) < miss(fit(rows, horizon=len(truth)), truth[: len(truth) // 3]) / 2


@pytest.mark.parametrize(
    ("starts", "shift"),
    [(MONTHS, pd.offsets.MonthEnd()), (MONTHS, pd.Timedelta(days=14)), (QUARTERS, pd.offsets.QuarterEnd())],
    ids=["month ends", "mid-month", "quarter ends"],
)
def test_a_period_has_the_same_holidays_wherever_it_is_dated(fit, starts, shift):
    first, other = (fit(sales(EASTER, starts, 0.01, dates)[0], holiday_region="FR") for dates in (None, starts + shift))
    assert first.info["counts"]["series_with_holiday_effects"] == 1
    np.testing.assert_allclose(other.forecast().forecast_value, first.forecast().forecast_value)


@pytest.mark.parametrize("weeks", [[4, 4, 5], [4]], ids=str)
@pytest.mark.parametrize("weekday", [5, 6])
@pytest.mark.parametrize("label", ["start", "end"])
def test_a_53rd_week_adds_to_its_period_without_any_region(fit, weeks, weekday, label):
    starts, dates = (fiscal(weeks, 1, weekday, label=side) for side in ("start", label))
    rows, truth = sales(np.ones(len(DAYS)), starts, 0.01, dates)
    model = fit(rows, horizon=len(truth))
    assert miss(model, truth) < 0.04
    assert list(singles(model.explain_forecast()).columns) == ["holiday_effect_PeriodLength"]
    assert ("taken as the last day" in " ".join(model.info["notes"])) == (label == "end")


def test_a_custom_event_needs_no_region(fit):
    fairs = pd.to_datetime([f"{year}-{5 + year * 7 % 3}-12" for year in YEARS])
    rows, truth = sales(1 + 4.0 * around(fairs, -1, 2), MONTHS, 0.01)
    assert miss(fit(rows, custom_holidays=pd.DataFrame({"holiday_name": "Fair", "primary_date": fairs})), truth) < 0.04


def test_gaps_spikes_and_a_lockdown_do_not_bend_the_effect(fit):
    rows, _ = sales(EASTER, MONTHS, 0.01)
    rough = rows.set_index("ts").y.copy()
    rough["2020-03":"2020-07"] *= [0.7, 0.2, 0.4, 0.7, 0.9]
    rough["2013-03"] *= 2
    rough[["2016-03-01", "2019-04-01", "2021-08-01"]] = np.nan
    clean, found = (fit(given, holiday_region="DE").explain_forecast() for given in (rows, rough.reset_index()))
    np.testing.assert_allclose(found.holiday_effect[-36:], clean.holiday_effect[-36:], atol=3)


def test_a_gap_is_filled_with_the_holiday_that_fell_in_it(fit):
    rows, _ = sales(EASTER, MONTHS, 0.01)
    gaps = rows.index[rows.ts.isin(pd.to_datetime(["2016-03-01", "2016-04-01", "2019-04-01"]))]
    explained = fit(rows.drop(gaps), holiday_region="DE").explain_forecast()
    np.testing.assert_allclose(explained.time_series_data[gaps], rows.y[gaps], rtol=0.06)


@pytest.mark.parametrize(("freq", "length"), [("MS", 40), ("MS", 120), ("QS", 40), ("2W", 110)])
@pytest.mark.parametrize("region", ["US", "IN"])
def test_few_series_without_such_effects_are_given_one(fit, freq, length, region):
    shocks, season = noise(3, 100, length), 10 * np.sin(np.arange(length) * np.pi / 6)
    rows = np.vstack([shocks[0], shocks[1].cumsum(axis=1), 100 + season + signal.lfilter([1], [1, -0.6], shocks[2])])
    model = fit(panel(rows, freq, "2012-01-01"), holiday_region=region)
    assert model.info["counts"].get("series_with_holiday_effects", 0) <= 0.03 * len(rows)


def test_a_series_without_effects_and_the_paper_are_forecast_as_without_a_region(fit):
    flat, moved = series(100 + noise(96), "MS"), sales(EASTER, MONTHS, 0.01)[0]
    for rows, preset in ((flat, "auto"), (moved, "paper")):
        model = fit(rows, holiday_region="DE", preset=preset)
        pd.testing.assert_frame_equal(model.forecast(), fit(rows, preset=preset).forecast())
    assert "than weekly under preset='paper'" in " ".join(model.info["notes"])


def test_results_depend_on_neither_neighbours_nor_horizon_nor_updates(fit):
    easter_rows, ramadan = (sales(daily, MONTHS, 0.01)[0] for daily in (EASTER, RAMADAN))
    others = [ramadan.assign(id="b", region="SA"), series(noise(800), start="1999", id="c", region="US")]
    rows = pd.concat([*others, easter_rows.assign(id="a", region="DE")])
    model = fit(rows, holiday_region_col="region", horizon=30)
    for name, alone in (("a", fit(easter_rows, holiday_region="DE")), ("b", fit(ramadan, holiday_region="SA"))):
        np.testing.assert_allclose(model.forecast(series=name).forecast_value, alone.forecast().forecast_value[:30])
    uri = fit(rows[:-5], holiday_region_col="region", horizon=30).uri
    assert_same_answers(update(uri, rows[-5:], quiet=True), model)


@pytest.mark.parametrize("period", [4, 12])
def test_weights_equal_generalised_least_squares_under_one_of_the_error_models(period):
    def airline(smoothing, seasonal):
        return np.convolve([1, -smoothing], np.r_[1, np.zeros(period - 1), -seasonal])

    def least_squares(shocks):
        covariances = np.correlate(shocks, shocks, "full")[period + 1 :]
        weighted = linalg.solve(linalg.toeplitz(np.pad(covariances, (0, 90))[: len(target)]), np.transpose(columns))
        return np.insert(linalg.solve(np.array(columns) @ weighted, target @ weighted), 1, 0)

    regressors = noise(3, 90, seed=1)
    values = signal.lfilter(airline(0.5, 0.7), airline(1, 1), noise(90, seed=3)) + [3, 0, -2] @ regressors
    target, *columns = (np.convolve(row, airline(1, 1), "valid") for row in (values, *regressors[[0, 2]]))
    weights = select_regressors(values, Candidates(regressors, np.full(3, 9.0)), error_models(100, period)).weights
    models = [airline(smoothing, seasonal) for smoothing in (0.1, 0.5, 0.8) for seasonal in (0.4, 0.7, 0.98)]
    assert min(np.abs(weights - least_squares(model)).max() for model in models) < 1e-9


def test_monthly_us_births_follow_the_working_days(fit):
    days = series(pd.read_csv(real_data("cases/US_births_2000-2014_SSA.csv")).births, start="2000-01-01")
    rows = days.resample("MS", on="ts").sum().reset_index()
    informed, plain = (
        fit(rows[:-12], **options) for options in ({"holiday_region": "US"}, {"seasonalities": "YEARLY"})
    )
    assert "holiday_effect_WorkingDays" in informed.explain_forecast()
    assert miss(informed, rows.y[-12:].to_numpy()) < miss(plain, rows.y[-12:].to_numpy())
