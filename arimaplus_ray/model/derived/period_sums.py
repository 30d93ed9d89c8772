"""Which steps of a forecast are summed into each row, and what the history adds to the first."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...calendars.periods import Period
from ...calendars.units import frequency_name
from ...calendars.zones import to_absolute
from ...errors import OptionError
from ..stored.block import Block, Points


class SumRows(NamedTuple):
    """The points at which a sum `restarts`; and each row's last point, its time, and what was `observed` of it."""

    restarts: np.ndarray
    lasts: np.ndarray
    times: pa.Array
    observed: np.ndarray | float


def cumulative_rows(block: Block, points: Points) -> SumRows:
    """Return a row for each point, which sums all of its series' steps up to it."""
    return SumRows(points.are_first, np.arange(len(points.at)), block.timestamps(points), 0.0)


def period_rows(block: Block, points: Points, period: Period, cumulative: bool) -> SumRows:
    """Return a row for each period that the points complete. A step counts for the period of its timestamp."""
    if (coarse := np.flatnonzero(block["step"] > period.length)).size:
        raise OptionError(
            f"Cannot sum by a period that is shorter than a step: {block.describe(coarse[0])} is "
            f"{frequency_name(int(block['step'][coarse[0]]))}. Ask for a longer period."
        )
    starts, following = (period.starts(block.grids.clock(points.series, points.at + later)) for later in (0, 1))
    is_first, lasts = points.are_first, np.flatnonzero(following != starts)
    running = np.zeros(block.size, np.int64)
    running[points.series[is_first]] = starts[is_first]
    series = points.series[lasts]
    observed = _observed(block, period, running)[series] * (cumulative | (starts[lasts] == running[series]))
    times = pa.array(to_absolute(starts[lasts], block.columns.grid_zone), pa.timestamp("us", block.columns.zone))
    return SumRows(is_first | (np.diff(starts, prepend=0) != 0) & (not cumulative), lasts, times, observed)


def _observed(block: Block, period: Period, running: np.ndarray) -> np.ndarray:
    """Return the sum of each history over the period that starts at `running`."""
    counts = np.minimum(period.length * 9 // 8 // np.maximum(block["step"], 1) + 2, block["length"])
    recent = Points.runs(block["length"] - counts, counts)
    inside = period.starts(block.grids.clock(*recent)) == running[recent.series]
    return np.bincount(recent.series, block.take("data", recent) * inside, block.size)
