"""The stages for breaks: steps that are factors, and new seasonal patterns. Every later stage depends on them."""

from typing import NamedTuple

import numpy as np

from ...arrays.ragged import ranges
from ...components import STEP_CHANGES
from ..factors import dividing_by
from ..holidays.stage import Holidays
from ..intermittency.detection import find_intermittent
from ..intermittency.stage import Demand
from ..limits import is_proportional
from ..state import State
from .breaks import find_level_factors
from .pattern_breaks import find_pattern_factors
from .step_stage import Changes

_LOG_OFFSET = 0.1  # of the mean


class Breaks(NamedTuple):
    """Each point's scale relative to its series' latest, and the `CHANGE` of each break."""

    factors: np.ndarray
    changes: np.ndarray


def remove_changes_of_scale(state: State) -> State:
    """Bring each history to the scale that it has now."""
    if not (state.recipe.breaks and state.options.adjust_step_changes) or state.options.plain_regression:
        return state
    batch = state.batch
    steady = is_proportional(state) & ~find_intermittent(batch.offsets[:-1], batch.fitted, state.rest)
    found = Breaks(*find_level_factors(batch, state.rest, np.flatnonzero(steady)))
    if not found.changes.size:
        return state
    return _dividing(state, found, np.zeros(steady.size), True).having(found, ignored=state.ignored / found.factors)


def remove_changes_of_pattern(state: State) -> State:
    """Give each history the seasonal pattern that it has now."""
    options = state.options
    if not (state.recipe.breaks and options.adjust_step_changes) or options.seasonalities == ("NO_SEASONALITY",):
        return state
    log_offsets, steady = _log_offsets(state), np.flatnonzero(~state[Demand].intermittent)
    found = Breaks(*find_pattern_factors(state.batch, state.rest, steady, log_offsets))
    if not found.changes.size:
        return state
    factors, changes = state.get(Breaks) or (np.ones(state.rest.size), found.changes[:0])
    return _dividing(state, found, log_offsets, False).having(Breaks(factors, np.concatenate([changes, found.changes])))


def _log_offsets(state: State) -> np.ndarray:
    """Return what makes each series positive, by enough that closed hours do not outweigh the open ones."""
    starts, known = state.batch.offsets[:-1], ~np.isnan(state.rest)
    lowest = np.fmin(np.fmin.reduceat(state.rest, starts), 0.0)
    means = np.add.reduceat(np.where(known, state.rest, 0.0), starts) / np.maximum(np.add.reduceat(known, starts), 1)
    return _LOG_OFFSET * (means - lowest) - 2.0 * lowest


def _dividing(state: State, found: Breaks, log_offsets: np.ndarray, is_unit: bool) -> State:
    series = np.unique(found.changes["series"])
    factors = found.factors[ranges(state.batch.offsets[series], np.diff(state.batch.offsets)[series])]
    return dividing_by(state, STEP_CHANGES, series, factors, log_offsets[series], is_unit)


def record_breaks(state: State) -> State:
    """List the factors among the changes, and give the holidays and shifts before them their size at the time."""
    if (found := state.get(Breaks)) is None:
        return state
    offsets = state.batch.offsets
    if holidays := state.get(Holidays):
        singles = holidays.singles.copy()
        singles["effect"] *= found.factors[offsets[singles["series"]] + singles["point"]]
        state = state.having(holidays._replace(singles=singles))
    shifts = np.concatenate([found.changes[:0], *(state.get(Changes) or ())])
    shifts["level"] *= found.factors[offsets[shifts["series"]] + shifts["end"]]
    return state.having(Changes(_merged(np.concatenate([found.changes, shifts]), offsets)))


def _merged(changes: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the changes in order, with those that touch made into one: a step may be part factor and part shift."""
    changes = changes[np.lexsort((changes["begin"], changes["series"]))]
    begins, ends = (offsets[changes["series"]] + changes[edge] for edge in ("begin", "end"))
    firsts = np.flatnonzero(np.append(True, begins[1:] > np.maximum.accumulate(ends)[:-1] + 1))
    merged = changes[firsts]
    merged["end"] = np.maximum.reduceat(changes["end"], firsts)
    for name in ("level", "slope"):
        merged[name] = np.add.reduceat(changes[name], firsts)
    return merged
