"""What a method answers for each block, and how answers become one table or frame in order of id."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays.ragged import offsets_of, ranges, take_runs, whole
from .output import to_frame
from .stored.block import Result, no_text

Column = TypeVar("Column")
Mapper = Callable[..., Iterable[Any]]  # `map`, or one that uses more cores
_PARTS = 32  # in which text is repeated, so that the positions of all its rows are never held at once


class Answer(NamedTuple):
    """One block's rows, with the ids of its series."""

    ids: pa.StructArray
    result: Result

    def table(self) -> pa.Table:
        """Return the rows."""
        return self.result.table(self.ids)

    def in_arrow(self) -> "Answer":
        """Return a copy in Arrow's memory, which unlike numpy's goes back to the system as each column is freed."""
        columns = map(whole, pa.table(self.result.columns).columns)
        copies = (column if column.null_count == len(column) else pa.concat_arrays([column]) for column in columns)
        return Answer(self.ids, replace(self.result, columns=dict(zip(self.result.columns, copies, strict=True))))


class Gathered:
    """Answers, to be joined once. That goes a column at a time, each freed in turn, so the rows are not held twice."""

    def __init__(self) -> None:
        self.cells = 0
        self._ids: list[pa.StructArray] = []
        self._counts: list[np.ndarray] = []
        self._chunks: dict[str, list[pa.Array]] = {}

    def add(self, answer: Answer) -> None:
        """Keep an answer's rows."""
        ids, result = answer
        self.cells += len(result.series) * (len(result.columns) + ids.type.num_fields)
        self._ids.append(ids)
        self._counts.append(np.diff(np.searchsorted(result.series, np.arange(len(ids) + 1))))
        for name, column in zip(result.columns, pa.table(result.columns).columns, strict=True):
            self._chunks.setdefault(name, []).append(whole(column))

    def table(self, mapper: Mapper = map) -> pa.Table:
        """Return the rows. Series are sorted, not rows: within one, rows are in order already."""
        return pa.table(self._columns(self._array, _repeated, mapper))

    def frame(self, mapper: Mapper = map) -> pd.DataFrame:
        """Return `table` as a frame."""
        if len(self._ids) == 1:
            return to_frame(self.table())
        return pd.DataFrame(self._columns(self._series, _repeated_series, mapper), copy=False)

    def _columns(
        self,
        joined: Callable[[str, np.ndarray], Column],
        repeated: Callable[[pa.Array, np.ndarray], Column],
        mapper: Mapper,
    ) -> dict[str, Column]:
        ids, names = pa.concat_arrays(self._ids), list(self._chunks)
        order = _order(ids)
        counts = np.concatenate(self._counts)[order]
        jobs = [functools.partial(joined, name, order) for name in names]
        jobs += [functools.partial(repeated, field.take(order), counts) for field in ids.flatten()]
        columns = list((mapper if len(self._ids) > 1 else map)(operator.call, jobs))
        return Result(order[:0], dict(zip(names, columns, strict=False))).named(ids.type.names, columns[len(names) :])

    def _array(self, name: str, order: np.ndarray) -> pa.Array:
        """Take a column out, and return it with the series in this order."""
        column, counts = pa.concat_arrays(self._chunks.pop(name)), np.concatenate(self._counts)
        if column.null_count == len(column) or len(order) < 2:
            return column
        return take_runs(column, offsets_of(counts)[order], counts[order])

    def _series(self, name: str, order: np.ndarray) -> pd.Series:
        """Like `_array`. Floats and times go straight to their places, as fresh memory costs more than all else."""
        chunks, counts = self._chunks[name], np.concatenate(self._counts)
        if chunks[0].type == pa.string() and all(chunk.null_count == len(chunk) for chunk in chunks):
            return _as_series(no_text(counts.sum(), pa.large_string()))
        if chunks[0].type not in (pa.float64(), pa.timestamp("us")):
            return _as_series(self._array(name, order))
        starts = np.empty_like(counts)
        starts[order] = offsets_of(counts[order])[:-1]
        values = np.frombuffer(pa.allocate_buffer(8 * counts.sum()), chunks[0].type.to_pandas_dtype())
        last = len(counts)
        for own in reversed(self._counts):
            values[ranges(starts[last - len(own) : last], own)] = chunks.pop().to_numpy(zero_copy_only=False)
            last -= len(own)
        pa.default_memory_pool().release_unused()
        return pd.Series(values, copy=False)


def _as_series(column: pa.Array) -> pd.Series:
    return to_frame(pa.table({"": column}))[""]


def _repeated_series(values: pa.Array, counts: np.ndarray) -> pd.Series:
    distinct, cuts = _as_series(values).array, np.linspace(0, len(counts), _PARTS + 1).astype(int)
    if not pa.types.is_string(values.type):
        return pd.Series(distinct.repeat(counts), copy=False)
    parts = (distinct[first:last].repeat(counts[first:last]) for first, last in itertools.pairwise(cuts))
    return pd.concat((pd.Series(part, copy=False) for part in parts), ignore_index=True)


def _order(ids: pa.StructArray) -> np.ndarray:
    if len(ids) < 2:
        return np.arange(len(ids))
    keys = pa.table(ids.flatten(), names=[str(at) for at in range(ids.type.num_fields)])
    return pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]).to_numpy()


def _repeated(values: pa.Array, counts: np.ndarray) -> pa.Array:
    return values.take(np.repeat(np.arange(len(values), dtype=np.int32), counts))


def in_groups(answers: Iterable[Answer], cells: float) -> Iterator[Gathered]:
    """Gather answers until they exceed `cells`, again and again."""
    group = None
    for answer in answers:
        group = group or Gathered()
        group.add(answer)
        if group.cells > cells:
            yield group
            group = None
    if group:
        yield group
