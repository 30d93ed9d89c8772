"""The stage that adds the components up to a forecast, and completes the history (paper, section 3.7)."""

from typing import NamedTuple

import numpy as np

from ..components import TREND, Kind
from .covariates.stage import Regression
from .interpolation.stage import Estimates
from .limits import within_limits
from .seasons.estimate import Seasons
from .state import State
from .trend.stage import TrendErrors


class Forecast(NamedTuple):
    """What the model expects over every span, and each series' `sigma`: the deviation of its history's residuals."""

    expected: np.ndarray  # every component that is forecast, without covariates
    spread: np.ndarray  # the standard error
    sigma: np.ndarray
    data: np.ndarray  # the observed values as they are, and estimates within the limits everywhere else


def combine(state: State) -> State:
    """Put together what the stages took apart."""
    seasons, effects = (
        sum(part.values for component, part in state.parts.items() if component.kind is kind)
        for kind in (Kind.SEASON, Kind.EFFECT)
    )
    expected, spread = state.parts[TREND].values + seasons + effects, state[TrendErrors].spread
    estimates, values = state[Estimates].values, state.inputs.values
    estimates = np.where(np.isnan(estimates), expected, estimates)
    if regression := state.get(Regression):
        estimates += regression.attributions.sum(axis=0)
    data = np.where(np.isnan(values), within_limits(estimates, state), values)
    return state.having(Forecast(expected, spread * state[Seasons].factor, spread[state.batch.offsets[:-1]], data))
