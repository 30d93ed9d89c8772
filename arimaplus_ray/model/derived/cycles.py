"""The stored non-calendar seasons. Each is stored with its name, since series differ in which they have."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...arrays.ragged import unpack
from ...components import OTHER_PERIODS, SEASON_PREFIX
from ..stored.block import Block, Points, values_at
from ..stored.curves import unpack_numbers


class Cycles(NamedTuple):
    """At most one cycle of each series of a block. A series without one has a null name and the length 0."""

    names: pa.Array
    lengths: np.ndarray
    offsets: np.ndarray
    values: np.ndarray

    def at(self, points: Points) -> np.ndarray:
        """Return the cycles' seasonal values at the points; NaN for a series without one."""
        return values_at(self.offsets, self.values, points)


def cycles_of(block: Block) -> Iterator[Cycles]:
    """Yield every series' first cycle, then every series' second, and so on."""
    starts, records = unpack(block.arrow("cycles"))
    counts = np.diff(starts)
    for place in range(counts.max(initial=0)):
        names, lengths, lists = records.take(pa.array(starts[:-1] + place, mask=counts <= place)).flatten()
        yield Cycles(names, lengths.fill_null(0).to_numpy(), *unpack_numbers(lists))


def cycle_columns(block: Block, points: Points, names: list[str]) -> dict[str, np.ndarray]:
    """Return a column for each of a model's `names`. A period that is not among them goes to `OTHER_PERIODS`."""
    columns = {name: np.full(len(points.at), np.nan) for name in names}
    for cycles in cycles_of(block):
        values, encoded = cycles.at(points), cycles.names.dictionary_encode()
        numbers = encoded.indices.fill_null(-1).to_numpy()[points.series]
        for number, name in enumerate(encoded.dictionary.to_pylist()):
            column, own = columns[name if name in columns else OTHER_PERIODS], numbers == number
            column[own] = np.nan_to_num(column[own]) + values[own]
    return {SEASON_PREFIX + name: column for name, column in columns.items()}
