import io
import random
import re

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import (
    ArimaPlusError,
    ArimaPlusWarning,
    DataError,
    Model,
    Registry,
    RegistryError,
    SqlError,
    run_sql,
)
from arimaplus_ray.sql.syntax.script import parse_script
from tests.helpers import assert_same_answers, noise, panel, real_data, run_command, series, shops, weekly

CREATE = (
    "CREATE {} shop.m OPTIONS (model_type='ARIMA_PLUS', time_series_timestamp_col='ts', "
    "time_series_data_col='y', time_series_id_col='id'{}) AS SELECT * FROM shop.sales"
)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


def test_the_paper_s_example_equals_the_python_client(sql):
    sales = pd.concat(
        [
            panel(np.round(30 + weekly(400) + noise(2, 400, seed=seed))).assign(city=city)
            for seed, city in enumerate("AAB")
        ]
    )
    sales = sales.rename(columns={"id": "item_description", "ts": "date", "y": "bottles_sold"})
    statement = """
        CREATE OR REPLACE MODEL `bqml_tutorial.liquor_forecast_by_product`
        OPTIONS(MODEL_TYPE = 'ARIMA_PLUS', TIME_SERIES_TIMESTAMP_COL = 'date',
          TIME_SERIES_DATA_COL = 'total_bottles_sold',
          TIME_SERIES_ID_COL = ['city', 'item_description'], HOLIDAY_REGION = 'US')
        AS SELECT city, item_description, date, SUM(bottles_sold) as total_bottles_sold
        FROM `bigquery-public-data.iowa_liquor_sales.sales` GROUP BY city, item_description, date;
        SELECT * FROM ML.FORECAST(MODEL `bqml_tutorial.liquor_forecast_by_product`
          STRUCT(30 AS horizon, 0.9 AS confidence_level))"""
    expected = sql.train(
        sales, data_col="bottles_sold", id_cols=["city", "item_description"], duplicates="sum", holiday_region="US"
    )
    assert_same(sql(statement, iowa_liquor_sales__sales=sales), expected.forecast(30, 0.9))


def test_the_nine_published_statement_shapes_equal_the_python_client(sql):
    text = real_data("../bigquery-interface.md").read_text()
    shapes = re.split(r"-- \d .*\n", text[text.index("```sql") : text.rindex("```")])[1:]
    tickets = pd.DataFrame(
        {"opened_at": pd.Timestamp("2024-01-01") + pd.to_timedelta(np.random.default_rng(0).random(900) * 60, "D")}
    )
    lines = (
        panel(50 + weekly(420) + noise(3, 420), start="2023-12-01")
        .set_axis(["branch", "day", "qty"], axis=1)
        .assign(area="north")
    )
    fairs = pd.to_datetime(["2023-04-15", "2024-04-13", "2025-04-12"])
    daily = series(100 + noise(800), start="2023-01-01").set_axis(["day", "hits"], axis=1)
    daily["hits"] += 50 * daily.day.isin(fairs)
    readings = series(noise(348).cumsum() + 2 * noise(348, seed=1), "h", temp_c=noise(348, seed=1), note="x").rename(
        columns={"y": "mw"}
    )
    holdout = lines[lines.day >= "2025-01-01"].rename(columns={"qty": "units"})
    tables = {
        "ops__tickets": tickets,
        "shop__lines": lines,
        "web__daily": daily[:-7],
        "web__this_week": daily[-7:].assign(hits=[100] * 6 + [150]),
    }
    tables |= {"grid__readings": readings[:300], "grid__outlook": readings[300:], "shop__holdout": holdout}
    results = [
        sql(shape + (" SELECT * FROM shop.plan" if "TABLE shop.plan" in shape else ""), **tables) for shape in shapes
    ]

    calls = tickets.groupby(tickets.opened_at.dt.floor("D").rename("d")).size().rename("n")
    assert_same_answers(sql.load("acme-prod.ops.calls_m"), sql.train(calls))
    ids = {
        "id_cols": ["area", "branch"],
        "hierarchy_cols": ["area", "branch"],
        "holiday_region": ["GB", "IE"],
        "horizon": 60,
    }
    units = sql.train(lines[lines.day < "2025-01-01"].rename(columns={"qty": "units"}), **ids)
    assert_same_answers(sql.load("shop.units_m"), units)
    fair = {"region": "Leeds", "holiday_name": "SpringFair", "primary_date": fairs, "postholiday_days": 2}
    hits = sql.train(daily[:-7], custom_holidays=pd.DataFrame(fair), data_frequency="DAILY")
    assert_same_answers(sql.load("web.hits_m"), hits, ("explain_forecast", "holiday_info"))
    load = sql.train(
        readings[:300],
        data_col="mw",
        feature_cols=["temp_c"],
        non_seasonal_order=(2, 1, 0),
        include_drift=True,
        l2_reg=0.1,
    )
    assert_same(results[4], load.forecast(48, 0.8, readings[300:]))
    np.testing.assert_allclose(sorted(results[5].units), sorted(units.forecast(14).forecast_value))
    assert_same(
        results[6], hits.detect_anomalies(tables["web__this_week"], 0.99).query("is_anomaly").reset_index(drop=True)
    )
    assert results[7].iloc[0, 0] == pytest.approx(units.evaluate(holdout, horizon=28).mean_absolute_error.mean())
    assert (len(shapes), len(results[6]), results[8].shape) == (9, 1, (0, 3))


