"""Sum each shard's series by parent. The partial sums then meet in the parent's bucket.

All series of a hierarchy end on the table's last date, so lists that are aligned at their ends are aligned in time.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.manifest import Shard

from ...arrays.ragged import as_lists, offsets_of, unpack, whole
from ...distribution.stopped_children import stop_moments
from ...ingest.buckets import split_by_bucket
from ...kernels.jit import allowance, kernel, writable
from ...model.derived.attribution import usual_effects
from ...model.derived.decomposition import Decomposition, decompose
from ...model.derived.distributions import forecast_distribution
from ...model.stored.block import Block, Points
from ...model.stored.entity import Entity

PART, SINGLE = "part:", "holiday:"  # the prefixes of the columns of components, and of single holidays
STOP_MOMENTS = ("stop:variance", "stop:squares", "stop:running")
SHARED = ("step", "months", "anchor", "on_local_clock", "end", "horizon")  # on which children must agree
OF_THE_FIRST = ("start", "open_slots", "uneven", "placement")  # which the child that starts first lends to the sum
_ADDED = ("children", "failed", "lower", "upper", "running_totals", "floor", "launches")
_LAUNCH_STEPS = 10.0  # in which a launch loses a factor of e of its power to mislead


def sum_shard(entity: Entity, shard: Shard) -> Iterator[tuple[int, pa.Table]]:
    """Yield a shard's partial sums, by the bucket of each parent."""
    leaves = pa.concat_tables(_addends(entity, block) for block in entity.scan(True, [shard]))
    parents = list(entity.hierarchy.parent_keys(whole(leaves["key"])))
    sums = add_by_key(leaves, pa.concat_arrays(parents), np.tile(np.arange(len(leaves)), len(parents)))
    return split_by_bucket(sums, entity.snapshot.contents.buckets)


def _addends(entity: Entity, block: Block) -> pa.Table:
    """Return a row for each series, of the quantities that are summed into its parents."""
    lengths, horizons, fitted = block["length"], block.horizons, block["length"] > 0
    future = Points.runs(lengths, horizons)
    found = decompose(entity, block, future, None, of_means=True)
    flat = {PART + name: values for name, values in found.parts.items() if name != "residual"}
    flat |= {f"{PART}attribution_{number}": values for number, values in enumerate(found.attributions.values())}
    flat |= {SINGLE + name: values for name, values in found.holidays.items()} | {"data": found.data}
    spans = lengths + horizons
    starts, columns = offsets_of(spans)[:-1], {"key": block.arrow("key")}
    for name, values in flat.items():
        present = fitted.copy()
        present[fitted] = ~np.isnan(values[starts[fitted]])
        columns[name] = _lists(values, spans, present)
    filled = block.take_or("filled", found.points, 0.0) * found.data
    columns["filled_data"] = _lists(filled, spans, np.bincount(found.points.series, filled != 0, block.size) > 0)
    usual = forecast_distribution(block, future, usual_effects(block, future)).mean()
    for name, values in zip(("usual", *STOP_MOMENTS), (usual, *stop_moments(found.forecast)), strict=True):
        columns[name] = _lists(values, horizons, np.bincount(future.series, values != 0, block.size) > 0)
    shared = {name: block[name] for name in SHARED[:4]} | {"horizon": horizons}
    shared["end"] = block.grids.times(np.arange(block.size), np.maximum(lengths - 1, 0))
    for name, values in shared.items():
        for side in ("min", "max"):
            columns[f"{name}_{side}"] = pa.array(values.astype(np.int64), mask=~fitted)
    added = (
        fitted,
        ~fitted,
        block["lower"],
        block["upper"],
        block.are_running_totals,
        block["floor"],
        _launches(block, found),
    )
    columns |= {name: values * 1.0 for name, values in zip(_ADDED, added, strict=True)}
    return pa.table(columns | {name: block.arrow(name) for name in OF_THE_FIRST})


