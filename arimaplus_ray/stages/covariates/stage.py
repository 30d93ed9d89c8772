"""The stage that takes the covariates' effects out."""

from typing import NamedTuple

import numpy as np

from ..seasons.estimate import asked_of
from ..state import State
from .regression import regress


class Regression(NamedTuple):
    """Each feature's attribution over every span, every `WEIGHT`, and each series' intercept."""

    attributions: np.ndarray
    weights: np.ndarray
    intercepts: np.ndarray


def remove_covariates(state: State) -> State:
    """Regress each series on its covariates, if there are any."""
    features, columns, options = state.inputs.features, state.inputs.feature_columns, state.options
    if features is None or columns is None:
        return state
    seasons = asked_of(options.seasonalities) * state.recipe.seasons_first
    found = Regression(*regress(state.batch, state.rest, features, columns, options.l2_reg, seasons))
    total = found.attributions.sum(axis=0)
    return state.having(found, rest=state.rest - total, ignored=state.ignored - total)
