"""What a method answers for each block, and how answers become one table or frame in order of id."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..ragged import offsets_of, take_runs, whole
from .output import to_frame
from .stored.block import Result

Column = TypeVar("Column")
Mapper = Callable[..., Iterable[Any]]  # `map`, or one that uses more cores


class Answer(NamedTuple):
    """One block's rows, with the ids of its series."""

    ids: pa.StructArray
    result: Result

    def table(self) -> pa.Table:
        """Return the rows."""
        return self.result.table(self.ids)

    def in_arrow(self) -> "Answer":
        """Return a copy in Arrow's memory, which unlike numpy's goes back to the system as each column is freed."""
        copies = (pa.concat_arrays(column.chunks) for column in pa.table(self.result.columns).columns)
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
        return pa.table(self._columns(lambda column: column, mapper))

    def frame(self, mapper: Mapper = map) -> pd.DataFrame:
        """Return `table` as a frame."""
        if len(self._ids) == 1:
            return to_frame(self.table())
        return pd.DataFrame(self._columns(lambda column: to_frame(pa.table({"": column}))[""], mapper), copy=False)

    def _columns(self, convert: Callable[[pa.Array], Column], mapper: Mapper) -> dict[str, Column]:
        ids, counts, names = pa.concat_arrays(self._ids), np.concatenate(self._counts), list(self._chunks)
        fields, order = ids.flatten(), _order(ids)
        starts, counts = offsets_of(counts)[order], counts[order]
        jobs = [functools.partial(self._runs_of, name, starts, counts) for name in names]
        jobs += [functools.partial(_repeated, field.take(order), counts) for field in fields]
        columns = list((mapper if len(self._ids) > 1 else map)(lambda job: convert(job()), jobs))
        return Result(order[:0], dict(zip(names, columns, strict=False))).named(ids.type.names, columns[len(names) :])

    def _runs_of(self, name: str, starts: np.ndarray, counts: np.ndarray) -> pa.Array:
        """Take a column out, and return these runs of it."""
        column = pa.concat_arrays(self._chunks.pop(name))
        if column.null_count == len(column) or len(starts) < 2:
            return column
        return take_runs(column, starts, counts)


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
