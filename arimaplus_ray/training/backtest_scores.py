"""A backtest's errors, added up by series and by steps ahead."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..model.derived.attribution import Effects
from ..model.derived.distributions import forecast_distribution
from ..model.query import Query
from ..model.stored.block import Block, Points
from ..model.verbs.evaluate import naive_errors, ratio, seasonal_lags

_BY_STEP = ("points", "scaled_points", "scaled", "naive_scaled")
# What is added up over a series' points and windows.
SUMS = (
    *("points", "absolute", "squared", "error", "size", "covered", "pinball", "scaled_pinball"),
    *("scaled_points", "scaled", "scaled_squared", "naive", "naive_scaled", "windows"),
)


class Actuals(NamedTuple):
    """Some future points of a block, their actual values, and the effects of their actual covariates."""

    points: Points
    values: np.ndarray
    effects: Effects | None

    def known(self) -> "Actuals":
        """Return the points that have a value."""
        known = np.flatnonzero(~np.isnan(self.values))
        effects = self.effects and self.effects.mapped(lambda row: row[known], len(known))
        return Actuals(self.points.where(known), self.values[known], effects)


class Scores(NamedTuple):
    """A `key` and the `SUMS` for each of some series, and a few of those sums for each step ahead."""

    by_series: pa.Table
    by_step: pd.DataFrame

    @classmethod
    def of_nothing(cls, keys: pa.Array) -> "Scores":
        """Return the scores of series that were not tested."""
        zeros = {name: np.zeros(len(keys)) for name in SUMS}
        return cls(pa.table({"key": keys, **zeros}), pd.DataFrame({name: np.zeros(0) for name in _BY_STEP}))

    @classmethod
    def added(cls, parts: list["Scores"]) -> "Scores":
        """Add up the scores of several windows or blocks."""
        table = pa.concat_tables(part.by_series for part in parts).group_by("key", use_threads=False)
        sums = table.aggregate([(name, "sum") for name in SUMS])
        sums = sums.rename_columns([name.removesuffix("_sum") for name in sums.column_names]).select(["key", *SUMS])
        return cls(sums, pd.concat(part.by_step for part in parts).groupby(level=0).sum())


def score(block: Block, actuals: Actuals, query: Query) -> Scores:
    """Return the scores of one window."""
    (series, ahead), terms = _terms(block, *actuals.known(), query)
    sums = {name: np.bincount(series, values, block.size).astype(float) for name, values in terms.items()}
    sums["windows"] = 1.0 * (sums["points"] > 0)
    by_step = pd.DataFrame({name: np.bincount(ahead, terms[name]).astype(float) for name in _BY_STEP})
    return Scores(pa.table({"key": block.arrow("key"), **{name: sums[name] for name in SUMS}}), by_step)


def _terms(
    block: Block, points: Points, actual: np.ndarray, effects: Effects | None, query: Query
) -> tuple[Points, dict[str, np.ndarray]]:
    """Return the points as steps ahead, and what each adds to the sums."""
    distribution, (series, ahead) = forecast_distribution(block, points, effects), block.ahead(points)
    error, (lower, upper), lags = (
        distribution.point_forecast() - actual,
        distribution.interval(query.confidence_level),
        seasonal_lags(block),
    )
    naive = np.abs(block.take("data", Points(series, (block["length"] - lags)[series] + ahead % lags[series])) - actual)
    scale, squared_scale = (naive_errors(block, lags, power)[series] for power in (1, 2))
    misses = ((share, actual - distribution.quantile(share)) for share in query.shares)
    pinball = np.mean([2.0 * np.maximum(share * miss, (share - 1.0) * miss) for share, miss in misses], axis=0)
    terms = {
        "pinball": pinball,
        "scaled_pinball": ratio(pinball, scale),
        "points": np.ones(len(error)),
        "absolute": np.abs(error),
        "squared": error**2,
        "error": error,
        "size": np.abs(actual),
        "covered": (lower <= actual) & (actual <= upper),
        "scaled_points": scale > 0,
        "scaled": ratio(np.abs(error), scale),
        "scaled_squared": ratio(error**2, squared_scale),
        "naive": naive,
        "naive_scaled": ratio(naive, scale),
    }
    return Points(series, ahead), {name: np.nan_to_num(values) for name, values in terms.items()}
