"""The stages of the covariates: their effects come out first, and become attributions once the level is known."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.stored.terms import factor_of
from ..limits import is_proportional
from ..seasons.estimate import asked_of
from ..state import State
from .application import PointEffects, apply_terms
from .effects import fit_effects
from .pooled_effects import borrowed_terms
from .ridge import regress


class Regression(NamedTuple):
    """Each feature's attribution over every span, every `TERM`, and each series' intercept."""

    attributions: np.ndarray
    terms: np.ndarray
    intercepts: np.ndarray


class Fitted(NamedTuple):
    """The selected or pooled terms, and their effects at each point."""

    terms: np.ndarray
    effects: PointEffects


def remove_covariates(state: State) -> State:
    """Take the covariates' effects out of each series, if there are any."""
    features, columns, options = state.inputs.features, state.inputs.feature_columns, state.options
    if features is None or columns is None:
        return state
    seasons = asked_of(options.seasonalities) * state.recipe.seasons_first
    if options.plain_regression:
        found = Regression(*regress(state.batch, state.rest, features, columns, options.l2_reg or 0.0, seasons))
        total = found.attributions.sum(axis=0)
        return state.having(found, rest=state.rest - total, ignored=state.ignored - total)
    state, lent = borrowed_terms(state)
    values = state.rest / factor_of(apply_terms(state.batch, features, lent).logs) if len(lent) else state.rest
    has_slope, numeric = np.zeros((columns.size, features.categorical.size), np.int64), lent[lent["category"] < 0]
    has_slope[numeric["series"], numeric["feature"]] = 1
    own = fit_effects(state.batch, values, features, columns, seasons, is_proportional(state), has_slope)
    terms = np.concatenate([lent, own])
    terms = terms[np.argsort(terms["series"], kind="stable")]
    effects = apply_terms(state.batch, features, terms)
    added, factor, closed = effects.added.sum(axis=0), factor_of(effects.logs), effects.shut
    rest, ignored = ((values - added) / factor for values in (state.rest, state.ignored))
    return _skip_closures(state.having(Fitted(terms, effects), rest=rest, ignored=ignored).without(closed), closed)


def _skip_closures(state: State, closed: np.ndarray) -> State:
    """Trailing zeros on days flagged as closed do not mark the series as discontinued."""
    if (life := state.inputs.life_cycle) is None:
        return state
    is_open = ~closed[state.batch.offsets[:-1] + state.batch.fitted - 1]
    return replace(state, inputs=replace(state.inputs, life_cycle=life._replace(zeros=life.zeros * is_open)))
