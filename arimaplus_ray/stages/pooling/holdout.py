"""Test pooled seasonal shapes on the donors' own last stretch, and lend them only as far as they predict it.

Donors that shared an event agree on a shape just as if it were a season. Only a later cycle tells the two apart.
The test regresses the held-back values on the shape. A slope of 1 is a shape that comes true, and at 1/2 its
squared errors equal those of no shape at all.
"""

from typing import NamedTuple

import numpy as np

from ..seasons.young.bins import Histories
from .own_shapes import own_shapes
from .shrinkage import Pool, pool

_FEWEST_BINS = 2
_BREAK_EVEN, _MARGIN = 0.5, 0.2


class Donors(NamedTuple):
    """The donors' shapes and latest bins, those with two cycles (`proven`), and their groups in each id column."""

    shapes: np.ndarray
    histories: Histories
    proven: np.ndarray
    groups: np.ndarray

    def pooled(self) -> Pool:
        """Return the shrunk medians of their shapes."""
        return pool(self.shapes, self.proven, list(self.groups))

    def only(self, rows: np.ndarray) -> "Donors":
        """Return some of them."""
        histories = Histories(*(values[rows] for values in self.histories))
        return Donors(self.shapes[rows], histories, self.proven[rows], self.groups[:, rows])


def holdout_slopes(donors: Donors) -> np.ndarray:
    """Return the slope for the table's shape, and then for the shapes of each id column's groups.

    Up to half a cycle is held back. Donors of hardly more than one cycle have nothing to hold back, and get 1.
    """
    period = donors.shapes.shape[1]
    held = int(min(period // 2, np.median(donors.histories.counts) - period))
    donors = donors.only(donors.histories.counts - held >= period)
    if held < _FEWEST_BINS or len(donors.proven) < 2:
        return np.ones(1 + len(donors.groups))
    means, counts, first = donors.histories
    earlier = own_shapes(Histories(means, counts - held, first), period, np.zeros(len(counts), bool))
    pooled = donors._replace(shapes=earlier * donors.shapes.any(axis=1, keepdims=True)).pooled()
    bins = (counts - held)[:, None] + np.arange(held)
    actual, phases = np.take_along_axis(means, bins, axis=1), (first[:, None] + bins) % period
    slopes = [_lowest_slope(pooled.vector[phases], actual, phases[:, 0], donors.groups)]
    for groups, known in zip(donors.groups, pooled.columns, strict=True):
        own = np.isin(groups, known.numbers)
        predicted = known.vectors[np.searchsorted(known.numbers, groups[own])[:, None], phases[own]]
        tested = (predicted, actual[own], phases[own, 0], donors.groups[:, own])
        slopes.append(_lowest_slope(*tested) if own.any() else slopes[0])
    return np.array(slopes)


def lending_weights(slopes: np.ndarray, share_seen: np.ndarray) -> np.ndarray:
    """Return a row of weights for each slope, for series that have seen these shares of a cycle.

    A series that has seen all of it can fall back on its own history, so a shape must do better than break even.
    A newer one has less to fall back on, and needs a slope that is lower by the share that it has not seen.
    """
    needed = _BREAK_EVEN - np.maximum(1.0 - share_seen, 0.0)
    return ((slopes[:, None] - needed) / _MARGIN).clip(0.0, 1.0)


def _lowest_slope(predicted: np.ndarray, actual: np.ndarray, phases: np.ndarray, groups: np.ndarray) -> float:
    """Return the lowest slope among single series, the sums of each id column's groups, and the total.

    Rows are centred first, and only those that begin at the same phase are summed. Shapes that cancel in a sum leave
    nothing to test, so its slope departs from that of the single series by the share of the shapes that it keeps.
    """
    predicted, actual = (rows - rows.mean(axis=1, keepdims=True) for rows in (predicted, actual))
    if not predicted.any():
        return 1.0
    slopes = [_median_slope(predicted.T, actual.T)]
    for level in (np.zeros_like(phases), *groups):
        numbers = np.unique([level, phases], axis=1, return_inverse=True)[1]
        x, y = (np.array([np.bincount(numbers, column) for column in rows.T]) for rows in (predicted, actual))
        kept = np.linalg.norm(x, axis=0).sum() / np.linalg.norm(predicted, axis=1).sum()
        slopes.append(slopes[0] + kept * (_median_slope(x, y) - slopes[0]))
    return min(slopes)


def _median_slope(x: np.ndarray, y: np.ndarray) -> float:
    """Return the median of the columns' least-squares slopes, each weighted by the size of its `x`."""
    sizes = np.linalg.norm(x, axis=0)
    slopes = (x * y).sum(axis=0) / (sizes**2 + 1e-300)
    order = np.argsort(slopes)
    return float(np.interp(sizes.sum() / 2.0, np.cumsum(sizes[order]) - sizes[order] / 2.0, slopes[order]))
