"""The stage that adjusts each history for level shifts, so that all of it is at the latest level."""

from typing import NamedTuple

import numpy as np

from ...components import HOLIDAY_EFFECT, STEP_CHANGES
from ..seasons.estimate import Seasons
from ..seasons.stage import BeforeSeasons
from ..state import State
from .steps import Sizes, find_steps


class Changes(NamedTuple):
    """Every `CHANGE`, in order of series and time."""

    records: np.ndarray


def remove_steps(state: State) -> State:
    """Remove level shifts. Where there are any, the seasons and then the shifts are estimated once more."""
    if not state.options.adjust_step_changes:
        return state
    recipe = state.recipe
    batch, smallest, holidays = (
        state.batch,
        Sizes(recipe.step_size, recipe.brief_step_size, recipe.log_step_size),
        state.parts.get(HOLIDAY_EFFECT),
    )
    ordinary = state.usable if holidays is None else state.usable & (holidays.values == 0)
    steps, changes = find_steps(batch, state.rest, ordinary, smallest)
    if not len(changes):
        return state
    seasons, values, stepped = state[Seasons], state[BeforeSeasons].values, _have_any(changes, state)
    seasons.estimate(values, stepped, steps)
    adjusted = seasons.remove_from(values)
    steps, changes = find_steps(batch, adjusted, ordinary & state.by_point(stepped), smallest)
    return state.having(Changes(changes), rest=adjusted).taking_out(STEP_CHANGES, steps, _have_any(changes, state))


def _have_any(changes: np.ndarray, state: State) -> np.ndarray:
    return np.bincount(changes["series"], minlength=state.batch.fitted.size) > 0
