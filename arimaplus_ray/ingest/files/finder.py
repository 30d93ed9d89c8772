"""Find the files and tables that paths, folders and globs stand for."""

import dataclasses
import os
import urllib.parse
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from arimaplus_registry.store import open_filesystem

from ...errors import DataError
from ..queries.queried import database_kind
from .binary import ArrowPiece, ParquetPiece
from .pieces import FilePiece, FileSettings, explained
from .tables.formats import ICEBERG, TableFormat, check_loose_files, is_iceberg_metadata, table_at, tables_among
from .tables.snapshot import TableSnapshot
from .text import TextPiece
from .workbook import WorkbookPiece

_PARALLEL_PROBES = 16
_TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".tab", ".jsonl", ".ndjson", ".json")
_KINDS: dict[str, type[FilePiece]] = {
    **dict.fromkeys((".parquet", ".pq"), ParquetPiece),
    **dict.fromkeys((".arrow", ".feather"), ArrowPiece),
    **dict.fromkeys((".xlsx", ".xlsm"), WorkbookPiece),
    **{ending + packed: TextPiece for ending in _TEXT_ENDINGS for packed in ("", ".gz")},
}
_SIGNATURES: dict[bytes, type[FilePiece]] = {b"PAR1": ParquetPiece, b"ARROW1": ArrowPiece, b"PK\x03\x04": WorkbookPiece}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Finder:
    """Finds the files of one input. It keeps one snapshot of each table that it meets, and notes for the user."""

    def __init__(self, settings: FileSettings) -> None:
        self.notes: list[str] = []
        self.snapshots: dict[str, TableSnapshot] = {}
        self._settings = settings
        self._filesystems: dict[str, Any] = {}
        self._listed: set[str] = set()  # folders whose every file was seen

    def find(self, locations: Sequence[str]) -> list[FilePiece]:
        """Return a piece for each file. A Parquet file inside a table must be in that table's current snapshot."""
        found = [(location, piece) for location in locations for piece in self._pieces_at(location)]
        owners = self._enclosing_tables([piece.url for _, piece in found if type(piece) is ParquetPiece])
        live: dict[str, dict[str, FilePiece]] = {}
        loose: dict[str, list[str]] = {}
        pieces = []
        for location, piece in found:
            if type(piece) is ParquetPiece and piece.url in owners:
                root, kind = owners[piece.url]
                if piece.url != location:
                    raise _partial_table_error(location, root, kind)
                if root not in live:
                    live[root] = {_real_path(file.url): file for file in self._snapshot(root, kind).pieces}
                if (file := live[root].get(_real_path(location))) is None:
                    raise DataError(
                        f"{location} lies in the {kind.name} table {root}, but is not among its current files. "
                        "Give the table's folder, or copy the file out of it."
                    )
                piece = file
            elif type(piece) is ParquetPiece and piece.url != location:
                loose.setdefault(location, []).append(piece.url)
            pieces.append(piece)
        self.notes += {note for location, urls in loose.items() for note in check_loose_files(location, urls)}
        return pieces

    def _pieces_at(self, location: str) -> Sequence[FilePiece]:
        scheme = _split_scheme(location)[0]
        with explained(location):
            filesystem, path = open_filesystem(location)
            self._filesystems[scheme] = filesystem
            if not filesystem.isfile(path):
                base, folders, found = _list_files(filesystem, path)
            elif is_iceberg_metadata(filesystem, path):
                return self._snapshot(location, ICEBERG).pieces
            else:
                return [_piece_by_signature(location, filesystem.size(path), self._settings, {})]
        self._listed.update(scheme + folder for folder in folders)
        sizes = {scheme + name: info["size"] for name, info in sorted(found.items())}
        return self._pieces_in_listing(sizes, location, scheme + base, is_glob=base != path)

    def _pieces_in_listing(self, sizes: dict[str, int], location: str, base: str, is_glob: bool) -> list[FilePiece]:
        tables = {root: kind for root, kind in tables_among(sizes).items() if not _is_hidden(_parts_below(base, root))}
        pieces: list[FilePiece] = []
        for root, kind in sorted(tables.items()):
            if not tables.keys().isdisjoint(_ancestors(root)):
                continue
            if self._listed.isdisjoint([root, *_ancestors(root)]):
                raise _partial_table_error(location, root, kind)
            partition = _partition(_parts_below(base, root))
            pieces += [dataclasses.replace(piece, partition=partition) for piece in self._snapshot(root, kind).pieces]
        skipped = []
        for url, size in sizes.items():
            *folders, leaf = parts = _parts_below(base, url) or [""]
            if not size or _is_hidden(parts) or (tables and not tables.keys().isdisjoint(_ancestors(url))):
                continue
            if known := next((kind for ending, kind in _KINDS.items() if leaf.lower().endswith(ending)), None):
                pieces.append(known(url, size, self._settings, _partition(folders)))
            elif "." not in leaf or leaf.endswith(".gz") or is_glob:
                pieces.append(_piece_by_signature(url, size, self._settings, _partition(folders)))
            else:
                skipped.append(leaf)
        if not pieces and not tables:
            raise DataError(f"There is no data file at {location}. Check the path.")
        if skipped:
            self.notes.append(f"Skipped {len(skipped)} files of unknown type in {location}, such as {skipped[0]!r}.")
        return pieces

    def _snapshot(self, location: str, kind: TableFormat) -> TableSnapshot:
        if location not in self.snapshots:
            self.snapshots[location] = kind.open(location)
            self.notes += self.snapshots[location].notes
        return self.snapshots[location]

    def _enclosing_tables(self, urls: Sequence[str]) -> dict[str, tuple[str, TableFormat]]:
        """Map each file inside a table to the table's root and format, probing folders that were not listed."""
        real = {url: _real_path(url) for url in urls if not url.startswith(("http://", "https://"))}
        above = {url: list(_ancestors(path)) for url, path in real.items()}
        folders = {folder for chain in above.values() for folder in chain}
        unseen = [folder for folder in folders if self._listed.isdisjoint([folder, *_ancestors(folder)])]
        with ThreadPoolExecutor(_PARALLEL_PROBES) as pool:
            probed = dict(zip(unseen, pool.map(self._table_at, unseen), strict=True))
        tables = tables_among(real.values()) | {folder: kind for folder, kind in probed.items() if kind}
        nearest = {url: next((root for root in chain if root in tables), None) for url, chain in above.items()}
        return {url: (root, tables[root]) for url, root in nearest.items() if root}

    def _table_at(self, folder: str) -> TableFormat | None:
        scheme, path = _split_scheme(folder)
        with explained(folder):
            return table_at(self._filesystems[scheme], path)


