"""Each feature of the Iceberg specification is honoured or refused."""

import datetime as dt
import json
import shutil
import uuid
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
from pyiceberg.typedef import Record
from pyiceberg.types import DoubleType, LongType, StringType

from arimaplus_ray import DataError
from arimaplus_ray.ingest.files.pieces import FileSettings
from arimaplus_ray.ingest.files.sources import open_source
from arimaplus_registry.errors import RegistryError
from arimaplus_registry.uri import normalise_location
from tests.ingest.lakes import create_iceberg, rows_of

ONE, TWO = pa.table({"y": [1.0]}), pa.table({"y": [2.0]})


def filled(location, rows, **settings):
    table = create_iceberg(location, rows.schema, **settings)
    table.append(rows)
    return table


def edit_metadata(table, change):
    path = Path(table.metadata_location)
    metadata = json.loads(path.read_text())
    change(metadata)
    path.write_text(json.dumps(metadata))


def add_entry(table, path, **facts):
    facts = {"content": DataFileContent.DATA, "file_format": FileFormat.PARQUET, "partition": Record(), **facts}
    file = DataFile.from_args(file_path=str(path), record_count=1, file_size_in_bytes=1, **facts)
    file.spec_id = table.spec().spec_id
    with table.transaction() as transaction, transaction.update_snapshot().fast_append() as snapshot:
        snapshot.append_data_file(file)


@pytest.mark.parametrize("version", ["1", "2"])
@pytest.mark.parametrize("prefix", ["", "file://"])
def test_a_metadata_file_pins_its_snapshot(version, prefix, tmp_path):
    table = filled(f"{prefix}{tmp_path}", ONE, **{"format-version": version})
    earlier = table.metadata_location
    table.overwrite(TWO)
    assert (rows_of(earlier), rows_of(tmp_path)) == ([{"y": 1.0}], [{"y": 2.0}])
    assert open_source(earlier, FileSettings()).notes == []
    assert "To be sure that it was committed" in open_source(tmp_path, FileSettings()).notes[0]


def test_a_rollback_and_a_branch_leave_the_current_snapshot(tmp_path):
    table = filled(tmp_path, ONE)
    first = table.current_snapshot().snapshot_id
    table.append(TWO)
    table.manage_snapshots().rollback_to_snapshot(first).commit()
    table.manage_snapshots().create_branch(first, "audit").commit()
    table.append(TWO, branch="audit")
    assert rows_of(tmp_path) == [{"y": 1.0}]


def test_columns_are_followed_through_renaming_dropping_and_widening(tmp_path):
    table = filled(tmp_path, pa.table({"x": pa.array([1], pa.int32()), "y": [2.0], "note": ["old"]}))
    table.update_schema().rename_column("y", "z").delete_column("note").update_column("x", LongType()).commit()
    table.update_schema().rename_column("x", "y").add_column("note", StringType()).commit()
    table.append(pa.table({"y": [1 << 40], "z": [4.0], "note": ["new"]}))
    expected = [{"y": 1, "z": 2.0, "note": None}, {"y": 1 << 40, "z": 4.0, "note": "new"}]
    assert rows_of(tmp_path) == rows_of(tmp_path, ["y", "z", "note"]) == expected
    for wanted in (None, ["y", "note"]):
        assert len({block.schema for block in open_source(tmp_path, FileSettings()).read(wanted, {})}) == 1


def test_nested_fields_are_followed_too(tmp_path):
    inner = pa.struct({"a": pa.int64(), "b": pa.float64()})
    schema = pa.schema({"y": pa.int64(), "s": inner, "l": pa.list_(inner), "m": pa.map_(pa.string(), inner)})
    value = {"a": 1, "b": 2.0}
    table = filled(
        tmp_path, pa.Table.from_pylist([{"y": 0, "s": value, "l": [value], "m": {"k": value}}, {"y": 1}], schema)
    )
    for parent in ("s", "l.element", "m.value"):
        table.update_schema().rename_column(f"{parent}.a", "c").delete_column(f"{parent}.b").commit()
        table.update_schema().add_column((parent[0], "b"), DoubleType()).commit()
    now = {"c": 1, "b": None}
    (file,) = tmp_path.rglob("*.parquet")
    empty = pq.read_table(file).to_pylist()[1]  # the library writes a missing list as an empty one
    assert rows_of(tmp_path) == [{"y": 0, "s": now, "l": [now], "m": [("k", now)]}, empty]


