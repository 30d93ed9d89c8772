"""The two stages of the seasons: they come out before the trend is fitted, and become components after."""

from typing import NamedTuple

import numpy as np

from ...components import CALENDAR_SEASONS, Component, Kind
from ..intermittency.stage import Demand
from ..state import State
from .estimate import Seasons


class BeforeSeasons(NamedTuple):
    """The series that the seasons were taken out of, and the components that had been taken out before."""

    values: np.ndarray
    earlier: frozenset[Component]


def remove_seasons(state: State) -> State:
    """Estimate each series' seasons, and leave it seasonally adjusted."""
    demand, recipe = state[Demand], state.recipe
    may_multiply = demand.plain & ~demand.intermittent & recipe.multiplicative
    seasons = Seasons(state.batch, state.rest, state.options.seasonalities, recipe.shrinkage, may_multiply)
    source = BeforeSeasons(state.rest, frozenset(state.parts))
    return state.having(seasons, source, rest=seasons.remove_from(state.rest))


def restore_seasons(state: State) -> State:
    """Add each season as a component. A multiplicative one scales with the sum of the components found after it."""
    seasons, earlier = state[Seasons], state[BeforeSeasons].earlier
    level = sum(part.values for component, part in state.parts.items() if component not in earlier)
    components = season_components(state)
    for component, values, found in zip(
        components, seasons.components(np.asarray(level)), seasons.found.T, strict=True
    ):
        if found.any():
            state = state.with_part(component, values, found)
    return state


def season_components(state: State) -> list[Component]:
    """Return the component for each column of `Seasons.found`."""
    return [*CALENDAR_SEASONS, *map(own_cycle, range(state.batch.cycles.shape[1]))]


def own_cycle(place: int) -> Component:
    """Return the component for a column of `Batch.cycles`. It is stored under each series' own name for it."""
    return Component(f"cycle {place}", Kind.SEASON)
