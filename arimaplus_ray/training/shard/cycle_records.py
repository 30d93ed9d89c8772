"""The series' non-calendar seasonal periods, and the names of their columns."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...arrays.ragged import as_lists, ranges
from ...calendars.units import period_name
from ...model.stored.schema import CYCLE
from ...stages.seasons.stage import own_cycle
from ...stages.state import State


class FoundCycles(NamedTuple):
    """One element for each cycle of each series, in order of series. `places` are columns of `Batch.cycles`."""

    series: np.ndarray
    places: np.ndarray
    lengths: np.ndarray
    names: pa.Array


_NO_CYCLES = FoundCycles._make([*np.zeros((3, 0), np.int64), pa.array([], pa.string())])


def found_cycles(state: State) -> FoundCycles:
    """Return the cycles that became components. A period that the user named keeps their spelling."""
    present = np.zeros(state.batch.cycles.shape, bool)
    for place in range(state.batch.cycles.shape[1]):
        present[:, place] = state.series_with(own_cycle(place))
    if not present.any():
        return _NO_CYCLES
    lengths, named = state.batch.cycles[present], state.options.named_periods
    distinct, which = np.unique(lengths, return_inverse=True)
    names = pa.array([named.get(length) or period_name(length) for length in distinct.tolist()], pa.string())
    series, places = np.nonzero(present)
    return FoundCycles(series, places, lengths, names.take(which))


def cycle_components(state: State, found: FoundCycles) -> pa.Array:
    """Return the `cycles` column."""
    offsets = state.batch.offsets
    spans = np.diff(offsets)[found.series]
    points, places = ranges(offsets[found.series], spans), np.repeat(found.places, spans)
    values = np.empty(len(points))
    for place in np.unique(found.places).tolist():
        values[places == place] = state.parts[own_cycle(place)].values[points[places == place]]
    records = pa.StructArray.from_arrays([found.names, found.lengths, as_lists(values, spans)], CYCLE.names)
    return as_lists(records, np.bincount(found.series, minlength=len(offsets) - 1))
