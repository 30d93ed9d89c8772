"""The stage that blends the regression into the forecast. The history keeps the decomposition that it has."""

from typing import NamedTuple

import numpy as np

from ...calendars.units import DAY, MONTH
from ...components import SPIKES_AND_DIPS, STEP_CHANGES, TREND
from ..events.step_stage import Changes
from ..events.temporary_steps import lasting_steps
from ..evidence import FEWEST_REPEATS, LONGEST_HISTORY
from ..intermittency.stage import Demand
from ..seasons.estimate import Seasons
from ..seasons.slots import QUARTER
from ..seasons.stage import BeforeSeasons, season_components
from ..state import State
from ..trend.members import SLOW
from ..trend.stage import Candidates, Members
from .forecast import Past, forecast_by_profiles

_FEWEST_MONTHS = 12  # cycles, below which a monthly or quarterly pattern is too often chance to build on


class ProfileErrors(NamedTuple):
    """What the backtest found: a `STEP` for each point of `State.future`, and each series' tail ratio."""

    steps: np.ndarray
    tail_ratios: np.ndarray


class _Roles(NamedTuple):
    """For each series and season: whether the regression has it as its first or second, or takes it as given."""

    first: np.ndarray
    second: np.ndarray
    given: np.ndarray


def blend_profiles(state: State) -> State:
    """Combine the forecast with the profile regression's, weighting each step by their errors on the history."""
    windows = _windows(state)
    if not windows.any():
        return state
    roles, lengths = _assign_roles(state, windows), state[Seasons].lengths
    seasons = np.column_stack([(lengths * role).sum(axis=1) for role in (roles.first, roles.second)])
    found = ProfileErrors(*forecast_by_profiles(state.batch, _past(state, roles), windows, seasons, *state[Members]))
    members, offsets = state[Members]
    slow = np.add.reduceat(members["weight"] * (members["method"] == SLOW), offsets[:-1])
    found.steps["share"] *= 1.0 - slow[state.future[1]]
    return _blend_parts(state, roles, found.steps).having(found)


def _windows(state: State) -> np.ndarray:
    """Return how many points each series' regression learns from; 0 if it has none."""
    options, batch, (_, records, offsets) = state.options, state.batch, state[Candidates]
    chosen = options.max_time_series_length or options.time_series_length_fraction
    windows = np.minimum(state[Candidates].windows if chosen else batch.fitted, LONGEST_HISTORY)
    wanted = state.recipe.profiles and not options.non_seasonal_order
    exact = records["variance"][offsets[:-1]] == 0
    return windows * (wanted & (batch.step <= DAY) & ~state[Demand].intermittent & ~exact)


def _assign_roles(state: State, windows: np.ndarray) -> _Roles:
    """Choose the regression's two seasons: the day or else the shortest, and the longest. Both are whole in steps."""
    lengths, found, step = state[Seasons].lengths, state[Seasons].found, state.batch.step[:, None]
    cycles = windows[:, None] * step.astype(float) / np.maximum(lengths, 1)
    usable = found & (lengths % step == 0) & (lengths % MONTH != 0) & (cycles >= FEWEST_REPEATS)
    shortest = np.where(usable, lengths, np.iinfo(np.int64).max).min(axis=1, keepdims=True)
    first = np.where((usable & (lengths == DAY)).any(axis=1, keepdims=True), DAY, shortest)
    second = (lengths * usable).max(axis=1, keepdims=True)
    is_first, is_second = usable & (lengths == first), usable & (lengths == second) & (second > first)
    too_few_cycles = np.isin(lengths, (MONTH, QUARTER)) & (cycles < _FEWEST_MONTHS)
    return _Roles(is_first, is_second, found & ~is_first & ~is_second & ~too_few_cycles)


def _past(state: State, roles: _Roles) -> Past:
    """Return the regression's inputs: each series with only its trend, temporary steps and modelled seasons left."""
    values, seasons, zeros = state[BeforeSeasons].values.copy(), season_components(state), np.zeros(state.rest.size)
    for component, part in state.parts.items():
        if component in seasons:
            np.subtract(values, part.values, out=values, where=state.by_point(roles.given[:, seasons.index(component)]))
        elif component not in (*state[BeforeSeasons].earlier, TREND, STEP_CHANGES):
            values -= part.values
    outliers, steps = (state.parts[c].values if c in state.parts else zeros for c in (SPIKES_AND_DIPS, STEP_CHANGES))
    if changes := state.get(Changes):  # there is nothing to learn from one that was never undone
        lasting = lasting_steps(state.batch, state.rest + steps, steps, changes.records)
        values, steps = values - lasting * state[Seasons].factor, steps - lasting
    shocks, observed = state.rest - state.parts[TREND].values, ~np.isnan(state.inputs.values)
    return Past(values, observed, outliers, shocks, state[Seasons].factor, steps, state[Seasons].total)


def _blend_parts(state: State, roles: _Roles, steps: np.ndarray) -> State:
    """Blend the regression's seasonal terms into the seasons, and its level, as a mean, into the trend."""
    future, series = state.future
    share, level = steps["share"], steps["level"] - steps["median_offset"]
    level += np.where(roles.first[series].any(axis=1), 0.0, steps["first"])
    theirs = {TREND: level}
    for k, component in enumerate(season_components(state)):
        if component in state.parts:
            own = steps["first"] * roles.first[series, k] + steps["second"] * roles.second[series, k]
            theirs[component] = np.where(roles.given[series, k], state.parts[component].values[future], own)
    for component, values in theirs.items():
        blended = state.parts[component].values.copy()
        blended[future] += share * (values - blended[future])
        state = state.with_part(component, blended, state.parts[component].present)
    return state
