"""Evaluate the fitted covariate terms at each point of a batch."""

import math
from typing import NamedTuple

import numpy as np

from ...grids.placement import merge_rows
from ...kernels.jit import kernel
from ...model.stored.terms import GATE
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
def apply_terms(batch: Batch, features: Features, terms: np.ndarray) -> PointEffects:
    """Return each covariate's additive effect, log effect and closure flag. An unknown future value adds nothing."""
    shape = (features.categorical.size, batch.clock.size)
    effects = PointEffects(np.zeros(shape), np.zeros(shape), np.zeros(shape, np.bool_))
    for term in terms:
        start, stop = batch.offsets[term.series], batch.offsets[term.series + 1]
        first, last = features.offsets[term.series], features.offsets[term.series + 1]
        given = np.empty(last - first)
        for row in range(given.size):
            value = features.values[term.feature, first + row]
            given[row] = value if term.category < 0 or math.isnan(value) else 1.0 * (value == term.category)
        column, values = merge_rows(features.points[first:last], given, stop - start, False), np.empty(stop - start)
        basis(term, column, batch.clock[start:stop], values)
        for t in range(stop - start):
            if math.isnan(column[t]) and t >= batch.fitted[term.series]:
                continue
            value = term.mean if math.isnan(column[t]) else values[t]
            if term.kind == GATE:
                effects.closed[term.feature, start + t] |= column[t] == term.low
            elif term.proportional:
                effects.logs[term.feature, start + t] += term.weight * (value - term.origin)
            else:
                effects.added[term.feature, start + t] += term.weight * (value - term.mean)
    return effects