def _list_files(filesystem: Any, path: str) -> tuple[str, list[str], dict[str, Any]]:
    """Return the folder that names are relative to, the folders that were listed whole, and the files."""
    found = filesystem.find(path, detail=True)
    if found or not any(mark in path for mark in "*?["):
        return path, [path], found
    folders = []
    for name, info in filesystem.glob(path, detail=True).items():
        if info["type"] == "directory":
            folders.append(name)
            found |= filesystem.find(name, detail=True)
        else:
            found[name] = info
    return path[: min(path.index(mark) for mark in "*?[" if mark in path)].rpartition("/")[0], folders, found


def _split_scheme(url: str) -> tuple[str, str]:
    scheme, mark, path = url.partition("://")
    return (scheme + mark, path) if mark else ("", url)


def _real_path(url: str) -> str:
    return url if "://" in url else os.path.realpath(url).replace(os.sep, "/")


def _ancestors(url: str) -> Iterator[str]:
    scheme, path = _split_scheme(url)
    while path := path.rpartition("/")[0]:
        yield scheme + path


def _parts_below(base: str, url: str) -> list[str]:
    return [part for part in url[len(base) :].split("/") if part]


def _is_hidden(parts: Sequence[str]) -> bool:
    return any(part.startswith((".", "_", "~$")) and "=" not in part for part in parts)


def _partition(folders: Sequence[str]) -> dict[str, str | None]:
    return {
        urllib.parse.unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else urllib.parse.unquote(value)
        for key, equals, value in (folder.partition("=") for folder in folders)
        if equals
    }


def _partial_table_error(location: str, root: str, kind: TableFormat) -> DataError:
    remedy = f"Give {root} itself; SQL can select a part of it" if kind.reader else "Export the table to Parquet files"
    return DataError(
        f"{location} reaches inside the {kind.name} table {root}, whose folders may hold deleted rows "
        f"and lack current ones. {remedy}."
    )


def _piece_by_signature(url: str, size: int, settings: FileSettings, partition: dict[str, str | None]) -> FilePiece:
    """Return a piece of the format that the file's first bytes show, which is more reliable than its name."""
    with TextPiece(url, size, settings).opened() as file:
        start = file.read(16)
    if database := database_kind(start):
        raise DataError(f"{url} is a {database} database. Give it alone, as a local file, with query= (--query).")
    if start.startswith(_OLD_EXCEL):
        raise DataError(f"{url} is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), TextPiece)
    return kind(url, size, settings, partition)
