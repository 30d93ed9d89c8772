"""The level forecast and its standard error, from the model for under two seasonal cycles.

A seasonal shape from one cycle absorbs the noise, so the trend model alone would underestimate the errors.
"""

from typing import NamedTuple

import numpy as np

from ....arrays.ragged import owners, ranges
from ....components import TREND
from ....distribution.allowances import fitting_inflation
from ...state import State
from .bins import FEWEST_BINS, Binning
from .posterior import Posterior

_LOWEST = 0.2  # the share of its level below which a falling series is not carried


class YoungForecast(NamedTuple):
    """The seasonally adjusted forecast and its standard error, and the series whose trend it replaces (`leads`)."""

    level: np.ndarray
    standard_error: np.ndarray
    leads: np.ndarray


def with_young_forecast(
    state: State,
    binning: Binning,
    chosen: np.ndarray,
    log_offsets: np.ndarray,
    posterior: Posterior,
    counts: np.ndarray,
) -> State:
    """Add the chosen series' `YoungForecast`. It replaces the trend's where each bin is one point of the series."""
    batch, enough = state.batch, counts >= FEWEST_BINS
    horizons = np.diff(batch.offsets) - batch.fitted
    known = state.get(YoungForecast) or (*np.zeros((2, horizons.sum())), np.zeros(len(horizons), bool))
    level, spread, leads = (values.copy() for values in known)
    rows, steps = owners(horizons[chosen]), ranges(np.zeros_like(chosen), horizons[chosen])
    bins_a_step = (batch.step[chosen] / binning.width)[rows]
    at, ahead = (np.cumsum(horizons) - horizons)[chosen][rows] + steps, steps * bins_a_step
    within, cycles = np.minimum(ahead, binning.period - 1), np.maximum(ahead / (binning.period - 1), 1.0)
    growth = posterior.lines[rows, 1] * within * np.sqrt(cycles)  # damped after the first cycle
    shifted = np.exp(posterior.lines[rows, 0]) * np.maximum(1.0 + growth, _LOWEST)
    part_of_first_bin = np.minimum(ahead + bins_a_step, 1.0)
    relative = np.sqrt(posterior.variances[rows, within.astype(int)] * cycles * part_of_first_bin).clip(max=1.0)
    inflation = np.sqrt(fitting_inflation(np.maximum(counts, 1))) * enough
    level[at], spread[at] = shifted - log_offsets[rows], np.maximum(spread[at], shifted * relative * inflation[rows])
    leads[chosen] = enough & (batch.step[chosen] == binning.width) & (state.options.non_seasonal_order is None)
    return state.having(YoungForecast(level, spread, leads))


def use_young_forecast(state: State) -> State:
    """Replace the future trend by the `YoungForecast`, in the series that are marked in its `leads`."""
    if (young := state.get(YoungForecast)) is None:
        return state
    (future, series), trend = state.future, state.parts[TREND]
    values, leads = trend.values.copy(), young.leads[series]
    values[future[leads]] = young.level[leads]
    return state.with_part(TREND, values, trend.present)
