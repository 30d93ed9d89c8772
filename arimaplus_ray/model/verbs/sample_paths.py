"""`sample_paths`: possible futures, drawn from the forecast distribution."""

import numpy as np

from arimaplus_registry.keys import buckets_of

from ...errors import OptionError
from ..derived.distributions import forecast_distribution
from ..derived.summed_errors import error_correlation
from ..new_rows import NewRows
from ..query import Query
from ..stored.block import Block, Result
from ..stored.entity import Entity
from .forecast import future

MAX_VALUES_A_SERIES = 5_000_000


def sample_paths(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return a row for each step and path. A value depends on the seed, the series, the path and the step alone."""
    points, effects, notices = future(entity, block, query, rows)
    if (steps := int(np.bincount(points.series).max(initial=0))) * query.n > MAX_VALUES_A_SERIES:
        raise OptionError(
            f"Cannot draw {query.n:,} paths of {steps:,} steps: the limit is {MAX_VALUES_A_SERIES:,} values a series. "
            "Lower n or horizon."
        )
    labels = buckets_of(block.arrow("key"), 1 << 32).astype(np.uint64) + np.uint64(int(query.seed) << 32)
    distribution, correlation = (
        forecast_distribution(block, points, effects),
        error_correlation(entity.options, block, points),
    )
    paths = distribution.sample(correlation, query.n, labels)
    if block.are_running_totals.any():
        table = np.zeros((query.n, *correlation.psi.shape))
        table[:, correlation.series, correlation.ahead] = paths
        rising = np.maximum.accumulate(table, axis=2)[:, correlation.series, correlation.ahead]
        paths = np.where(block.are_running_totals[points.series], rising, paths)
    each = np.repeat(np.arange(len(points.at)), query.n)
    columns = {
        "forecast_timestamp": block.timestamps(points).take(each),
        "path": np.tile(np.arange(query.n), len(points.at)),
        "value": paths.T.ravel(),
    }
    return Result(points.series[each], columns, notices)
