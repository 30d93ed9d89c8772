"""Functions follow the rules of BigQuery's reference. None of these was run on BigQuery."""

import datetime as dt
import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from arimaplus_ray import SqlError, run_sql
from arimaplus_ray.sql.api import stream_sql

FAILS = object()
D, T = dt.date.fromisoformat, dt.datetime.fromisoformat
X = "FROM UNNEST([3, 1, NULL, 2, 3]) AS x"
NOON = "TIMESTAMP '2021-01-20 21:47:00.12'"
LA = "'America/Los_Angeles'"

CASTS = {
    "CAST(2.5 AS INT64)": 3,
    "CAST(-0.5 AS INT64)": -1,
    "CAST(NUMERIC '2.5' AS INTEGER)": 3,
    "CAST('0x123' AS INT64)": 291,
    "CAST('-0x123' AS INT64)": -291,
    "CAST(' +12 ' AS INT64)": 12,
    "CAST(TRUE AS INT64)": 1,
    "CAST(3000000000 AS INT)": 3_000_000_000,
    "CAST('1.5' AS INT64)": FAILS,
    "SAFE_CAST('1e3' AS INT64)": None,
    "SAFE_CAST('1_000' AS INT64)": None,
    "SAFE_CAST(1e30 AS INT64)": None,
    "SAFE_CAST('apple' AS FLOAT64)": None,
    "SAFE_CAST('yes' AS BOOL)": None,
    "SAFE_CAST('True' AS BOOL)": True,
    "SAFE_CAST('2024-01-02 03:00' AS DATE)": None,
    "SAFE_CAST('2024/01/02' AS DATE)": None,
    "SAFE_CAST('2024-1-2' AS DATE)": D("2024-01-02"),
    "SAFE_CAST(DATETIME '2024-01-02 03:00:00' AS DATE)": D("2024-01-02"),
    "SAFE_CAST(NULL AS DATE)": None,
    "CAST('-inf' AS FLOAT64)": -math.inf,
    "CAST(7.0 AS STRING)": "7",
    "CAST(0.1 + 0.2 AS STRING)": "0.30000000000000004",
    "CAST(1e15 AS STRING)": "1e+15",
    "CAST(NUMERIC '700' AS STRING)": "700",
    "CAST(NUMERIC '7.050' AS STRING)": "7.05",
    "CAST(TRUE AS STRING)": "true",
    "CAST(b'\\xc2\\xa9' AS STRING)": "©",
    "CAST('©' AS BYTES)": b"\xc2\xa9",
    f"CAST({NOON} AS STRING)": "2021-01-20 21:47:00.120+00",
    "CAST(DATETIME '2021-01-20 21:47:00' AS STRING)": "2021-01-20 21:47:00",
    "CAST(TIME '21:47:00.1234' AS STRING)": "21:47:00.123400",
    "CAST(DATE '2021-01-20' AS TIMESTAMP)": T("2021-01-20T00:00Z"),
    "CAST(TIMESTAMP '2021-01-20 23:00:00-05' AS DATE)": D("2021-01-21"),
    "CAST(1.0000000005 AS NUMERIC)": Decimal("1.000000001"),
    "CAST(1 AS STRING FORMAT '999')": FAILS,
    f"(SELECT CAST(AVG(x) * 2 AS INT64) {X})": 5,
    f"(SELECT CAST(SUM(x) OVER () / 1 AS STRING) {X} LIMIT 1)": "9",
}
NUMBERS = {
    "0.1 + 0.2 = 0.3": False,
    "7 / 2": 3.5,
    "IF(TRUE, 86400, 1) * 1000 * 1000 + (1 << 40)": 86_400_000_000 + 2**40,
    "(SELECT ROUND(1.26, n) FROM (SELECT 1 AS n))": 1.3,
    "-1 >> 1": 2**63 - 1,
    "1 | 2 & 4": FAILS,
    "1 / 0": FAILS,
    "(SELECT IF(x = 0, NULL, 1 / x) FROM UNNEST([0]) x)": None,
    "SAFE_DIVIDE(1, 0)": None,
    "SAFE_DIVIDE(1 + 2, 4 - 2)": 1.5,
    "IEEE_DIVIDE(-25, 0)": -math.inf,
    "IS_NAN(IEEE_DIVIDE(0, 0))": True,
    "DIV(12, -7)": -1,
    "DIV(20, 0)": FAILS,
    "MOD(-25, 12)": -1,
    "MOD(25, 0)": FAILS,
    "ROUND(-2.5)": -3,
    "ROUND(123.7, -1)": 120,
    "ROUND(1.235, 2)": 1.24,
    "ROUND(NUMERIC '2.25', 1, 'ROUND_HALF_EVEN')": Decimal("2.2"),
    "ROUND(NUMERIC '-2.5', 0, 'ROUND_HALF_AWAY_FROM_ZERO')": -3,
    "TRUNC(-2.8)": -2,
    "TRUNC(2.789, 2)": 2.78,
    "CEIL(-2.3) + CEILING(2.3) + FLOOR(-2.3)": -2,
    "SIGN(-25) * ABS(-2)": -2,
    "SQRT(-1)": FAILS,
    "SAFE.SQRT(-1)": None,
    "LN(0)": FAILS,
    f"(SELECT SAFE.LOG(SUM(x) - 9) {X})": None,
    "LOG(100, 10) + LOG10(1000) + LOG(EXP(1))": 6,
    "LOG(5, 1)": FAILS,
    "POW(2, 3) + POWER(4, 0.5)": 10,
    "POW(-1, 0.5)": FAILS,
    "EXP(1000)": FAILS,
    "ACOS(2)": FAILS,
    "CBRT(27) + COSH(0) + ATAN2(0, 1) + TANH(0)": 4,
    "GREATEST(3, NULL, 1)": None,
    "LEAST(3, 5, 1)": 1,
    "RANGE_BUCKET(20, [0, 10, 20, 20, 40])": 4,
    "RANGE_BUCKET(-1, [5, 10])": 0,
    "RANGE_BUCKET(NULL, [5, 10])": None,
    "SAFE_ADD(9223372036854775807, 1)": None,
    "SAFE_MULTIPLY(100000, 100000)": 10**10,
    "SAFE_SUBTRACT(1, 3)": -2,
    "SAFE_NEGATE(3)": -3,
    "2000000000 + 2000000000": 4_000_000_000,
    "(5 ^ 3) + (1 << 4) + BIT_COUNT(-1)": 86,
}
TEXT = {
    "CONCAT('a', 1.0, DATE '2024-01-02', TRUE)": "a12024-01-02true",
    "CONCAT('a', NULL)": None,
    "2.0 || '-' || 3.50": "2-3.5",
    "[1] || [2]": [1, 2],
    "SUBSTR('apple', 0, 2)": "ap",
    "SUBSTR('apple', -2)": "le",
    "SUBSTR('apple', -123, 2)": "ap",
    "SUBSTRING('apple', 2, 123)": "pple",
    "SUBSTR('apple', 123)": "",
    "SUBSTR('apple', 2, -1)": FAILS,
    "SAFE.SUBSTR('apple', 2, -1)": None,
    "LEFT('äöüßé', 3) || RIGHT('apple', 9)": "äöüapple",
    "LEFT('apple', -1)": FAILS,
    "LPAD('c', 3) || RPAD('abc', 2, '-') || LPAD('abc', 8, 'def')": "  cabdefdeabc",
    "TRIM('\\t a\\u00a0\\n')": "a",
    "LTRIM('xyax', 'yx') || RTRIM(' b ') || TRIM('*c*', '*')": "ax bc",
    "UPPER('straße') || LOWER('ÀB')": "STRASSEàb",
    "INITCAP('hello wORLD-again')": "Hello World-Again",
    "INITCAP('a1b2c', '12')": "A1B2C",
    "LENGTH('äöü') + BYTE_LENGTH('äöü') + CHAR_LENGTH('a') + LENGTH(b'ab') + OCTET_LENGTH('ö')": 14,
    "REVERSE('äöü') || REPEAT('ab', 2) || REPLACE('aa', 'a', 'b') || REPLACE('c', '', 'x')": "üöäababbbc",
    "TRANSLATE('a cookie', 'ko', 'z')": "a czie",
    "STRPOS('foo@x', '@') + INSTR('banana', 'an')": 6,
    "INSTR('banana', 'an', 3)": 4,
    "INSTR('banana', 'an', 1, 2)": 4,
    "INSTR('banana', 'an', -1)": 4,
    "INSTR('banana', 'an', -3, 2)": 2,
    "INSTR('banana', 'an', 1, 3)": 0,
    "INSTR('helloooo', 'oo', 1, 2)": 6,
    "STARTS_WITH('bar', 'b') AND ENDS_WITH('bar', 'ar') AND CONTAINS_SUBSTR('The Blue', 'blue')": True,
    "SPLIT('a,b,')": ["a", "b", ""],
    "SPLIT('', ' ')": [""],
    "SPLIT('ab', '')": ["a", "b"],
    "SPLIT('a.b', '.')[OFFSET(1)]": "b",
    "ASCII('') + ASCII('a') + UNICODE('') + UNICODE('â')": 323,
    "CHR(0) || CHR(255)": "ÿ",
    "CODE_POINTS_TO_STRING([65, 255])": "Aÿ",
    "TO_CODE_POINTS('Aÿ')": [65, 255],
    "TO_HEX(b'\\xff') || TO_BASE64(b'\\xff') || TO_HEX(MD5('')) || TO_HEX(FROM_HEX('0a'))": (
        "ff/w==d41d8cd98f00b204e9800998ecf8427e0a"
    ),
    "LENGTH(SHA256('a')) + LENGTH(SHA1('a')) + LENGTH(FROM_BASE64('/+A='))": 54,
    "EDIT_DISTANCE('aa', 'b')": 2,
    "EDIT_DISTANCE('abcdefg', 'a', max_distance => 2)": 2,
    "REGEXP_CONTAINS('a@b.c', r'@\\w+\\.')": True,
    "REGEXP_EXTRACT('a@b.c', r'^\\w+')": "a",
    "REGEXP_EXTRACT('a@b.c', r'(?:@)(\\w)')": "b",
    "REGEXP_EXTRACT('(a)', r'\\(\\w[(]?')": "(a",
    "REGEXP_EXTRACT('abc', r'\\d')": None,
    "REGEXP_EXTRACT('ab', '(z)?b')": None,
    "REGEXP_SUBSTR('Hello Helloo Hellooo', 'H?ello+', 3, 2)": "Hellooo",
    "REGEXP_EXTRACT_ALL('a1 b2', r'\\w(\\d)')": ["1", "2"],
    "REGEXP_REPLACE('# a # b', r'# (\\w)', r'<\\1>')": "<a> <b>",
    "'a_b' LIKE r'a\\_b' AND 'axb' NOT LIKE r'a\\_b'": True,
    "'abc' LIKE ANY ('x%', 'a%')": True,
    "FORMAT('%d|%5d|%-5d|%05d|%+d|%x', 1, 2, 3, 4, 5, 255)": "1|    2|3    |00004|+5|ff",
    'FORMAT("%\'d %.2f %e %g 100%%", 1234567, 1, 2.2, 0.5)': "1,234,567 1.00 2.200000e+00 0.5 100%",
    "FORMAT('%s {} %t %t %t', 'a', DATE '2015-09-01', 2.0, NULL)": "a {} 2015-09-01 2.0 NULL",
    "FORMAT('%T %T %T', 'a\"b', DATE '2015-09-01', 3)": '"a\\"b" DATE "2015-09-01" 3',
    "FORMAT('%s', NULL)": None,
    "FORMAT('%d %d', 1)": FAILS,
}
ARRAYS = {
    "ARRAY_SLICE([1, 2, 3, 4, 5], 1, 3)": [2, 3, 4],
    "ARRAY_SLICE([1, 2, 3, 4, 5], -30, -4)": [1, 2],
    "ARRAY_SLICE([1, 2, 3], -1, -30)": [],
    "ARRAY_CONCAT([1], CAST(NULL AS ARRAY<INT64>))": None,
    "STRUCT(1 AS a, 2 AS b) = STRUCT(1 AS b, 2 AS c)": True,
    "STRUCT(1 AS a, 2 AS b) IN (SELECT AS STRUCT 1 AS c, 2 AS d)": True,
    "[STRUCT(1 AS a), STRUCT(2 AS b)]": [{"a": 1}, {"a": 2}],
    "IF(FALSE, STRUCT(1 AS a, 2 AS b), STRUCT(3 AS b, 4 AS a))": {"a": 3, "b": 4},
    "CAST(STRUCT(1 AS b, 2 AS a) AS STRUCT<a INT64, b INT64>)": {"a": 1, "b": 2},
    "ARRAY(SELECT AS STRUCT x, -x AS y FROM UNNEST([2, 1]) x ORDER BY x)": [{"x": 1, "y": -1}, {"x": 2, "y": -2}],
    "[1, 2][OFFSET(2)]": FAILS,
    "[1, 2][SAFE_OFFSET(-2)]": None,
    "[1, 2][ORDINAL(1)] + [1, 2][SAFE_ORDINAL(2)] + [5, 6][1]": 9,
    "GENERATE_ARRAY(10, 0, -3)": [10, 7, 4, 1],
    "GENERATE_ARRAY(0, 1, 0.5)": [0, 0.5, 1],
    "GENERATE_ARRAY(4, 3)": [],
    "ARRAY_TO_STRING(['a', NULL, 'b'], '-') || ARRAY_TO_STRING(['a', NULL], '-', '?')": "a-ba-?",
    "ARRAY_LENGTH(ARRAY_CONCAT([1], ARRAY_REVERSE([2, 3])))": 3,
    "2 IN UNNEST([1, 2])": True,
    "ARRAY(SELECT x * o FROM UNNEST([5, 6]) x WITH OFFSET o ORDER BY o)": [0, 6],
}
AGGREGATES = {
    f"(SELECT {expression} {X})": expected
    for expression, expected in {
        "AVG(DISTINCT x)": 2,
        "COUNT(x) + COUNT(*) + COUNT(DISTINCT x)": 12,
        "COUNTIF(x > 2)": 2,
        "SUM(DISTINCT x) + MIN(x) + MAX(x)": 10,
        "LOGICAL_AND(x < 3) OR NOT LOGICAL_OR(x < 3)": False,
        "BIT_AND(x) + BIT_OR(x) + BIT_XOR(x)": 6,
        "ARRAY_AGG(x IGNORE NULLS ORDER BY x DESC LIMIT 3)": [3, 3, 2],
        "ARRAY_AGG(DISTINCT x IGNORE NULLS ORDER BY x)": [1, 2, 3],
        "ARRAY_AGG(x ORDER BY x)": [None, 1, 2, 3, 3],
        "ARRAY_AGG(STRUCT(x AS n) ORDER BY x DESC LIMIT 1)[OFFSET(0)].n": 3,
        "ARRAY_CONCAT_AGG([x, 0] ORDER BY x DESC)[OFFSET(4)]": 2,
        "STRING_AGG(CAST(x AS STRING) ORDER BY x)": "1,2,3,3",
        "STRING_AGG(DISTINCT CAST(x AS STRING), ' & ' ORDER BY CAST(x AS STRING) DESC LIMIT 2)": "3 & 2",
        "ANY_VALUE(-x HAVING MAX x) + MAX_BY(-x, x) + MIN_BY(-x, x)": -7,
        "APPROX_COUNT_DISTINCT(x)": 3,
        "APPROX_QUANTILES(x, 2)": [1, 2, 3],
        "APPROX_QUANTILES(x, 2 RESPECT NULLS)": [None, 2, 3],
        "APPROX_QUANTILES(DISTINCT x, 100)[OFFSET(50)]": 2,
        "VARIANCE(x) + VAR_POP(x)": 11 / 12 + 11 / 16,
        "STDDEV(x) / STDDEV_POP(x)": (4 / 3) ** 0.5,
        "CORR(x, -x) + COVAR_POP(x, x) + COVAR_SAMP(x, x)": 11 / 12 + 11 / 16 - 1,
    }.items()
} | {
    f"(SELECT COUNTIF(x > 2) {X} WHERE FALSE)": 0,
    f"(SELECT SUM(x) {X} WHERE FALSE)": None,
    f"(SELECT MAX_BY(NULLIF(x, 3), x) {X})": None,
    f"(SELECT STDDEV(x) {X} WHERE x = 1)": None,
    "(SELECT APPROX_QUANTILES(x, 2) FROM UNNEST([1, 1, 1, 4, 5, 6, 7, 8, 9, 10]) x)": [1, 5, 10],
    "(SELECT APPROX_COUNT_DISTINCT(x) FROM UNNEST(GENERATE_ARRAY(1, 1000)) x)": 1000,
    f"(SELECT PERCENTILE_CONT(x, 0.5) OVER () {X} LIMIT 1)": 2.5,
    f"(SELECT PERCENTILE_DISC(x, 0.5) OVER () {X} LIMIT 1)": 2,
    f"ARRAY(SELECT COUNTIF(x > 1) OVER (ORDER BY x) {X} ORDER BY x)": [0, 0, 1, 3, 3],
    f"ARRAY(SELECT LAST_VALUE(x IGNORE NULLS) OVER (ORDER BY x DESC) {X} ORDER BY x)": [1, 1, 2, 3, 3],
}
TIMES = {
    "EXTRACT(HOUR FROM TIMESTAMP '2021-06-01 12:34:56' - TIMESTAMP '2021-05-31 00:00:00')": 36,
    "TIMESTAMP '2024-11-03 01:30:00 America/Los_Angeles'": T("2024-11-03T08:30Z"),
    "DATETIME '2024-02-01 10:00:00' = '2024-02-01 12:00:00+02:00'": True,
    "DATE '2024-02-01' >= '2024-02-01 12:00:00'": False,
    "(SELECT DATE '2024-02-01' + n * INTERVAL 1 DAY + i FROM (SELECT 2 AS n, INTERVAL 1 DAY AS i))": T("2024-02-04"),
    "(SELECT EXTRACT(DAY FROM d - (SELECT MIN(d) - 3)) FROM (SELECT DATE '2024-02-01' AS d) GROUP BY d)": 3,
    "PARSE_DATE('%Y-%U-%w', '2024-10-1')": D("2024-03-11"),
    "DATE(2016, 12, 25)": D("2016-12-25"),
    f"DATE(TIMESTAMP '2016-12-25 05:30:00+07', {LA})": D("2016-12-24"),
    "DATE(TIMESTAMP '2016-12-25 20:00:00', '+05:30')": D("2016-12-26"),
    "DATE('2016-12-25 23:00:00-05')": D("2016-12-26"),
    "DATETIME(DATE '2008-12-25', TIME '05:30:00')": T("2008-12-25T05:30"),
    f"DATETIME(TIMESTAMP '2008-12-25 05:30:00', {LA})": T("2008-12-24T21:30"),
    "DATETIME(2008, 12, 25, 5, 30, 0)": T("2008-12-25T05:30"),
    "TIME(TIMESTAMP '2008-12-25 15:30:00+08', '-8')": dt.time(23, 30),
    "TIME(DATETIME '2008-12-25 15:30:00') = TIME(15, 30, 0)": True,
    f"TIMESTAMP('2008-12-25 15:30:00', {LA})": T("2008-12-25T23:30Z"),
    "TIMESTAMP('2008-12-25 15:30:00 America/Los_Angeles')": T("2008-12-25T23:30Z"),
    f"TIMESTAMP(DATE '2008-12-25', {LA})": T("2008-12-25T08:00Z"),
    f"TIMESTAMP(DATETIME '2024-11-03 01:30:00', {LA})": T("2024-11-03T08:30Z"),
    f"TIMESTAMP(DATETIME '2024-03-10 02:30:00', {LA})": T("2024-03-10T10:30Z"),
    f"STRING(TIMESTAMP '2008-12-25 15:30:00', {LA})": "2008-12-25 07:30:00-08",
    "CURRENT_DATE('+14') > CURRENT_DATE('-12') AND CURRENT_DATE = DATE(CURRENT_TIMESTAMP())": True,
    "DATETIME_DIFF(CURRENT_DATETIME('Asia/Tokyo'), CURRENT_DATETIME(), HOUR)": 9,
    "DATE_ADD(DATE '2024-01-31', INTERVAL 1 MONTH)": D("2024-02-29"),
    "DATE_SUB('2024-01-31', INTERVAL 1 + 1 QUARTER)": D("2023-07-31"),
    "DATE_ADD(DATE '2024-01-31', INTERVAL -2 WEEK)": D("2024-01-17"),
    "(SELECT DATE '2024-01-31' + n - n * 2 FROM UNNEST(GENERATE_ARRAY(1, 1)) n)": D("2024-01-30"),
    "DATETIME_ADD(DATETIME '2008-12-25 15:30:00', INTERVAL 10 MINUTE)": T("2008-12-25T15:40"),
    "TIMESTAMP_SUB('2008-12-25 15:30:00+01', INTERVAL 1 DAY)": T("2008-12-24T14:30Z"),
    "TIME_ADD(TIME '23:30:00', INTERVAL 1 HOUR)": dt.time(0, 30),
    "DATE_DIFF(DATE '2010-07-07', DATE '2008-12-25', DAY)": 559,
    "DATE_DIFF('2017-10-15', '2017-10-14', WEEK)": 1,
    "DATE_DIFF('2017-12-18', '2017-12-17', WEEK)": 0,
    "DATE_DIFF('2017-12-18', '2017-12-17', WEEK(MONDAY)) + DATE_DIFF('2017-12-18', '2017-12-17', ISOWEEK)": 2,
    "DATE_DIFF('2017-12-30', '2014-12-30', YEAR) * DATE_DIFF('2017-12-30', '2014-12-30', ISOYEAR)": 6,
    "DATE_DIFF('2024-03-31', '2024-04-01', QUARTER)": -1,
    "DATETIME_DIFF('2017-10-15 00:00:00', '2017-10-14 23:59:00', DAY)": 1,
    "DATETIME_DIFF(TIMESTAMP '2017-10-15 00:00:00', TIMESTAMP '2017-10-14 23:59:00', DAY)": 0,
    "TIMESTAMP_DIFF('2001-02-01 01:00:00', '2001-02-01 00:00:01', HOUR)": 0,
    "TIMESTAMP_DIFF('2018-08-14 01:00:00', '2018-10-14', DAY)": -60,
    "TIME_DIFF(TIME '15:30:00', TIME '14:35:00', MINUTE)": 55,
    "DATE_TRUNC(DATE '2008-12-25', MONTH)": D("2008-12-01"),
    "DATE_TRUNC(DATE '2017-11-05', WEEK(MONDAY))": D("2017-10-30"),
    "DATE_TRUNC('2015-06-15', ISOYEAR)": D("2014-12-29"),
    "DATE_TRUNC(DATE '2017-11-05', FORTNIGHT)": FAILS,
    "DATETIME_TRUNC(DATETIME '2017-11-07 15:30:00', WEEK)": T("2017-11-05"),
    f"TIMESTAMP_TRUNC(TIMESTAMP '2008-12-25 15:30:00', DAY, {LA})": T("2008-12-25T08:00Z"),
    "TIMESTAMP_TRUNC(TIMESTAMP '2017-11-06 00:00:00+12', WEEK(MONDAY), 'Pacific/Auckland')": T("2017-11-05T11:00Z"),
    f"TIMESTAMP_TRUNC(TIMESTAMP '2024-11-03 09:30:00', HOUR, {LA})": T("2024-11-03T09:00Z"),
    "TIMESTAMP_TRUNC(TIMESTAMP '2024-01-01 09:20:00', HOUR, 'Asia/Kolkata')": T("2024-01-01T08:30Z"),
    "TIME_TRUNC(TIME '15:30:00', HOUR)": dt.time(15),
    "LAST_DAY(DATE '2008-11-25')": D("2008-11-30"),
    "LAST_DAY(DATE '2008-11-25', YEAR)": D("2008-12-31"),
    "LAST_DAY(DATETIME '2008-11-10 15:30:00', WEEK(MONDAY))": D("2008-11-16"),
    "LAST_DAY(DATE '2015-06-15', ISOYEAR)": D("2016-01-03"),
    "EXTRACT(ISOYEAR FROM DATE '2016-01-03') + EXTRACT(DAYOFYEAR FROM DATE '2016-02-01')": 2047,
    f"EXTRACT(DAY FROM TIMESTAMP '2008-12-25 05:30:00' AT TIME ZONE {LA})": 24,
    "EXTRACT(HOUR FROM DATETIME '2008-12-25 05:30:00' AT TIME ZONE '+09:00')": 14,
    "EXTRACT(DAYOFWEEK FROM DATE '2024-06-01')": 7,
    "INTERVAL '1 5' DAY TO HOUR": FAILS,
    "EXTRACT(DAY FROM DATE '2024-03-01' - DATE(2024, 1, 1))": 60,
    "EXTRACT(MONTH FROM MAKE_INTERVAL(1, 6, 15))": 6,
    "UNIX_SECONDS(TIMESTAMP '1970-01-01 00:00:01.8') + UNIX_MILLIS(TIMESTAMP '1970-01-01 00:00:00.0018')": 2,
    "UNIX_SECONDS(TIMESTAMP '1969-12-31 23:59:59.5')": -1,
    "DATE_FROM_UNIX_DATE(UNIX_DATE(DATE '2008-12-25') + 1)": D("2008-12-26"),
    "TIMESTAMP_SECONDS(1230219000)": T("2008-12-25T15:30Z"),
    "TIMESTAMP_MILLIS(1230219000000) = TIMESTAMP_MICROS(1230219000000000)": True,
    "GENERATE_DATE_ARRAY('2016-10-05', '2016-10-09', INTERVAL 3 DAY)": [D("2016-10-05"), D("2016-10-08")],
    "GENERATE_DATE_ARRAY('2016-01-31', '2016-03-31', INTERVAL 1 MONTH)[OFFSET(1)]": D("2016-02-29"),
    "GENERATE_TIMESTAMP_ARRAY('2016-10-05 00:00:00', '2016-10-06', INTERVAL 1 DAY)[OFFSET(1)]": T("2016-10-06T00:00Z"),
    "DATE_BUCKET(DATE '2000-12-22', INTERVAL 7 DAY, DATE '2000-12-24')": D("2000-12-17"),
    "DATE_BUCKET(DATE '2024-03-10', INTERVAL 1 MONTH, DATE '2000-01-15')": D("2024-02-15"),
    "TIMESTAMP_BUCKET(TIMESTAMP '1949-12-31 13:00:00', INTERVAL 12 HOUR)": T("1949-12-31T12:00Z"),
    "FORMAT_DATE('%x %b %e %Q %C %g %j %U%%', DATE '2008-12-05')": "12/05/08 Dec  5 4 20 08 340 48%",
    f"FORMAT_TIMESTAMP('%c %Z %z %Ez', {NOON}, '-05:00')": "Wed Jan 20 16:47:00 2021 UTC-5 -0500 -05:00",
    f"FORMAT_TIMESTAMP('%FT%R:%E3S %E*S %l%P %s %Z', {NOON})": "2021-01-20T21:47:00.120 00.12  9pm 1611179220 UTC",
    "FORMAT_DATETIME('%G-W%V-%u %A', DATETIME '2016-01-03 00:00:00')": "2015-W53-7 Sunday",
    "FORMAT_TIME('%I:%M %p', TIME '15:30:00')": "03:30 PM",
    "FORMAT_DATE('%J', DATE '2008-12-05')": FAILS,
    "PARSE_DATE('%A %b %e %Y', 'Thursday Dec  5 2008')": D("2008-12-05"),
    "PARSE_DATE('%Y%m%d', '20081225')": D("2008-12-25"),
    "PARSE_DATE('%x', '12/25/68')": D("2068-12-25"),
    "PARSE_DATE('%m-%d', '12-25')": D("1970-12-25"),
    "PARSE_DATE('%Y-%m', '2008-12')": D("2008-12-01"),
    "PARSE_DATE('%F', '2008-02-30')": FAILS,
    "SAFE.PARSE_DATE('%F', TRIM(' 2008-02-30'))": None,
    "SAFE.PARSE_DATE('%F', SUBSTR('2008-02-03x', 1, 10))": D("2008-02-03"),
    "PARSE_DATETIME('%m/%d/%Y %I:%M:%S %p', '8/30/2018 2:23:38 pm')": T("2018-08-30T14:23:38"),
    "PARSE_TIME('%H', '15')": dt.time(15),
    "PARSE_TIMESTAMP('%c', 'Thu Dec 25 07:30:00 2008', 'Asia/Tokyo')": T("2008-12-24T22:30Z"),
    "PARSE_TIMESTAMP('%FT%H:%M:%E*S%Ez', '2008-12-25T07:30:00.5+05:30', 'Asia/Tokyo')": T("2008-12-25T02:00:00.5Z"),
    "PARSE_TIMESTAMP('%s', '86400')": T("1970-01-02T00:00Z"),
    "SAFE.DATE(2024, 13, 1)": None,
}
CASES = CASTS | NUMBERS | TEXT | ARRAYS | AGGREGATES | TIMES


