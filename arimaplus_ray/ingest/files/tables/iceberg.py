"""The current snapshot of an Iceberg table, as `pyiceberg` reads it from the metadata."""

import io
import re
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
from pyiceberg.exceptions import ResolveError, ValidationError
from pyiceberg.io import FileIO, InputFile
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
from pyiceberg.schema import index_by_id
from pyiceberg.serializers import FromInputFile
from pyiceberg.table.metadata import TableMetadata
from pyiceberg.table.name_mapping import MappedField
from pyiceberg.transforms import IdentityTransform

from arimaplus_registry.store import open_filesystem

from ....errors import DataError
from ..pieces import FileSettings
from .columns import Column, columns_of, field_id
from .piece import TablePiece
from .snapshot import TableSnapshot, resolve_file, unreadable

_NUMBERED = re.compile(r"v?(\d+)([-.].*)?\.metadata\.json")
_CATALOG_ADVICE = "give the metadata file that its catalog names, as in catalog.load_table(name).metadata_location"


class _MetadataFile(InputFile):
    """A metadata file, read with our own client. pyiceberg's would obey connection settings stored in the table."""

    def __init__(self, url: str, filesystem: Any) -> None:
        super().__init__(url)
        self._filesystem = filesystem

    def __len__(self) -> int:
        return self._filesystem.size(self.location)

    def exists(self) -> bool:
        return self._filesystem.exists(self.location)

    def open(self, seekable: bool = True) -> Any:
        try:
            return io.BytesIO(self._filesystem.cat_file(self.location))
        except FileNotFoundError:
            raise DataError(
                f"The Iceberg table's file {self.location} is missing. Its paths are absolute, so a table that was "
                "moved must have them rewritten. If the snapshot has expired, give a newer one."
            ) from None


class _ReadOnlyIO(FileIO):
    def __init__(self, location: str) -> None:
        super().__init__()
        self._location, self.filesystem = location, open_filesystem(location)[0]

    def new_input(self, location: str) -> InputFile:
        return _MetadataFile(resolve_file(location, self._location), self.filesystem)

    def new_output(self, location: str) -> Any:
        raise PermissionError(f"Input is never written: {location}")

    def delete(self, location: Any) -> None:
        raise PermissionError(f"Input is never deleted: {location}")


def read_snapshot(location: str) -> TableSnapshot:
    """List the live files of the table whose folder, or one of whose metadata files, is at `location`."""
    name, store = f"the Iceberg table {location}", _ReadOnlyIO(location)
    try:
        is_named = location.endswith(".metadata.json")
        url, metadata = (location, _metadata(store, location)) if is_named else _newest(store, f"{location}/metadata")
        files, columns = _live_files(metadata, store, name), _columns(metadata, name)
    except (ResolveError, ValidationError, NotImplementedError, UnicodeError) as error:
        raise unreadable(name, str(error)) from error
    pieces = [
        TablePiece(
            resolve_file(file.file_path, location),
            file.file_size_in_bytes,
            FileSettings(),
            table=name,
            columns=columns,
            constants=_constants(metadata, file, columns),
        )
        for file in files
    ]
    leaf = url.rpartition("/")[2]
    record = {"table_id": str(metadata.table_uuid), "snapshot_id": metadata.current_snapshot_id, "metadata": leaf}
    note = f"Read the Iceberg table's newest metadata, {leaf}. To be sure that it was committed, {_CATALOG_ADVICE}."
    is_sure = is_named or leaf.startswith("v")  # a table without a catalog commits by naming the file
    return TableSnapshot({"format": "iceberg", **record}, columns, pieces, () if is_sure else (note,))


def _metadata(store: _ReadOnlyIO, url: str) -> TableMetadata:
    return FromInputFile.table_metadata(store.new_input(url))


def _newest(store: _ReadOnlyIO, folder: str) -> tuple[str, TableMetadata]:
    """Return the URL and content of the highest-numbered metadata file. Raise if another could be the current one."""
    leaves = [name.rpartition("/")[2] for name in store.filesystem.ls(folder, detail=False)]
    numbers = {leaf: _NUMBERED.fullmatch(leaf) for leaf in leaves if leaf.endswith(".metadata.json")}
    ranked = sorted((int(match[1]), leaf) for leaf, match in numbers.items() if match)
    ambiguous = DataError(f"Only its catalog can tell which file in {folder} is current. Please {_CATALOG_ADVICE}.")
    if not ranked or (len(ranked) > 1 and ranked[-2][0] == ranked[-1][0]):
        raise ambiguous
    url = f"{folder}/{ranked[-1][1]}"
    metadata = _metadata(store, url)
    # A table that was dropped and made again starts from 0, beside the files of the old one.
    ancestors = {entry.metadata_file.rpartition("/")[2] for entry in metadata.metadata_log}
    oldest = min((number for number, leaf in ranked if leaf in ancestors), default=ranked[-1][0])
    for number, leaf in ranked[:-1]:
        if leaf not in ancestors and (number >= oldest or number == ranked[0][0]):
            other = _metadata(store, f"{folder}/{leaf}")
            if other.table_uuid != metadata.table_uuid and other.last_updated_ms >= metadata.last_updated_ms:
                raise ambiguous
    return url, metadata


def _live_files(metadata: TableMetadata, store: _ReadOnlyIO, name: str) -> list[DataFile]:
    snapshot = metadata.current_snapshot()
    manifests = snapshot.manifests(store) if snapshot else []
    files = [entry.data_file for each in manifests for entry in each.fetch_manifest_entry(store, discard_deleted=True)]
    for file in files:
        if file.content != DataFileContent.DATA:
            raise DataError(
                f"Cannot read {name}: it has delete files, so its data files hold deleted rows. Compact it with "
                "rewrite_data_files and rewrite_position_delete_files, or export it to Parquet files."
            )
        if file.file_format != FileFormat.PARQUET or file.key_metadata:
            kind = "encrypted" if file.key_metadata else file.file_format.name
            raise DataError(f"Cannot read {name}: it has {kind} files. Rewrite them as plain Parquet.")
    return files


def _columns(metadata: TableMetadata, name: str) -> tuple[Column, ...]:
    schema, names = metadata.schema(), _mapped_names(metadata.name_mapping() or ())
    for field in index_by_id(schema).values():
        if field.initial_default is not None and field not in schema.fields:
            raise DataError(f"Cannot read {name}: its nested field {field.name!r} has a default. Export the table.")
    return columns_of(schema_to_pyarrow(schema), lambda field: (field_id(field), names.get(field_id(field), ())))


def _mapped_names(fields: Iterable[MappedField]) -> dict[int | None, tuple[str, ...]]:
    """Return the names of each field in files that were added from outside, and so have no ids."""
    names: dict[int | None, tuple[str, ...]] = {}
    for field in fields:
        names |= {field.field_id: tuple(field.names), **_mapped_names(field.fields)}
    return names


def _constants(metadata: TableMetadata, file: DataFile, columns: tuple[Column, ...]) -> dict[str, pa.Scalar]:
    """Return the value to fill in for each column, should the file lack it: its partition value, or its default."""
    values = {
        field.field_id: field.initial_default for field in metadata.schema().fields if field.initial_default is not None
    }
    for at, field in enumerate(metadata.specs()[file.spec_id].fields):
        if isinstance(field.transform, IdentityTransform):
            values[field.source_id] = file.partition[at]
    return {
        column.name: pa.scalar(values[column.field_id], column.type) for column in columns if column.field_id in values
    }
