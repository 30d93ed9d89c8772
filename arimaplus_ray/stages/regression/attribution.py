"""The stage that computes each covariate's contribution, once the level is known."""

import numpy as np

from ...components import TREND, Kind
from ...distribution.student import MIN_ERROR_SCALE
from ...model.stored.terms import attributions_on, factor_of
from ..events.break_stage import Breaks
from ..interpolation.stage import Estimates
from ..restoration import Scaling
from ..state import State
from .stage import Fitted, Regression


def attribute_covariates(state: State) -> State:
    """Add each covariate's attribution. A linear one is weight * x, as in BigQuery, so its mean leaves the trend."""
    if (fitted := state.get(Fitted)) is None:
        return state
    (terms, effects), batch = fitted, state.batch
    means = np.zeros((len(effects.added), batch.fitted.size))
    shares = terms["weight"] * (terms["mean"] - terms["origin"]) * (terms["proportional"] == 0)
    np.add.at(means, (terms["feature"], terms["series"]), shares)
    means = np.repeat(means, np.diff(batch.offsets), axis=1)
    if breaks := state.get(Breaks):  # the effects were fitted on today's scale
        means, effects = means * breaks.factors, effects._replace(added=effects.added * breaks.factors)
    level = np.sum([part.values for (_, kind), part in state.parts.items() if kind is not Kind.OUTLIER], axis=0)
    trend, estimates = (values - means.sum(axis=0) for values in (state.parts[TREND].values, state[Estimates].values))
    found = Regression(attributions_on(level, *effects) + means, terms, trend[batch.offsets[:-1]])
    state = state.with_part(TREND, trend, state.parts[TREND].present).having(found, Estimates(estimates))
    return _scaled(state, np.maximum(factor_of(effects.logs) * ~effects.shut, MIN_ERROR_SCALE))


def _scaled(state: State, factor: np.ndarray) -> State:
    """Multiply the outlier components and the error scale by the covariates' multiplicative effect."""
    for component, part in state.parts.items():
        if component.kind is Kind.OUTLIER:
            state = state.with_part(component, part.values * factor, part.present)
    scaling = state[Scaling]
    present = scaling.present | np.logical_or.reduceat(factor != 1, state.batch.offsets[:-1])
    return state.having(scaling._replace(values=scaling.values * factor, present=present))
