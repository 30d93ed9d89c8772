"""The stage that adds the components up to a forecast, and completes the history (paper, section 3.7)."""

from typing import NamedTuple

import numpy as np

from ..components import TREND, Kind
from .interpolation.stage import Estimates
from .limits import within_limits
from .regression.stage import Regression
from .state import State


class Forecast(NamedTuple):
    """The fitted values and forecasts, and the data with its gaps filled, over every span."""

    expected: np.ndarray
    data: np.ndarray  # the observed values as they are, and estimates within the limits everywhere else


def expected_values(state: State) -> np.ndarray:
    """Return the sum of every component that is forecast, without covariates."""
    seasons, effects = (
        sum(part.values for component, part in state.parts.items() if component.kind is kind)
        for kind in (Kind.SEASON, Kind.EFFECT)
    )
    return state.parts[TREND].values + seasons + effects


def combine(state: State) -> State:
    """Add up the components into fitted values and forecasts, and fill the data's gaps with estimates."""
    expected, estimates, values = expected_values(state), state[Estimates].values, state.inputs.values
    estimates = np.where(np.isnan(estimates), expected, estimates)
    if regression := state.get(Regression):
        estimates += regression.attributions.sum(axis=0)
    return state.having(Forecast(expected, np.where(np.isnan(values), within_limits(estimates, state), values)))
