"""Recognise table formats such as Delta and Iceberg, where a log says which of a folder's files are current."""

import dataclasses
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ....errors import DataError
from ..pieces import explained
from .delta import open_delta
from .snapshot import TableSnapshot, missing_extra


def _open_iceberg(location: str) -> TableSnapshot:
    try:
        from .iceberg import read_snapshot
    except ImportError:
        raise missing_extra(f"the Iceberg table {location}", "pyiceberg", "iceberg") from None
    return read_snapshot(location)


@dataclass(frozen=True)
class TableFormat:
    """A table has files that match `marker` in its subfolder `folder`. Without a `reader` it is refused."""

    name: str
    folder: str
    marker: str
    reader: Callable[[str], TableSnapshot] | None = None

    def open(self, location: str) -> TableSnapshot:
        """Return the table's current snapshot, with its files in a fixed order."""
        if self.reader is None:
            raise DataError(
                f"{location} is a {self.name} table, whose folder may also hold replaced and deleted rows. "
                "Only Delta and Iceberg tables are read. Export it to Parquet files, or pass a frame or a Ray Dataset."
            )
        with explained(location):
            snapshot = self.reader(location)
        return dataclasses.replace(snapshot, pieces=sorted(snapshot.pieces, key=lambda piece: piece.url))


_UUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
# The names that Iceberg's writers use. Other files, such as a user's `sales.metadata.json`, must not match.
_ICEBERG_METADATA = rf"(v\d+|0\d{{4}}|(v?\d+-)?{_UUID})(\.\w+)?\.metadata\.json(\.gz)?"
ICEBERG = TableFormat("Iceberg", "metadata", rf"({_ICEBERG_METADATA}|snap-\d+-[^/]+\.avro)", _open_iceberg)
_FORMATS = (  # a folder that is kept in two formats is read as the first
    TableFormat("Delta", "_delta_log", r"\d{20}\.[^/]+", open_delta),
    ICEBERG,
    TableFormat("Hudi", ".hoodie", r"hoodie\.properties"),
    TableFormat("Paimon", "snapshot", r"snapshot-\d+"),
)
# Formats whose log is in a database, and that show only in the names of their data files.
_BY_DATA_FILE = {
    TableFormat("DuckLake", "", ""): r"ducklake-[0-9a-f\-]{36}(-delete)?\.parquet",
    # A number without padding may be a date, as in `base_20240101`, so then the file must have Hive's name too.
    TableFormat("transactional Hive", "", ""): (
        r"(base|(delete_)?delta)_(0\d{6}(_\w+)?/[^/]+|\d{7,}(_\w+)?/(bucket_\d+|\d{6}_\d+|_orc_acid_version)[^/]*)"
    ),
}
_ICEBERG_DATA_FILE = re.compile(rf"/\d{{5}}-\d+-{_UUID}(-\d+)*(-deletes)?\.parquet$")
_ICEBERG_DATA_FOLDER = re.compile(r"/data/(([^/]+=[^/]*|[01]{4,8})/)*[^/]+$")  # with partitions and hash prefixes
_PATTERNS = {
    **{kind: re.compile(rf"/{re.escape(kind.folder)}/{kind.marker}$") for kind in _FORMATS},
    **{kind: re.compile(rf"/{pattern}$") for kind, pattern in _BY_DATA_FILE.items()},
}


def tables_among(paths: Iterable[str]) -> dict[str, TableFormat]:
    """Return the root and format of each table that these file paths reveal."""
    names = list(paths)
    tables: dict[str, TableFormat] = {}
    for kind, pattern in reversed(_PATTERNS.items()):
        tables |= {name[: match.start()]: kind for name in names if (match := pattern.search(name))}
    return tables


def is_iceberg_metadata(filesystem: Any, path: str) -> bool:
    """Tell whether a file is an Iceberg metadata file, by its name or else by the folder that it lies in."""
    folder, _, leaf = path.rpartition("/")
    root, _, inner = folder.rpartition("/")
    if re.fullmatch(_ICEBERG_METADATA, leaf):  # in any folder, since `write.metadata.path` may name another
        return True
    return inner == ICEBERG.folder and leaf.endswith(".metadata.json") and table_at(filesystem, root) is ICEBERG


def check_loose_files(location: str, urls: Iterable[str]) -> list[str]:
    """Return notes on Iceberg data files found without metadata. Raise if they are in a table's `data` folder."""
    written = [url for url in urls if _ICEBERG_DATA_FILE.search(url)]
    if not written:
        return []
    found = "files that Iceberg wrote, but no metadata that says which of them are current"
    remedy = "Give the table's metadata file, as in catalog.load_table(name).metadata_location"
    if any(_ICEBERG_DATA_FOLDER.search(url) for url in written):
        raise DataError(
            f"{location} holds {found}. {remedy}. If none holds deleted rows, list them or rename their folder 'data'."
        )
    return [f"The input holds {found}, so all were read. {remedy}, unless they are a copy of the current ones."]


def table_at(filesystem: Any, folder: str) -> TableFormat | None:
    """Return the format of the table at `folder`, or None. Only metadata folders are listed."""
    for kind in _FORMATS:
        try:
            entries = filesystem.ls(f"{folder}/{kind.folder}", detail=True)
        except OSError as error:
            is_denied = isinstance(error, PermissionError) or str(error).startswith("Forbidden")  # as gcsfs says it
            if is_denied or isinstance(error, FileNotFoundError | NotADirectoryError):
                continue  # the user's access may begin below this folder
            raise
        if any(_PATTERNS[kind].search(entry["name"]) for entry in entries if entry["type"] != "directory"):
            return kind
    return None
