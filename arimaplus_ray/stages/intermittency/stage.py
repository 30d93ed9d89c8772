"""The stage that marks intermittent demand, which the later ones treat more cautiously."""

from typing import NamedTuple

import numpy as np

from ...distribution.limits import Limits
from ..state import State
from .detection import find_intermittent


class Demand(NamedTuple):
    """For each series: whether it is `intermittent`, and `plain`, that is, with no transform or ridge regression."""

    intermittent: np.ndarray
    plain: np.ndarray


def mark_intermittent(state: State) -> State:
    """Flag the intermittent series, and exempt them from the detection of spikes and level shifts."""
    plain = ~state[Limits].transformed & (not state.options.plain_regression)
    wanted = state.recipe.intermittent and not state.options.non_seasonal_order
    if not wanted:
        return state.having(Demand(np.zeros_like(plain), plain))
    intermittent = find_intermittent(state.batch.offsets[:-1], state.batch.fitted, state.rest) & plain
    return state.having(Demand(intermittent, plain), usable=state.usable & ~state.by_point(intermittent))
