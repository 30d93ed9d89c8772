"""Multiplicative seasons and effects: an early stage divides them out, and they multiply the later components."""

from typing import NamedTuple

import numpy as np

from ..arrays.ragged import ranges
from ..components import TREND, Component, Kind
from .interpolation.stage import Estimates
from .state import State


class Factor(NamedTuple):
    """A multiplicative effect at the `places` of some `series`: y + offset = (adjusted + offset) * `values`."""

    component: Component
    series: np.ndarray
    places: np.ndarray
    values: np.ndarray
    log_offsets: np.ndarray
    earlier: frozenset[Component]  # what had been taken out before, and is not multiplied
    before_filling: bool  # whether the gaps were filled without it
    is_unit: bool  # whether it is a change of scale, which every later component shares


class Factors(NamedTuple):
    """Every factor, in the order in which they came out."""

    each: tuple[Factor, ...]


def dividing_by(
    state: State,
    component: Component,
    series: np.ndarray,
    values: np.ndarray,
    log_offsets: np.ndarray,
    is_unit: bool = False,
) -> State:
    """Return the state with these series divided by the factors `values`; `restore_factors` undoes it."""
    spans = np.diff(state.batch.offsets)[series]
    places, log_offsets = ranges(state.batch.offsets[series], spans), np.repeat(log_offsets, spans)
    factor = Factor(
        component, series, places, values, log_offsets, frozenset(state.parts), state.get(Estimates) is None, is_unit
    )
    rest = state.rest.copy()
    rest[places] = (rest[places] + log_offsets) / np.where(values > 0, values, np.nan) - log_offsets
    return state.having(Factors((*(state.get(Factors) or Factors(())).each, factor)), rest=rest)


def with_factors_of(state: State, component: Component) -> np.ndarray:
    """Return `rest` as it would be if this season had not been divided out."""
    rest = state.rest.copy()
    for factor in reversed((state.get(Factors) or Factors(())).each):
        if factor.component == component:
            rest[factor.places] = (rest[factor.places] + factor.log_offsets) * factor.values - factor.log_offsets
    return rest


def multiplied(state: State, factor: Factor) -> State:
    """Return the state with a factor's additive effect, level * (factor - 1), added to its component.

    Outliers keep their own share of it. So do the seasons and effects, if the factor is a change of scale.
    The components change in place, since few series have a factor and a copy would cover them all.
    """
    level = factor.log_offsets.copy()
    for component, part in state.parts.items():
        is_scaled = factor.is_unit and component not in (TREND, *factor.earlier)
        if component.kind is Kind.OUTLIER or is_scaled:
            part.values[factor.places] *= factor.values
        elif component not in factor.earlier:
            level += part.values[factor.places]
    own = state.parts.get(factor.component)
    values, present = own.values if own else np.zeros(state.rest.size), state.series_with(factor.component).copy()
    values[factor.places] += level * (factor.values - 1.0)
    present[factor.series] = True
    return state.with_part(factor.component, values, present)