@pytest.mark.parametrize(
    ("call", "method", "arguments"),
    [
        ("FORECAST(MODEL shop.m)", "forecast", {"horizon": 3}),
        ("EXPLAIN_FORECAST(MODEL shop.m, STRUCT())", "explain_forecast", {"horizon": 3}),
        (
            "DETECT_ANOMALIES(MODEL shop.m, STRUCT(.9 AS anomaly_prob_threshold))",
            "detect_anomalies",
            {"anomaly_prob_threshold": 0.9},
        ),
        (
            "EVALUATE(MODEL shop.m, TABLE shop.sales, STRUCT(FALSE AS perform_aggregation))",
            "evaluate",
            {"data": shops(3), "perform_aggregation": False},
        ),
        ("ARIMA_EVALUATE(MODEL shop.m)", "arima_evaluate", {}),
        ("ARIMA_COEFFICIENTS(MODEL `shop.m@1`)", "arima_coefficients", {}),
        ("HOLIDAY_INFO(MODEL shop.m)", "holiday_info", {}),
    ],
)
def test_each_function_has_bigquery_s_defaults(sql, call, method, arguments):
    found = sql(CREATE.format("MODEL", ", holiday_region='US', horizon=9") + f"; SELECT * FROM ML.{call}")
    assert_same(found, getattr(sql.load("shop.m"), method)(**arguments))


def test_functions_work_in_joins_subqueries_and_with_clauses(sql):
    query = """
        WITH later AS (SELECT id, DATE_ADD(DATE(ts), INTERVAL 119 DAY) AS ts, y
            FROM shop.sales WHERE ts BETWEEN '2020-01-07' AND '2020-01-08'),
          scores AS (SELECT * FROM ML.EVALUATE(MODEL shop.m, TABLE later))
        SELECT f.id, COUNT(*) AS n, MAX(s.mean_absolute_error) AS error, (SELECT COUNT(*) FROM later) AS total
        FROM ML.FORECAST(MODEL shop.m, STRUCT(2 AS horizon)) f JOIN scores AS s ON s.id = f.id
        WHERE f.id IN (SELECT id FROM ml.arima_evaluate(MODEL shop.m) WHERE 'WEEKLY' IN UNNEST(seasonal_periods))
        GROUP BY 1 ORDER BY 1"""
    found = sql(CREATE.format("MODEL", "") + ";" + query)
    assert (found.n.tolist(), found.total[0], (found.error < 3).all()) == ([2, 2, 2], 6, True)


