"""Variables, parameters, blocks, and the check that comes before anything runs."""

import datetime as dt
import random
import re

import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusError, ArimaPlusWarning, NotFoundError, Registry, SqlError, run_sql
from tests.helpers import run_command, shops

OPTIONS = "model_type='ARIMA', time_series_timestamp_col='ts', time_series_data_col='y', time_series_id_col='id'"
TRAIN = f"CREATE OR REPLACE MODEL shop.m OPTIONS ({OPTIONS}, horizon=9) AS SELECT * FROM shop.sales;\n"
HOSTILE = "x'); DROP TABLE shop.sales; -- \\ \" bq_date("


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("DECLARE a, b INT64 DEFAULT 2; SET a = a * b + 1; SELECT a, b", [5, 2]),
        ("DECLARE d DATE; SET d = '2024-01-31'; SELECT DATE_ADD(d, INTERVAL 1 MONTH)", [dt.date(2024, 2, 29)]),
        ("DECLARE x FLOAT64; SET x = 1; SELECT FORMAT('%t', x)", ["1.0"]),
        ("DECLARE a, b STRING; SET (a, b) = ('x', 'y'); SET (a, b) = (SELECT AS STRUCT b, a); SELECT a || b", ["yx"]),
        ("DECLARE l ARRAY<STRING> DEFAULT ['s0001']; SELECT COUNT(*) FROM shop.sales WHERE id IN UNNEST(l)", [120]),
        ("DECLARE s DEFAULT STRUCT(1 AS a); DECLARE f DEFAULT '%d'; SELECT s.a, FORMAT_DATE(f, '2024-1-2')", [1, "02"]),
        ("DECLARE n INT64; EXECUTE IMMEDIATE 'SELECT ? * (? + 2)' INTO n USING 2, 3; SELECT n", [10]),
        ("DECLARE n DEFAULT 4; EXECUTE IMMEDIATE '''SELECT @a * @b''' USING n AS a, 3 AS b", [12]),
        ("DECLARE q STRING; SET q = (SELECT 'CREATE TEMP TABLE z AS SELECT 1' FROM shop.sales LIMIT 1);"
         "EXECUTE IMMEDIATE q; SELECT * FROM z", [1]),
        ("DECLARE n DEFAULT 0; WHILE n < 3 DO BEGIN DECLARE k DEFAULT 2; SET n = n + k; END; END WHILE; SELECT n", [4]),
        ("DECLARE n DEFAULT 2; IF n = 1 THEN SELECT 'a'; ELSEIF CASE n WHEN 2 THEN TRUE END THEN SELECT 'b';"
         "ELSE SELECT 'c'; END IF", ["b"]),
        ("IF NULL THEN SELECT 1; ELSE CREATE TEMP TABLE z AS SELECT 2 AS n; END IF; SELECT n FROM z", [2]),
        ("DECLARE s DEFAULT ''; FOR r IN (SELECT DISTINCT id FROM shop.sales ORDER BY id) DO "
         "SET s = s || RIGHT(r.id, 1); END FOR; ASSERT s != ''; SELECT s", ["012"]),
        (f"DECLARE horizon DEFAULT 4; {TRAIN} SELECT COUNT(*) FROM ML.FORECAST(MODEL shop.m, STRUCT(horizon))", [12]),
    ],
)  # fmt: skip
def test_scripts(sql, script, expected):
    assert sql.rows(script) == [expected]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("SET x = 1", "no variable x"),
        ("DECLARE x INT64; DECLARE x INT64", "declared already"),
        ("DECLARE x INT64; SET x = 1.5", "1.5 does not fit"),
        ("BEGIN DECLARE x INT64; END; SELECT x", "x"),
        ("DECLARE x DEFAULT 1; EXECUTE IMMEDIATE 'SELECT x'", "EXECUTE IMMEDIATE.*'SELECT x'"),
        ("DECLARE x STRING; EXECUTE IMMEDIATE 'SELECT id FROM shop.sales' INTO x", "at most one row"),
        ("ASSERT (SELECT COUNT(*) FROM shop.sales) = 0 AS 'not empty'", "not empty"),
        ("IF TRUE THEN SELECT 1;", "Expected END IF"),
        ("BEGIN TRANSACTION; SELECT 1", "not supported"),
        ("BEGIN SELECT 1; EXCEPTION WHEN ERROR THEN SELECT 2; END", "EXCEPTION.*not supported"),
        ("SET @@time_zone = 'Asia/Tokyo'", "cannot be set"),
    ],
)
def test_mistakes(sql, script, message):
    with pytest.raises(SqlError, match=message):
        sql(script)


def test_parameters_are_values(sql):
    assert sql.rows("SELECT @t, FORMAT('%s', @T), '@t'", {"t": HOSTILE}) == [[HOSTILE, HOSTILE, "@t"]]
    assert sql.rows("EXECUTE IMMEDIATE FORMAT('SELECT %T', @t)", {"t": HOSTILE}) == [[HOSTILE]]
    query = "SELECT COUNT(*) FROM shop.sales WHERE ts >= ? AND ts < ? AND id IN UNNEST(?) AND ? IS NULL"
    assert sql.rows(query, ["2020-01-06", dt.date(2020, 1, 9), ["s0000", "s0002"], None]) == [[6]]
    assert sql.rows("SELECT UNIX_SECONDS(@t)", {"t": pd.Timestamp("1970-01-01 09:00", tz="Asia/Tokyo")}) == [[0]]
    with pytest.raises(SqlError, match="no SQL type"):
        sql("SELECT @x", {"x": object()})


