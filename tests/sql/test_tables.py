"""Statements that create, change, drop and export tables, and the files behind them."""

import sqlite3

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from arimaplus_ray import ArimaPlusError, ArimaPlusWarning, SqlError
from arimaplus_registry.store import Store

STOCK = pd.DataFrame({"item": ["007", "b", "c"], "n": [1, 2, 3]})
NEWS = pd.DataFrame({"item": ["b", "d"], "n": [20, 40]})
FORMATS = ("parquet", "csv", "tsv", "jsonl")
MERGE = "MERGE shop.stock T USING news S ON T.item = S.item"


@pytest.fixture(params=["frame", *(pytest.param(kind, marks=pytest.mark.slow) for kind in FORMATS)])
def stock(request, sql, tmp_path):
    if request.param == "frame":
        return STOCK
    sql("CREATE TABLE t AS SELECT * FROM given", t=(path := tmp_path / f"stock.{request.param}"), given=STOCK)
    return path


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("INSERT shop.stock VALUES ('d', 4), ('e', 2 + 3)", [1, 2, 3, 4, 5]),
        ("INSERT INTO `shop.stock` (n, item) SELECT n * 2, item || 'x' FROM news", [1, 2, 40, 3, 80]),
        ("INSERT shop.stock WITH w AS (SELECT * FROM shop.stock) SELECT * FROM w WHERE n = 3", [1, 2, 3, 3]),
        ("UPDATE shop.stock s SET s.n = n * k WHERE item > 'a'", [1, 20, 30]),
        ("UPDATE shop.stock SET n = news.n FROM news WHERE news.item = stock.item", [1, 20, 3]),
        ("DELETE shop.stock WHERE item IN (SELECT item FROM news)", [1, 3]),
        ("DELETE FROM shop.stock AS s WHERE s.n < (SELECT MAX(n) FROM shop.stock)", [3]),
        ("TRUNCATE TABLE shop.stock; INSERT shop.stock SELECT * FROM news", [20, 40]),
        (f"{MERGE} WHEN NOT MATCHED THEN INSERT VALUES (S.item, S.n)", [1, 2, 3, 40]),
        (f"{MERGE} WHEN MATCHED THEN UPDATE SET n = T.n + S.n WHEN NOT MATCHED THEN INSERT ROW", [1, 22, 3, 40]),
        (
            f"{MERGE} WHEN NOT MATCHED BY TARGET THEN INSERT (item, n) VALUES (item, n + k) "
            "WHEN NOT MATCHED BY SOURCE AND T.n > 1 THEN DELETE",
            [1, 2, 50],
        ),
        (
            "DROP TABLE shop.stock; CREATE TABLE shop.stock (item STRING, n INT64); INSERT shop.stock VALUES ('a', 9)",
            [9],
        ),
    ],
)
def test_changes(sql, stock, change, expected):
    query = "SELECT n FROM shop.stock ORDER BY item"
    assert sql(f"DECLARE k DEFAULT 10; {change}; {query}", shop__stock=stock, news=NEWS).n.tolist() == expected
    assert sql(query, shop__stock=stock).n.tolist() == ([1, 2, 3] if stock is STOCK else expected)


