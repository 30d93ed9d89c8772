"""The stages that widen the textbook standard errors, and that move a mean to a median."""

from typing import NamedTuple

import numpy as np

from ...components import TREND
from ..combination import Forecast
from ..intermittency.stage import Demand
from ..seasons.estimate import Seasons
from ..state import State
from ..trend.ensemble import Blend
from ..trend.stage import Candidates, TrendErrors
from .medians import median_shifts
from .standard_errors import calibrate


class Medians(NamedTuple):
    """What to add to each forecast to make it a median."""

    shifts: np.ndarray


def calibrate_errors(state: State) -> State:
    """Give an ensemble's trend standard errors that allow for all that had to be estimated."""
    blend = state.get(Blend)
    if blend is None or not state.recipe.calibrated:
        return state
    trend, windows, spread = state.parts[TREND].values, state[Candidates].windows, state[TrendErrors].spread.copy()
    tails = calibrate(state.batch, state.rest, trend, windows, state[Seasons].cost(), blend, spread)
    return state.having(TrendErrors(spread, tails))


def find_medians(state: State) -> State:
    """Measure the skew of each series' errors, if the median is asked for."""
    if state.options.point_forecast != "median":
        return state
    residuals, expected = state.rest - state.parts[TREND].values, state[Forecast].expected
    factor, intermittent = state[Seasons].factor, state[Demand].intermittent
    return state.having(
        Medians(median_shifts(state.batch, state.inputs.values, residuals, expected, factor, intermittent))
    )
