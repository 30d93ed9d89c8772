"""The stage that finds each series' non-calendar seasonal periods. Later stages treat them like any season."""

from dataclasses import replace

import numpy as np

from ...batch import Batch
from ...evidence import LONGEST_HISTORY
from ...state import State
from .search import find_cycles
from .spectrum import FEWEST_CYCLES, tapered_changes

MOST_CYCLES = 2
_SHORTEST = 5 * FEWEST_CYCLES  # the steps of history that are searched


def choose_cycles(state: State) -> State:
    """Take the periods that the user named, or else search for some."""
    batch, named = state.batch, list(state.options.named_periods)
    if named:
        cycles = np.tile(np.array(named, np.int64), (batch.fitted.size, 1))
    elif state.options.seasonalities == ("AUTO",) and state.recipe.cycles:
        cycles = _detect(batch, state.rest)
    else:
        return state
    return replace(state, inputs=replace(state.inputs, batch=batch._replace(cycles=cycles)))


def _detect(batch: Batch, values: np.ndarray) -> np.ndarray:
    """Return each series' non-calendar periods, found in its periodogram. Series of one FFT size go together."""
    batch, starts = batch._replace(cycles=np.zeros((batch.fitted.size, MOST_CYCLES), np.int64)), batch.offsets[:-1]
    spans = np.minimum(
        (batch.clock[starts + batch.fitted - 1] - batch.clock[starts]) // batch.step + 1, LONGEST_HISTORY
    )
    searched = (batch.months == 0) & (np.minimum(spans, batch.fitted) >= _SHORTEST) & (spans <= 8 * batch.fitted)
    sizes = np.where(searched, 2 ** np.ceil(np.log2(1.25 * np.maximum(spans, 1))), 0).astype(np.int64)
    for size in np.unique(sizes[searched]).tolist():
        chosen = np.flatnonzero(sizes == size)
        waves = np.fft.rfft(tapered_changes(batch, values, chosen, spans, size))
        find_cycles(batch, chosen, spans, waves.real**2 + waves.imag**2)
    return batch.cycles[:, : np.count_nonzero(batch.cycles.any(axis=0))].copy()