def test_a_run_of_changes_equals_sqlite_s(sql):
    rows = pd.DataFrame({"k": range(60), "v": [None if k % 7 == 0 else k * k % 11 for k in range(60)]}).astype("Int64")
    changes = [
        "UPDATE t SET v = k, k = v WHERE v > 4",
        "DELETE FROM t WHERE v NOT IN (1, 3, 50)",
        "INSERT INTO t SELECT v, COUNT(*) FROM t GROUP BY v",
    ]
    with sqlite3.connect(":memory:") as twin:
        rows.to_sql("t", twin, index=False)
        twin.executescript(";".join(changes))
        expected = pd.read_sql(query := "SELECT k, v FROM t ORDER BY k, v", twin)
    assert sql(";".join([*changes, query]), t=rows).astype(float).equals(expected.astype(float))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("UPDATE t SET n = n * 1.1 WHERE TRUE", "1.1 does not fit the column n"),
        ("INSERT t SELECT 'a', 0.5", "0.5 does not fit"),
        ("INSERT t SELECT *, 1 FROM t", "column"),
        ("INSERT t VALUES ('a')", "1 values for 2 columns"),
        ("UPDATE t SET n = DIV(6, 3 - n) WHERE TRUE", "Division by zero"),
        ("UPDATE t SET n = o.n FROM t AS o WHERE o.n > t.n", "at most one source row"),
        ("MERGE t USING t o ON o.n > t.n WHEN MATCHED THEN UPDATE SET n = o.n", "at most one source row"),
        ("INSERT t VALUES ('=1+1', 1)", "formula"),
        ("DELETE FROM t", "WHERE TRUE"),
        ("CREATE TABLE t AS SELECT 1", "exists"),
    ],
)
def test_a_change_that_fails_leaves_the_file_as_it_was(sql, tmp_path, change, message):
    STOCK.to_csv(path := tmp_path / "t.csv", index=False)
    before = path.read_bytes()
    with pytest.raises(SqlError, match=message):
        sql(change, t=path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


@pytest.mark.parametrize(
    ("ending", "content"),
    [
        *(
            ("csv", text)
            for text in ("a;b\n1;2,5\n", "Stock\n\na,b\n1,2\n3,4\n", "a,b\n1,x\nthe end\n", "k,v,V\n1,2,3\n")
        ),
        *(("csv", f"a,b\n1,{cell}\n2,3.5\n") for cell in ("$5.00", "12345678901234.123456", "12E3", "N/A", " x ")),
        *(("csv", f"a,b\n1,{cell}\n") for cell in ("2024-01-01T00:00:00+02:00", "31.01.2024")),
        *(("jsonl", f'{{"a": {cell}}}\n{{"a": 2.5}}\n') for cell in ("true", '{"b": 1}', "9007199254740993")),
    ],
)
def test_a_file_that_rewriting_would_alter_is_refused(sql, tmp_path, ending, content):
    (path := tmp_path / f"t.{ending}").write_text(content)
    with pytest.raises(ArimaPlusError):
        sql("DELETE t WHERE FALSE", t=path)
    assert path.read_text() == content


def test_a_change_keeps_the_other_values(sql, tmp_path):
    rows = "-1234567890123456789,0.30000000000000004,2024-01-01 10:00:00,NA\n"
    (path := tmp_path / "t.csv").write_text(f"a,b,c,d\n{rows}")
    sql("INSERT t VALUES ('1', 2.5, '2024-01-02 05:00:00+02', 'x')", t=path)
    assert path.read_text() == f"a,b,c,d\n{rows}1,2.5,2024-01-02 03:00:00,x\n"
    indexed = pd.DataFrame({"s": [{"lo": 1, "hi": 2}]}, pd.to_datetime(["2024-01-01"]).rename("day"))
    indexed.to_parquet(path := tmp_path / "t.parquet")
    sql("UPDATE t SET s = STRUCT(3 AS hi, 4 AS other) WHERE TRUE", t=path)
    assert pd.read_parquet(path).equals(indexed.assign(s=[{"lo": 3, "hi": 4}]))


def test_a_changed_parquet_file_keeps_its_types(sql, root):
    when = pa.array([0, 1], pa.timestamp("ms", "Asia/Tokyo"))
    rows = pa.table(
        {"n": pa.array([1, 2], pa.int16()), "x": pa.array([0.5, 1.5], pa.float32()), "t": when, "l": [[1], []]}
    )
    pq.write_table(rows, sink := pa.BufferOutputStream())
    Store(root).replace("t.parquet", sink.getvalue().to_pybytes())
    sql("DELETE t WHERE n = 2", t=f"{root}/t.parquet")
    assert pq.read_table(pa.BufferReader(Store(root).read("t.parquet"))).equals(rows[:1])


@pytest.mark.parametrize(
    "script",
    [
        "CREATE OR REPLACE TABLE `dev.shop.o` AS SELECT * FROM `live.shop.o` WHERE n > 2",
        "CREATE OR REPLACE TABLE dev.shop.o AS SELECT 1 AS n",
        "DROP TABLE IF EXISTS dev.shop.o",
        "INSERT dev.shop.o SELECT * FROM live.shop.o",
    ],
)
def test_another_project_s_table_is_not_the_user_s_file(sql, tmp_path, script):
    STOCK.to_parquet(path := tmp_path / "o.parquet")
    with pytest.raises(SqlError, match="not plainly.*--table dev.shop.o=FILE"):
        sql(script, shop__o=path)
    assert pd.read_parquet(path).equals(STOCK)


def test_other_statements_leave_files_alone(sql, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "parts.csv").mkdir()
    for name in ("t.csv", "notes", "parts.csv/0.csv"):
        (tmp_path / name).write_text("n\n1\n")
    script = """CREATE TEMP TABLE t AS SELECT 2 AS n; DELETE t WHERE TRUE; DROP TABLE t;
        CREATE OR REPLACE TABLE notes AS SELECT 3 AS n; DROP TABLE notes;
        CREATE OR REPLACE VIEW t AS SELECT 4 AS n; SELECT n FROM t"""
    assert sql.rows(script, t="t.csv") == [[4]]
    for statement in ("DROP TABLE p", "DELETE p WHERE TRUE", "CREATE OR REPLACE TABLE p AS SELECT 1"):
        with pytest.raises(SqlError, match="only write one file"):
            sql(statement, p="parts.csv")
    with pytest.raises(SqlError, match="Use DROP TABLE"):
        sql("DROP VIEW IF EXISTS t", t="t.csv")
    assert {path.read_text() for path in tmp_path.rglob("*") if path.is_file()} == {"n\n1\n"}
    assert len(list(tmp_path.rglob("*"))) == 4


def test_a_view_sees_later_rows_and_not_the_names_of_its_reader(sql):
    script = """CREATE TABLE t (n INT64) PARTITION BY n OPTIONS (description = 'x');
        CREATE VIEW v (m) AS SELECT n FROM t;
        INSERT t VALUES (1); CREATE TABLE u LIKE t; CREATE TABLE c COPY t;
        WITH t AS (SELECT 2 AS n) SELECT m, n, (SELECT COUNT(*) FROM u), (SELECT COUNT(*) FROM c) FROM v, t"""
    assert sql.rows(script) == [[1, 2, 0, 1]]
    with pytest.raises(SqlError, match="refers to itself"):
        sql("CREATE VIEW v AS SELECT 1; CREATE OR REPLACE VIEW v AS SELECT * FROM v; SELECT * FROM v")
    with pytest.warns(ArimaPlusWarning, match="lasts only"):
        sql("DELETE t WHERE TRUE", t=STOCK)


def test_export(sql, tmp_path):
    def export(name, options):
        sql(
            f"EXPORT DATA OPTIONS (uri = @folder || '/{name}', {options}) AS SELECT * FROM t",
            {"folder": str(tmp_path)},
            t=NEWS,
        )

    export("a-*.csv", "format = 'CSV', field_delimiter = ';'")
    assert (tmp_path / "a-000000000000.csv").read_text() == "b;20\nd;40\n"
    with pytest.raises(SqlError, match="exists. Add overwrite"):
        export("a-*.csv", "format = 'CSV'")
    export("a-*.csv", "format = 'CSV', header = TRUE, overwrite = TRUE")
    export("b*.json.gz", "format = 'JSON', compression = 'GZIP'")
    export("c*", "format = 'PARQUET'")
    assert pd.read_csv(tmp_path / "a-000000000000.csv").equals(NEWS)
    assert pd.read_json(tmp_path / "b000000000000.json.gz", lines=True).equals(NEWS)
    assert pd.read_parquet(tmp_path / "c000000000000").equals(NEWS)


@pytest.mark.parametrize("form", ["tables", "glob"])
def test_wildcard_tables(sql, tmp_path, form):
    for day in range(1, 6):
        pd.DataFrame({"n": [day], **({"extra": ["x"]} if day == 5 else {})}).to_parquet(tmp_path / f"h{day}.parquet")
    tables = {f"site.hits_{day}": tmp_path / f"h{day}.parquet" for day in range(1, 6)}
    tables = tables if form == "tables" else {"site.hits_*": f"{tmp_path}/h*.parquet"}
    found = sql("SELECT * FROM `p.site.hits_*` WHERE _TABLE_SUFFIX BETWEEN '4' AND '9' ORDER BY n", **tables)
    assert (list(found), found.n.tolist(), found.extra.isna().tolist()) == (["n", "extra"], [4, 5], [True, False])
    assert sql.rows("SELECT SUM(n), MAX(h._table_suffix) FROM `site.hits_*` AS h", **tables) == [[15, "5"]]
    assert sql.rows("SELECT SUM(n) FROM `site.hits_*`", **tables) == [[15]]
