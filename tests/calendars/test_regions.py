"""Which days a region has, which region a series has, and what is said when a calendar runs out."""

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from arimaplus_ray import DataError, OptionError, backtest, run_sql, train, update
from arimaplus_ray.calendars.holidays import SCHEMA, Offer, build_calendar
from arimaplus_ray.training.contents import contents_of
from tests.helpers import COLUMNS, FLAGS, assert_same_answers, component_sum, noise, run_command, series

DAYS = pd.date_range("2019-01-01", "2024-12-31")
YEARS = range(2019, 2025)


def closed_on(calendar):
    return DAYS.isin(pd.to_datetime(list(calendar)))


def office(closed, seed=0):
    return series(100 - 80 * closed + 2 * noise(len(DAYS), seed=seed), start=DAYS[0])


def offices(**regions):
    """Return a series for each name, closed on the public holidays of its region."""
    frames = []
    for seed, (name, region) in enumerate(regions.items()):
        closed = closed_on(holidays.country_holidays(*region.split("-"), years=YEARS))
        frames.append(office(closed, seed).assign(id=name, region=region))
    return pd.concat(frames, ignore_index=True)


def notes(model):
    return " ".join(model.info["notes"])


@pytest.mark.parametrize(
    ("region", "calendar"),
    [
        ("us-tx", {"country": "US", "subdiv": "TX"}),
        ("DE-BY", {"country": "DE", "subdiv": "BY"}),
        ("DE", {"country": "DE", "subdiv": "NW"}),
        ("CH", {"country": "CH", "subdiv": "AG"}),
        ("AU", {"country": "AU", "subdiv": "NSW"}),
        ("CA", {"country": "CA", "subdiv": "ON"}),
        ("BR", {"country": "BR", "categories": ("public", "optional")}),
        ("CN", {"country": "CN"}),
        ("CO", {"country": "CO"}),
        ("RU", {"country": "RU"}),
        ("nyse", {"country": "NYSE"}),
    ],
    ids=str,
)
def test_the_days_off_that_the_history_holds_are_forecast(fit, region, calendar):
    listed = holidays.country_holidays(years=YEARS, language="en_US", **calendar)
    closed, weekend = closed_on(listed), DAYS.weekday >= 5
    forecast = fit(office(closed | weekend)[:-365], holiday_region=region).forecast().forecast_value.to_numpy()
    seen = {name.partition(" (")[0] for day, name in listed.items() if day.year < YEARS[-1]}
    known = closed_on(day for day, name in listed.items() if name.partition(" (")[0] in seen)
    assert (known & ~weekend)[-365:].sum() > 7
    assert forecast[known[-365:]].max() < 45
    assert np.abs(forecast[~(closed | weekend)[-365:]] - 100).mean() < 3


def test_weekend_days_that_are_worked_for_a_bridge_are_forecast_as_working_days(fit):
    calendar = holidays.country_holidays("CN", years=YEARS)
    working = np.array([calendar.is_working_day(day) for day in DAYS.date])
    forecast = fit(office(~working)[:-365], holiday_region="CN").forecast().forecast_value.to_numpy()
    made_up = (working & (DAYS.weekday >= 5))[-365:]
    assert made_up.sum() > 4
    assert forecast[made_up].min() > 80


@pytest.mark.parametrize(
    ("region", "closed"),
    [
        ("MX", closed_on(easter(year) - pd.Timedelta(days=before) for year in YEARS for before in (2, 3))),
        ("JP", (DAYS.month == 8) & DAYS.day.isin([13, 14, 15])),
    ],
    ids=["Holy Week", "Obon"],
)
def test_customs_that_the_package_lacks_are_forecast(fit, region, closed):
    forecast = fit(office(closed)[:-365], holiday_region=region).forecast().forecast_value.to_numpy()
    np.testing.assert_allclose(forecast, 100 - 80 * closed[-365:], atol=10)


def test_the_paper_keeps_to_statutory_days(fit):
    auto, paper = (
        set(fit(series(noise(400)), holiday_region="BR", preset=preset).holiday_info().holiday_name)
        for preset in ("auto", "paper")
    )
    assert "Carnival" in auto - paper
    assert paper < auto


@pytest.mark.parametrize(
    ("region", "advice"), [("CH-XY", "subdivisions AG, AI"), ("TX", "US-TX"), ("NYSX", "NYSE"), ("JP-13", "Use JP")]
)
def test_an_unknown_region_is_refused_with_advice(fit, region, advice):
    with pytest.raises(OptionError, match=advice):
        fit(series(noise(9)), holiday_region=region)


