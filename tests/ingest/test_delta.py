"""Each feature of the Delta protocol is honoured or refused. What `deltalake` cannot write is added to its log."""

import datetime as dt
import json
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from arimaplus_ray import DataError
from arimaplus_ray.ingest.files.pieces import FileSettings
from arimaplus_ray.ingest.files.sources import open_source
from tests.ingest.lakes import rows_of, write_delta

ONE = pa.table({"y": [1.0]})


def first_action(folder, kind):
    lines = (folder / "_delta_log" / f"{0:020d}.json").read_text().splitlines()
    return next(action[kind] for action in map(json.loads, lines) if kind in action)


def commit(folder, **actions):
    log = folder / "_delta_log"
    lines = [json.dumps({kind: action}) for kind, action in actions.items()]
    (log / f"{len(list(log.glob('*.json'))):020d}.json").write_text("\n".join(lines))


def with_feature(name):
    return {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": [name], "writerFeatures": [name]}


def with_schema(folder, change):
    metadata = first_action(folder, "metaData")
    schema = json.loads(metadata["schemaString"])
    change(schema["fields"])
    return metadata | {"schemaString": json.dumps(schema)}


@pytest.mark.parametrize(
    "value",
    ["a b/c%20:é", "007", 7, True, Decimal("1.50"), dt.date(2024, 2, 1), dt.datetime(2024, 2, 1, 5, tzinfo=dt.UTC)],
    ids=str,
)
def test_partition_values_keep_their_types(value, root):
    rows = [{"part": value, "y": 1.0}, {"part": None, "y": 2.0}]
    write_delta(f"{root}/t", pa.Table.from_pylist(rows), partition_by=["part"])
    assert rows_of(f"{root}/t") == rows_of(f"{root}/t", ["part", "y"]) == rows


def test_a_partition_column_can_be_read_alone(tmp_path):
    write_delta(tmp_path, pa.table({"y": [1, 1, 2], "other": [0, 0, 0]}), partition_by=["y"])
    assert rows_of(tmp_path, ["y"]) == [{"y": 1}, {"y": 1}, {"y": 2}]


def test_added_columns_and_fields_are_null_in_older_files(tmp_path):
    write_delta(tmp_path, pa.table({"y": [1.0], "place": [{"city": "Bern"}]}))
    later = {"y": 2.0, "place": {"city": "Chur", "zip": 7000}, "note": "new"}
    write_delta(tmp_path, pa.Table.from_pylist([later]), mode="append", schema_mode="merge")
    expected = [{"y": 1.0, "place": {"city": "Bern", "zip": None}, "note": None}, later]
    assert rows_of(tmp_path) == rows_of(tmp_path, list(later)) == expected


@pytest.mark.parametrize("mode", ["name", "id"])
def test_mapped_columns_that_swapped_names_keep_their_values(mode, tmp_path):
    rows = pa.table({"x": [1.0], "y": [2.0], "shop": ["a"], "items": [[{"price": 3}]]})
    write_delta(tmp_path, rows, partition_by=["shop"], configuration={"delta.columnMapping.mode": mode})

    def rename(fields):
        fields[0]["name"], fields[1]["name"], fields[2]["name"] = "y", "x", "store"
        fields[3]["type"]["elementType"]["fields"][0]["name"] = "cost"

    commit(tmp_path, metaData=with_schema(tmp_path, rename) | {"partitionColumns": ["store"]})
    assert rows_of(tmp_path) == [{"y": 1.0, "x": 2.0, "store": "a", "items": [{"cost": 3}]}]


def test_a_widened_column_has_its_new_type(tmp_path):
    write_delta(tmp_path, pa.table({"y": pa.array([3], pa.int32())}))
    widened = with_schema(tmp_path, lambda fields: fields[0].update(type="long"))
    commit(tmp_path, protocol=with_feature("typeWidening"), metaData=widened)
    assert open_source(tmp_path, FileSettings()).sample == pa.table({"y": pa.array([3], pa.int64())})


def test_sparks_timestamps_are_instants_in_any_year(tmp_path):
    rows = pa.table({"y": [1, 2], "ts": [dt.datetime(year, 1, 1, 5, tzinfo=dt.UTC) for year in (2024, 9999)]})
    write_delta(tmp_path, rows)
    pq.write_table(rows, next(tmp_path.glob("*.parquet")), use_deprecated_int96_timestamps=True, store_schema=False)
    assert rows_of(tmp_path) == rows.to_pylist()


@pytest.mark.parametrize("hint", [None, "{", '{"version": 1}'])
def test_a_log_is_read_from_its_checkpoint_whatever_the_hint_says(hint, tmp_path):
    for value in range(4):
        table = write_delta(tmp_path, pa.table({"y": [value]}), mode="overwrite" if value == 1 else "append")
        if value == 2:
            table.create_checkpoint()
    (tmp_path / "_delta_log" / f"{0:020d}.json").unlink()
    if hint:
        (tmp_path / "_delta_log" / "_last_checkpoint").write_text(hint)
    assert rows_of(tmp_path) == [{"y": 1}, {"y": 2}, {"y": 3}]


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("damage", ["lost", "cut", "emptied"])
def test_a_damaged_log_is_refused(version, damage, tmp_path):
    for _ in range(3):
        write_delta(tmp_path, ONE, mode="append")
    entry = tmp_path / "_delta_log" / f"{version:020d}.json"
    entry.unlink() if damage == "lost" else entry.write_text(entry.read_text()[: -20 if damage == "cut" else 0])
    with pytest.raises(DataError, match="Cannot read .*whole"):
        rows_of(tmp_path)


def test_deletion_vectors_are_refused_once_a_file_has_one(tmp_path):
    write_delta(tmp_path, pa.table({"y": [1, 2]}), configuration={"delta.enableDeletionVectors": "true"})
    assert rows_of(tmp_path) == [{"y": 1}, {"y": 2}]
    added = first_action(tmp_path, "add")
    vector = {"storageType": "u", "pathOrInlineDv": "a" * 20, "offset": 1, "sizeInBytes": 34, "cardinality": 1}
    commit(tmp_path, remove={"path": added["path"], "dataChange": True}, add=added | {"deletionVector": vector})
    with pytest.raises(DataError, match="deletion vectors.*REORG TABLE"):
        rows_of(tmp_path)


def test_the_librarys_own_scan_is_accepted_as_data(tmp_path):
    assert rows_of(write_delta(tmp_path, ONE).scan()) == [{"y": 1.0}]


@pytest.mark.parametrize("feature", ["catalogManaged", "variantType", "notYetInvented"])
def test_other_reader_features_are_refused(feature, tmp_path):
    write_delta(tmp_path, ONE)
    commit(tmp_path, protocol=with_feature(feature))
    with pytest.raises(DataError, match="Cannot read the Delta table .*export the table"):
        rows_of(tmp_path)


def test_a_later_protocol_is_refused(tmp_path):
    write_delta(tmp_path, ONE)
    commit(tmp_path, protocol={"minReaderVersion": 4, "minWriterVersion": 8})
    with pytest.raises(DataError, match="Cannot read the Delta table .*export the table"):
        rows_of(tmp_path)


def test_a_shallow_clone_reads_files_elsewhere_but_only_in_the_same_kind_of_store(tmp_path):
    write_delta(tmp_path / "the original", pa.table({"y": [2.0]}))
    write_delta(tmp_path / "clone", ONE)
    added = first_action(tmp_path / "the original", "add")
    commit(tmp_path / "clone", add=added | {"path": (tmp_path / "the original" / added["path"]).as_uri()})
    assert rows_of(tmp_path / "clone") == [{"y": 1.0}, {"y": 2.0}]
    commit(tmp_path / "clone", add=added | {"path": "s3://bucket/file.parquet"})
    with pytest.raises(DataError, match="another kind of store"):
        rows_of(tmp_path / "clone")


def test_a_large_file_is_shared_by_row_group(tmp_path):
    values = np.random.default_rng(0).random(2_500_000)
    write_delta(tmp_path, pa.table({"y": values}), target_file_size=1 << 30)
    pieces = open_source(tmp_path, FileSettings()).pieces
    assert len(pieces) > len({piece.url for piece in pieces})
    read = [block["y"].to_numpy() for piece in pieces for block in piece.read(["y"], {})]
    np.testing.assert_array_equal(np.sort(np.concatenate(read)), np.sort(values))


def test_a_library_that_does_not_tell_of_deletion_vectors_is_not_trusted(tmp_path, monkeypatch):
    table = write_delta(tmp_path, ONE, configuration={"delta.enableDeletionVectors": "true"})
    actions = pa.table(table.get_add_actions())
    monkeypatch.setattr(type(table), "get_add_actions", lambda _: actions.select(["path", "size_bytes"]))
    with pytest.raises(DataError, match="does not say which of its files hold deleted rows"):
        rows_of(tmp_path)


def test_a_partition_by_time_is_noted_as_read_in_utc(tmp_path):
    write_delta(tmp_path, ONE.append_column("at", pa.array([0], pa.timestamp("us", "UTC"))), partition_by=["at"])
    assert "'at' as UTC" in open_source(tmp_path, FileSettings()).notes[0]
