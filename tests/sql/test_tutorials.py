"""Scripts of our own, in the shapes of Google's ARIMA_PLUS tutorials, on generated tables."""

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import Model, run_sql
from tests.helpers import REPOSITORY, noise, panel, series, weekly

HOLIDAYS = "`bigquery-public-data.ml_datasets.holidays_and_events_for_forecasting`"


def create(name, query, more="", kind="ARIMA_PLUS"):
    columns = "time_series_timestamp_col = 'day', time_series_data_col = 'total'"
    return f"CREATE OR REPLACE MODEL `{name}` OPTIONS (model_type = '{kind}', {columns}{more}) AS {query};"


@pytest.fixture(scope="module")
def rides():
    counts = panel(np.round(20 + weekly(200) + noise(3, 200)))
    rides = counts.loc[counts.index.repeat(counts.y)].drop(columns="y").rename(columns={"id": "dock"})
    return rides.assign(ts=rides.ts + pd.to_timedelta(np.arange(len(rides)) % 24, "h"))


def test_one_series_from_daily_shards_with_its_history_beside_the_forecast(sql):
    days = pd.date_range("2023-01-02", periods=42)
    shards = {
        f"web__visits_{day:%Y%m%d}": pd.DataFrame({"date": f"{day:%Y%m%d}", "totals": [{"hits": 50 + hits}] * 2})
        for day, hits in zip(days, weekly(42), strict=True)
    }
    daily = """SELECT PARSE_TIMESTAMP('%Y%m%d', date) AS day, SUM(totals.hits) AS total
        FROM `acme.web.visits_*` GROUP BY date"""
    options = ", auto_arima = TRUE, data_frequency = 'AUTO_FREQUENCY', decompose_time_series = TRUE"
    script = f"""#standardSQL
        {create("demo.visits", daily, options)}
        SELECT * FROM ML.ARIMA_EVALUATE(MODEL `demo.visits`);
        SELECT * FROM ML.ARIMA_COEFFICIENTS(MODEL `demo.visits`);
        SELECT day AS timestamp, total AS seen, NULL AS ahead FROM ({daily}) UNION ALL
        SELECT forecast_timestamp, NULL, forecast_value
        FROM ML.FORECAST(MODEL `demo.visits`, STRUCT(7 AS horizon, 0.8 AS confidence_level)) ORDER BY timestamp"""
    found = sql(script, **shards)
    np.testing.assert_allclose(found.seen.fillna(found.ahead), 100 + 2 * weekly(49), atol=0.1)


def test_many_series_with_limits_and_a_hierarchy(sql, rides):
    daily = """SELECT dock, EXTRACT(DATE FROM ts) AS day, COUNT(*) AS total FROM `city.bikes.rides`
        WHERE dock LIKE '%s000%' AND ts BETWEEN DATE('2020-01-01') AND '2020-12-31' GROUP BY dock, day"""
    more = ", time_series_id_col = ['dock'], hierarchical_time_series_cols = ['dock'], forecast_limit_lower_bound = 0"
    found = sql(
        f"""{create("demo.docks", daily, f"{more}, auto_arima_max_order = 2, max_time_series_length = 30")}
        SELECT IFNULL(dock, 'all') AS dock, ROUND(AVG(time_series_data)) AS mean
        FROM ML.EXPLAIN_FORECAST(MODEL demo.docks, STRUCT(7 AS horizon))
        WHERE time_series_type = 'forecast' GROUP BY dock ORDER BY dock""",
        bikes__rides=rides,
    )
    assert found["mean"].tolist() == pytest.approx([60, 20, 20, 20], abs=1)


def test_a_backtest_by_script_that_logs_its_errors(sql, rides, tmp_path):
    daily = "SELECT dock, TIMESTAMP_TRUNC(ts, DAY) AS day, COUNT(*) AS total FROM bikes.rides GROUP BY 1, 2"
    script = f"""DECLARE cutoff TIMESTAMP; DECLARE steps STRING DEFAULT '14';
        CREATE SCHEMA IF NOT EXISTS demo;
        CREATE OR REPLACE VIEW demo.daily AS {daily};
        SET cutoff = (SELECT TIMESTAMP_SUB(MAX(day), INTERVAL 14 DAY) FROM demo.daily);
        {create("demo.m", "SELECT * FROM demo.daily WHERE day <= cutoff", ", time_series_id_col = 'dock'")}
        CREATE TABLE IF NOT EXISTS demo.log (dock STRING, error FLOAT64, run DATE);
        EXECUTE IMMEDIATE FORMAT('''INSERT demo.log SELECT dock, mean_absolute_error, CURRENT_DATE() FROM ML.EVALUATE(
          MODEL demo.m, (SELECT * FROM demo.daily WHERE day > %T),
          STRUCT(TRUE AS perform_aggregation, %s AS horizon))''',
          cutoff, steps)"""
    for _ in range(2):
        sql(script, bikes__rides=rides, demo__log=tmp_path / "log.csv")
    log = pd.read_csv(tmp_path / "log.csv")
    assert (len(log), log.error.between(0.3, 1.5).all()) == (6, True)


