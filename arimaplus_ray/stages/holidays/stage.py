"""The stage that takes holiday effects out."""

from typing import NamedTuple

import numpy as np

from ...components import HOLIDAY_EFFECT
from ..intermittency.stage import Demand
from ..interpolation.stage import Estimates
from ..state import State
from .effects import find_holiday_effects
from .rule_search import MOST_RULES, choose_rules
from .windows import CLEAR_GAIN, Calendar


class Holidays(NamedTuple):
    """Every `SINGLE_EFFECT`, the series with enough data to estimate any, and the calendar that was used."""

    singles: np.ndarray
    judged: np.ndarray
    calendar: Calendar


def _deviance(state: State, calendar: Calendar, observed: np.ndarray) -> np.ndarray:
    """Return n log(sum of squared changes) of each history, once its holidays' effects are taken out."""
    adjusted = state.rest - find_holiday_effects(state.batch, state.rest, observed, calendar)[0]
    squares = np.add.reduceat(np.nan_to_num(np.diff(adjusted, append=np.nan)) ** 2, state.batch.offsets[:-1])
    return state.batch.fitted * np.log(squares + 1e-300)


def _choose_period_labels(state: State, presumed: Calendar, observed: np.ndarray) -> Calendar:
    """Return the calendar with each series' weeks dated by their start or end, whichever clearly fits better."""
    if not (uncertain := presumed.lag_is_uncertain & ~presumed.has_periods).any():
        return presumed
    gains = _deviance(state, presumed, observed) - _deviance(
        state, presumed.turned(state.batch.step, uncertain), observed
    )
    settled = presumed.turned(state.batch.step, gains > CLEAR_GAIN)
    return settled._replace(lag_is_uncertain=presumed.lag_is_uncertain & (np.abs(gains) <= CLEAR_GAIN))


def _with_rules(state: State, calendar: Calendar, observed: np.ndarray) -> Calendar:
    """Return the calendar with the rules that each series follows."""
    chosen = np.flatnonzero((calendar.stop_rule > calendar.stop_holiday) & ~state[Demand].intermittent)
    if not chosen.size:
        return calendar
    rules = np.full((state.batch.fitted.size, MOST_RULES), -1)
    choose_rules(state.batch, np.where(observed, state.rest, np.nan), calendar, chosen, rules)
    return calendar._replace(rules=rules[:, : np.count_nonzero(rules.max(axis=0) >= 0)].copy())


def remove_holidays(state: State) -> State:
    """Estimate and remove the effects of holidays and calendar rules. Imputed points get the effect added."""
    if state.inputs.calendar is None:
        return state
    observed = ~np.isnan(state.inputs.values)
    calendar = _with_rules(state, state.inputs.calendar, observed)
    if not (
        (calendar.stop_holiday > calendar.first_holiday).any() or calendar.rules.size or calendar.has_periods.any()
    ):
        return state
    calendar = _choose_period_labels(state, calendar, observed)
    effect, singles, judged = find_holiday_effects(state.batch, state.rest, observed, calendar)
    estimates = Estimates(state[Estimates].values + np.where(observed, 0.0, effect))
    rest = state.rest - np.where(observed, effect, 0.0)
    return state.with_part(HOLIDAY_EFFECT, effect).having(Holidays(singles, judged, calendar), estimates, rest=rest)
