"""The stage that multiplies the factors back into the components, and records how they scale the errors."""

from typing import NamedTuple

import numpy as np

from ..components import Kind
from ..distribution.student import MIN_ERROR_SCALE
from .factors import Factors, multiplied
from .interpolation.stage import Estimates
from .limits import is_proportional
from .seasons.estimate import Seasons
from .state import State


class Scaling(NamedTuple):
    """What multiplies each point's errors, the series in which anything does, and those whose seasons multiply."""

    values: np.ndarray
    present: np.ndarray
    multiplicative: np.ndarray


def restore_factors(state: State) -> State:
    """Turn each factor that was divided out into an additive component, the last first, and add `Scaling`."""
    seasons, factors = state[Seasons], state.get(Factors)
    if factors is None:
        return state.having(Scaling(seasons.factor, seasons.multiplicative, seasons.multiplicative))
    scale, present, estimates = np.ones(state.rest.size), seasons.multiplicative, state[Estimates].values.copy()
    multiplicative, proportional = seasons.multiplicative, is_proportional(state)
    for factor in reversed(factors.each):
        state = multiplied(state, factor)
        scale[factor.places] *= np.maximum(factor.values, MIN_ERROR_SCALE)
        present[factor.series] = True
        multiplicative[factor.series] |= proportional[factor.series] & (factor.component.kind is Kind.SEASON)
        if factor.before_filling:
            estimates[factor.places] = (
                estimates[factor.places] + factor.log_offsets
            ) * factor.values - factor.log_offsets
    return state.having(Estimates(estimates), Scaling(seasons.factor * scale, present, multiplicative))
