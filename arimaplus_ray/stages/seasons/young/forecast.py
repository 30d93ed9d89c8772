"""What the model of a young season says of the future: the level, and how sure any forecast can be.

A shape that was drawn from one cycle takes the noise with it, so the trend model sees too smooth a series.
"""

from typing import NamedTuple

import numpy as np

from ....arrays.ragged import owners, ranges
from ....components import TREND
from ...state import State
from .bins import Binning
from .posterior import FEWEST_BINS, Posterior

_LOWEST = 0.2  # the share of its level below which a falling series is not carried
_UNSEEN = 1.2  # the future is wider than the errors that weighed the hypotheses


class YoungForecast(NamedTuple):
    """The adjusted level and its error at each point of `State.future`, and the series whose trend that replaces."""

    level: np.ndarray
    standard_error: np.ndarray
    leads: np.ndarray


def with_young_forecast(
    state: State, binning: Binning, chosen: np.ndarray, lifts: np.ndarray, posterior: Posterior, counts: np.ndarray
) -> State:
    """Note the chosen series' forecasts. One leads where the bins are the series' own points."""
    batch, enough = state.batch, counts >= FEWEST_BINS
    horizons = np.diff(batch.offsets) - batch.fitted
    known = state.get(YoungForecast) or (*np.zeros((2, horizons.sum())), np.zeros(len(horizons), bool))
    level, spread, leads = (values.copy() for values in known)
    rows, steps = owners(horizons[chosen]), ranges(np.zeros_like(chosen), horizons[chosen])
    at, ahead = (
        (np.cumsum(horizons) - horizons)[chosen][rows] + steps,
        steps * (batch.step[chosen] / binning.width)[rows],
    )
    within, cycles = np.minimum(ahead, binning.period - 1), np.maximum(ahead / (binning.period - 1), 1.0)
    growth = posterior.lines[rows, 1] * within * np.sqrt(cycles)  # damped after the first cycle
    lifted = np.exp(posterior.lines[rows, 0]) * np.maximum(1.0 + growth, _LOWEST)
    part_of_first_bin = np.minimum((steps + 1) * (batch.step[chosen] / binning.width)[rows], 1.0)
    relative = np.sqrt(posterior.variances[rows, within.astype(int)] * cycles * part_of_first_bin).clip(max=1.0)
    level[at], spread[at] = lifted - lifts[rows], np.maximum(spread[at], _UNSEEN * lifted * relative * enough[rows])
    leads[chosen] = enough & (batch.step[chosen] == binning.width) & (state.options.non_seasonal_order is None)
    return state.having(YoungForecast(level, spread, leads))


def use_young_forecast(state: State) -> State:
    """Replace the future trend of the series where that forecast leads."""
    if (young := state.get(YoungForecast)) is None:
        return state
    (future, series), trend = state.future, state.parts[TREND]
    values, leads = trend.values.copy(), young.leads[series]
    values[future[leads]] = young.level[leads]
    return state.with_part(TREND, values, trend.present)
