"""Hierarchical shrinkage of the donors' vectors: each group's median towards the table's, and that towards zero."""

from typing import NamedTuple

import numpy as np

from ..evidence import STRONG_Z
from .sample import FOR_A_GROUP, FOR_THE_TABLE, MOST_GROUPS, places_in_groups

FEWEST_UNPROVEN = 5  # fewer may just have shared an event
_MOST_DIRECTIONS = 3


class Groups(NamedTuple):
    """Some groups of one id column, in order; each one's vector, and the squared error to expect of it."""

    numbers: np.ndarray
    vectors: np.ndarray
    errors: np.ndarray


class Lent(NamedTuple):
    """For each of some series: a pooled vector, its id column (-1 for the whole table), and its expected error."""

    vectors: np.ndarray
    sources: np.ndarray
    errors: np.ndarray


class Pool(NamedTuple):
    """The table's pooled vector and its mean squared error, and each id column's groups that differ from it."""

    vector: np.ndarray
    error: float
    columns: list[Groups]

    def lend(self, groups: np.ndarray, weights: np.ndarray | None = None) -> Lent:
        """Return each series' pooled vector of least expected error.

        `weights` say how far each series takes the table's vector, and then, in its place, each id column's.
        """
        count = groups.shape[1]
        of_table, *of_columns = np.ones((1 + len(self.columns), count)) if weights is None else weights
        table, errors, source = np.outer(of_table, self.vector), np.full(count, self.error), np.full(count, -1)
        vectors = table.copy()
        for column, (known, weight) in enumerate(zip(self.columns, of_columns, strict=True)):
            if known.numbers.size:
                at = np.searchsorted(known.numbers, groups[column]).clip(max=known.numbers.size - 1)
                better = (known.numbers[at] == groups[column]) & (known.errors[at] < errors) & (weight > 0)
                vectors[better] = table[better] + weight[better, None] * (known.vectors[at[better]] - table[better])
                errors[better], source[better] = known.errors[at[better]], column
        return Lent(vectors, source, errors)


class _Members:
    """Groups of vectors, as an array by group, member and element that is NaN beyond a group's size."""

    def __init__(self, vectors: np.ndarray, proven: np.ndarray, numbers: np.ndarray, places: np.ndarray) -> None:
        self.sizes = np.bincount(numbers)
        self._proven = 2 * np.bincount(numbers, proven) >= self.sizes
        self._vectors = np.full((len(self.sizes), places.max() + 1, vectors.shape[1]), np.nan, np.float32)
        self._vectors[numbers, places] = vectors
        self.centres = _medians(self._vectors, self.sizes).astype(float)
        distances = ((self._vectors - self.centres[:, None]) ** 2).sum(axis=2)
        self.disagreement = (
            _medians(distances[:, :, None], self.sizes)[:, 0] * self.sizes / np.maximum(self.sizes - 1, 1)
        )

    def shrunk_medians(self, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's median, shrunk towards `prior` (James-Stein), and whether it clearly differs from it."""
        apart, noise = self.centres - prior, self.disagreement / self.sizes
        kept = 1.0 - noise / np.maximum((apart**2).sum(axis=1), 1e-300)
        agreed = (self.sizes >= FEWEST_UNPROVEN) & (self._agreement(prior) > STRONG_Z)
        clear = (kept > 0.5) & (self._proven | agreed) & (self.sizes > 1)
        return prior + apart * (kept * clear)[:, None], clear

    def _agreement(self, prior: np.ndarray) -> np.ndarray:
        """Return the z-score of the mean correlation between members' first differences."""
        changes = np.nan_to_num(np.diff(self._vectors - prior.astype(np.float32), axis=2))
        changes /= np.sqrt((changes**2).sum(axis=2, keepdims=True)) + 1e-30
        products = (changes.sum(axis=1) ** 2).sum(axis=1) - (changes**2).sum(axis=(1, 2))
        return products * np.sqrt(changes.shape[2] / np.maximum(2.0 * self.sizes * (self.sizes - 1), 1.0))


def _medians(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    ordered, groups = np.sort(values, axis=1), np.arange(len(sizes))
    return (ordered[groups, (sizes - 1) // 2] + ordered[groups, sizes // 2]) / 2.0


def pool(vectors: np.ndarray, proven: np.ndarray, columns: list[np.ndarray]) -> Pool:
    """Return the shrunk medians of two or more donors in order of rank, overall and by the groups in `columns`."""
    count = min(len(vectors), FOR_THE_TABLE)
    table = _Members(vectors[:count], proven[:count], np.zeros(count, np.int64), np.arange(count))
    vector = table.shrunk_medians(np.zeros(vectors.shape[1]))[0][0]
    error = float(((vectors[:count] - vector) ** 2).sum(axis=1).mean())
    return Pool(vector, error, [_pool_groups(vectors, proven, groups, vector) for groups in columns])


def _pool_groups(vectors: np.ndarray, proven: np.ndarray, groups: np.ndarray, prior: np.ndarray) -> Groups:
    distinct, numbers, places = places_in_groups(groups)
    kept = (places < FOR_A_GROUP) & (numbers < MOST_GROUPS)
    members = _Members(vectors[kept], proven[kept], numbers[kept], places[kept])
    (pooled, clear), sizes = members.shrunk_medians(prior), members.sizes
    return Groups(distinct[: len(sizes)][clear], pooled[clear], (members.disagreement * (1.0 + 1.0 / sizes))[clear])


def main_directions(departures: np.ndarray) -> np.ndarray:
    """Return the deviations' principal components that pass a split-half test, scaled by standard deviation."""
    directions, sizes = np.zeros((_MOST_DIRECTIONS, departures.shape[1])), np.sqrt((departures**2).sum(axis=1))
    if len(departures) < FOR_A_GROUP:
        return directions
    departures = departures * np.minimum(np.quantile(sizes, 0.8) / np.maximum(sizes, 1e-300), 1.0)[:, None]
    found, tried = np.linalg.svd(departures[::2], full_matrices=False)[2][:_MOST_DIRECTIONS], departures[1::2]
    variances, usual = ((tried @ found.T) ** 2).mean(axis=0), (tried**2).mean()
    directions[: len(found)] = found * np.sqrt(np.where(variances > 2.0 * usual, variances - usual, 0.0))[:, None]
    return directions
