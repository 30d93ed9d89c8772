"""Take a stream of rows once, and keep it where it can be read again: in memory while small, and else on disk."""

import mmap
import tempfile
from collections.abc import Iterable

import pyarrow as pa

from ...errors import DataError

_IN_MEMORY_BYTES = 64 << 20


def spooled(blocks: Iterable[pa.Table]) -> pa.Table:
    """Return the blocks as one table. The later ones lie in a temporary file, which lasts as long as they do."""
    kept, size = list[pa.Table](), 0
    with tempfile.TemporaryFile(prefix="arimaplus-") as file:
        for block in blocks:
            if (size := size + block.nbytes) <= _IN_MEMORY_BYTES:
                kept.append(block)
                continue
            with pa.ipc.new_stream(file, block.schema) as writer:
                writer.write_table(block)
        if end := file.tell():
            file.flush()
            content = pa.BufferReader(pa.py_buffer(mmap.mmap(file.fileno(), end, access=mmap.ACCESS_READ)))
            while content.tell() < end:
                kept.append(pa.ipc.open_stream(content).read_all())
    return pa.table(
        [_joined(parts) for parts in zip(*(each.columns for each in kept), strict=True)], kept[0].column_names
    )


def _joined(parts: Iterable[pa.ChunkedArray]) -> pa.ChunkedArray:
    """Join a column's parts. In SQLite their types may differ; what no type of number holds becomes text."""
    tables = [pa.table([part], ["column"]) for part in parts]
    try:
        return pa.concat_tables(tables, promote_options="permissive")[0]
    except pa.ArrowException:
        return pa.concat_tables(table.cast(pa.schema({"column": pa.string()})) for table in tables)[0]


def batches_of(reader: pa.RecordBatchReader) -> Iterable[pa.Table]:
    """Yield a stream's blocks, after an empty one that has its columns."""
    yield reader.schema.empty_table()
    yield from map(pa.table, reader)


def read_stream(stream: object) -> pa.Table:
    """Return the rows of any object that offers an Arrow stream."""
    try:
        return spooled(batches_of(pa.RecordBatchReader.from_stream(stream)))
    except (pa.ArrowException, OSError) as error:
        reason = str(error).strip().partition("\n")[0][:300].rstrip(".")
        raise DataError(f"Cannot read the Arrow stream to its end: {reason}. Run its query again.") from None
