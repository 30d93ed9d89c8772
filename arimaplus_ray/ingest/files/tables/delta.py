"""The newest version of a Delta table, as `deltalake` reads it from the log."""

import contextlib
import functools
import json
import os
import re
import tempfile
import urllib.parse
from collections.abc import Iterable

import pyarrow as pa

from arimaplus_registry.store import open_filesystem

from ....errors import DataError
from ..pieces import FileSettings
from .columns import Identity, columns_of
from .piece import TablePiece
from .snapshot import TableSnapshot, missing_extra, resolve_file, unreadable

_KNOWN_FEATURES = {
    "columnMapping",
    "deletionVectors",  # as long as no file has one
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
}


def open_delta(root: str) -> TableSnapshot:
    """List the live files of the table in the folder `root`."""
    name = f"the Delta table {root}"
    try:
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    except ImportError:
        raise missing_extra(name, "deltalake", "delta") from None
    with tempfile.TemporaryDirectory(prefix="arimaplus-") as copy:
        _copy_log(root, copy)
        try:
            table = DeltaTable(copy)
            _check_features(features := table.protocol().reader_features or (), name)
            schema, files = pa.schema(table.schema().to_arrow()), pa.table(table.get_add_actions())
            metadata, version = table.metadata(), table.version()
        except DeltaError as error:
            raise unreadable(name, str(error).replace(copy, root)) from error
    if "deletionVectors" in features or "deletion_vector" in files.column_names:
        _check_deletions(files, name)
    mapping = metadata.configuration.get("delta.columnMapping.mode", "none").lower()
    columns = columns_of(schema, functools.partial(_field_identity, mapping))
    columns = tuple(
        column.never_stored() if column.name in metadata.partition_columns else column for column in columns
    )
    partitions = files["partition"] if metadata.partition_columns else [{}] * len(files)
    pieces = [
        TablePiece(_file_url(path, root), size, FileSettings(), table=name, columns=columns, constants=dict(values))
        for path, size, values in zip(
            files["path"].to_pylist(), files["size_bytes"].to_pylist(), partitions, strict=True
        )
    ]
    notes = tuple(
        f"Read the partition column {column.name!r} as UTC. Delta may store it on the writer's clock, without a zone."
        for column in columns
        if column.name in metadata.partition_columns and getattr(column.type, "tz", None)
    )
    return TableSnapshot({"format": "delta", "table_id": metadata.id, "version": version}, columns, pieces, notes)


def _copy_log(root: str, folder: str) -> None:
    """Copy the table's log, from its last checkpoint on, into the local `folder`.

    `deltalake` reads that copy, because its own clients find credentials, regions and endpoints by other rules.
    """
    filesystem, log = open_filesystem(f"{root}/_delta_log")
    names = [name.removeprefix(f"{log}/") for name in filesystem.find(log)]
    first = 0
    with contextlib.suppress(FileNotFoundError, ValueError, KeyError):  # this file is only a hint
        first = int(json.loads(filesystem.cat_file(f"{log}/_last_checkpoint"))["version"])
    if not any(name.startswith(f"{first:020d}.checkpoint.") for name in names):
        first = 0
    os.makedirs(os.path.join(folder, "_delta_log", "_sidecars"))
    for name in names:
        entry = re.fullmatch(r"(\d{20})\.(json|checkpoint\.[\w.\-]+)", name)
        if (entry and int(entry[1]) >= first) or re.fullmatch(r"_sidecars/[\w.\-]+\.parquet", name):
            filesystem.get_file(f"{log}/{name}", copy := os.path.join(folder, "_delta_log", name))
            if not os.path.getsize(copy):  # the library would take it for a commit of nothing
                raise unreadable(f"the Delta table {root}", f"{name} in its log is empty")


def _check_features(features: Iterable[str], name: str) -> None:
    if unknown := sorted(set(features) - _KNOWN_FEATURES):
        raise DataError(
            f"Cannot read {name}: it uses the feature {', '.join(unknown)}. Drop that, or export the table."
        )


def _check_deletions(files: pa.Table, name: str) -> None:
    if "deletion_vector" not in files.column_names:
        raise unreadable(name, "this version of deltalake does not say which of its files hold deleted rows")
    if files["deletion_vector"].null_count < len(files):
        raise DataError(
            f"Cannot read {name}: it has deletion vectors, so its files hold deleted rows. Rewrite them with "
            "REORG TABLE ... APPLY (PURGE), or pass DeltaTable(path).scan(), which is read into memory."
        )


def _field_identity(mapping: str, field: pa.Field) -> Identity:
    facts = field.metadata or {}
    if mapping == "none" or b"delta.columnMapping.physicalName" not in facts:
        return None, (field.name,)
    if mapping == "id":
        return int(facts[b"delta.columnMapping.id"]), ()
    return None, (facts[b"delta.columnMapping.physicalName"].decode(),)


def _file_url(path: str, root: str) -> str:
    """Return the URL of a data file that the log names. Its path is relative, except in a shallow clone."""
    decoded = urllib.parse.unquote(path)
    return resolve_file(decoded, root) if re.match(r"/|\w+:/", path) else f"{root}/{decoded}"
