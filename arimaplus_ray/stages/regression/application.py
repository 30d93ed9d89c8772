"""Evaluate the fitted covariate terms at each point of a batch."""

import math
from typing import NamedTuple

import numpy as np

from ...grids.placement import merge_rows
from ...kernels.jit import Record, kernel
from ...kernels.numerics import assign
from ...model.stored.terms import GATE, LAGS
from ..batch import Batch
from .design import Features
from .forms import basis


class PointEffects(NamedTuple):
    """A row for each covariate, over every span, as `terms.attributions_on` takes them; but `added` is centred."""

    added: np.ndarray
    logs: np.ndarray
    closed: np.ndarray

    @property
    def shut(self) -> np.ndarray:
        """The points at which any covariate flags the series as closed."""
        return self.closed.sum(axis=0) > 0


@kernel
def _column_of(term: Record, features: Features, span: int) -> np.ndarray:
    """Return a term's covariate, or the dummy of its category, at each point of its series."""
    first, last = features.offsets[term.series], features.offsets[term.series + 1]
    given = np.empty(last - first)
    for row in range(given.size):
        value = features.values[term.feature, first + row]
        given[row] = value if term.category < 0 or math.isnan(value) else 1.0 * (value == term.category)
    return merge_rows(features.points[first:last], given, span, False)


@kernel
def latest_values(terms: np.ndarray, features: Features, lengths: np.ndarray) -> np.ndarray:
    """Return a row for each term, with its covariate at the last `LAGS` points of histories of these `lengths`."""
    result = np.empty((terms.size, LAGS))
    for k in range(terms.size):
        length = lengths[terms[k].series]
        assign(result[k], _column_of(terms[k], features, length)[length - LAGS :])
    return result


@kernel
def apply_terms(batch: Batch, features: Features, terms: np.ndarray) -> PointEffects:
    """Return each covariate's additive effect, log effect and closure flag. An unknown future value adds nothing."""
    shape = (features.categorical.size, batch.clock.size)
    effects = PointEffects(np.zeros(shape), np.zeros(shape), np.zeros(shape, np.bool_))
    for term in terms:
        start, stop = batch.offsets[term.series], batch.offsets[term.series + 1]
        column, values = _column_of(term, features, stop - start), np.empty(stop - start)
        basis(term, column, batch.clock[start:stop], values)
        for t in range(stop - start):
            if math.isnan(column[t]) and t >= batch.fitted[term.series]:
                continue
            value = term.mean if math.isnan(values[t]) else values[t]
            if term.kind == GATE:
                effects.closed[term.feature, start + t] |= column[t] == term.low
            elif term.proportional:
                effects.logs[term.feature, start + t] += term.weight * (value - term.origin)
            else:
                effects.added[term.feature, start + t] += term.weight * (value - term.mean)
    return effects
