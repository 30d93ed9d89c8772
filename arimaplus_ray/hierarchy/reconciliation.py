"""Reconcile forecasts by weighted least squares (Hyndman, Lee and Wang, 2016), on the sparse summing matrix.

The changes d of the leaves minimise sum(d^2 / w) + sum((S d - gap)^2 / v). S sums the leaves into the totals, and a
total's gap is how far it would like their sum to move. So d = w S' x, where (S w S' + v) x = gap.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

_TOLERANCE = 1e-9
_MOST_ITERATIONS = 1000


class Leaves(NamedTuple):
    """The leaves' forecasts of one step: their means, standard errors and limits."""

    mean: np.ndarray
    standard_error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def summing_matrix(parents: Iterable[np.ndarray], totals: int) -> sparse.csr_array:
    """Return S from each leaf's total at each level, which is -1 where it has none."""
    rows = np.array(list(parents))
    columns = np.broadcast_to(np.arange(rows.shape[1]), rows.shape)[rows >= 0]
    return sparse.csr_array((np.ones(len(columns)), (rows[rows >= 0], columns)), (totals, rows.shape[1]))


def changes_of_leaves(summing: sparse.csr_array, leaves: Leaves, gaps: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return d, for totals with these `gaps` and standard `errors`. It keeps every leaf within its limits.

    The weights are the standard errors, not their squares, since the errors of siblings move together. A leaf that is
    nearer than one of them to a limit moves less, and a forecast of zero sales stays zero.
    """
    room = np.minimum(leaves.mean - leaves.lower, leaves.upper - leaves.mean).clip(0.0, leaves.standard_error)
    weights = np.sqrt(leaves.standard_error) * np.sqrt(room)
    movable = summing @ weights
    own = errors * movable / np.maximum(summing @ leaves.standard_error, 1e-300) + 1e-6 * movable
    transposed, diagonal = summing.T, np.where(movable > 0, movable + own, np.inf)
    solution = _conjugate_gradients(lambda x: summing @ (weights * (transposed @ x)) + own * x, diagonal, gaps)
    changes = weights * (transposed @ solution)
    return changes.clip(np.minimum(leaves.lower - leaves.mean, 0.0), np.maximum(leaves.upper - leaves.mean, 0.0))


def _conjugate_gradients(
    product: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """Solve product(x) = target, for a positive definite matrix with this diagonal as the preconditioner."""
    solution, residual = np.zeros(len(target)), target.copy()
    direction = residual / diagonal
    size = first = np.sum(residual * direction)
    for _ in range(_MOST_ITERATIONS):
        if size <= _TOLERANCE**2 * first:
            break
        image = product(direction)
        step = size / np.sum(direction * image)
        solution += step * direction
        residual -= step * image
        scaled = residual / diagonal
        previous, size = size, np.sum(residual * scaled)
        direction = scaled + size / previous * direction
    return solution
