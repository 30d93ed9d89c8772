"""Plain SQL gives the answers that BigQuery's reference documents."""

import datetime as dt
from decimal import Decimal

import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, Model, SqlError, run_sql
from tests.helpers import run_command, shops

pytestmark = pytest.mark.filterwarnings("error")
OPTIONS = """OPTIONS (model_type='ARIMA_PLUS', time_series_timestamp_col='ts', time_series_data_col='y',
    time_series_id_col='id')"""


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("CAST(0.000400001 AS NUMERIC)", Decimal("0.000400001")),
        ("CAST('1e-12' AS BIGNUMERIC)", 1e-12),
        ("CAST(-2.5 AS INT64)", -3),
        ("24 * 60 * 60 * 1000 * 1000", 86_400_000_000),
        ("EXTRACT(DATE FROM TIMESTAMP '2023-01-01 23:00:00')", dt.date(2023, 1, 1)),
        ("EXTRACT(DATE FROM TIMESTAMP '2023-01-01 23:00:00' AT TIME ZONE 'Asia/Tokyo')", dt.date(2023, 1, 2)),
        ("EXTRACT(TIME FROM TIMESTAMP '2023-01-01 23:00:00')", dt.time(23)),
        ("EXTRACT(HOUR FROM CAST('2023-01-01 03:00:00+01' AS TIMESTAMP))", 2),
        ("EXTRACT(DAYOFWEEK FROM DATE '2023-01-01')", 1),
        ("EXTRACT(MILLISECOND FROM DATETIME '2023-01-01 01:02:03.004')", 4),
        ("DATETIME_BUCKET(DATETIME '2023-01-01 03:20:00', INTERVAL 15 MINUTE)", pd.Timestamp("2023-01-01 03:15")),
        ("TIMESTAMP_BUCKET(TIMESTAMP '2023-01-01 03:20:00', INTERVAL 2 HOUR)", pd.Timestamp("2023-01-01 02:00Z")),
        ("DATE_BUCKET(DATE '1950-01-04', INTERVAL 2 DAY)", dt.date(1950, 1, 3)),
    ],
)
def test_expressions(expression, expected, tmp_path):
    assert run_sql(f"SELECT {expression} AS x", tmp_path).x[0] == expected


def test_week_numbers_equal_strftime_s(tmp_path):
    days = pd.DataFrame({"d": pd.date_range("2016-12-20", "2024-01-20")})
    parts = {"WEEK": "%U", "WEEK(MONDAY)": "%W", "ISOWEEK": "%V"}
    for part, code in parts.items():
        found = run_sql(f"SELECT EXTRACT({part} FROM d) AS x FROM t ORDER BY d", tmp_path, {"t": days})
        assert found.x.tolist() == days.d.dt.strftime(code).astype(int).tolist()


def test_codes_that_are_one_number_stay_two_series_in_a_union(tmp_path):
    shops(2).replace({"s0000": "1.1", "s0001": "1.10"}).to_csv(tmp_path / "t.csv", index=False)
    halves = "(SELECT * FROM t WHERE y < 55) UNION ALL (SELECT * FROM t WHERE y >= 55)"
    run_sql(f"CREATE SCHEMA s; CREATE MODEL s.m {OPTIONS} AS {halves}", tmp_path, {"t": tmp_path / "t.csv"}, quiet=True)
    model = Model.load(tmp_path / "s.m")
    assert (model.arima_evaluate().id.tolist(), model.info["counts"]["rows"]) == (["1.1", "1.10"], 240)


def test_create_table_writes_its_file_or_says_that_it_did_not(tmp_path):
    script = (
        f"CREATE TABLE `proj.o.out` (a FLOAT64, b STRING) AS SELECT 1, 2; CREATE TABLE `{tmp_path}/b.csv` AS SELECT 3 c"
    )
    run_sql(script, tmp_path, {"o.out": tmp_path / "a.parquet"})
    assert pd.read_parquet(tmp_path / "a.parquet").to_dict("records") == [{"a": 1.0, "b": "2"}]
    assert (tmp_path / "b.csv").read_text() == "c\n3\n"
    assert run_sql("CREATE TABLE t AS SELECT 1 a; SELECT a FROM t", tmp_path).a[0] == 1
    with pytest.warns(ArimaPlusWarning, match="lasts only"):
        run_sql("CREATE TABLE t AS SELECT 1 a; SELECT 2", tmp_path)


def test_odd_results_and_arguments(tmp_path):
    done = run_command("sql", "--registry", tmp_path, "-- a remark\nSELECT b'a' AS b, INTERVAL 1 DAY AS i")
    assert (done.stdout, done.stderr) == ("b,i\nYQ==,P0M1DT0S\n", "")
    done = run_command("sql", "--registry", tmp_path, "SELECT 1; SELECT 2", "--output", tmp_path / "out.csv")
    assert (done.returncode, "several queries" in done.stderr) == (2, True)
    with pytest.raises(SqlError, match="STRING"):
        run_sql("SELECT CAST('5874897-01-01' AS DATE)", tmp_path)