def test_custom_holidays_beside_some_of_the_public_ones(sql):
    fairs = pd.to_datetime(["2020-05-12", "2021-05-18", "2022-05-11"])
    views = series(100 + noise(1090)).set_axis(["day", "total"], axis=1)
    views["total"] += 60 * views.day.isin(fairs) + 30 * (views.day.dt.strftime("%m%d") == "0704")
    blocks = f"""(training_data AS (SELECT * FROM views), custom_holiday AS (
        SELECT 'US' AS region, 'Fair' AS holiday_name, primary_date, 1 AS preholiday_days, 2 AS postholiday_days
        FROM UNNEST([DATE('2020-05-12'), DATE('2021-05-18'), DATE('2022-05-11')]) AS primary_date UNION ALL
        SELECT * FROM {HOLIDAYS} WHERE region = 'US' AND holiday_name IN ('IndependenceDay', 'MLKDay')))"""
    found = sql(
        f"""{create("demo.m", blocks, ", horizon = 30")}
        SELECT MAX(holiday_effect_Fair), MAX(holiday_effect_US_IndependenceDay), MAX(ABS(holiday_effect_US_MLKDay))
        FROM ML.EXPLAIN_FORECAST(MODEL demo.m)""",
        views=views,
    )
    assert found.iloc[0].tolist() == pytest.approx([60, 30, 0], abs=3)


def test_covariates_from_a_join_and_anomalies_in_new_rows(sql):
    wind = noise(310, seed=1)
    air = series(30 - 4 * wind + 0.2 * noise(310)).assign(site="a")
    air.loc[305, "y"] += 20
    script = f"""CREATE TABLE demo.air AS WITH w AS (SELECT AVG(y) AS wind, DATE(ts) AS day FROM weather GROUP BY day)
          SELECT day, total, wind
          FROM (SELECT AVG(y) AS total, DATE(ts) AS day FROM air GROUP BY day) JOIN w USING (day);
        {create("demo.m", "SELECT * FROM demo.air WHERE day < '2020-11-01'", kind="ARIMA_PLUS_XREG")}
        SELECT * FROM ML.FORECAST(MODEL demo.m, STRUCT(10 AS horizon),
          (SELECT day, wind FROM demo.air WHERE day >= '2020-11-01'));
        SELECT day FROM ML.DETECT_ANOMALIES(MODEL demo.m, STRUCT(0.9999 AS anomaly_prob_threshold),
          (SELECT * FROM UNNEST(ARRAY(SELECT AS STRUCT * FROM demo.air WHERE day >= '2020-11-01')))) WHERE is_anomaly"""
    assert sql(script, air=air, weather=series(wind)).day.tolist() == [air.ts[305]]


@pytest.mark.slow
def test_the_public_holiday_table(sql):
    rows = sql(f"SELECT * FROM {HOLIDAYS} WHERE primary_date = '2023-11-23' AND holiday_name = 'Thanksgiving'")
    assert sorted(rows.region) == ["GLOBAL", "NA", "US"]
    assert rows.iloc[0, 3:].tolist() == [3, 5]


def test_feature_and_training_info(sql):
    rows = panel(50 + noise(2, 60)).assign(price=noise(120, seed=1), kind=["a", "b", "c"] * 40)
    rows.loc[[3, 70], ["y", "price"]] = np.nan
    query = "SELECT id, ts AS day, y AS total, price, kind FROM t"
    sql(create("m", query, ", time_series_id_col = 'id'", "ARIMA_PLUS_XREG"), t=rows)
    found = sql("SELECT * FROM ML.FEATURE_INFO(MODEL m)").set_index("input")
    statistics = rows[["y", "price"]].agg(["min", "max", "mean", "median", "std"]).T
    np.testing.assert_allclose(found.loc[["total", "price"]].iloc[:, :5], statistics)
    assert found.category_count[["day", "id", "kind"]].tolist() == [60, 2, 3]
    assert found.null_count.tolist() == [0, 2, 0, 2, 0]
    assert sql.rows("SELECT training_run, iteration, duration_ms > 0 FROM ML.TRAINING_INFO(MODEL m)") == [[0, 0, True]]


def test_the_first_release_s_models_are_described_too():
    root = REPOSITORY / "tests" / "stored_models" / "format-1"
    found = run_sql("SELECT * FROM ML.FEATURE_INFO(MODEL monthly)", root)
    assert Model.load(root / "monthly").info["data_col"] == found.input[1]
    assert found["min"][1] < found["median"][1] < found["max"][1]
