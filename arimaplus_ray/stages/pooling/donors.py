"""Summarise each donor series: its seasonal shapes and its holiday effects, relative to its level."""

import math

import numpy as np

from ...arrays.ragged import as_lists, ranges
from ...calendars.units import YEAR
from ...kernels.jit import kernel
from ...kernels.numerics import assign, copied, filled, mean
from ..events.final_zeros import FinalZeros
from ..evidence import EXPECTED_Z
from ..factors import with_factors_of
from ..intermittency.stage import Demand
from ..limits import is_proportional
from ..seasons.significance import season_score
from ..seasons.young.bins import MOST_YEARS, Binning, Histories, bin_histories, cycles_in, take_logarithms
from ..seasons.young.lookalikes import are_steps
from ..state import State
from .holidays import holiday_ratios

_MOST_CYCLES = 14
_FEWEST_OBSERVED = 0.8


@kernel
def _detrended(values: np.ndarray, period: int) -> np.ndarray:
    """Return a history less its trend: a centred moving average of one cycle, extended linearly at both ends."""
    n, rest = values.size, copied(values)
    level = np.empty(n - period + 1)
    for start in range(level.size):
        level[start] = mean(values[start : start + period])
    reach = min(level.size - 1, period)
    early = (level[reach] - level[0]) / reach if reach else 0.0
    late = (level[-1] - level[level.size - 1 - reach]) / reach if reach else early
    for t in range(n):
        at = t - (period - 1) / 2.0
        inside = min(max(at, 0.0), level.size - 1.0)
        around = (level[math.floor(inside)] + level[math.ceil(inside)]) / 2.0
        rest[t] -= around + (at - inside) * (early if at < 0.0 else late)
    return rest


@kernel
def own_shapes(histories: Histories, period: int, proven: np.ndarray) -> np.ndarray:
    """Return each history's seasonal indices; zeros if it has two cycles (`proven`) and fails the seasonality test."""
    shapes = np.zeros((histories.counts.size, period))
    for row in range(shapes.shape[0]):
        n, first, shape, seen = histories.counts[row], histories.first[row], shapes[row], np.zeros(period)
        slots = filled(max(n, 2 * period), math.nan)
        assign(slots[slots.size - n :], histories.means[row])
        if n < period or (proven[row] and not season_score(slots, period) > EXPECTED_Z):
            continue
        rest = _detrended(histories.means[row, :n], period)
        for t in range(n):
            seen[(first + t) % period] += 1.0
            shape[(first + t) % period] += (rest[t] - shape[(first + t) % period]) / seen[(first + t) % period]
        centre = mean(shape)
        for phase in range(period):
            shape[phase] -= centre
    return shapes


def describe_donors(state: State, binning: Binning, chosen: np.ndarray) -> dict[str, object]:
    """Return the chosen donors' seasonal shapes, recent bins and holiday ratios, as columns of a `Sample`."""
    batch, period, starts = state.batch, binning.period, state.batch.offsets[:-1]
    most = period * (MOST_YEARS if binning.season == YEAR else _MOST_CYCLES)
    values = with_factors_of(state, binning.component)
    histories = bin_histories(batch, values, chosen, binning, most)
    log_offsets = take_logarithms(batch, values, chosen, histories)
    observed = np.add.reduceat(~np.isnan(state.inputs.values), starts, dtype=np.int64) / batch.fitted
    usable = (observed >= _FEWEST_OBSERVED) & is_proportional(state) & ~state[Demand].intermittent
    if final := state.get(FinalZeros):
        usable &= final.lengths == 0
    proven = (cycles_in(binning, batch.time_seen(), batch.step) >= 2.0)[chosen]
    recent = np.minimum(histories.counts, 2 * period - 1)
    skipped = histories.counts - recent
    latest = histories.means.ravel()[ranges(np.arange(chosen.size) * most + skipped, recent)]
    return {
        "usable": usable[chosen] & (proven | ~are_steps(histories)) & (log_offsets > 0) & (histories.counts >= period),
        "proven": proven,
        "shape": as_lists(
            own_shapes(histories, period, proven).astype(np.float32).ravel(), np.full(chosen.size, period)
        ),
        "first": histories.first + skipped,
        "recent": as_lists(latest, recent),
        **holiday_ratios(state, chosen, binning.season == YEAR),
    }