def test_the_command_takes_parameters_and_needs_no_registry(tmp_path):
    shops().to_csv(tmp_path / "sales.csv", index=False)
    script = f"""{TRAIN} SELECT COUNT(*) AS n, @t AS t FROM ML.FORECAST(MODEL shop.m, STRUCT(@h AS horizon))
        WHERE id IN UNNEST(@ids)"""
    flags = ["--parameter=h:INT64:4", "--parameter=t::a:b", '--parameter=ids:ARRAY<STRING>:["s0001"]']
    assert run_command("sql", "--table=shop.sales=sales.csv", *flags, script, cwd=tmp_path).stdout == "n,t\n4,a:b\n"
    assert [path.name for path in tmp_path.iterdir()] == ["sales.csv"]
    assert "NAME:TYPE:VALUE" in run_command("sql", "--parameter=h:INT64:x", "SELECT 1").stderr


@pytest.mark.parametrize(
    ("later", "message"),
    [
        ("GRANT r ON TABLE t TO 'u'", "GRANT r ON.*not supported"),
        (
            "-- a remark\n/* and another */ CREATE TEMP FUNCTION f(x INT64) AS (x)",
            "'CREATE TEMP FUNCTION.*not supported",
        ),
        ("SELECT * FROM shop.sale", "no table"),
        ("SELECT nothing FROM shop.sales", "nothing"),
        ("CREATE TABLE a AS SELECT id FROM shop.sales; INSERT a (other) VALUES ('x')", "INSERT a.*other"),
        ("SELECT * FROM ML.FORECAST(MODEL shop.other)", "shop.other"),
        ("SELECT * FROM ML.FORECAST(MODEL shop.m, STRUCT(3 AS horizn))", "no setting horizn"),
        ("SELECT NO_SUCH(id) FROM ML.FORECAST(MODEL shop.m)", "NO_SUCH is not supported"),
        ("SELECT SOUNDEX(id) FROM ML.FORECAST(MODEL shop.m)", "SOUNDEX is not supported"),
        ("SELECT @missing", "no value for @missing"),
        ("EXECUTE IMMEDIATE 'SELECT * FROM ' || 'nowhere'", "no table 'nowhere'"),
        ("IF FALSE THEN SELECT SOUNDEX('a'); END IF", "SOUNDEX"),
        ("SELECT * FROM AI.FORECAST(TABLE shop.sales, data_col => 'z', timestamp_col => 'ts')", "'z'"),
        (TRAIN.replace("'y'", "'z'"), "'z'"),
        (TRAIN.replace("horizon=9", "horizon=0"), "horizon"),
        (TRAIN.replace("OR REPLACE", ""), "exists"),
        ("DROP MODEL shop.m; SELECT * FROM ML.FORECAST(MODEL shop.m)", "drops the model"),
    ],
)
def test_a_script_is_checked_whole_before_anything_is_trained_or_written(sql, tmp_path, later, message):
    with pytest.raises(ArimaPlusError, match=f"(?s)statement at line [34].*{message}"):
        sql(f"CREATE TABLE copy AS SELECT 1 AS n;\n{TRAIN}{later}", copy=tmp_path / "copy.csv")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.filterwarnings("error")
def test_a_model_is_found_with_or_without_its_project(sql, tmp_path):
    def steps(name):
        return len(sql(f"SELECT * FROM ML.FORECAST(MODEL `{name}`)")) // 3

    sql(TRAIN.replace("shop.m", "`live-1.shop.m`").replace("=9", "=1") + TRAIN.replace("shop.m", "shop.n"))
    assert (steps("shop.m"), steps("shop.m@1"), steps("any.shop.n")) == (1, 1, 3)
    with pytest.raises(NotFoundError):
        steps("dev.shop.m")
    with pytest.raises(NotFoundError, match="To delete shop.n"):
        sql("DROP MODEL `dev.shop.n`")
    sql(TRAIN.replace("shop.m", "dev.shop.m").replace("=9", "=2"))
    assert (steps("live-1.shop.m"), steps("dev.shop.m")) == (1, 2)
    with pytest.raises(SqlError, match="dev.shop.m, live-1.shop.m. Write its project"):
        steps("shop.m")
    sql(TRAIN)
    with pytest.warns(ArimaPlusWarning, match="also has dev.shop.m"):
        assert steps("shop.m") == 3
    assert len(Registry(tmp_path / "models").list()) == 4


@pytest.mark.slow
def test_fuzzed_scripts_run_or_raise_our_error():
    rng, refused = random.Random(0), 0
    seeds = [
        "DECLARE a , b INT64 DEFAULT 1 ; IF a = 1 THEN SET ( a , b ) = ( 2 , 3 ) ; END IF ; "
        "SELECT DATE_ADD ( DATE ( a , 1 , 1 ) , INTERVAL b DAY )",
        "CREATE TABLE t ( a INT64 ) ; INSERT t ( a ) VALUES ( 1 ) ; "
        "UPDATE t SET a = 2 WHERE TRUE ; DELETE t WHERE a = 1",
        "CREATE TABLE t AS SELECT 1 a ; MERGE t USING ( SELECT 2 a ) s ON t . a = s . a "
        "WHEN NOT MATCHED THEN INSERT ROW",
        "SELECT FORMAT ( '%d' , x [ OFFSET ( 0 ) ] ) AS x FROM UNNEST ( [ STRUCT ( [ 1 ] AS x ) ] ) GROUP BY x",
    ]
    for _ in range(300):
        words = re.findall(r"\S+", rng.choice(seeds))
        at = rng.randrange(len(words))
        words[at : at + rng.choice([0, 1, 1, 2])] = [rng.choice([*words, "", "NULL"])]
        try:
            run_sql(" ".join(words))
        except SqlError:
            refused += 1
    assert 150 < refused < 300
