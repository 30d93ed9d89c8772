"""The stage that marks intermittent demand, which the later ones treat more cautiously."""

from typing import NamedTuple

import numpy as np

from ...distribution.limits import Limits
from ..state import State
from .detection import find_intermittent


class Demand(NamedTuple):
    """For each series: whether it is `intermittent`; and whether it is `plain`, so that its zeros are still zeros."""

    intermittent: np.ndarray
    plain: np.ndarray


def mark_intermittent(state: State) -> State:
    """Find the intermittent series. A rare sale is neither a spike nor a step."""
    plain = ~state[Limits].transformed & (not state.options.plain_regression)
    wanted = state.recipe.intermittent and not state.options.non_seasonal_order
    if not wanted:
        return state.having(Demand(np.zeros_like(plain), plain))
    intermittent = find_intermittent(state.batch.offsets[:-1], state.batch.fitted, state.rest) & plain
    return state.having(Demand(intermittent, plain), usable=state.usable & ~state.by_point(intermittent))
