"""Turn what the user passed as data into pieces that can be read anywhere."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from arimaplus_registry.uri import normalise_location

from ...errors import DataError
from ..queries.databases import read_database
from ..queries.prometheus import TIME, VALUE, read_prometheus
from ..queries.queried import Queried, with_query
from .binary import ParquetPiece
from .finder import Finder
from .frames import FramePiece, as_frame
from .pieces import BLOCK_ROWS, FilePiece, FileSettings, Piece, select

SAMPLE_ROWS = 20_000
_SPLIT_BYTES = 4 << 20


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
    snapshots: list[dict[str, Any]] = field(default_factory=list)  # of the Delta and Iceberg tables in the input
    roles: dict[str, Any] = field(default_factory=dict)  # the options that name its columns, if it knows them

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
    if isinstance(data := with_query(data, None), Queried):
        return _queried_source(data)
    if is_ray_dataset(data):
        dataset = _materialize_strictly(data)  # it is read more than once, and its size decides the number of buckets
        rows = dataset.count()
        sample = dataset.take_batch(SAMPLE_ROWS, batch_format="pyarrow") if rows else pa.table({})
        return Source("the Ray Dataset", sample, rows, dataset=dataset)
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if isinstance(paths, list | tuple) and paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return _file_source([normalise_location(path) for path in paths], settings)
    return _frame_source(as_frame(data), "the table")


def _queried_source(asked: Queried) -> Source:
    description = f"the result of the query to {asked.place}"
    if not asked.is_prometheus:
        return _frame_source(read_database(asked), description)
    table, ids, notes = read_prometheus(asked)
    source = _frame_source(table, description)
    return replace(source, notes=notes, roles={"timestamp_col": TIME, "data_col": VALUE, "id_cols": ids})


def _frame_source(frame: Any, description: str) -> Source:
    if len(frame) <= SAMPLE_ROWS:  # so it is converted only once
        sample = next(FramePiece(frame).read(None, Counter()))
        return Source(description, sample, len(frame), [FramePiece(sample)] if len(frame) else [])
    rows_of = frame if isinstance(frame, pa.Table) else frame.iloc
    pieces = [FramePiece(rows_of[start : start + BLOCK_ROWS]) for start in range(0, len(frame), BLOCK_ROWS)]
    sample = next(FramePiece(rows_of[:SAMPLE_ROWS]).read(None, Counter()))
    return Source(description, sample, len(frame), pieces)


def _materialize_strictly(dataset: Any) -> Any:
    """Materialise a Ray Dataset, failing on any errored block even if the user's context would skip it."""
    context = dataset.context
    allowed, context.max_errored_blocks = context.max_errored_blocks, 0
    try:
        return dataset.materialize()
    except Exception as error:
        cause = str(error).strip().rpartition("\n")[2] or type(error).__name__
        raise DataError(f"The Ray Dataset could not be computed whole: {cause}. Mend it, and run again.") from error
    finally:
        context.max_errored_blocks = allowed


def _file_source(locations: list[str], settings: FileSettings) -> Source:
    finder = Finder(settings)
    pieces: list[FilePiece] = []
    for piece in finder.find(locations):
        pieces += piece.split() if isinstance(piece, ParquetPiece) and piece.size > _SPLIT_BYTES else [piece]
    description = locations[0] if len(locations) == 1 else f"{locations[0]} and {len(locations) - 1} more"
    tables = list(finder.snapshots.values())
    sample = tables[0].without_rows() if tables else pa.table({})
    source = Source(description, sample, 0, pieces, notes=finder.notes, snapshots=[table.record for table in tables])
    for piece in pieces:
        source.sample = next(piece.read(None, Counter()), source.sample)[:SAMPLE_ROWS]
        if len(source.sample):
            facts = piece.survey()
            source.rows = facts.rows * sum(other.size for other in pieces) / max(piece.size, 1)
            source.delimiter, source.notes = facts.delimiter, [*finder.notes, *facts.notes]
            break
    return source
