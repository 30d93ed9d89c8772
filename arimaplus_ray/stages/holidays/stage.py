"""The stage that takes holiday effects out."""

from typing import NamedTuple

import numpy as np

from ...components import HOLIDAY_EFFECT
from ..interpolation.stage import Estimates
from ..state import State
from .effects import find_holiday_effects
from .labelling import turning_gains
from .windows import Calendar

_CLEAR_GAIN = 20.0  # in squared standard deviations


class Holidays(NamedTuple):
    """Every `SINGLE_EFFECT`, which series' histories could be judged, and the calendar with its labels settled."""

    singles: np.ndarray
    judged: np.ndarray
    calendar: Calendar


def _with_settled_labels(state: State, presumed: Calendar, observed: np.ndarray) -> Calendar:
    if not (in_doubt := presumed.lag_in_doubt & ~presumed.has_periods).any():
        return presumed
    other = presumed.turned(state.batch.step, in_doubt)
    gains = turning_gains(state.batch, state.rest, observed, presumed, other)
    settled = presumed.turned(state.batch.step, gains > _CLEAR_GAIN)
    return settled._replace(lag_in_doubt=presumed.lag_in_doubt & (np.abs(gains) <= _CLEAR_GAIN))


def remove_holidays(state: State) -> State:
    """Estimate the holidays' effects, if there is a calendar. A filled point never had one, and is given it."""
    if state.inputs.calendar is None:
        return state
    observed = ~np.isnan(state.inputs.values)
    calendar = _with_settled_labels(state, state.inputs.calendar, observed)
    effect, singles, judged = find_holiday_effects(state.batch, state.rest, observed, calendar)
    estimates = Estimates(state[Estimates].values + np.where(observed, 0.0, effect))
    rest = state.rest - np.where(observed, effect, 0.0)
    return state.with_part(HOLIDAY_EFFECT, effect).having(Holidays(singles, judged, calendar), estimates, rest=rest)
