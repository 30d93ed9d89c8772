"""Pool the covariates' proportional effects: a random-effects model of the donors' slopes (DerSimonian and Laird)."""

import json
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...arrays.ragged import owners, unpack
from ..evidence import SIGNIFICANT_Z, STRONG_Z
from .sample import FOR_A_GROUP, FOR_THE_TABLE, MOST_GROUPS, group_columns, places_in_groups
from .shrinkage import Groups, Pool

_MOST_CONTRASTS = 50
LEAST_VARIETY = 0.3  # series are taken to differ by at least this share of their common effect
_LOWEST_T = 2.4  # the 5% point of the t distribution, for the eight blocks of time


class Contrast(NamedTuple):
    """What an effect is of: a numeric feature or its logarithm (`kind`), or a `category` in place of the `usual`."""

    feature: int
    kind: int
    usual: str | None
    category: str | None


class EffectPrior(NamedTuple):
    """A contrast's pooled vectors, each a slope and a skew as in `SLOPE`, with the variance of a series' slope.

    The `reach` is how far from its own mean a donor's basis has been.
    """

    contrast: Contrast
    pool: Pool
    reach: float


class _Slopes(NamedTuple):
    """Some donors' evidence on one contrast, in order of rank; see `SLOPE`."""

    slope: np.ndarray
    variance: np.ndarray
    skew: np.ndarray
    reach: np.ndarray
    shares: np.ndarray
    parts: np.ndarray

    def only(self, rows: np.ndarray | slice) -> "_Slopes":
        return _Slopes(*(values[rows] for values in self))


def pool_effects(donors: pa.Table) -> tuple[EffectPrior, ...]:
    """Return a prior for each of the commonest contrasts that moves the table, or some of its groups."""
    offsets, names = unpack(donors["contrasts"])
    columns = [unpack(donors[name])[1].to_numpy() for name in _Slopes._fields]
    every = _Slopes._make(values.reshape(len(names), -1) if len(values) > len(names) else values for values in columns)
    encoded, rows, groups = names.dictionary_encode(), owners(np.diff(offsets)), group_columns(donors)
    which, found = encoded.indices.to_numpy(), []
    tried = min(len(encoded.dictionary), _MOST_CONTRASTS)
    for number in np.argsort(-np.bincount(which), kind="stable")[:_MOST_CONTRASTS]:
        own = _tempered(every.only(which == number))
        if len(own.slope) >= 2 and (pooled := _pool(own, [each[rows[which == number]] for each in groups], tried)):
            contrast = Contrast(*json.loads(encoded.dictionary[number].as_py()))
            found.append(EffectPrior(contrast, pooled, float(np.quantile(own.reach, 0.9))))
    return tuple(found)


def _tempered(slopes: _Slopes) -> _Slopes:
    """Cap the precisions at their upper quartile and trim the skews, so that no few donors decide for all."""
    skews = slopes.skew.clip(*np.quantile(slopes.skew, [0.15, 0.85], method="nearest"))
    return slopes._replace(variance=np.maximum(slopes.variance, np.quantile(slopes.variance, 0.25)), skew=skews)


def _pool(slopes: _Slopes, columns: list[np.ndarray], tried: int) -> Pool | None:
    """Return the table's slope and its groups'; None if none of them shows an effect, among so many `tried`."""
    few = slopes.only(slice(FOR_THE_TABLE))
    variety = _variance_within(few, np.zeros(len(few.slope), np.int64))
    weights = 1.0 / (few.variance + variety)
    mean = np.average(few.slope, weights=weights)
    mean *= _credence(abs(mean) / max(weights.sum() ** -0.5, _error_between_blocks(few, weights)), tried)
    vector = np.array([mean, np.average(few.skew, weights=weights)])
    groups = [_pool_groups(slopes, column, vector, variety) for column in columns]
    if not (mean or any(each.numbers.size for each in groups)):
        return None
    return Pool(vector, float(max(variety, (LEAST_VARIETY * mean) ** 2)), groups)


def _credence(t: float, tried: int) -> float:
    """Return a weight that rises from 0 to 1 with a t score. It starts later if that is the best of several."""
    lowest = np.sqrt(_LOWEST_T**2 + 2.0 * np.log(tried))
    return float(np.clip((t - lowest) / (STRONG_Z - _LOWEST_T), 0.0, 1.0))


def _error_between_blocks(slopes: _Slopes, weights: np.ndarray) -> float:
    """Return the standard error of the mean slope, clustered by blocks of time.

    Series that share a covariate and their surprises would otherwise all vouch for the same coincidence.
    """
    shares, parts = (np.average(values, axis=0, weights=weights) for values in (slopes.shares, slopes.parts))
    concentration = (shares**2).sum()
    return float(np.sqrt(((parts - shares * parts.sum()) ** 2).sum() / max(1.0 - concentration, 1e-9) ** 2))


def _variance_within(slopes: _Slopes, numbers: np.ndarray) -> float:
    """Return the variance of the true slopes within these groups, by the method of moments."""
    weights = 1.0 / slopes.variance
    totals = np.bincount(numbers, weights)[numbers]
    departures = slopes.slope - np.bincount(numbers, weights * slopes.slope)[numbers] / totals
    free = weights * (1.0 - weights / totals)
    return max(float((weights * departures**2).sum() - (free * slopes.variance).sum()), 0.0) / max(free.sum(), 1e-300)


def _pool_groups(slopes: _Slopes, column: np.ndarray, table: np.ndarray, variety: float) -> Groups:
    """Return each group's vector, shrunk towards that of the `table`, if the groups differ beyond chance."""
    distinct, numbers, places = places_in_groups(column)
    kept = (places < FOR_A_GROUP) & (numbers < MOST_GROUPS)
    slopes, numbers = slopes.only(kept), numbers[kept]
    sizes = np.bincount(numbers)
    within = _variance_within(slopes, numbers) if sizes.max() > 1 else variety
    weights = 1.0 / (slopes.variance + within)
    precisions = np.bincount(numbers, weights)
    means = np.bincount(numbers, weights * slopes.slope) / precisions
    centre = np.average(means, weights=precisions)
    excess = (precisions * (means - centre) ** 2).sum() - (len(means) - 1)
    if sizes.max() == 1 or excess <= SIGNIFICANT_Z * np.sqrt(2.0 * (len(means) - 1)) + 1e-9:
        return Groups(distinct[:0], np.zeros((0, 2)), np.zeros(0))
    between = excess / (precisions.sum() - (precisions**2).sum() / precisions.sum())
    own = between / (between + 1.0 / precisions)
    skews = np.bincount(numbers, weights * slopes.skew) / precisions
    shrunk = table + own[:, None] * (np.column_stack([means, skews]) - table)
    errors = np.maximum(within + own / precisions, 1e-300)
    return Groups(distinct[: len(sizes)][sizes > 1], shrunk[sizes > 1], errors[sizes > 1])
