"""Helpers for ragged data: one flat array and the offsets that cut it into series."""

import numpy as np
import pyarrow as pa


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """Return the `n + 1` boundaries of consecutive runs of these lengths."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return `arange(start, start + length)` for each pair, end to end."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) + (starts - offsets[:-1]).repeat(lengths)


def owners(lengths: np.ndarray) -> np.ndarray:
    """Return the index of the run that each element belongs to: lengths [2, 1] give [0, 0, 1]."""
    return np.arange(len(lengths)).repeat(lengths)


def take_runs(values: pa.Array, starts: np.ndarray, lengths: np.ndarray) -> pa.Array:
    """Return `values.take(ranges(starts, lengths))`, but faster: a list view copies each run as a block."""
    return pa.LargeListViewArray.from_arrays(starts, lengths, values).flatten()


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return a column as one array, without a copy where it has one chunk."""
    if isinstance(column, pa.ChunkedArray):
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return column


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return a column with its dictionary decoded and any kind of text as `string`."""
    array = whole(column)
    if pa.types.is_dictionary(array.type):
        array = plain(array.dictionary).take(array.indices)
    textual = pa.types.is_large_string(array.type) or pa.types.is_string_view(array.type)
    return array.cast(pa.string()) if textual else array


def as_lists(values: np.ndarray | pa.Array, lengths: np.ndarray, present: np.ndarray | None = None) -> pa.Array:
    """Cut `values` into a list column; a row that is not `present` is null and must have length 0."""
    mask = None if present is None or present.all() else pa.array(~present)
    return pa.ListArray.from_arrays(pa.array(offsets_of(lengths).astype(np.int32)), values, mask=mask)


def unpack(column: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Return a list column's offsets, from 0, and its values. A null list is empty."""
    array = whole(column)
    if not len(array):
        return np.zeros(1, np.int64), array.values[:0]
    offsets = array.offsets.to_numpy().astype(np.int64)
    return offsets - offsets[0], array.values[offsets[0] : offsets[-1]]
