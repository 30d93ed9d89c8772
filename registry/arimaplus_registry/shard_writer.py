"""Write one shard: sorted Arrow IPC files of small batches, and the index that locates each batch."""

import contextlib
import itertools
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from zlib_ng import zlib_ng as zlib  # the same checksums, many times faster

from .errors import RegistryError
from .keys import KEY
from .manifest import File, Shard
from .store import Store

BATCH_BYTES = 96 * 1024
BATCH_ROWS = 256
_MAGIC_BYTES = 8
_INDEX = pa.schema(
    [("table", pa.string()), ("first_key", pa.string()), *((name, pa.int64()) for name in ("offset", "size", "crc32"))]
)
_OFFSETS = {pa.list_(pa.null()).id: np.int32, pa.large_binary().id: np.int64}


def write_shard(
    store: Store,
    run: str,
    part: str,
    bucket: int,
    chunks: Iterable[Mapping[str, pa.RecordBatch]],
    compressed: Collection[str] = (),
) -> Shard:
    """Stream `chunks` into a shard. Each maps table names to the same, non-empty run of ascending keys.

    Every call writes under a fresh name, so a retried task cannot disturb the files of another attempt.
    """
    stem = f"data/{run}/{part}-{bucket:06d}-{uuid.uuid4().hex[:8]}"
    contents: dict[str, Callable[[], pa.Buffer]] = {}
    writers: dict[str, Any] = {}
    first_keys: dict[str, list[str]] = {}
    files: dict[str, File] = {}
    index: list[dict[str, Any]] = []
    rows, last_key = 0, None
    with contextlib.ExitStack() as uploads:
        with contextlib.ExitStack() as open_files:
            for chunk in chunks:
                keys = next(iter(chunk.values()))[KEY]
                _check_ascending(keys, last_key)
                rows, last_key = rows + len(keys), keys[-1].as_py()
                for name, table in chunk.items():
                    if name not in writers:
                        sink, contents[name] = uploads.enter_context(store.streamed(f"{stem}.{name}.arrow"))
                        options = pa.ipc.IpcWriteOptions(
                            compression="lz4" if name in compressed else None, use_threads=False
                        )
                        writers[name] = open_files.enter_context(pa.ipc.new_file(sink, table.schema, options=options))
                    starts = _batch_starts(table).tolist()
                    first_keys.setdefault(name, []).extend(keys[start].as_py() for start in starts)
                    for start, end in itertools.pairwise([*starts, len(table)]):
                        writers[name].write_batch(table.slice(start, end - start))
        for name, content in contents.items():
            files[name], batches = _describe(content(), f"{stem}.{name}.arrow", first_keys[name])
            index += [{"table": name, **batch} for batch in batches]
    return Shard(
        part, bucket, rows, write_table(store, f"{stem}.index.arrow", pa.Table.from_pylist(index, _INDEX)), files
    )


def write_table(store: Store, path: str, table: pa.Table) -> File:
    """Store a small table as one Arrow IPC file."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table)
    content = sink.getvalue().to_pybytes()
    store.replace(path, content)
    return File(path, len(content), zlib.crc32(content))


def _describe(content: pa.Buffer, path: str, first_keys: list[str]) -> tuple[File, list[dict[str, Any]]]:
    """Return a written file's record and its batch index. Neither keeps the file mapped, so Windows can rename it."""
    batches: list[dict[str, Any]] = [
        {"first_key": key, "offset": offset, "size": size, "crc32": zlib.crc32(content.slice(offset, size))}
        for key, (offset, size) in zip(first_keys, _batch_ranges(content), strict=False)
    ]
    checksum = zlib.crc32(content.slice(0, batches[0]["offset"]))
    for batch in batches:  # which lie end to end, so no byte is read twice
        checksum = zlib.crc32_combine(checksum, batch["crc32"], batch["size"])
    footer = content.slice(batches[-1]["offset"] + batches[-1]["size"])
    return File(path, content.size, zlib.crc32(footer, checksum)), batches


def _check_ascending(keys: pa.Array, after: str | None) -> None:
    if (after is not None and keys[0].as_py() <= after) or pc.any(pc.less_equal(keys[1:], keys[:-1])).as_py():
        raise RegistryError("The keys of a shard must be unique and ascending. Sort the rows before writing them.")


def _batch_starts(table: pa.RecordBatch) -> np.ndarray:
    """Return the first row of each batch of about `BATCH_BYTES`. A larger row gets a batch of its own."""
    if len(table) == 1:
        return np.zeros(1, np.int64)
    before = np.arange(len(table) + 1) * (BATCH_BYTES // BATCH_ROWS)
    for number, field in enumerate(table.schema):
        if field.type.id in _OFFSETS:
            before += _bytes_before(table.column(number))
    batch, is_first = before[:-1] // BATCH_BYTES, before[1:] - before[:-1] > BATCH_BYTES
    is_first[0] = True
    is_first[1:] |= batch[1:] > batch[:-1]
    return np.flatnonzero(is_first)


def _bytes_before(column: pa.Array) -> np.ndarray | int:
    """Return about how many bytes of a column of lists or of large values lie before each row, and before its end."""
    if column.null_count == len(column):
        return 0
    offsets = np.frombuffer(column.buffers()[1], _OFFSETS[column.type.id])[column.offset :][: len(column) + 1]
    counts = np.subtract(offsets, offsets[0], dtype=np.int64)
    if not isinstance(column, pa.ListArray):
        return counts
    values = column.values
    return counts * values.get_total_buffer_size() // max(len(values), 1)


def _batch_ranges(content: pa.Buffer) -> Iterator[tuple[int, int]]:
    """Yield the offset and size of each message after the schema; the caller knows how many there are."""
    source = pa.BufferReader(content)
    source.seek(_MAGIC_BYTES)
    pa.ipc.read_message(source)
    while True:
        offset = source.tell()
        pa.ipc.read_message(source)
        yield offset, source.tell() - offset
