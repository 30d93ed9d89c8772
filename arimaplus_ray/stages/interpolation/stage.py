"""The stage that fills the gaps of each history."""

from typing import NamedTuple

import numpy as np

from ..state import State
from .gaps import interpolate


class Estimates(NamedTuple):
    """Each history with its gaps filled as results show them: without the noise that the later stages fit."""

    values: np.ndarray


def fill_gaps(state: State) -> State:
    """Impute every missing value of each history."""
    if np.count_nonzero(np.isnan(state.rest)) == state.rest.size - state.batch.fitted.sum():
        return state.having(Estimates(state.rest.copy()))
    smooth, noisy = interpolate(state.batch, state.rest, state.ignored)
    return state.having(Estimates(smooth), rest=noisy)