def test_create_replace_and_drop(sql, tmp_path):
    sql(
        CREATE.format(
            "MODEL",
            ", auto_arima=FALSE, non_seasonal_order=STRUCT(1 AS q, 0 AS p, 1 AS d), forecast_limit_lower_bound=-1",
        )
    )
    assert sql.load("shop.m").info["options"]["non_seasonal_order"] == [0, 1, 1]
    with pytest.raises(SqlError, match="exists. Use CREATE OR REPLACE"):
        sql(CREATE.format("MODEL", ""))
    with pytest.warns(ArimaPlusWarning, match="left as it is"):
        sql(CREATE.format("MODEL IF NOT EXISTS", ""))
    with pytest.warns(ArimaPlusWarning, match="KMS_KEY_NAME.*ignored"):
        sql(CREATE.format("OR REPLACE MODEL", ", kms_key_name='k'"))
    assert sql.load("shop.m").version == 2
    sql("DROP MODEL shop.m; DROP MODEL IF EXISTS shop.m")
    assert Registry(tmp_path / "models").list() == []


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("SELECT 1;\nSELECT * FROM ML.FORECAST(shop.m)", "line 2, column 27, near 'shop': Expected MODEL"),
        ("SELECT 'open", "Syntax error.*unclosed quote"),
        (CREATE.format("MODEL", ", horizn=3"), "no option HORIZN. Did you mean 'HORIZON'"),
        (CREATE.format("MODEL", ", horizon=0"), "horizon=0"),
        (CREATE.format("MODEL", ", horizon=3, HORIZON=4"), "HORIZON is given twice"),
        (CREATE.format("MODEL", "").replace("ARIMA_PLUS", "KMEANS"), "MODEL_TYPE"),
        ("SELECT * FROM shop.sale", "no table 'shop.sale'.*Did you mean 'shop.sales'"),
        ("SELECT nothing FROM shop.sales", "nothing"),
        ("SELECT * FROM read_text('anything')", "disabled"),
        (CREATE.format("MODEL", "") + "; SELECT * FROM ML.PREDICT(MODEL shop.m)", "no function ML.PREDICT"),
        ("ALTER TABLE shop.sales ADD COLUMN n INT64", "ALTER TABLE.*not supported"),
    ],
)
def test_mistakes_are_explained(sql, script, message):
    with pytest.raises(ArimaPlusError, match=message):
        sql(script)


@pytest.mark.parametrize("name", ["`../m`", "`a/../../m`", "`/m`", "`s3://b/m`"])
def test_a_model_s_name_cannot_leave_the_root(sql, name):
    for script in (
        CREATE.format("MODEL", "").replace("shop.m", name),
        f"DROP MODEL {name}",
        f"SELECT * FROM ML.FORECAST(MODEL {name})",
    ):
        with pytest.raises(RegistryError, match="cannot name a model"):
            sql(script)


def test_files_get_types_and_codes_stay_text(sql, tmp_path, s3_root):
    (tmp_path / "t.csv").write_text("zip;day;qty\n007;31.01.2024;1,5\n7;01.02.2024;2\n")
    found = sql("SELECT zip, EXTRACT(MONTH FROM day) AS month, qty * 2 AS twice FROM t", t=tmp_path / "t.csv")
    assert found.to_numpy().tolist() == [["007", 1, 3.0], ["7", 2, 4.0]]
    shops().to_parquet(f"{s3_root}/a.b.parquet", storage_options={"skip_instance_cache": True})
    assert sql(f"SELECT COUNT(*) AS n FROM `{s3_root}/a.b.parquet`").n[0] == 720
    (tmp_path / "late.csv").write_text("zip,n\n" + "7,1\n" * 30_000 + "007,1\n")
    with pytest.raises(DataError, match="'zip' starts with plain whole numbers but holds '007'"):
        sql("SELECT COUNT(DISTINCT zip) FROM t", t=tmp_path / "late.csv")