@pytest.mark.parametrize("id_cols", [["id"], ["region", "id"]])
def test_each_series_is_fitted_as_it_would_be_alone_with_its_region(fit, id_cols):
    regions = {"boston": "US", "toronto": "CA-ON", "zurich": "CH-ZH"}
    rows = offices(**regions)
    model = fit(rows.sample(frac=1, random_state=0), id_cols=id_cols, holiday_region_col="Region")
    explained = model.explain_forecast()
    np.testing.assert_allclose(component_sum(explained), explained.time_series_data)
    for name, region in regions.items():
        alone = fit(rows[rows.id == name], holiday_region=region)
        own = {column: {"id": name, "region": region}[column] for column in id_cols}
        np.testing.assert_array_equal(model.forecast(series=own).forecast_value, alone.forecast().forecast_value)
        pd.testing.assert_frame_equal(model.holiday_info(series=own), alone.holiday_info())
    assert set(model.holiday_info().region) == set(regions.values())


def test_empty_cells_take_the_region_of_the_series_or_else_of_the_run(fit):
    rows = offices(a="DE", b="FR")
    sparse = rows.assign(region=np.where((rows.id == "a") & (rows.ts == DAYS[9]), " de", None))
    full = fit(rows, holiday_region_col="region")
    assert_same_answers(fit(sparse, holiday_region_col="region", holiday_region="FR"), full)
    assert "1 series has nothing in holiday_region_col" in notes(fit(sparse, holiday_region_col="region"))


def test_the_headers_of_a_wide_table_can_be_the_regions(tmp_path):
    wide = offices(DE="DE", US="US").pivot(index="ts", columns="id", values="y")
    model = train(wide, tmp_path / "m", holiday_region_col="series", quiet=True)
    assert set(model.holiday_info(series="US").region) == {"US"}


@pytest.mark.parametrize(
    ("regions", "column", "error", "says"),
    [
        (["US", "Germany"], "region", DataError, "holiday_region_col. There is no holiday region 'Germany'"),
        (["US", "DE"], "region", DataError, "'a' has both DE and US"),
        (["US"], "country", DataError, "no column 'country'"),
        (["US"], "y", OptionError, "names the column of times or of values"),
    ],
)
def test_a_bad_column_of_regions_is_refused(fit, regions, column, error, says):
    with pytest.raises(error, match=says):
        fit(series(noise(20), id="a", region=np.resize(regions, 20)), holiday_region_col=column)


def test_custom_holidays_go_to_the_series_of_their_region(fit):
    regions = ["US", "DE-BY", "Plant", None, "Nowhere"]
    own = pd.DataFrame({"region": regions, "holiday_name": list("ABCDE"), "primary_date": "2030-01-01"})
    rows = pd.concat(series(noise(30), id=region, region=region) for region in ["US-CA", "DE", "Plant"])
    model = fit(rows, holiday_region_col="region", custom_holidays=own)
    offered = [set(model.holiday_info(series=name).holiday_name) & set("ABCDE") for name in rows.id.unique()]
    assert offered == [{"A", "D"}, {"D"}, {"C", "D"}]
    assert "No series is in DE-BY, Nowhere" in notes(model)


def test_an_update_keeps_learns_and_guards_the_regions(fit):
    rows, options = offices(a="DE", b="US", c="JP"), {"holiday_region_col": "region", "horizon": 30}
    is_old = (rows.ts < "2023-06-01") & (rows.id != "c")
    uri = fit(rows[is_old], **options).uri
    update(uri, rows[~is_old & (rows.id == "a")].drop(columns="region"), quiet=True)
    updated, fresh = update(uri, rows[~is_old & (rows.id != "a")], quiet=True), fit(rows, **options)
    assert_same_answers(updated, fresh, ("explain_forecast", "holiday_info"))
    with pytest.raises(DataError, match="'c' has both FR and JP"):
        update(uri, rows[-1:].assign(region="FR"), quiet=True)


def test_an_update_refits_a_series_that_only_gains_a_region(fit):
    rows = offices(a="DE", b="US")
    uri = fit(rows.assign(region=rows.region.where(rows.id == "a")), holiday_region_col="region").uri
    assert_same_answers(update(uri, rows[-1:], quiet=True), fit(rows, holiday_region_col="region"))


def test_totals_and_backtests_follow_each_series_region(fit):
    rows = offices(a="FR", b="US")
    model = fit(rows[rows.ts < "2024"], holiday_region_col="region", hierarchy_cols=["id"])
    total = model.forecast(series={"id": None}).set_index("forecast_timestamp").forecast_value
    assert list(total[["2024-07-04", "2024-07-10", "2024-05-08", "2024-12-25"]]) == pytest.approx(
        [120, 200, 120, 40], abs=5
    )
    tested = backtest(rows, windows=1, holiday_region_col="region", **COLUMNS)
    assert tested.per_series.root_mean_squared_error.max() < 5


