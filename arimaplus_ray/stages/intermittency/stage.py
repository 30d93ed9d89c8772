"""The stage that marks intermittent demand, which the later ones treat more cautiously."""

from typing import NamedTuple

import numpy as np

from ...calendars.units import DAY
from ...distribution.limits import Limits
from ..limits import is_proportional
from ..state import State
from .detection import find_intermittent, shares_in_zero_runs


class Demand(NamedTuple):
    """For each series: whether it is `intermittent`, and `plain`, that is, with no transform or ridge regression.

    `paused` is the share of its recent points that lie deep in runs of zeros, as when an item is out of stock.
    """

    intermittent: np.ndarray
    plain: np.ndarray
    paused: np.ndarray


def mark_intermittent(state: State) -> State:
    """Flag the intermittent series, and exempt them from the detection of spikes and level shifts."""
    plain = ~state[Limits].transformed & (not state.options.plain_regression)
    wanted = state.recipe.intermittent and not state.options.non_seasonal_order
    if not wanted:
        return state.having(Demand(np.zeros_like(plain), plain, np.zeros(plain.size)))
    histories = state.batch.offsets[:-1], state.batch.fitted, state.rest
    intermittent = find_intermittent(*histories) & plain
    paused = shares_in_zero_runs(*histories) * (is_proportional(state) & (state.batch.step >= DAY))
    return state.having(Demand(intermittent, plain, paused), usable=state.usable & ~state.by_point(intermittent))
