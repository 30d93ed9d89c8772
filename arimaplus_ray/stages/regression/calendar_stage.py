"""The stages for calendar effects in data coarser than weekly: removed as one factor, then split by holiday."""

import numpy as np

from ...arrays.ragged import ranges
from ...components import HOLIDAY_EFFECT
from ..factors import dividing_by
from ..holidays.stage import Holidays
from ..intermittency.stage import Demand
from ..state import State
from .calendar_effects import PeriodEffects, find_period_effects


def _places_and_sums(state: State, singles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    places = state.batch.offsets[singles["series"]] + singles["point"]
    return places, np.bincount(places, singles["effect"], state.rest.size)


def remove_period_effects(state: State) -> State:
    """Divide out the effects of moving holidays, period length and working days, before any gap is filled."""
    batch, calendar = state.batch, state.inputs.calendar
    if calendar is None or not calendar.has_periods.any():
        return state
    found = find_period_effects(batch, state.rest, calendar, calendar.has_periods & ~state[Demand].intermittent)
    if (moved := np.unique(found.singles["series"])).size:
        logs = _places_and_sums(state, found.singles)[1][ranges(batch.offsets[moved], np.diff(batch.offsets)[moved])]
        state = dividing_by(state, HOLIDAY_EFFECT, moved, np.exp(logs), found.log_offsets[moved])
    return state.having(found)


def attribute_period_effects(state: State) -> State:
    """Split the combined calendar effect among the holidays, in proportion to their log effects."""
    if (found := state.get(PeriodEffects)) is None:
        return state
    holidays, singles = state[Holidays], found.singles.copy()
    places, logs = _places_and_sums(state, singles)
    singles["effect"] *= state.parts[HOLIDAY_EFFECT].values[places] / np.where(logs[places], logs[places], np.inf)
    every = np.concatenate([holidays.singles, singles])
    every = every[np.argsort(every["series"], kind="stable")]
    calendar = holidays.calendar.turned(state.batch.step, found.turned)
    return state.having(Holidays(every, holidays.judged | found.judged, calendar))
