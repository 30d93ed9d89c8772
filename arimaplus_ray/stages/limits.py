"""Keep forecasts within limits, by a transform or by clipping (paper, section 3.11.1)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..distribution.limits import to_bounded, to_unbounded
from .state import State


class Limits(NamedTuple):
    """Each series' limits, and whether it is fitted on the transformed scale rather than clipped."""

    lower: np.ndarray
    upper: np.ndarray
    transformed: np.ndarray


def apply_limits(state: State) -> State:
    """Choose the limits, and move the series that are transformed to the scale of `to_unbounded`."""
    state = state.having(_choose_limits(state))
    rest, ignored = (_rescaled(to_unbounded, values, state) for values in (state.rest, state.ignored))
    return state.having(rest=rest, ignored=ignored)


def within_limits(values: np.ndarray, state: State) -> np.ndarray:
    """Return values of the fitted scale in the data's units, and inside the limits."""
    limits = state[Limits]
    if np.isinf(limits.lower).all() and np.isinf(limits.upper).all():
        return values
    return np.clip(_rescaled(to_bounded, values, state), state.by_point(limits.lower), state.by_point(limits.upper))


def is_proportional(state: State) -> np.ndarray:
    """Tell for which series a share of the level means anything: those that are never negative, and not transformed."""
    return (np.fmin.reduceat(state.inputs.values, state.batch.offsets[:-1]) >= 0) & ~state[Limits].transformed


def _choose_limits(state: State) -> Limits:
    """The transform is undefined on a limit, and a logarithm turns a mean into a median and a line into an
    exponential. So it needs data strictly inside, and outside the paper's preset two limits that both matter:
    far below the upper one, it is such a logarithm.
    """
    options, values, starts = state.options, state.inputs.values, state.batch.offsets[:-1]
    lowest, highest = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    low, high = options.forecast_limit_lower_bound, options.forecast_limit_upper_bound
    lower = np.full(starts.size, -np.inf if low is None else low)
    upper = np.full(starts.size, np.inf if high is None else high)
    transformed = (lowest > lower) & (highest < upper) & (low is not None or high is not None)
    if options.preset != "paper":
        transformed &= low is not None and high is not None and highest > (low + high) / 2.0
    if lives := state.inputs.lives:  # their zeros stand beside what the stages fit, on the data's scale
        transformed &= (lives.launches == 0) & ~lives.stopped
    non_negative = options.preset == "auto" if options.non_negative is None else options.non_negative
    if non_negative and low is None:
        lower[(lowest >= 0) & (upper > 0) & ~transformed] = 0.0
    return Limits(lower, upper, transformed)


def _rescaled(transform: Callable[..., np.ndarray], values: np.ndarray, state: State) -> np.ndarray:
    if not state[Limits].transformed.any():
        return values
    lower, upper, chosen = map(state.by_point, state[Limits])
    return np.where(chosen, transform(values, lower, upper), values)
