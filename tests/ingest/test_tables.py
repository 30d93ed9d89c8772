"""A Delta or Iceberg table gives its current rows to every reader, however its path is spelled, or an error."""

import pickle
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import DataError, Model, run_sql, train, update
from arimaplus_ray.ingest.files.pieces import FileSettings
from arimaplus_ray.ingest.files.sources import open_source
from tests.helpers import COLUMNS, assert_same_answers, run_python, series, shops
from tests.ingest.lakes import overwritten, rows_of

OLD = pd.DataFrame({"region": ["eu", "us"], "y": [100.0, 101.0]})
NEW = OLD.assign(y=[500.0, 501.0])
CURRENT = NEW.to_dict("records")


@pytest.fixture(params=["delta", "iceberg"])
def kind(request):
    return request.param


def sales(count=3, length=60):
    frame = shops(count, length)
    return frame.assign(ts=frame.ts.dt.as_unit("us"))


def test_an_overwritten_table_is_forecast_from_its_current_rows_and_the_snapshot_is_recorded(kind, root, fit):
    record = overwritten(kind, f"{root}/sales", series(np.full(40, 100.0)), series(np.full(40, 500.0)))
    model = Model.load(fit(f"{root}/sales", horizon=3).info["uri"])
    np.testing.assert_allclose(model.forecast().forecast_value, 500)
    assert (model.info["input_snapshots"], model.info["counts"]["rows"]) == ([record], 40)


def test_other_input_has_no_snapshot(fit):
    assert fit(sales(1), horizon=3).info["input_snapshots"] == []


@pytest.mark.parametrize("engine", ["local", pytest.param("ray", marks=pytest.mark.ray)])
def test_both_engines_share_a_partitioned_table_and_answer_as_from_a_frame(kind, root, engine, fit, request):
    if engine == "ray":
        request.getfixturevalue("bucket")
        request.getfixturevalue("ray_cluster")
    frame = sales()
    overwritten(kind, f"{root}/sales", frame.assign(y=0.0), frame, partition_by=["id"])
    assert len(open_source(f"{root}/sales", FileSettings()).pieces) == 3
    assert_same_answers(fit(f"{root}/sales", id_cols=["id"], horizon=5, engine=engine), fit(frame, horizon=5))


def test_pieces_are_the_same_each_time_and_need_neither_the_log_nor_the_library(kind, tmp_path):
    overwritten(kind, tmp_path / "t", OLD, NEW, partition_by=["region"])
    pieces = open_source(tmp_path / "t", FileSettings()).pieces
    assert pickle.loads(pickle.dumps(pieces)) == open_source(tmp_path / "t", FileSettings()).pieces
    (tmp_path / "pieces").write_bytes(pickle.dumps(pieces))
    (tmp_path / "t" / {"delta": "_delta_log", "iceberg": "metadata"}[kind]).rename(tmp_path / "gone")
    code = """
import pickle, sys
sys.modules["deltalake"] = sys.modules["pyiceberg"] = None
print([block.to_pylist()[0] for piece in pickle.load(open(sys.argv[1], "rb")) for block in piece.read(None, {})])
"""
    assert run_python(code, tmp_path / "pieces").strip() == str(CURRENT)


def test_update_and_new_rows_read_the_current_rows(kind, tmp_path):
    frame = sales()
    past, recent = frame[frame.ts < frame.ts.max()], frame[frame.ts == frame.ts.max()]
    record = overwritten(kind, tmp_path / "t", recent.assign(y=-1000.0), recent, partition_by=["id"])
    model = train(past, tmp_path / "model", horizon=5, **COLUMNS)
    pd.testing.assert_frame_equal(model.detect_anomalies(data=tmp_path / "t"), model.detect_anomalies(data=recent))
    updated = update(tmp_path / "model", tmp_path / "t", quiet=True)
    assert updated.info["input_snapshots"] == [record]
    assert_same_answers(updated, train(frame, tmp_path / "whole", horizon=5, **COLUMNS))


