"""A file as people save it gives the rows of a clean one, or an error that names the way out."""

import contextlib
import datetime as dt
import gzip
import random
from collections import Counter

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from arimaplus_ray import ArimaPlusError, DataError, train
from arimaplus_ray.ingest.files.sources import open_source
from arimaplus_ray.ingest.inference import file_settings, infer_layout
from arimaplus_ray.ingest.rows import to_rows
from arimaplus_ray.options import Options
from tests.helpers import assert_same_answers, real_data, run_command, shops

DAYS = pd.date_range("2024-03-09", periods=8)
CLEAN = pd.DataFrame(
    {"id": ["001", "1", "NA", "Zoë, Ltd"] * 2, "ts": DAYS, "y": [1234.5, -2, 0.25, 1e6, 5, 6, 7, np.nan]}
)
TEXT = CLEAN.to_csv(index=False)


def spelled(**settings):
    return CLEAN.to_csv(index=False, **settings)


SAVED = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "gzip": gzip.compress(TEXT.encode()),
    "tabs": spelled(sep="\t"),
    "semicolons and decimal commas": spelled(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "sep line": "sep=|\n" + spelled(sep="|"),
    "thousands": spelled(float_format="{:,.2f}".format),
    "spaces in thousands": spelled(
        sep=";", float_format=lambda value: f"{value:,.2f} €".replace(",", "\u00a0").replace(".", ",")
    ),
    "accounting": spelled(float_format=lambda value: f"(${-value})" if value < 0 else f"${value}"),
    "title and empty rows": "Sales report,,\nExported today\n,,\n\n" + TEXT.replace("\n", "\n\n", 3) + ",,\n",
    "carriage returns": TEXT.replace("\n", "\r"),
    "windows": TEXT.replace("\n", "\r\n") + "\x1a",
    "trailing delimiters": TEXT.replace("\n", ",\n").replace("y,\n", "y\n"),
    "header case and spaces": TEXT.replace("id,ts,y", ' ID, "Ts" ,Y '),
    "saved index": CLEAN.to_csv(),
    "#N/A": spelled(na_rep="#N/A"),
    "json lines": CLEAN.to_json(orient="records", lines=True, date_format="iso"),
    **{
        pattern: spelled(date_format=pattern)
        for pattern in ("%m/%d/%Y", "%d/%m/%y", "%Y%m%d", "%d-%b-%y", "%A, %B %d, %Y", "%Y/%m/%d %I:%M %p")
    },
}


