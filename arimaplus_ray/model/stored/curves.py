"""A curve: one series' numbers over time, as bytes in the smallest of three forms. README.md has them.

`training/shard/curve_writer.py` writes curves.
"""

import numpy as np
import pyarrow as pa

from ...arrays.ragged import offsets_of, ranges, unpack

CURVE = pa.large_binary()
# A header is three floats: the number of points, and then a grid's unit and base, or else 0 and the number of runs.
HEADER = 3
CODE_BYTES = 3
ALIGNMENT = 24  # bytes, so that curves that lie end to end can be read both as floats and as codes


def unpack_numbers(column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets and values of a column of curves or of lists."""
    if column.type != CURVE:
        offsets, values = unpack(column)
        return offsets, values.to_numpy(zero_copy_only=False)
    places, content = _content(column)
    present, counts = np.flatnonzero(places[1:] > places[:-1]), np.zeros(len(column), np.int64)
    floats, starts = content.view("<f8"), places[present] // 8 + HEADER
    counts[present], units, thirds = (floats[starts - HEADER + field] for field in range(HEADER))
    sizes, offsets = counts[present], offsets_of(counts)
    on_grid, in_runs, plain = units > 0, (units == 0) & (thirds > 0), (units == 0) & (thirds == 0)
    parts = []
    if on_grid.any():
        parts.append((on_grid, _from_grid(content, *(each[on_grid] for each in (starts, sizes, units, thirds)))))
    if in_runs.any():
        parts.append((in_runs, _from_runs(floats, starts[in_runs], thirds[in_runs].astype(np.int64))))
    if plain.any():
        parts.append((plain, floats[within(len(floats), starts[plain], sizes[plain])]))
    if len(parts) == 1:
        return offsets, parts[0][1]
    numbers = np.empty(offsets[-1])
    for chosen, part in parts:
        numbers[np.repeat(chosen, sizes)] = part
    return offsets, numbers


def within(size: int, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Flag, among `size` elements, runs that ascend and do not overlap. That selects them faster than `ranges`."""
    edges = np.empty(2 * len(starts) + 2, np.int64)
    edges[0], edges[1:-1:2], edges[2:-1:2], edges[-1] = 0, starts, starts + lengths, size
    return np.repeat(np.arange(len(edges) - 1) % 2 == 1, edges[1:] - edges[:-1])


def _content(column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's bytes, after the offsets that cut them into curves."""
    _, offsets, content = column.buffers()
    if not len(column) or content is None:
        return np.zeros(len(column) + 1, np.int64), np.empty(0, np.uint8)
    places = np.frombuffer(offsets, np.int64, len(column) + 1, 8 * column.offset)
    return places - places[0], np.frombuffer(content, np.uint8, places[-1] - places[0], places[0])


def _from_grid(
    content: np.ndarray, starts: np.ndarray, sizes: np.ndarray, units: np.ndarray, bases: np.ndarray
) -> np.ndarray:
    # Each code is read as four bytes, together with the one before it, which the shift then drops.
    words = np.ndarray(len(content) // CODE_BYTES - 1, "<u4", content, CODE_BYTES - 1, CODE_BYTES)
    codes = (words >> 8).view(np.int32)[within(len(words), starts * 8 // CODE_BYTES - 1, sizes)]
    numbers = np.repeat(units, sizes)
    numbers *= codes
    numbers += np.repeat(bases, sizes)
    return numbers


def _from_runs(floats: np.ndarray, starts: np.ndarray, runs: np.ndarray) -> np.ndarray:
    places = ranges(starts, runs)
    return np.repeat(floats[places], floats[places + np.repeat(runs, runs)].astype(np.int64))
