"""The value at each point of a grid. Training and a backtest's actual values both come from here."""

from dataclasses import dataclass

import numpy as np

from ..arrays.ragged import offsets_of, ranges
from ..ingest.packed_rows import SeriesRows
from .gridding import Gridded
from .missing import is_ignored
from .placement import merge_rows
from .rules import GridRules


@dataclass(frozen=True)
class PointValues:
    """Series concatenated: the `i`-th is `offsets[i]:offsets[i + 1]` of `clock`, `values` and `ignored`."""

    offsets: np.ndarray
    clock: np.ndarray  # see `Grids.even_clock`
    values: np.ndarray  # NaN where nothing is known
    ignored: np.ndarray  # the values of ignored periods, and NaN elsewhere
    sold: np.ndarray | None  # the values of the points that ran out of stock, and NaN elsewhere; None if none did
    zero_filled: np.ndarray  # which points have no row, and count as zero
    rows: np.ndarray  # the indices of these series' rows
    targets: np.ndarray  # the place in `values` of each of those rows, or -1


def values_at_points(
    rows: SeriesRows, gridded: Gridded, rules: GridRules, chosen: np.ndarray, lengths: np.ndarray, spans: np.ndarray
) -> PointValues:
    """Put the `chosen` series' rows on their first `lengths` points, and pad with NaN to `spans` points."""
    counts, offsets = rows.counts[chosen], offsets_of(spans)
    taken, options = ranges(rows.offsets[chosen], counts), rules.options
    is_one_run = len(taken) and (np.diff(chosen) == 1).all()
    own = slice(taken[0], taken[-1] + 1) if is_one_run else taken  # a slice copies nothing
    points = gridded.points[own]
    inside = (points >= 0) & (points < np.repeat(lengths, counts))
    targets = points + np.repeat(offsets[:-1], counts)
    targets[~inside] = -1
    values = merge_rows(targets, gridded.values[own], offsets[-1], options.duplicates == "sum")
    ignored, zero_filled = np.full(len(values), np.nan), np.zeros(len(values), bool)
    if options.ignore_periods:
        ignored = merge_rows(targets, gridded.ignored[own], offsets[-1], options.duplicates == "sum")
    sold = None
    if rows.available is not None and (ran_out := targets[inside & ~rows.available[own]]).size:
        sold = np.full(len(values), np.nan)
        sold[ran_out], values[ran_out] = values[ran_out], np.nan
    series, at = np.repeat(chosen, spans), ranges(np.zeros_like(spans), spans)
    clock = gridded.grids.clock(series, at)
    if options.fill_gaps == "zero":
        zero_filled = (at < np.repeat(lengths, spans)) & ~is_ignored(clock, rules)
        zero_filled[targets[inside]] = False
        values[zero_filled] = 0.0
    if gridded.grids.uneven["kind"].any():
        clock = gridded.grids.even_clock(series, at)
    return PointValues(offsets, clock, values, ignored, sold, zero_filled, taken, targets)