@pytest.fixture
def read(tmp_path):
    def read(content, **given):
        """Return the rows that a file, or anything else, is read as."""
        if isinstance(content, str | bytes):
            (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
            content = tmp_path / "file"
        options = Options.parse({"id_cols": ["id"]} | given).model_dump()
        source = open_source(content, file_settings(options, options["id_cols"]))
        layout = infer_layout(source, options, lambda name: [])
        blocks = [to_rows(table, layout) for table in source.read(layout.wanted, Counter())]
        frames = [
            pd.DataFrame({"id": rows.keys.take(rows.codes), "ts": rows.times.view("M8[us]"), "y": rows.values})
            for rows in blocks
        ]
        return pd.concat(frames).sort_values(["ts", "id"], ignore_index=True)

    return read


def assert_clean(rows):
    pd.testing.assert_frame_equal(rows, CLEAN, check_dtype=False)


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_variation_reads_as_the_clean_table(read, form):
    assert_clean(read(SAVED[form]))


def test_workbooks_partitions_and_frames_read_as_the_clean_table(read, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Report"], [], list(CLEAN.columns), *CLEAN.astype(object).fillna("#N/A").to_numpy().tolist()):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    CLEAN.to_parquet(tmp_path / "folder", partition_cols=["id"])
    (tmp_path / "folder" / "_SUCCESS").write_text("done")
    mixed = CLEAN.assign(
        ts=[day.date() if day.day % 2 else day.to_pydatetime() for day in DAYS],
        y=["1234.5", -2, 0.25, 1e6, 5, 6, 7, None],
    )
    for data in (
        tmp_path / "book.xlsx",
        tmp_path / "folder",
        pl.from_pandas(CLEAN).lazy(),
        CLEAN.set_index(["id", "ts"]),
        mixed,
    ):
        assert_clean(read(data))


@pytest.mark.parametrize(
    ("texts", "first"),
    [
        (["1999", "2000"], "1999-01-01"),
        ([1999, 2000], "1999-01-01"),
        (["2024-03", "2024-04"], "2024-03-01"),
        ([202403, 202404], "2024-03-01"),
        (["2024Q2", "2024Q3"], "2024-04-01"),
        (["Q2 2024", "Q3 2024"], "2024-04-01"),
        (["Mar 2024", "April 2024"], "2024-03-01"),
        (["2024-W02", "2024-W03"], "2024-01-08"),
        ([1709251200, 1709337600], "2024-03-01"),
        (["1709251200000", "1709337600000"], "2024-03-01"),
        ([1709251200 * 10**9, 1709337600 * 10**9], "2024-03-01"),
        (["2024-03-01T01:00+01:00", "2024-04-01 02:00:00+0200", "2024-05-01 00:00:00 UTC"], "2024-03-01"),
        (["01/02/2024", "13/02/2024"], "2024-02-01"),
        (["01/02/2024", "01/13/2024"], "2024-01-02"),
    ],
)
def test_dates_in_common_spellings(read, texts, first):
    rows = read(pd.DataFrame({"id": "a", "ts": texts, "y": 1.0}))
    assert (rows.ts[0], rows.ts.notna().all()) == (pd.Timestamp(first), True)


@pytest.mark.parametrize(
    ("content", "message", "option", "expected"),
    [
        (
            "id,ts,y\na,01/02/2024,1\n",
            "day first or month first",
            {"timestamp_format": "day_first"},
            ("a", "2024-02-01", 1),
        ),
        (
            "id;ts;y\na;2024-01-02;1.234\n",
            "'1.234'.*decimal='.' or decimal=','",
            {"decimal": ","},
            ("a", "2024-01-02", 1234),
        ),
        (
            "id,ts,y\nЮж,2024-01-02,1\n".encode("cp1251"),
            "not UTF-8.*encoding",
            {"encoding": "cp1251"},
            ("Юж", "2024-01-02", 1),
        ),
        ("id,ts,y\na,45352,1\n", "timestamp_format='excel'", {"timestamp_format": "excel"}, ("a", "2024-03-01", 1)),
        (
            "id,ts,end,y\na,2024-01-02,2024-01-03,1\n",
            "several columns hold dates",
            {"timestamp_col": "end"},
            ("a", "2024-01-03", 1),
        ),
        (
            "id,ts,y\na,2024-01-02 01:00,1\na,2024-01-03T00:00Z,1\n",
            "without a UTC offset",
            {"time_zone": "Europe/Rome"},
            ("a", "2024-01-02", 1),
        ),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(read, content, message, option, expected):
    with pytest.raises(DataError, match=message):
        read(content)
    assert read(content, **option).iloc[0].tolist() == [expected[0], pd.Timestamp(expected[1]), expected[2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,ts,y\na,13/01/2024,1\na,01/14/2024,1\n", "mixes day-first and month-first"),
        ("id,ts,y\na,2024-01-01,1\na,2024-01-02,1\na,2024-01-03,1,5\n", "4 fields where the header has 3"),
        ('id,ts,y,note\na,2024-01-01,1,"oops\na,2024-01-02,1,x\n', "never closes"),
        ('id,ts,y\na,2024-01-01,1.5\na,2024-01-02,2.5\na,2024-01-03,"1,5"\n', "'1,5' in column 'y' is not a number"),
        ("id,ts,y,Y \na,2024-01-01,1,2\n".replace("y,", "Y,"), "Two columns could be 'y'"),
        (gzip.compress(TEXT.encode())[:-20], "Cannot read"),
        (b"PAR1 and then nothing", "Cannot read"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content, data_col="y", timestamp_col="ts")


def test_quoted_line_ends_survive_the_cut_between_blocks(read, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.ingest.files.text._BLOCK_BYTES", 23)
    assert_clean(read(CLEAN.assign(note='one\n"two",\nthree').to_csv(index=False), data_col="y"))


def test_the_order_of_day_and_month_may_show_only_after_the_sample(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.ingest.files.sources.SAMPLE_ROWS", 5)
    shops().to_csv(tmp_path / "rows.csv", index=False, date_format="%d/%m/%Y")
    assert_same_answers(fit(tmp_path / "rows.csv", id_cols=["id"]), fit(shops()))


def test_wide_tables_equal_the_long_one(fit, tmp_path):
    wide, expected = shops().pivot(index="ts", columns="id", values="y"), fit(shops(), horizon=5).forecast()
    wide.to_csv(tmp_path / "by_series.csv")
    wide.T.to_csv(tmp_path / "by_date.csv")
    for name in ("by_series", "by_date"):
        model = train(tmp_path / f"{name}.csv", tmp_path / name, horizon=5, quiet=True)
        assert model.forecast().to_numpy().tolist() == expected.to_numpy().tolist()
        assert len(model.detect_anomalies(tmp_path / f"{name}.csv")) == 720


def test_inferred_columns_and_a_forgotten_id_are_pointed_out(tmp_path):
    notes = " ".join(train(shops().rename(columns={"y": "units"}), tmp_path / "m", quiet=True).info["notes"])
    assert "Took 'ts' as timestamp_col. Took 'units' as data_col." in notes
    assert "name it in id_cols. The table also has 'id'" in notes


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        *(
            (name, "")
            for name in ("air_passengers.csv", "pedestrians_covid.csv", "wp_log_R_outliers1.csv", "yosemite_temps.csv")
        ),
        ("site_visits.jsonl", "--id-cols id"),
        ("vic_elec.csv", "--timestamp-col Time --data-col Demand --time-zone Australia/Melbourne"),
        ("australia_tourism.csv", "--id-cols State,Region,Purpose --hierarchy-cols State,Region"),
    ],
)
def test_real_tables_train_from_the_command_line_as_they_are(tmp_path, name, flags):
    done = run_command("train", real_data(f"cases/{name}"), tmp_path / "m", *flags.split())
    assert (done.returncode, "could not" in done.stderr) == (0, False), done.stderr


@pytest.mark.slow
def test_fuzzed_files_raise_nothing_but_our_errors(tmp_path):
    rng, trained = random.Random(0), 0
    bits = [
        b'"',
        b",",
        b";",
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b"9999",
        b"-",
        b"/",
        b":",
        b"e999",
        b"{",
        b"[",
        b"Z",
        b"Q",
        b"",
        b"\\ud800",
        b"%",
    ]
    for number in range(700):
        content = rng.choice(list(SAVED.values()))
        content = bytearray(content if isinstance(content, bytes) else content.encode())
        for _ in range(rng.randint(1, 5)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 3, 400])] = rng.choice(bits)
        (tmp_path / "file").write_bytes(content)
        with contextlib.suppress(ArimaPlusError):
            trained += train(
                tmp_path / "file", f"memory://fuzz/{number}", id_cols=rng.choice([None, "id"]), horizon=2, quiet=True
            ).version
    assert 100 < trained < 650


def test_dates_and_times_in_one_python_column_keep_their_times(read):
    rows = read(pd.DataFrame({"id": "a", "ts": [dt.date(2024, 1, 1), dt.datetime(2024, 1, 1, 6)], "y": 1}))
    assert rows.ts.dt.hour.tolist() == [0, 6]