def _launches(block: Block, found: Decomposition) -> np.ndarray:
    """Return the square of each series' first forecast, faded by the steps since its first value that is not zero."""
    (series, at), lengths = found.points, block["length"]
    begun = np.zeros(block.size, np.int64)
    sold = np.flatnonzero(found.data != 0)[::-1]
    begun[series[sold]] = at[sold]  # of several, the last that is written stays
    firsts = np.bincount(series[found.is_future], (found.data * (at == lengths[series]))[found.is_future], block.size)
    return np.minimum(np.abs(firsts), 1e150) ** 2 * np.exp((begun - lengths) / _LAUNCH_STEPS)


def _lists(values: np.ndarray, lengths: np.ndarray, present: np.ndarray) -> pa.Array:
    """Return each series' values with 0 for NaN; an empty list unless it is `present`."""
    kept = values if present.all() else values[np.repeat(present, lengths)] if present.any() else values[:0]
    return as_lists(np.where(np.isnan(kept), 0.0, kept), lengths * present)


@kernel
def add_runs(values: np.ndarray, starts: np.ndarray, lengths: np.ndarray, ends: np.ndarray, sums: np.ndarray) -> None:
    """Add each run of `values` to the stretch of `sums` that has this end."""
    for run in range(starts.size):
        source, target = values[starts[run] :], sums[ends[run] - lengths[run] : ends[run]]
        for t in range(target.size):
            target[t] += source[t]


def add_by_key(table: pa.Table, keys: pa.Array, rows: np.ndarray) -> pa.Table:
    """Add each of `rows` to the sum that has its key, aligning lists at their ends. The result is in order of key."""
    distinct = keys.unique().sort()
    parents = pc.index_in(keys, distinct).to_numpy()
    order = np.lexsort((table["start"].fill_null(2**62).to_numpy()[rows], parents))
    rows, parents = rows[order], parents[order]
    firsts, columns = np.flatnonzero(np.diff(parents, prepend=-1)), {"key": distinct}
    for name in table.column_names[1:]:
        column = whole(table[name])
        if name in OF_THE_FIRST:
            columns[name] = column.take(rows[firsts])
        elif pa.types.is_list(column.type):
            offsets, values = unpack(column)
            lengths = np.diff(offsets)[rows]
            spans = np.maximum.reduceat(lengths, firsts)
            sums = np.zeros(spans.sum())
            allowance.expect(lengths.sum() / 20)
            add_runs(writable(values.to_numpy()), offsets[rows], lengths, np.cumsum(spans)[parents], sums)
            columns[name] = as_lists(sums, spans)
        elif name in _ADDED:
            columns[name] = np.add.reduceat(column.to_numpy()[rows], firsts)
        else:  # a failed child is null
            merge, filler = (np.minimum, 2**62) if name.endswith("_min") else (np.maximum, -(2**62))
            merged = merge.reduceat(column.fill_null(filler).to_numpy()[rows], firsts)
            columns[name] = pa.array(merged, mask=merged == filler)
    return pa.table(columns)


class Sums:
    """Some totals' finished sums, over their histories and their futures."""

    def __init__(self, table: pa.Table) -> None:
        self.table, self.size = table, len(table)
        self.spans, self.horizons = np.diff(unpack(table["data"])[0]), table["horizon_min"].to_numpy()
        self.lengths = self.spans - self.horizons
        self.points = Points.runs(np.zeros(self.size, np.int64), self.spans)
        self.is_future = self.points.at >= self.lengths[self.points.series]

    def has(self, name: str) -> np.ndarray:
        """Tell which totals have a child with this column."""
        return np.diff(unpack(self.table[name])[0]) > 0

    def __getitem__(self, name: str) -> np.ndarray:
        """Return a column at all points, with 0 before its list begins."""
        offsets, values = unpack(self.table[name])
        if len(values) == len(self.is_future):
            return values.to_numpy()
        own, result = np.diff(offsets), np.zeros(len(self.is_future))
        result[Points.runs(np.cumsum(self.spans) - own, own).at] = values.to_numpy()
        return result

    def named(self, prefix: str) -> list[str]:
        """Return the columns with this prefix."""
        return [name for name in self.table.column_names if name.startswith(prefix)]

    def total(self, prefix: str) -> np.ndarray:
        """Add up the columns with this prefix."""
        return sum((self[name] for name in self.named(prefix) if self.has(name).any()), np.zeros(len(self.is_future)))
