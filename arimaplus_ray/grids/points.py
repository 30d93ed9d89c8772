"""The value at each point of a grid. Training learns from these, and a backtest is scored against the same."""

from dataclasses import dataclass

import numpy as np

from ..ingest.packed_rows import SeriesRows
from ..ragged import offsets_of, owners, ranges
from .gridding import Gridded
from .missing import is_ignored
from .placement import merge_rows
from .rules import GridRules


@dataclass(frozen=True)
class PointValues:
    """Some series end to end: the `i`-th owns `offsets[i]:offsets[i + 1]` of `clock`, `values` and `ignored`."""

    offsets: np.ndarray
    clock: np.ndarray  # see `Grids.even_clock`
    values: np.ndarray  # NaN where nothing is known
    ignored: np.ndarray  # the values of ignored periods, and NaN elsewhere
    zero_filled: np.ndarray  # which points have no row, and count as zero
    rows: np.ndarray  # the numbers of these series' rows
    targets: np.ndarray  # the place in `values` of each of those rows, or -1


def values_at_points(
    rows: SeriesRows, gridded: Gridded, rules: GridRules, chosen: np.ndarray, lengths: np.ndarray, spans: np.ndarray
) -> PointValues:
    """Merge the rows of the `chosen` series into their first `lengths` points; the rest of `spans` is unknown."""
    counts, offsets = rows.counts[chosen], offsets_of(spans)
    taken = ranges(rows.offsets[chosen], counts)
    points = gridded.points[taken]
    inside = (points >= 0) & (points < np.repeat(lengths, counts))
    targets = np.where(inside, points + np.repeat(offsets[:-1], counts), -1)
    values, ignored = (
        merge_rows(targets, given[taken], offsets[-1], rules.options.duplicates == "sum")
        for given in (gridded.values, gridded.ignored)
    )
    series, at = owners(spans), ranges(np.zeros_like(spans), spans)
    clock, zero_filled = gridded.grids.clock(chosen[series], at), np.zeros(len(values), bool)
    if rules.options.fill_gaps == "zero":
        zero_filled = (at < lengths[series]) & ~is_ignored(clock, rules)
        zero_filled[targets[inside]] = False
        values[zero_filled] = 0.0
    if gridded.grids.uneven["kind"].any():
        clock = gridded.grids.even_clock(chosen[series], at)
    return PointValues(offsets, clock, values, ignored, zero_filled, taken, targets)