def test_custom_holidays_are_the_current_ones(kind, tmp_path, fit):
    days = pd.DataFrame({"holiday_name": "fair", "primary_date": pd.to_datetime(["2020-02-03", "2021-02-03"]).date})
    overwritten(kind, tmp_path / "t", days.assign(holiday_name="cancelled"), days, partition_by=["primary_date"])
    offered = fit(sales(1, 420), custom_holidays=tmp_path / "t", horizon=5).holiday_info()
    assert list(offered.holiday_name) == ["fair", "fair"]


def test_sql_scans_the_current_rows(kind, tmp_path):
    overwritten(kind, tmp_path / "t", OLD, NEW, partition_by=["region"])
    found = run_sql("SELECT * FROM t WHERE region = 'us'", registry=tmp_path / "models", tables={"t": tmp_path / "t"})
    assert found.to_dict("records") == CURRENT[1:]


def test_a_table_whose_rows_were_all_deleted_is_empty(kind, tmp_path, fit):
    frame = series(np.arange(30.0))
    overwritten(kind, tmp_path / "t", frame, frame[:0])
    counted = run_sql("SELECT COUNT(y) AS n FROM t", registry=tmp_path / "models", tables={"t": tmp_path / "t"})
    assert list(counted.n) == [0]
    with pytest.raises(DataError, match="no rows"):
        fit(tmp_path / "t")


@pytest.mark.parametrize("spelling", ["lake", "lake/*", "lake/**", "lake/year=*/t"])
def test_tables_below_a_folder_or_glob_are_read_as_tables(kind, root, spelling):
    overwritten(kind, f"{root}/lake/year=1/t", OLD, NEW)
    overwritten(kind, f"{root}/lake/year=2/t", OLD, NEW + pd.DataFrame({"region": ["", ""], "y": 10}))
    overwritten(kind, f"{root}/lake/_retired", OLD, OLD)
    found = [(row["year"], row["y"]) for row in rows_of(f"{root}/{spelling}")]
    assert found == [("1", 500), ("1", 501), ("2", 510), ("2", 511)]
    assert len(open_source(f"{root}/{spelling}", FileSettings()).snapshots) == 2


@pytest.mark.parametrize("spelling", ["t/*", "t/{}region=eu", "t/{}region=*", "t/**/*.parquet", "*/{}*/*.parquet"])
def test_a_subfolder_or_glob_inside_a_table_is_refused(kind, root, spelling):
    overwritten(kind, f"{root}/t", OLD, NEW, partition_by=["region"])
    with pytest.raises(DataError, match=f"reaches inside the {kind.title()} table .*Give {root}/t itself"):
        rows_of(f"{root}/" + spelling.format("data/" if kind == "iceberg" else ""))


def test_a_link_into_a_table_is_refused(kind, tmp_path):
    overwritten(kind, tmp_path / "t", OLD, NEW, partition_by=["region"])
    (tmp_path / "link").symlink_to(next((tmp_path / "t").rglob("region=eu")))
    with pytest.raises(DataError, match="reaches inside"):
        rows_of(tmp_path / "link")


def test_files_of_a_table_that_are_named_one_by_one_must_be_current(kind, tmp_path):
    overwritten(kind, tmp_path / "t", OLD, NEW, partition_by=["region"])
    files = list((tmp_path / "t").rglob("*.parquet"))
    current = [path for path in files if pd.read_parquet(path, columns=["y"], partitioning=None).y[0] >= 500]
    assert rows_of(current) == CURRENT
    with pytest.raises(DataError, match="not among its current files"):
        rows_of(files)


def test_a_file_belongs_to_the_nearest_table_around_it(kind, tmp_path):
    overwritten(kind, tmp_path, OLD, OLD)
    overwritten(kind, tmp_path / "inner", OLD, NEW)
    assert rows_of([piece.url for piece in open_source(tmp_path / "inner", FileSettings()).pieces]) == CURRENT


def test_a_text_file_in_a_tables_folder_is_read_only_by_its_name(kind, tmp_path):
    overwritten(kind, tmp_path / "t", OLD, NEW)
    (tmp_path / "t" / "own.csv").write_text("region,y\nasia,7\n")
    assert rows_of(tmp_path / "t") == CURRENT
    assert rows_of(tmp_path / "t" / "own.csv") == [{"region": "asia", "y": "7"}]


