"""What a name stands for: an alias, a column, an array's element or a variable."""

import pandas as pd
import pyarrow as pa
import pytest

DAYS = pa.table({"d": pd.date_range("2024-01-01", "2024-03-31").date, "y": [100] * 91})
BASKETS = pa.table({"id": [1, 2], "items": [[{"sku": 7, "n": 1}, {"sku": 8, "n": 2}], []], "tags": [["a"], ["b", "c"]]})
MONTHS = "SELECT SUM(y) AS y, DATE_TRUNC(d, MONTH) AS d FROM t"


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        (f"{MONTHS} GROUP BY d ORDER BY d", [3100, 2900, 3100]),
        (f"{MONTHS} GROUP BY D HAVING d > '2024-01-15' ORDER BY d", [2900, 3100]),
        (f"{MONTHS} GROUP BY d HAVING y < 3000", [2900]),
        (f"{MONTHS} GROUP BY d HAVING SUM(y) < 3000", [2900]),
        (f"{MONTHS} GROUP BY ROLLUP (d) ORDER BY d", [9100, 3100, 2900, 3100]),
        (f"{MONTHS} GROUP BY GROUPING SETS ((d), ()) ORDER BY y", [2900, 3100, 3100, 9100]),
        (f"{MONTHS} GROUP BY DATE_TRUNC(d, MONTH) ORDER BY -y, UNIX_DATE(d)", [3100, 3100, 2900]),
        (f"{MONTHS} GROUP BY ALL ORDER BY 2", [3100, 2900, 3100]),
        (f"{MONTHS} WHERE d < '2024-01-03' GROUP BY t.d", [100, 100]),
        (f"{MONTHS} WHERE d > '2024-03-29' GROUP BY d", [200]),
        (f"WITH m AS ({MONTHS} GROUP BY d) SELECT MAX(y) FROM m", [3100]),
        ("SELECT -EXTRACT(DAY FROM d) AS d FROM t ORDER BY d + 0 LIMIT 1", [-31]),
        ("SELECT y, DATE_TRUNC(d, MONTH) AS d FROM t QUALIFY ROW_NUMBER() OVER (PARTITION BY d) = 1", [100] * 3),
        ("SELECT EXTRACT(MONTH FROM d) AS month FROM t ORDER BY DATE_TRUNC(d, MONTH) DESC LIMIT 1", [3]),
        ("SELECT COUNT(*), 'all' AS d FROM t GROUP BY d", [91]),
        ("SELECT SUM(y), FORMAT_DATE('%m', d) d FROM t GROUP BY 2 ORDER BY FORMAT_DATE('%m', d)", [3100, 2900, 3100]),
        ("SELECT COUNT(*), 2 AS d FROM t GROUP BY d", [91]),
    ],
)
def test_an_alias_comes_before_a_column_after_the_select_list(sql, query, expected):
    assert sql(query, t=DAYS).iloc[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT items.sku FROM t, UNNEST(items) AS items ORDER BY items.n DESC", [[8], [7]]),
        ("SELECT items FROM t, UNNEST(items) AS items WHERE n = 1", [[{"sku": 7, "n": 1}]]),
        ("SELECT tags, COUNT(*) FROM t CROSS JOIN UNNEST(tags) tags GROUP BY tags ORDER BY tags LIMIT 1", [["a", 1]]),
        ("SELECT id, sku FROM t, UNNEST(items) ORDER BY sku", [[1, 7], [1, 8]]),
        ("SELECT i.* FROM t, t.items AS i ORDER BY 1", [[7, 1], [8, 2]]),
        ("SELECT id, COUNT(sku) FROM t LEFT JOIN UNNEST(items) GROUP BY id ORDER BY id", [[1, 2], [2, 0]]),
        ("SELECT i.sku, o FROM t, UNNEST(items) i WITH OFFSET o ORDER BY o", [[7, 0], [8, 1]]),
        ("SELECT * FROM UNNEST(['a', 'b']) AS x WITH OFFSET ORDER BY offset", [["a", 0], ["b", 1]]),
        ("SELECT (SELECT SUM(n) FROM UNNEST(items) WHERE sku > 7) FROM t WHERE id = 1", [[2]]),
        ("SELECT * FROM UNNEST([STRUCT('a' AS k, 1 AS v), ('b', 2)]) ORDER BY v", [["a", 1], ["b", 2]]),
        ("SELECT id FROM t WHERE EXISTS (SELECT 1 FROM UNNEST(tags) AS tags WHERE tags = 'c')", [[2]]),
    ],
)
def test_arrays_unnest_into_rows_and_fields(sql, query, expected):
    assert sql.rows(query, t=BASKETS) == expected


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT MAX(y) FROM t", 100),
        ("SELECT y", 5),
        ("SELECT y + 1 AS y", 6),
        ("SELECT y FROM (SELECT d FROM t)", 5),
        ("SELECT y FROM (SELECT * EXCEPT (y) FROM t)", 5),
        ("WITH w AS (SELECT * FROM t) SELECT y FROM w", 100),
        ("SELECT z FROM (SELECT y AS z) CROSS JOIN t", 5),
        ("SELECT (SELECT y) FROM t", 100),
        ("SELECT COUNT(*) FROM (SELECT * FROM t LIMIT y)", 5),
        ("SELECT SUM(y) FROM UNNEST([y, y]) AS y", 10),
        ("SELECT 1 AS day FROM t WHERE day = 2 AND DATE_DIFF(d + day, d, DAY) = 2", 1),
        ("SELECT a.y FROM t a JOIN (SELECT 1 AS k) b ON y = 100 AND day = 2", 100),
    ],
)
def test_a_column_comes_before_a_variable(sql, query, expected):
    assert sql(f"DECLARE y DEFAULT 5; DECLARE day INT64 DEFAULT 2; {query}", t=DAYS).iloc[0, 0] == expected


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT * FROM (SELECT 1 a, 2 k) JOIN (SELECT 2 k, 3 b) USING (k)", {"k": 2, "a": 1, "b": 3}),
        ("SELECT * REPLACE (k + 1 AS k) FROM (SELECT 1 a, 2 k) FULL JOIN (SELECT 2 k) USING (k)", {"k": 3, "a": 1}),
        ("SELECT * FROM (SELECT 1 k, 5 q1) UNPIVOT (v FOR q IN (q1))", {"k": 1, "v": 5, "q": "q1"}),
        ("SELECT p.* FROM (SELECT 'a' s, 2 y) PIVOT (SUM(y) total FOR s IN ('a')) AS p", {"total_a": 2}),
        ("SELECT * FROM (SELECT 2020 s, 2 y) PIVOT (SUM(y) FOR s IN (2020))", {"_2020": 2}),
        ("SELECT * FROM (SELECT AS STRUCT 1 a, 2 b)", {"a": 1, "b": 2}),
        ("SELECT ARRAY_AGG(r ORDER BY a DESC LIMIT 1)[OFFSET(0)].* FROM (SELECT 1 a, 2 b) r", {"a": 1, "b": 2}),
        ("SELECT b FROM (SELECT AS VALUE ARRAY_AGG(r LIMIT 1)[OFFSET(0)] FROM (SELECT 1 a, 2 b) r)", {"b": 2}),
        (
            "SELECT s.b FROM (SELECT STRUCT(0 AS a, 0 AS b) s UNION ALL SELECT STRUCT(1 AS b, 2 AS a)) WHERE s.a = 1",
            {"b": 2},
        ),
        ("SELECT * FROM (SELECT 1 y) a LEFT JOIN (SELECT 2 y) b ON FALSE", {"y": 1, "y_1": None}),
        ("DECLARE s STRUCT<a INT64, b INT64>; SET s = (SELECT AS STRUCT 1 AS a, 2 AS c); SELECT s.b", {"b": 2}),
        ("DECLARE n DEFAULT 1; SET n = 3000000000; SELECT n", {"n": 3_000_000_000}),
    ],
)
def test_columns_and_fields_have_bigquery_s_order_and_names(sql, query, expected):
    assert [list(row.items()) for row in sql(query).to_dict("records")] == [list(expected.items())]


def test_unnamed_columns_are_numbered(sql):
    assert list(sql("DECLARE v DEFAULT 1; SELECT 1, y, v, y + 1, 2 AS b FROM t", t=DAYS)) == [
        "f0_",
        "y",
        "v",
        "f1_",
        "b",
    ]
