"""The stage that takes spikes, dips and episodes out."""

import numpy as np

from ...calendars.units import WEEK
from ...components import SPIKES_AND_DIPS
from ..intermittency.outliers import excess_demands
from ..intermittency.stage import Demand
from ..state import State
from .episodes import find_episodes
from .spikes import find_spikes


def remove_outliers(state: State) -> State:
    """Replace each outlier by what its neighbours and the seasons suggest."""
    if not state.options.clean_spikes_and_dips:
        return state
    batch, rest, usable = state.batch, state.rest, state.usable
    searched = state.recipe.episodes and (batch.step >= WEEK).any()
    episodes = find_episodes(batch, rest, usable) if searched else np.zeros(rest.size, bool)
    spikes = find_spikes(batch, rest, usable, episodes)
    if (intermittent := state[Demand].intermittent).any():
        spikes += excess_demands(batch.offsets[:-1], batch.fitted, rest, intermittent)
    return state.taking_out(SPIKES_AND_DIPS, spikes)