def test_folders_that_only_share_a_name_with_a_log_are_ordinary(tmp_path):
    for at, folder in enumerate(["metadata", "snapshot", "delta_2024_2025"]):
        (tmp_path / folder).mkdir()
        pd.DataFrame({"y": [at]}).to_parquet(tmp_path / folder / "rows.parquet")
    assert rows_of(tmp_path) == rows_of(tmp_path / "*" / "*.parquet") == [{"y": 0}, {"y": 1}, {"y": 2}]


@pytest.mark.parametrize(
    "folder", ["base_20240101", "delta_20240101_20240131", "snapshot/snapshot-20240101", "snapshot/snapshot-1"]
)
def test_folders_that_are_named_after_dates_are_ordinary(folder, tmp_path):
    (tmp_path / folder).mkdir(parents=True)
    NEW.to_parquet(tmp_path / folder / "rows.parquet")
    for location in (tmp_path, tmp_path / folder, tmp_path / folder / "rows.parquet", tmp_path / "**" / "*.parquet"):
        assert rows_of(location) == CURRENT


def test_a_description_beside_ordinary_files_does_not_make_an_iceberg_table(tmp_path):
    NEW.to_parquet(tmp_path / "sales.parquet")
    (tmp_path / "metadata").mkdir()
    (tmp_path / "metadata" / "sales.metadata.json").write_text('[{"y": 1}]')
    assert rows_of(tmp_path / "sales.parquet") == rows_of(tmp_path / "*.parquet") == CURRENT
    assert rows_of(tmp_path / "metadata" / "sales.metadata.json") == [{"y": 1}]


@pytest.mark.parametrize("form", ["delta", "iceberg", "parquet", "feather", "csv", "json"])
def test_a_folders_value_does_not_replace_a_column_of_the_same_name(form, tmp_path):
    folder = tmp_path / "region=all" / "year=1"
    folder.mkdir(parents=True)
    if form in ("delta", "iceberg"):
        overwritten(form, folder, OLD, NEW, partition_by=["region"])
    else:
        settings = {"csv": {"index": False}, "json": {"orient": "records"}}.get(form, {})
        getattr(NEW, f"to_{form}")(folder / f"rows.{form}", **settings)
    for name in ("region", "Region"):
        found = [(row[name], row["year"]) for row in rows_of(tmp_path, [name, "year", "y"])]
        assert found == [("eu", "1"), ("us", "1")]


def test_a_missing_file_is_an_error_and_not_fewer_rows(kind, tmp_path):
    overwritten(kind, tmp_path / "t", OLD, NEW, partition_by=["region"])
    source = open_source(tmp_path / "t", FileSettings())
    for path in (tmp_path / "t").rglob("region=us/*.parquet"):
        path.unlink()
    with pytest.raises(DataError, match="region=us.*no such file"):
        list(source.read(None, Counter()))


def test_without_its_library_a_table_is_refused(kind, tmp_path, monkeypatch):
    overwritten(kind, tmp_path / "t", OLD, NEW)
    monkeypatch.delitem(sys.modules, "arimaplus_ray.ingest.files.tables.iceberg", raising=False)
    for name in [name for name in sys.modules if name.startswith(("deltalake", "pyiceberg"))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(DataError, match=rf"pip install 'arimaplus-ray\[{kind}\]'"):
        rows_of(tmp_path / "t")


@pytest.mark.parametrize(
    ("name", "log", "data"),
    [
        ("Hudi", ".hoodie/hoodie.properties", "eu/a.parquet"),
        ("Paimon", "snapshot/snapshot-1", "bucket-0/data-1.parquet"),
        ("DuckLake", None, "eu/ducklake-01970c5e-8f7a-7c3d-9b1e-2a4f6c8d0e1f.parquet"),
        ("transactional Hive", None, "delta_0000002_0000002_0000/000000_0.parquet"),
        ("transactional Hive", None, "base_10000002_v0000031/000000_0.parquet"),
    ],
)
def test_other_table_formats_are_refused(name, log, data, tmp_path):
    for path in filter(None, [log, data]):
        (tmp_path / path).parent.mkdir()
        OLD.to_parquet(tmp_path / path)
    for location in (tmp_path, tmp_path / "*" / "*.parquet", (tmp_path / data).parent, tmp_path / data):
        with pytest.raises(DataError, match=f"{name} table.*Export"):
            rows_of(location)
