"""A week may be dated by its first day or its last, and its holidays are the same."""

import holidays
import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import OptionError
from tests.helpers import FLAGS, noise, run_command

DAYS = pd.date_range("2014-01-01", "2023-12-31")
WEEKDAYS = ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"]


def weeks(daily, weekday, label):
    """Sum days into whole weeks that are dated by this weekday, which is their start or their end."""
    side = {"start": "left", "end": "right"}[label]
    return pd.Series(daily, DAYS).resample(f"W-{weekday}", label=side, closed=side).sum()[1:-1]


def rows_of(truth, spread, seed=0, **more):
    return pd.DataFrame({"ts": truth.index, "y": truth.to_numpy() + spread * noise(len(truth), seed=seed), **more})


def shut(country):
    listed = holidays.country_holidays(country, years=range(2014, 2024), observed=False)
    return 100.0 * ~DAYS.isin(pd.to_datetime([day for day, name in listed.items() if "Juneteenth" not in name]))


def notes(model):
    return " ".join(model.info["notes"])


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize(
    ("weekday", "country", "years", "spread"),
    [("MON", "US", 9, 5), ("WED", "FR", 6, 10), ("FRI", "US", 4, 10), ("SAT", "MX", 7, 15), ("SUN", "IT", 5, 10)],
)
def test_the_holidays_show_how_weeks_are_dated(fit, weekday, country, years, spread, label):
    truth = weeks(shut(country), weekday, label)[-52 * (years + 1) :]
    rows = rows_of(truth, spread)[:-52]
    inferred, told = (fit(rows, holiday_region=country, period_label=given) for given in ("auto", label))
    pd.testing.assert_frame_equal(inferred.forecast(), told.forecast())
    assert np.abs(inferred.forecast().forecast_value - truth[-52:].to_numpy()).mean() < 10
    assert ("taken as the last day" in notes(inferred)) == (label == "end")
    assert "period_label" not in notes(told)


@pytest.mark.parametrize("weekday", WEEKDAYS)
def test_one_holiday_is_enough(fit, weekday):
    truth = weeks(100 + 500.0 * ((DAYS.month == 7) & (DAYS.day == 4)), weekday, "end")
    forecast = fit(rows_of(truth, 15)[:-52], holiday_region="US").forecast().forecast_value
    np.testing.assert_allclose(forecast, truth[-52:], atol=50)


@pytest.mark.parametrize(("weekday", "usual"), [("MON", 0), ("SUN", 200)])
def test_without_evidence_the_weekday_decides(fit, weekday, usual):
    flat = weeks(np.full(len(DAYS), 100.0), weekday, "end")[:200]
    rows = pd.concat(rows_of(flat, 20, seed, id=seed) for seed in range(200))
    counts = fit(rows, holiday_region="US").info["counts"]
    assert counts.get("series_dated_by_period_end", 0) == pytest.approx(usual, abs=4)


def test_the_paper_dates_weeks_by_their_start_unless_told(fit):
    truth = weeks(shut("US"), "SUN", "end")
    auto, start, end = (
        fit(rows_of(truth, 5)[:-52], holiday_region="US", preset="paper", period_label=label).forecast().forecast_value
        for label in ("auto", "start", "END")
    )
    np.testing.assert_array_equal(auto, start)
    assert np.abs(end - truth[-52:].to_numpy()).mean() < np.abs(start - truth[-52:].to_numpy()).mean() / 2


def test_weeks_that_days_were_pooled_into_are_dated_by_their_start(fit):
    rows = pd.DataFrame({"ts": DAYS, "y": shut("US") + noise(len(DAYS))})
    options = {"holiday_region": "US", "data_frequency": "WEEKLY", "duplicates": "sum"}
    pd.testing.assert_frame_equal(fit(rows, period_label="end", **options).forecast(), fit(rows, **options).forecast())


@pytest.mark.parametrize(("weekday", "label"), [("SUN", "start"), ("MON", "end")])
def test_a_new_series_dates_its_weeks_as_those_that_it_borrows_from(fit, weekday, label):
    truth = weeks(100 + 500.0 * ((DAYS.month == 11) & (DAYS.day == 11)), weekday, label)[-260:]
    old = [rows_of(truth, 10, seed, id=f"old{seed}")[:-20] for seed in range(12)]
    model = fit(pd.concat([*old, rows_of(truth, 10, 99, id="new")[-32:-20]]), holiday_region="US", horizon=20)
    np.testing.assert_allclose(model.forecast(series="new").forecast_value, truth[-20:], atol=90)


def test_the_command_takes_the_label_and_a_wrong_one_is_refused(fit, tmp_path):
    rows = rows_of(weeks(shut("US"), "SUN", "end"), 5, id="a")
    rows.to_csv(tmp_path / "rows.csv", index=False)
    arguments = ["train", tmp_path / "rows.csv", tmp_path / "m", *FLAGS, "--holiday-region", "US"]
    assert "period_label='start'" in run_command(*arguments).stderr
    told = run_command(*arguments, "--period-label", "start")
    assert (told.returncode, "period_label" in told.stderr) == (0, False)
    with pytest.raises(OptionError, match="'auto', 'start' or 'end'"):
        fit(rows, period_label="middle")
