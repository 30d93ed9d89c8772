"""Keep forecasts within limits, by a transform or by clipping (paper, section 3.11.1)."""

import numpy as np

from ..distribution.limits import Limits
from .state import State


def apply_limits(state: State) -> State:
    """Choose the limits, and move the series that are transformed to their fitted scale."""
    state = state.having(_choose_limits(state))
    if not state[Limits].transformed.any():
        return state
    limits = Limits(*map(state.by_point, state[Limits]))
    return state.having(rest=limits.to_fitted_scale(state.rest), ignored=limits.to_fitted_scale(state.ignored))


def within_limits(values: np.ndarray, series: np.ndarray, state: State) -> np.ndarray:
    """Return values of these series' fitted scales in the data's units, and inside the limits."""
    return Limits(*(each[series] for each in state[Limits])).apply(values)


def is_proportional(state: State) -> np.ndarray:
    """Tell which series can have multiplicative effects: those that are never negative, and not transformed."""
    return (state.inputs.lowest >= 0) & ~state[Limits].transformed


def _choose_limits(state: State) -> Limits:
    """Return each series' limits, and whether a log or scaled logit transform enforces them rather than clipping.

    A transform needs data strictly inside the limits. A logarithm turns a mean into a median and a line into an
    exponential, so outside the paper's preset it also needs two limits, and data above their midpoint.
    """
    options, values, starts = state.options, state.inputs.values, state.batch.offsets[:-1]
    lowest, highest = state.inputs.lowest, np.fmax.reduceat(values, starts)
    low, high = options.forecast_limit_lower_bound, options.forecast_limit_upper_bound
    lower = np.full(starts.size, -np.inf if low is None else low)
    upper = np.full(starts.size, np.inf if high is None else high)
    transformed = (lowest > lower) & (highest < upper) & (low is not None or high is not None)
    if options.preset != "paper":
        transformed &= low is not None and high is not None and highest > (low + high) / 2.0
    if life := state.inputs.life_cycle:  # their zeros stand beside what the stages fit, on the data's scale
        transformed &= (life.before_launch == 0) & (life.zeros == 0)
    non_negative = options.preset == "auto" if options.non_negative is None else options.non_negative
    if non_negative and low is None:
        lower[(lowest >= 0) & (upper > 0) & ~transformed] = 0.0
    return Limits(lower, upper, transformed)
