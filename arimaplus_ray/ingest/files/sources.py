"""Turn what the user passed as data into pieces that can be read anywhere."""

import os
import urllib.parse
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from arimaplus_registry.store import open_filesystem
from arimaplus_registry.uri import normalise_location

from ...errors import DataError
from .binary import ArrowPiece, ParquetPiece, WorkbookPiece
from .frames import FramePiece, as_frame
from .pieces import BLOCK_ROWS, FilePiece, FileSettings, Piece, explained, select
from .text import TextPiece

SAMPLE_ROWS = 20_000
_SPLIT_BYTES = 4 << 20
_TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".tab", ".jsonl", ".ndjson", ".json")
_KINDS: dict[str, type[FilePiece]] = {
    **dict.fromkeys((".parquet", ".pq"), ParquetPiece),
    **dict.fromkeys((".arrow", ".feather"), ArrowPiece),
    **dict.fromkeys((".xlsx", ".xlsm"), WorkbookPiece),
    **{ending + packed: TextPiece for ending in _TEXT_ENDINGS for packed in ("", ".gz")},
}
_SIGNATURES: dict[bytes, type[FilePiece]] = {b"PAR1": ParquetPiece, b"ARROW1": ArrowPiece, b"PK\x03\x04": WorkbookPiece}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass
class Source:
    """The input: either `pieces` or a Ray `dataset`, with its first rows and a rough size."""

    description: str
    sample: pa.Table
    rows: float
    pieces: Sequence[Piece] = ()
    dataset: Any = None
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)

    def read(self, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield every block in this process."""
        for piece in self.pieces:
            yield from piece.read(wanted, counts)
        if self.dataset is not None:
            for table in self.dataset.iter_batches(batch_size=None, batch_format="pyarrow"):
                if len(table):
                    yield select(table, wanted, self.description)


def is_ray_dataset(data: Any) -> bool:
    """Recognise a Ray Dataset without importing Ray."""
    return type(data).__module__.startswith("ray.data")


def open_source(data: Any, settings: FileSettings) -> Source:
    """Find and look at the input, without reading much of it."""
    if is_ray_dataset(data):
        dataset = data.materialize()  # it is read more than once, and its size decides the number of buckets
        rows = dataset.count()
        sample = dataset.take_batch(SAMPLE_ROWS, batch_format="pyarrow") if rows else pa.table({})
        return Source("the Ray Dataset", sample, rows, dataset=dataset)
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if isinstance(paths, list | tuple) and paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return _file_source([normalise_location(path) for path in paths], settings)
    frame = as_frame(data)
    rows_of = frame if isinstance(frame, pa.Table) else frame.iloc
    pieces = [FramePiece(rows_of[start : start + BLOCK_ROWS]) for start in range(0, len(frame), BLOCK_ROWS)]
    sample = next(FramePiece(rows_of[:SAMPLE_ROWS]).read(None, Counter()))
    return Source("the table", sample, len(frame), pieces)


def _file_source(locations: list[str], settings: FileSettings) -> Source:
    notes: list[str] = []
    pieces: list[FilePiece] = []
    for location in locations:
        for piece in _find_files(location, settings, notes):
            pieces += piece.split() if isinstance(piece, ParquetPiece) and piece.size > _SPLIT_BYTES else [piece]
    description = locations[0] if len(locations) == 1 else f"{locations[0]} and {len(locations) - 1} more"
    sample = pa.table({})
    for piece in pieces:
        sample = next(piece.read(None, Counter()), sample)
        if len(sample):
            facts = piece.survey()
            rows = facts.rows * sum(other.size for other in pieces) / max(piece.size, 1)
            return Source(
                description, sample[:SAMPLE_ROWS], rows, pieces, None, facts.delimiter, [*notes, *facts.notes]
            )
    return Source(description, sample, 0, pieces)


def _find_files(location: str, settings: FileSettings, notes: list[str]) -> list[FilePiece]:
    with explained(location):
        filesystem, path = open_filesystem(location)
        scheme = location[: location.index("://") + 3] if "://" in location else ""
        if filesystem.isfile(path):
            return [_sniffed(location, filesystem.size(path), settings, {})]
        found, base = filesystem.find(path, detail=True), path
        if not found and any(mark in path for mark in "*?["):
            base = path[: min(path.index(mark) for mark in "*?[" if mark in path)].rpartition("/")[0]
            for name, info in filesystem.glob(path, detail=True).items():
                found |= filesystem.find(name, detail=True) if info["type"] == "directory" else {name: info}

    pieces, skipped = [], []
    for name, info in sorted(found.items()):
        *folders, leaf = name[len(base) :].strip("/").split("/")
        if not info["size"] or any(part.startswith((".", "_", "~$")) and "=" not in part for part in (*folders, leaf)):
            continue
        partition = {
            urllib.parse.unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else urllib.parse.unquote(value)
            for key, equals, value in (folder.partition("=") for folder in folders)
            if equals
        }
        kind = next((kind for ending, kind in _KINDS.items() if leaf.lower().endswith(ending)), None)
        if kind:
            pieces.append(kind(scheme + name, info["size"], settings, partition))
        elif "." not in leaf or leaf.endswith(".gz") or base != path:
            pieces.append(_sniffed(scheme + name, info["size"], settings, partition))
        else:
            skipped.append(leaf)
    if not pieces:
        raise DataError(f"There is no data file at {location}. Check the path.")
    if skipped:
        notes.append(f"Skipped {len(skipped)} files of unknown type in {location}, such as {skipped[0]!r}.")
    return pieces


def _sniffed(url: str, size: int, settings: FileSettings, partition: dict[str, str | None]) -> FilePiece:
    """Choose the format by the first bytes, which are right more often than the name."""
    with TextPiece(url, size, settings).opened() as file:
        start = file.read(8)
    if start.startswith(_OLD_EXCEL):
        raise DataError(f"{url} is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), TextPiece)
    return kind(url, size, settings, partition)
