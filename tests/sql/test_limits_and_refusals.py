"""What a script must refuse by name, or must not get wrong in silence."""

import datetime as dt

import pytest

from arimaplus_ray import SqlError
from arimaplus_ray.sql import session
from tests.helpers import noise, series


@pytest.mark.parametrize("late", ["1.10", "1.100"])
def test_a_statement_merges_no_ids_that_first_differ_late_in_the_file(sql, tmp_path, late):
    (path := tmp_path / "a.csv").write_text(text := "id,y\n" + "1.1,1\n" * 25_000 + f"{late},2\n")
    with pytest.raises(SqlError, match=f"'1.1' or '{late}'"):
        sql("DELETE FROM t WHERE y = 9", t=path)
    assert path.read_text() == text


def test_a_model_of_dates_takes_timestamps(sql):
    rows = series(100 + noise(90))
    script = f"""CREATE MODEL m
        OPTIONS (model_type='ARIMA_PLUS', time_series_timestamp_col='ts', time_series_data_col='y')
        AS SELECT DATE(ts) AS ts, y FROM t;
        SELECT is_anomaly FROM ML.DETECT_ANOMALIES(MODEL m, (SELECT TIMESTAMP(day) AS ts, 500.0 AS y
        FROM UNNEST([DATE '{rows.ts.max().date() + dt.timedelta(1)}']) AS day))"""
    assert sql.rows(script, t=rows) == [[True]]


@pytest.mark.parametrize(
    ("script", "name"),
    [
        ("SELECT * FROM GAP_FILL(TABLE shop.sales, ts_column => 'ts', bucket_width => INTERVAL 1 DAY)", "GAP_FILL"),
        ("EXPORT MODEL m OPTIONS (uri = 'folder')", "EXPORT MODEL"),
    ],
)
def test_refusals_by_name(sql, script, name):
    with pytest.raises(SqlError, match=f"{name} is not supported"):
        sql(script)


def test_an_endless_loop_ends(sql, monkeypatch):
    monkeypatch.setattr(session, "_MOST_ROUNDS", 5)
    loop = "DECLARE n INT64 DEFAULT 0; WHILE n < {} DO SET n = n + 1; END WHILE; SELECT n"
    assert sql.rows(loop.format(5)) == [[5]]
    with pytest.raises(SqlError, match="5 rounds"):
        sql(loop.format(6))


@pytest.mark.parametrize("inner", ["x", "SUM(x)", "SUM(x) OVER ()", "(SELECT 41)"])
def test_deeply_nested_calls_keep_their_values(sql, inner):
    nested = f"CAST(SUBSTR(CAST(CAST(CAST({inner} AS STRING) AS INT64) + 100 AS STRING), 2, 2) AS INT64)"
    assert sql.rows(
        f"SELECT {nested}, SAFE_CAST(CONCAT(CAST({nested} AS STRING), 'x') AS INT64) IS NULL FROM UNNEST([41]) AS x"
    ) == [[41, True]]