def test_types_are_kept(tmp_path):
    moment = dt.datetime(2024, 2, 1, 5)
    row = {"y": Decimal("1.50"), "day": moment.date(), "clock": moment, "instant": moment.replace(tzinfo=dt.UTC)}
    rows = pa.Table.from_pylist([row]).append_column("key", pa.array([uuid.UUID(int=7).bytes], pa.uuid()))
    filled(tmp_path, rows)
    assert rows_of(tmp_path) == [row | {"key": uuid.UUID(int=7)}]


@pytest.mark.parametrize("value", ["eu", 0, dt.date(2024, 2, 1), dt.datetime(2024, 2, 1, 5)], ids=str)
def test_an_imported_file_is_read_by_name_mapping_and_gets_its_partition_value(value, tmp_path):
    table = create_iceberg(tmp_path / "t", pa.table({"x": [1.0], "part": [value]}).schema, partition_by=["part"])
    pq.write_table(pa.table({"x": [1.0], "part": [value]}), tmp_path / "imported.parquet")
    table.add_files([str(tmp_path / "imported.parquet")])
    pq.write_table(pa.table({"x": [1.0]}), tmp_path / "imported.parquet")  # as Hive leaves it
    table.update_schema().rename_column("x", "y").commit()
    assert rows_of(tmp_path / "t") == rows_of(tmp_path / "t", ["y", "part"]) == [{"y": 1.0, "part": value}]
    edit_metadata(table, lambda metadata: metadata["properties"].clear())
    with pytest.raises(DataError, match="has no field ids"):
        rows_of(tmp_path / "t")


def test_files_of_earlier_partition_layouts_count(tmp_path):
    table = filled(tmp_path, pa.table({"y": [1], "shop": ["a"]}), partition_by=["shop"])
    table.update_spec().remove_field("shop").add_identity("y").commit()
    table.append(pa.table({"y": [2], "shop": ["b"]}))
    assert rows_of(tmp_path) == [{"y": 1, "shop": "a"}, {"y": 2, "shop": "b"}]


def test_an_added_column_has_its_default_in_older_files(tmp_path):
    table = filled(tmp_path, ONE)
    added = {"id": 2, "name": "since", "type": "date", "required": False, "initial-default": "2024-02-01"}

    def upgrade(metadata):
        metadata.update({"format-version": 3, "next-row-id": 0, "last-column-id": 2})
        metadata["schemas"][0]["fields"].append(added)

    edit_metadata(table, upgrade)
    assert rows_of(tmp_path) == [{"y": 1.0, "since": dt.date(2024, 2, 1)}]


@pytest.mark.parametrize(
    ("facts", "message"),
    [
        ({"content": DataFileContent.POSITION_DELETES}, "delete files.*rewrite_data_files"),
        ({"content": DataFileContent.EQUALITY_DELETES}, "delete files.*rewrite_data_files"),
        ({"file_format": FileFormat.ORC}, "ORC files. Rewrite"),
        ({"key_metadata": b"key"}, "encrypted files. Rewrite"),
    ],
)
def test_files_that_we_cannot_honour_are_refused(facts, message, tmp_path):
    add_entry(filled(tmp_path, ONE), tmp_path / "data" / "other", **facts)
    with pytest.raises(DataError, match=message):
        rows_of(tmp_path)


def test_a_table_without_a_catalog_is_read_at_its_highest_version_despite_a_stale_hint(tmp_path):
    table = filled(tmp_path, ONE)
    table.overwrite(TWO)
    for number, path in enumerate(sorted((tmp_path / "metadata").glob("*.json")), 8):
        path.rename(path.with_name(f"v{number}.metadata.json"))
    (tmp_path / "metadata" / "version-hint.text").write_text("9")
    assert (rows_of(tmp_path), open_source(tmp_path, FileSettings()).notes) == ([{"y": 2.0}], [])