def column_of(query, **tables):
    pieces = []
    stream_sql(query, None, tables, (), {"engine": "local"}, pieces.extend)
    return pa.concat_tables(pieces)[0].to_pylist()


@pytest.mark.parametrize("expression", CASES)
def test_an_expression_agrees_or_fails_as_in_bigquery(expression):
    if (expected := CASES[expression]) is FAILS:
        with pytest.raises(SqlError, match="line 1"):
            column_of(f"SELECT {expression}")
    else:
        assert column_of(f"SELECT {expression}") == [pytest.approx(expected) if type(expected) is float else expected]


@pytest.mark.parametrize("call", ["SOUNDEX('a')", "NORMALIZE('a', NFKC)", "FARM_FINGERPRINT('a')", "NO_SUCH(1)"])
def test_a_function_that_we_lack_is_refused_by_name(call):
    with pytest.raises(SqlError, match=f"(?i){call.partition('(')[0]}.*(not supported|does not exist)"):
        run_sql(f"SELECT {call}")


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Asia/Kolkata", "Europe/Berlin"])
def test_zones_agree_with_pandas_through_a_year(zone):
    times = pd.date_range("2024-01-01", "2025-01-01", freq="53min", tz="UTC")
    rows, local = pd.DataFrame({"t": times}), times.tz_convert(zone)
    clock = local.tz_localize(None)
    sundays = clock.normalize() - pd.to_timedelta((clock.dayofweek + 1) % 7, "D")
    for expression, expected in {
        "DATETIME(t, @zone)": clock,
        "TIMESTAMP(DATETIME(t, @zone), @zone)": clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool)),
        "TIMESTAMP_TRUNC(t, WEEK, @zone)": sundays.tz_localize(zone),
        "FORMAT_TIMESTAMP('%F %T%z', t, @zone)": local.strftime("%Y-%m-%d %H:%M:%S%z"),
    }.items():
        found = run_sql(f"SELECT {expression} AS x FROM r ORDER BY t", tables={"r": rows}, parameters={"zone": zone}).x
        assert (pd.Index(found) == expected).all()


def test_floats_survive_being_text():
    values = np.random.default_rng(0).normal(size=500) * 10.0 ** np.arange(-250, 250)
    assert list(map(float, column_of("SELECT CAST(x AS STRING) FROM t", t=pa.table({"x": values})))) == list(values)
