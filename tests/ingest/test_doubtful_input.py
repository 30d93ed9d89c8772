"""Input that can be read in a wrong way gives the right rows, or an error or a note that says what to check."""

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import DataError, train
from tests.helpers import noise, series, shops

DAYS = pd.date_range("2023-01-01", periods=90)


def dated(texts):
    return pd.DataFrame({"ts": list(texts), "y": 50 + noise(len(texts))})


def history(model):
    return model.detect_anomalies().ts.tolist()


@pytest.mark.parametrize(
    ("times", "pattern", "named"),
    [
        (pd.date_range("2023-01-01", periods=60, freq="h"), "%Y%m%d%H", False),
        (pd.date_range("2021-01-04", periods=120, freq="W-MON"), "%Y-%W", True),
        (pd.date_range("2021-01-03", periods=120, freq="W-SUN"), "%Y-%U", True),
        (pd.date_range("2020-01-06", periods=120, freq="W-MON"), "%G%V", True),
        (DAYS, "%y/%m/%d", True),
        (DAYS, "%d/%m/%y", False),
        (pd.date_range("1995-01-01", periods=120, freq="MS"), "%b-%y", False),
    ],
)
def test_dates_are_read_as_they_were_written(fit, times, pattern, named):
    assert history(fit(dated(times.strftime(pattern)), timestamp_format=pattern if named else None)) == list(times)


@pytest.mark.parametrize(
    ("texts", "says"),
    [
        (DAYS.strftime("%y/%m/%d"), "'%y/%m/%d'"),
        (DAYS.strftime("%b-%d"), "without a year"),
        ([f"{year}/{(year + 1) % 100:02d}" for year in range(2001, 2020)], "fiscal years"),
        (pd.date_range("1960-01-01", periods=240, freq="MS").strftime("%b-%y"), "years in full"),
        ([*pd.date_range("2020-01-01", periods=900).strftime("%F"), "2032-05-01"], "2032-05-01"),
    ],
)
def test_dates_that_probably_mean_something_else_are_refused(fit, texts, says):
    with pytest.raises(DataError, match=says):
        fit(dated(texts))


def test_local_midnights_keep_their_day_also_in_new_rows(fit):
    days = pd.date_range("2024-03-01", periods=60)
    rows = dated([day.isoformat() for day in days.tz_localize("Europe/Berlin")])
    model = fit(rows[:55])
    assert history(model) + model.detect_anomalies(rows[55:]).dropna(subset="is_anomaly").ts.tolist() == list(days)
    zoned = rows.assign(ts=days.tz_localize("Europe/Berlin"))[55:]
    pd.testing.assert_frame_equal(model.detect_anomalies(zoned), model.detect_anomalies(rows[55:]))
    with pytest.raises(DataError, match="22:00.*local midnights"):
        model.detect_anomalies(zoned.assign(ts=zoned.ts.dt.tz_convert("UTC")))


@pytest.mark.parametrize("header", ["", "date,v\n"])
def test_a_row_of_data_is_never_taken_for_the_header(tmp_path, header):
    (tmp_path / "a.csv").write_text(header + "".join(f"{day:%F},1,{234 + at}\n" for at, day in enumerate(DAYS)))
    with pytest.raises(DataError, match="header"):
        train(tmp_path / "a.csv", tmp_path / "m")


def test_numbered_shops_are_not_years_and_a_total_is_not_an_id(tmp_path):
    numbered = pd.DataFrame({"date": DAYS} | {name: noise(90) for name in ("1001", "2003", "2004", "2005")})
    assert train(numbered, tmp_path / "m", quiet=True).info["frequencies"] == {"daily": 4}
    years = pd.DataFrame(
        {"name": ["a", "b"]} | {str(year): [1, 2] for year in range(2018, 2023)} | {"Total": [5, None]}
    )
    assert train(years, tmp_path / "m", quiet=True).arima_evaluate().iloc[:, 0:1].to_dict("list") == {
        "name": ["a", "b"]
    }


def test_an_accountant_s_dash_is_missing_and_percent_signs_are_on_all_or_none(fit):
    assert fit(dated(DAYS[:6]).assign(y=["$1", "$ -", "$3", "$4", "$5", "$6"])).info["counts"]["values_missing"] == 1
    with pytest.raises(DataError, match="percent"):
        fit(dated(DAYS[:3]).assign(y=["10.5%", "0.02", "3%"]))


@pytest.mark.parametrize(
    ("rows", "options", "says"),
    [
        (series(noise(900)).sample(72, random_state=0), {}, "1 series is mostly filled in"),
        (series(noise(1000)).drop(range(700, 999)), {}, "1 series ends with one row after a long gap"),
        (shops(2).assign(x=np.resize(["promo", None], 240)), {"feature_cols": ["x"]}, "2 series leave out a"),
        (shops(2).assign(x=1.0), {"feature_cols": ["x"], "l2_reg": 0}, "2 series have a covariate without"),
    ],
)
def test_a_doubtful_fit_gets_a_note(fit, rows, options, says):
    assert any(note.startswith(says) for note in fit(rows, **options).info["notes"])
    assert not any("long gap" in note or "mostly" in note for note in fit(shops()).info["notes"])


def test_a_misnamed_holiday_window_is_refused(fit):
    with pytest.raises(DataError, match="preholiday_days"):
        fit(shops(), custom_holidays=[{"holiday_name": "Fair", "primary_date": "2020-02-01", "pre_days": 3}])


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_remark_in_a_legacy_code_page_asks_for_the_encoding(fit, tmp_path):
    (tmp_path / "a.csv").write_bytes((dated(DAYS).to_csv(index=False) + "Grüße\n").encode("cp1252"))
    with pytest.raises(DataError, match="encoding='cp1252'"):
        fit(tmp_path / "a.csv")
    assert history(fit(tmp_path / "a.csv", encoding="cp1252")) == list(DAYS)


def test_ids_beside_a_column_for_each_year_are_kept(tmp_path):
    years = {str(year): [1, 100] for year in range(2010, 2022)}
    trailing = pd.DataFrame({"region": "north"} | years | {"store": [101, 102]})
    opened = pd.DataFrame({"opened": ["2001-03-01", "2005-07-09"], "store": ["a", "b"]} | years)
    for table, ids in ((trailing, None), (opened, ["store"])):
        forecast = train(table, tmp_path / "m", id_cols=ids, horizon=1, quiet=True).forecast()
        assert forecast.forecast_value.tolist() == pytest.approx([1, 100])


def test_a_shop_that_reopens_has_no_stray_date(fit):
    assert fit(series(noise(367)).drop(range(40, 365))).info["counts"]["series_fitted"] == 1


def test_one_month_with_the_year_first_and_an_hour_among_local_midnights_are_refused(fit):
    with pytest.raises(DataError, match="begin with the year"):
        fit(dated(pd.date_range("2024-03-01", periods=28).strftime("%y-%m-%d")))
    model = fit(dated([day.isoformat() for day in DAYS.tz_localize("Europe/Berlin")]))
    with pytest.raises(DataError, match="time_zone"):
        model.evaluate(dated(["2023-03-31T22:00:00Z"]))
