"""What happened to each series, stored beside its rows so that an update keeps the counts right."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays.ragged import as_lists, unpack
from .run_summary import RunSummary


class SeriesCounts:
    """Named counts for each series of a bucket."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._counts: dict[str, np.ndarray] = {}

    def add(self, name: str, counts: np.ndarray | int, series: Any = slice(None)) -> None:
        """Add `counts` to the count `name` of the given series (each listed once), by default of all."""
        if np.count_nonzero(counts):
            self._counts.setdefault(name, np.zeros(self._size, np.int64))[series] += counts

    def add_rows(
        self, name: str, flags: np.ndarray, offsets: np.ndarray, series: np.ndarray | slice = slice(None)
    ) -> None:
        """Add each series' number of flagged rows to the count `name`. Every series must have a row."""
        if flags.any():
            self.add(name, np.add.reduceat(flags, offsets[:-1], dtype=np.int64), series)

    def column(self, first: int, last: int) -> pa.Array:
        """Return the non-zero counts of series `first` up to `last`."""
        names = sorted(self._counts)
        table = np.stack([self._counts[name][first:last] for name in names], axis=1)
        series, which = np.nonzero(table)
        records = pa.StructArray.from_arrays([pa.array(names).take(which), table[series, which]], fields=list(COUNT))
        return as_lists(records, np.bincount(series, minlength=last - first))


def add_up(column: pa.Array, errors: pa.Array, summary: RunSummary) -> None:
    """Add stored counts to `summary`. A `failure:` count takes one of its series' `errors` as its example."""
    records = unpack(column)[1]
    names = records.field("name").dictionary_encode()
    totals = np.bincount(names.indices.to_numpy(), records.field("count").to_numpy())
    for name, total in zip(names.dictionary.to_pylist(), totals, strict=True):
        example = _first_error(records.field("name"), errors, name) if name.startswith("failure:") else None
        summary.count(name, total, example)


def _first_error(names: pa.Array, errors: pa.Array, failure: str) -> str:
    failures = names.filter(pc.starts_with(names, "failure:"))
    return pc.min(errors.drop_null().filter(pc.equal(failures, failure))).as_py()


COUNT = pa.struct([("name", pa.string()), ("count", pa.int64())])
