"""The stage that adds the components up to a forecast, and completes the history (paper, section 3.7)."""

from typing import NamedTuple

import numpy as np

from ..arrays.ragged import owners
from ..components import TREND, Kind
from .interpolation.stage import Estimates
from .limits import within_limits
from .regression.stage import Regression
from .state import State


class Forecast(NamedTuple):
    """The fitted values and forecasts, and the data with its gaps filled, over every span."""

    expected: np.ndarray
    data: np.ndarray  # the observed values as they are, and estimates within the limits everywhere else


def expected_values(state: State, points: np.ndarray | None = None) -> np.ndarray:
    """Return the sum of every component that is forecast, without covariates, at these points or at all."""
    places = slice(None) if points is None else points
    total = np.array(state.parts[TREND].values[places])
    for component, part in state.parts.items():
        if component.kind in (Kind.SEASON, Kind.EFFECT):
            total += part.values[places]
    return total


def combine(state: State) -> State:
    """Add up the components into fitted values and forecasts, and fill the data's gaps with estimates."""
    expected, data = expected_values(state), state.inputs.values.copy()
    unknown = np.flatnonzero(np.isnan(data))
    estimates = state[Estimates].values[unknown]
    estimates = np.where(np.isnan(estimates), expected[unknown], estimates)
    if regression := state.get(Regression):
        estimates += regression.attributions[:, unknown].sum(axis=0)
    data[unknown] = within_limits(estimates, owners(np.diff(np.searchsorted(unknown, state.batch.offsets))), state)
    return state.having(Forecast(expected, data))