def test_two_commits_with_one_number_need_the_catalog(tmp_path):
    table = filled(tmp_path, ONE)
    shutil.copy(table.metadata_location, tmp_path / "metadata" / f"00001-{uuid.UUID(int=0)}.metadata.json")
    with pytest.raises(DataError, match="Only its catalog can tell.*metadata_location"):
        rows_of(tmp_path)
    table.append(TWO)
    assert rows_of(tmp_path) == [{"y": 1.0}, {"y": 2.0}]


def test_a_dropped_table_is_not_taken_for_the_one_that_was_made_in_its_place(tmp_path):
    filled(tmp_path, ONE).append(ONE)
    table = filled(tmp_path, TWO)
    with pytest.raises(DataError, match="Only its catalog can tell"):
        rows_of(tmp_path)
    assert rows_of(table.metadata_location) == [{"y": 2.0}]


def test_a_table_is_recognised_whatever_its_metadata_file_is_called(tmp_path):
    table = filled(tmp_path, ONE)
    table.overwrite(TWO)
    Path(table.metadata_location).rename(own := tmp_path / "metadata" / "latest.metadata.json")
    for path in (tmp_path / "metadata").glob("0*.json"):
        path.unlink()
    assert rows_of(own) == [{"y": 2.0}]
    with pytest.raises(DataError, match="Only its catalog can tell"):
        rows_of(tmp_path)


@pytest.mark.parametrize("hashed", ["false", "true"])
def test_a_table_that_keeps_its_metadata_elsewhere_is_read_only_through_it(hashed, tmp_path):
    places = {"write.metadata.path": str(tmp_path / "logs"), "write.object-storage.enabled": hashed}
    table = filled(tmp_path / "t", ONE, partition_by=["y"], **places)
    table.overwrite(TWO)
    assert rows_of(table.metadata_location) == [{"y": 2.0}]
    assert rows_of([task.file.file_path for task in table.scan().plan_files()]) == [{"y": 2.0}]
    for location in ("t", "t/data", "t/**/*.parquet"):
        with pytest.raises(DataError, match="files that Iceberg wrote.*metadata_location"):
            rows_of(tmp_path / location)


def test_files_that_may_have_been_copied_out_of_a_table_are_read_with_a_note(tmp_path):
    filled(tmp_path / "t", ONE)
    shutil.copytree(tmp_path / "t" / "data", tmp_path / "data" / "copy")
    (note,) = open_source(tmp_path / "data", FileSettings()).notes
    assert "files that Iceberg wrote" in note
    assert rows_of(tmp_path / "data") == [{"y": 1.0}]


def test_a_moved_table_is_refused(tmp_path):
    filled(tmp_path / "here", ONE)
    (tmp_path / "here").rename(tmp_path / "there")
    with pytest.raises(DataError, match="is missing. Its paths are absolute"):
        rows_of(tmp_path / "there")


@pytest.mark.parametrize("pattern", ["00001-*.json", "snap-*.avro", "*-m0.avro"])
@pytest.mark.parametrize("kept", [0, 0.5, 0.99])
def test_damaged_metadata_is_refused(pattern, kept, tmp_path):
    filled(tmp_path, ONE)
    path = next((tmp_path / "metadata").glob(pattern))
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    with pytest.raises(DataError, match="Cannot read .*whole"):
        rows_of(tmp_path)


@pytest.mark.parametrize("scheme", ["s3", "s3a"])
def test_s3a_and_s3_are_one_store(s3_root, scheme):
    filled(f"{s3_root}/t", pa.table({"y": [1.0]}))
    assert rows_of(f"{s3_root}/t".replace("s3://", f"{scheme}://")) == [{"y": 1.0}]


def test_an_azure_container_is_no_credential():
    assert normalise_location(url := "abfss://lake@account.dfs.core.windows.net/sales") == url
    with pytest.raises(RegistryError, match="credentials"):
        normalise_location("abfss://lake:key@account.dfs.core.windows.net/sales")
