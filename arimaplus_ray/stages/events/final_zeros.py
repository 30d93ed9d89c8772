"""The stages for unexplained trailing zeros. The series is fitted without them, and its sales may resume."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays.ragged import owners, ranges
from ...components import STEP_CHANGES
from ..combination import expected_values
from ..holidays.stage import Holidays
from ..pooling.topics import ZERO_RUNS, Loan
from ..regression.stage import Regression
from ..state import State
from .step_stage import Changes
from .steps import CHANGE
from .stop_model import LOG_PRIOR, chance_of_lasting, log_likelihoods
from .zero_runs import FEWEST_POINTS, list_zero_runs

_MOST_LIKELY = 0.9999


class FinalZeros(NamedTuple):
    """The length and end of each series' trailing zeros, and the log-likelihoods of its own runs of zeros."""

    lengths: np.ndarray
    ends: np.ndarray
    log_likelihoods: np.ndarray


class Stops(NamedTuple):
    """The probability that sales are still zero at each future point, and the series probably discontinued."""

    probability: np.ndarray
    stopped: np.ndarray


def zero_run_evidence(state: State, chosen: np.ndarray) -> np.ndarray:
    """Return a row for each chosen series: the `log_likelihoods` of all its runs of zeros, added up."""
    batch, evidence = state.batch, np.zeros((state.batch.fitted.size, LOG_PRIOR.size))
    runs = list_zero_runs(batch.offsets, batch.fitted, state.inputs.values, chosen)
    np.add.at(evidence, runs["series"], log_likelihoods(runs, batch.step[runs["series"]]))
    return evidence[chosen]


def skip_zero_runs(state: State) -> State:
    """End each history before its final zeros, and treat a run that ended lately as a gap."""
    if (life := state.inputs.life_cycle) is None or not life.zeros.any():
        return state
    batch, skipped = state.batch, np.zeros(state.rest.size, bool)
    skipped[ranges(batch.offsets[:-1] + batch.fitted - life.since - life.zeros, life.zeros)] = True
    lengths = life.zeros * (life.since == 0)
    final = FinalZeros(lengths, batch.fitted, zero_run_evidence(state, np.flatnonzero(lengths)))
    shorter = batch._replace(fitted=np.maximum(batch.fitted - lengths, np.minimum(batch.fitted, FEWEST_POINTS)))
    return replace(state, inputs=replace(state.inputs, batch=shorter)).without(skipped).having(final)


def allow_for_stops(state: State) -> State:
    """Multiply every component of the forecast by the probability that sales have resumed by then."""
    if (final := state.get(FinalZeros)) is None or not final.lengths.any():
        return state
    batch, chosen = state.batch, np.flatnonzero(final.lengths)
    state, of_table = _table_evidence(state, chosen)
    horizons, runs = (np.diff(batch.offsets) - final.ends)[chosen], np.arange(chosen.size)
    known = (LOG_PRIOR + final.log_likelihoods + of_table, final.lengths[chosen], batch.step[chosen])
    probability, stopped = np.zeros(state.rest.size), np.zeros(batch.fitted.size, bool)
    chances = chance_of_lasting(*known, owners(horizons), ranges(np.ones_like(runs), horizons))
    probability[ranges((batch.offsets[:-1] + final.ends)[chosen], horizons)] = np.minimum(chances, _MOST_LIKELY)
    stopped[chosen] = chance_of_lasting(*known, runs, np.inf) > 0.5
    state = _scaled(_with_steps_to_zero(state, final, np.flatnonzero(stopped)), 1.0 - probability)
    return state.having(Stops(probability[state.future[0]], stopped))


def _table_evidence(state: State, chosen: np.ndarray) -> tuple[State, np.ndarray]:
    """Return the state with its borrowing recorded, and the pooled log-likelihoods of runs of zeros."""
    evidence = np.zeros((chosen.size, LOG_PRIOR.size))
    for prior, series in state.priors(ZERO_RUNS, state[FinalZeros].lengths > 0):
        evidence[np.searchsorted(chosen, series)] = prior
        state = state.with_loans(Loan("chance of a stop", series, np.full(series.size, -1)))
    return state, evidence


def _with_steps_to_zero(state: State, final: FinalZeros, stopped: np.ndarray) -> State:
    """Explain the final zeros of these series as a step change. Those of the others stay residuals."""
    if not (stopped.size and state.options.adjust_step_changes):
        return state
    begins, regression = (final.ends - final.lengths)[stopped], state.get(Regression)
    starts, expected = state.batch.offsets[stopped] + begins, expected_values(state)
    expected += regression.attributions.sum(axis=0) if regression else 0.0
    steps = state.parts[STEP_CHANGES].values.copy() if STEP_CHANGES in state.parts else np.zeros(state.rest.size)
    points = ranges(starts, final.lengths[stopped])
    steps[points] = -expected[points]
    added = np.zeros(stopped.size, CHANGE)
    added["series"], added["begin"], added["end"], added["level"] = stopped, begins, begins, -expected[starts]
    changes = np.concatenate([*(state.get(Changes) or ()), added])
    changes = changes[np.argsort(changes["series"], kind="stable")]
    has_steps = np.bincount(changes["series"], minlength=final.ends.size) > 0
    return state.with_part(STEP_CHANGES, steps, has_steps).having(Changes(changes))


def _scaled(state: State, factor: np.ndarray) -> State:
    """Multiply every component, and each single holiday's effect, by a factor for each point."""
    for component, part in state.parts.items():
        state = state.with_part(component, part.values * factor, part.present)
    if (holidays := state.get(Holidays)) is None:
        return state
    singles = holidays.singles.copy()
    singles["effect"] *= factor[state.batch.offsets[singles["series"]] + singles["point"]]
    return state.having(holidays._replace(singles=singles))
