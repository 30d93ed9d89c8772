"""The stage that takes holiday effects out."""

from typing import NamedTuple

import numpy as np

from ...components import HOLIDAY_EFFECT
from ..interpolation.stage import Estimates
from ..state import State
from .effects import find_holiday_effects


class Holidays(NamedTuple):
    """Every `SINGLE_EFFECT`, and which series had a history that could be judged."""

    singles: np.ndarray
    judged: np.ndarray


def remove_holidays(state: State) -> State:
    """Estimate the holidays' effects, if there is a calendar. A filled point never had one, and is given it."""
    if state.inputs.calendar is None:
        return state
    observed = ~np.isnan(state.inputs.values)
    effect, singles, judged = find_holiday_effects(state.batch, state.rest, observed, state.inputs.calendar)
    estimates = Estimates(state[Estimates].values + np.where(observed, 0.0, effect))
    rest = state.rest - np.where(observed, effect, 0.0)
    return state.with_part(HOLIDAY_EFFECT, effect).having(Holidays(singles, judged), estimates, rest=rest)