def test_the_command_and_sql_take_the_column(tmp_path):
    path = tmp_path / "rows.csv"
    pd.concat(series(noise(40), id=name, region=name) for name in ("NA", "FR")).to_csv(path, index=False)
    assert run_command("train", path, tmp_path / "m", *FLAGS, "--holiday-region-col", "region").returncode == 0
    listed = run_command("holiday-info", tmp_path / "m").stdout
    assert all(name in listed for name in ("Thanksgiving", "ArmisticeDay"))
    statements = """CREATE MODEL d.m OPTIONS(model_type='ARIMA_PLUS', time_series_timestamp_col='ts',
        time_series_data_col='y', time_series_id_col='id', holiday_region_col='region') AS SELECT * FROM d.t;
        SELECT DISTINCT region FROM ML.HOLIDAY_INFO(MODEL d.m)"""
    assert set(
        run_sql(statements, registry=tmp_path, tables={"d.t": pd.read_csv(path, keep_default_na=False)}).region
    ) == {"US", "CA", "FR"}


@pytest.mark.parametrize(("options", "refitted"), [({"holiday_region": "US"}, 3), ({}, 1)])
def test_another_version_of_the_holidays_package_refits_what_depends_on_it(fit, monkeypatch, options, refitted):
    rows = pd.concat(series(noise(60, seed=seed), id=name) for seed, name in enumerate("abc"))
    with monkeypatch.context() as patched:
        patched.setattr("arimaplus_ray.training.plan.package_version", lambda: "0.1")
        uri = fit(rows[:-2], **options).uri
    first, second = (update(uri, rows.iloc[[at]], quiet=True) for at in (-2, -1))
    assert [model.info["counts"]["series_refitted"] for model in (first, second)] == [refitted, 1]
    assert first.info["holidays_version"] == (holidays.__version__ if options else None)
    assert ("of the holidays package" in notes(first)) == bool(options)


@pytest.mark.parametrize(
    ("region", "start", "says"),
    [
        ("ES", "2005-01-01", "does not cover ES in 2005 to 2007"),
        ("IN", "2060-01-01", "does not cover IN in 2060 to 2063"),
        ("US", "2099-01-01", "does not cover US in 2101 to 2102"),
        ("CN", "2060-01-01", "no bridge days for CN after"),
    ],
)
def test_years_beyond_a_calendar_are_named(fit, region, start, says):
    assert says in notes(fit(series(noise(800), start=start), holiday_region=region))
    assert "holiday calendar" not in notes(fit(series(noise(800), start="2015-01-01"), holiday_region=region))


def test_a_custom_holiday_without_a_future_date_is_named(fit):
    own = pd.DataFrame(
        {"holiday_name": ["Fair", "Sale", "Sale"], "primary_date": ["2020-03-01", "2020-04-01", "2022-04-01"]}
    )
    assert "no future date for Fair." in notes(fit(series(noise(400)), custom_holidays=own, horizon=5))
    assert "no future date" not in notes(fit(series(noise(400)), custom_holidays=own[1:], horizon=5))


def test_no_eve_reaches_into_its_holiday():
    days = build_calendar(Offer(("NYSE", "SE", "US"), SCHEMA.empty_table(), thorough=True), 2020, 2021).to_pandas()
    eves = days[days.holiday_name.str.contains("Eve")]
    assert {"ChristmasEve", "AllSaintsEveFrom2pm"} <= set(eves.holiday_name)
    assert not eves.postholiday_days.any()


def test_a_holiday_that_the_package_has_renamed_is_noted(fit, monkeypatch):
    rows = series(100 + noise(1100))
    rows["y"] += 50 * ((rows.ts.dt.month == 12) & (rows.ts.dt.day == 25))
    with monkeypatch.context() as patched:
        patched.setattr("arimaplus_ray.training.plan.package_version", lambda: "0.1")
        patched.setattr("arimaplus_ray.training.version.contents_of", renamed)
        uri = fit(rows[:-1], holiday_region="US").uri
    assert "no holiday_effect_ column for Xmas, and a new one for Christmas" in notes(
        update(uri, rows[-1:], quiet=True)
    )


def renamed(*arguments):
    contents = contents_of(*arguments)
    contents.metadata["holiday_names"] = [
        name.replace("Christmas", "Xmas") for name in contents.metadata["holiday_names"]
    ]
    return contents
