"""A quick seasonal estimate that tolerates gaps, for the stages that run before the seasonal one."""

import numpy as np

from ...calendars.units import MONTH, WEEK, YEAR
from ...kernels.jit import kernel
from ...kernels.numerics import add_scaled, longest_gap, minus
from ..batch import Batch
from .extraction import is_significant, period_of, slots_for
from .patterns import blur, complete, local_shape
from .slots import QUARTER, from_slots, positions, seasons_of, shortest_first


@kernel
def rough_seasons(batch: Batch, i: int, values: np.ndarray, monthly: bool) -> np.ndarray:
    """Return a leave-one-out estimate of the sum of series `i`'s significant seasons.

    The day of the month is considered only with `monthly`. Below weekly data, the year matters only across a gap
    that is too long to bridge with a line.
    """
    n, step, months = values.size, batch.step[i], batch.months[i]
    clock = batch.clock[batch.offsets[i] : batch.offsets[i] + n]
    total, part = np.zeros(n), np.empty(n)
    seasons = seasons_of(batch, i)
    for k in shortest_first(seasons):
        season = seasons[k]
        period = period_of(season, clock, step, months)
        fine_year = season == YEAR and step < WEEK
        unneeded = season == QUARTER or (season == MONTH and not monthly)
        if period == 0 or unneeded or (fine_year and 16 * longest_gap(values) < period):
            continue
        places = positions(season, clock, step, months)
        slots = slots_for(season, minus(values, total), places, period)
        if is_significant(season, slots, period, step):
            shape = local_shape(minus(slots, complete(slots, period)[1]), period)
            from_slots(blur(shape, period, (period // 26) | 1) if fine_year else shape, places, part)
            add_scaled(total, part, 1.0)
    return total
