"""Small inputs that stand for huge ones are refused, under a cap on memory and processor time."""

import gzip
import zipfile
import zlib

import openpyxl
import pytest

from tests.helpers import noise, run_python, series

pytestmark = pytest.mark.slow

# The kernel ends the process after 60 seconds of work, and a thread once it holds a gigabyte.
CAPPED = """
import os, resource, sys, threading, time, psutil
from arimaplus_ray import ArimaPlusError, Model, run_sql, train
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

def watch():
    while psutil.Process().memory_info().rss < 1 << 30:
        time.sleep(0.01)
    os.abort()

threading.Thread(target=watch, daemon=True).start()
for call in sys.argv[1:]:
    try:
        print(repr(eval(call)).replace("\\n", " "))
    except ArimaPlusError as error:
        print(str(error).replace("\\n", " "))
"""


def check(folder, expected):
    answers = run_python(CAPPED, *expected, cwd=folder).splitlines()
    for (call, words), answer in zip(expected.items(), answers, strict=True):
        assert words in answer, call


def workbook(path, more_rows):
    book = openpyxl.Workbook()
    for row in [("day", "y"), *((f"2024-01-{day:02d}", 5) for day in range(1, 21))]:
        book.active.append(row)
    book.save(plain := path.with_suffix(".plain"))
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", more_rows.encode() + b"</sheetData>"))


def test_files(tmp_path):
    workbook(tmp_path / "far.xlsx", '<row r="2000000000"><c r="A2000000000"><v>1</v></c></row>')
    workbook(tmp_path / "styled.xlsx", "".join(f'<row r="{n}"><c r="XFD{n}" s="0"/></row>' for n in range(30, 5000)))
    workbook(tmp_path / "wide.xlsx", "".join(f'<row r="{n}"><c r="XFD{n}"><v>1</v></c></row>' for n in range(30, 5000)))
    workbook(tmp_path / "packed.xlsx", " " * 100_000_000)
    (tmp_path / "wide.csv").write_text("".join(",".join(["1"] * 200_000) + "\n" for _ in range(20)))
    for name, start in (("first", b""), ("later", b"day,y\n" + b"2024-01-01,1\n" * 200), ("array", b'[{"a": "')):
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress(start) + gzip.compress(b"1" * (1 << 24)) * 150)
    expected = {"far.xlsx": "1,048,576 rows", "wide.xlsx": "25,000,000 cells", "packed.xlsx": "50 times its size"}
    expected |= {"wide.csv": "limit is 50,000", "first.gz": "64 MiB", "later.gz": "64 MiB", "array.gz": "64 MiB"}
    calls = {f"train({name!r})": words for name, words in expected.items()}
    check(tmp_path, calls | {"train('styled.xlsx').info['counts']": "'rows': 20,"})


def test_a_monitors_state(fit, tmp_path):
    model, packer = fit(series(noise(50))), zlib.compressobj(1)
    model.monitor().save(tmp_path / "state")
    packed = b"".join(packer.compress(bytes(1 << 24)) for _ in range(70)) + packer.flush()
    (tmp_path / "state").write_bytes((tmp_path / "state").read_bytes()[:20] + packed)
    check(tmp_path, {f"Model.load({model.uri!r}).monitor('state')": "more than 64 MiB"})


def test_scripts(tmp_path):
    pytest.importorskip("duckdb")
    casts = "SELECT " + "CAST(CAST(" * 6 + "x" + " AS STRING) AS INT64)" * 6 + " + 1 AS y FROM UNNEST([41]) AS x"
    endless = 'DECLARE s STRING DEFAULT "EXECUTE IMMEDIATE @s USING @s AS s"; EXECUTE IMMEDIATE s USING s AS s'
    expected = {
        f"run_sql({casts!r}).y.item()": "42",
        "run_sql('SELECT ' + ' + '.join(['1'] * 1500))": "nested too deeply",
        "run_sql('SELECT ' + '(' * 5000 + '1' + ')' * 5000)": "nested too deeply",
        "run_sql('SELECT 1;' * 200_000)": "1,000,000 characters",
        "run_sql('DECLARE s STRING DEFAULT \"ab\"; WHILE TRUE DO SET s = CONCAT(s, s); END WHILE')": "16 MiB",
        f"run_sql({endless!r})": "too deeply",
    }
    check(tmp_path, expected)
