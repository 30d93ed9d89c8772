"""The stages for a history that ends in zeros: a few are a closure, and more are a stop."""

import numpy as np

from ...arrays.ragged import ranges
from ..holidays.stage import Holidays
from ..state import State
from ..uncertainty.stage import Errors, Shape

_STRAY_SALES = 0.05  # the standard error, as a share of the mean of the history


def skip_pauses(state: State) -> State:
    """Leave the level during a closure to be filled in. Its zeros stay in the history, as surprises."""
    if (lives := state.inputs.lives) is None or not lives.pauses.any():
        return state
    closed, ends = np.zeros(state.rest.size, bool), state.batch.offsets[:-1] + state.batch.fitted - lives.resumed
    closed[ranges(ends - lives.pauses, lives.pauses)] = True
    return state.without(closed)


def forecast_stops(state: State) -> State:
    """Set every component of a stopped series' future to zero. Its history keeps its decomposition."""
    (future, series), stopped = state.future, state.stopped
    if not stopped.any():
        return state
    own, errors = stopped[series], state[Errors]
    for component, part in state.parts.items():
        values = part.values.copy()
        values[future[own]] = 0.0
        state = state.with_part(component, values, part.present)
    means = np.add.reduceat(np.nan_to_num(state.inputs.values), state.batch.offsets[:-1]) / state.batch.fitted
    spread = errors.spread.copy()
    spread[future[own]] = _STRAY_SALES * means[series[own]]
    if shape := state.get(Shape):
        state = state.having(Shape(shape.gap * ~own, np.where(own, 1.0, shape.below), np.where(own, 1.0, shape.above)))
    if holidays := state.get(Holidays):
        owner = holidays.singles["series"]
        kept = ~stopped[owner] | (holidays.singles["point"] < state.batch.fitted[owner])
        state = state.having(holidays._replace(singles=holidays.singles[kept]))
    return state.having(errors._replace(spread=spread))