@pytest.mark.usefixtures("ray_cluster")
def test_a_large_training_query_streams_to_ray_and_leaves_nothing_behind(tmp_path, monkeypatch, fit):
    monkeypatch.setattr("arimaplus_ray.sql.database._BATCH_ROWS", 2048)
    run_sql(
        CREATE.format("MODEL", ", horizon=5"), tmp_path / "root", {"shop.sales": shops(60)}, engine="ray", quiet=True
    )
    assert ".staging" in Model.load(tmp_path / "root" / "shop.m").info["input"]
    assert_same_answers(Model.load(tmp_path / "root" / "shop.m"), fit(shops(60), horizon=5))
    assert [path.name for path in (tmp_path / "root").iterdir()] == ["shop.m"]


def test_the_command_takes_a_statement_a_script_or_standard_input(tmp_path):
    shops().to_csv(tmp_path / "sales.csv", index=False)
    saving = "; CREATE TABLE plan AS SELECT * FROM ML.FORECAST(MODEL shop.m)"
    (tmp_path / "script.sql").write_text(CREATE.format("MODEL", "") + saving, encoding="utf-8-sig")
    flags, query = (
        ["--registry", "models", "--table", "shop.sales=sales.csv", "--table", "plan=plan.parquet"],
        "SELECT COUNT(*) n FROM plan",
    )
    assert run_command("sql", *flags, "script.sql", cwd=tmp_path).returncode == 0
    for done in (
        run_command("sql", *flags, query, cwd=tmp_path),
        run_command("sql", *flags, input=query, cwd=tmp_path),
    ):
        assert pd.read_csv(io.StringIO(done.stdout)).n.tolist() == [18]


def test_fuzzed_statements_parse_or_raise_our_error():
    rng, refused = random.Random(0), 0
    seeds = [
        CREATE.format("MODEL", ", a=(1,-2,[3.5]), b=STRUCT(1 AS p)"),
        "SELECT * FROM ML.F(MODEL `a.b`, STRUCT(1 AS x), (SELECT 1)) t",
    ]
    for _ in range(1500):
        words = re.findall(r"\w+|\S", rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(words))
            words[at : at + rng.choice([0, 1, 1, 50])] = [rng.choice([*words, ""])]
        try:
            parse_script(" ".join(words))
        except SqlError:
            refused += 1
    assert 500 < refused < 1500


@pytest.mark.parametrize("form", ["frame", "text"])
def test_local_times_train_as_they_do_in_python(sql, tmp_path, form):
    days = pd.date_range("2022-01-01", "2024-06-30", tz="Europe/Berlin")
    data = pd.DataFrame({"ts": days, "y": days.month, "id": "a"})
    if form == "text":
        data.to_csv(data := tmp_path / "sales.csv", index=False)
    options = {"id_cols": ["id"], "data_frequency": "MONTHLY", "duplicates": "sum"}
    create = CREATE.format("MODEL", ", data_frequency='MONTHLY', duplicates='sum'")
    found = sql(f"{create}; SELECT * FROM ML.FORECAST(MODEL shop.m)", shop__sales=data)
    pd.testing.assert_frame_equal(found, sql.train(data, **options).forecast(horizon=3))


def test_a_column_keeps_its_zone_and_a_computed_time_is_in_utc(sql):
    rows = pd.DataFrame({"ts": pd.date_range("2024-01-01", periods=3, tz="Asia/Tokyo")})
    found = sql("SELECT ts, ts AS renamed, TIMESTAMP_TRUNC(ts, DAY) AS cut FROM t", t=rows)
    assert [str(kind.tz) for kind in found.dtypes] == ["Asia/Tokyo", "Asia/Tokyo", "UTC"]
    assert found.ts.tolist() == rows.ts.tolist()
    assert str(sql("SELECT TIMESTAMP_TRUNC(ts, DAY) AS ts FROM t", t=rows).ts.dt.tz) == "UTC"
