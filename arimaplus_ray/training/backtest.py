"""`backtest`: rolling-origin evaluation, beside a seasonal naive forecast."""

import functools
import numbers
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pyarrow as pa

from arimaplus_registry.store import Store

from ..counts.run_summary import RunSummary
from ..engines.contract import Engine
from ..engines.launcher import EngineLauncher, EngineName, check_engine, wants_ray
from ..engines.progress import Progress
from ..errors import DataError, OptionError
from ..ingest.keys import decode_keys
from ..interface.keywords import TrainingOptions
from ..interface.signatures import listing_options
from ..model.backtest_result import NAIVE, OURS, Backtest
from ..model.derived.distributions import forecast_distribution
from ..model.model import Model
from ..model.output import to_frame
from ..model.query import Query
from ..model.stored.block import Block, Points
from ..model.stored.schema import COMPONENTS, FORECAST
from ..model.verbs.evaluate import naive_errors, ratio, seasonal_lags
from .plan import Plan
from .preparation import open_input, scatter_input
from .rounds import pooled
from .stored_input import stored_input

_DECILES = tuple(share / 10 for share in range(1, 10))
_BY_STEP = ("points", "scaled_points", "scaled", "naive_scaled")
# What is added up over a series' points and windows.
_SUMS = [
    "points",
    "absolute",
    "squared",
    "error",
    "size",
    "covered",
    "pinball",
    "scaled_pinball",
    "scaled_points",
    "scaled",
    "scaled_squared",
    "naive",
    "naive_scaled",
    "windows",
]


@listing_options()
def backtest(
    data: Any,
    *,
    windows: int = 3,
    step: int | None = None,
    confidence_level: float = 0.95,
    quantiles: Iterable[float] | float | None = None,
    engine: EngineName = "auto",
    quiet: bool = False,
    **options: Unpack[TrainingOptions],
) -> Backtest:
    """Train on earlier and earlier parts of each series, and compare `horizon` forecasts with what followed.

    The last window ends with the series, and each other starts `step` points (default: the horizon) before the
    next. `data` and `options` are as for `train`; covariates take their actual values. Nothing is stored.
    A `Model` as `data` stands for its own rows and options, which `options` may override.
    `quantile_loss` is twice the pinball loss, averaged over `quantiles` (default: the nine deciles).
    """
    check_engine(engine)
    query = Query(confidence_level=confidence_level, quantiles=quantiles)
    query = query if query.shares else replace(query, quantiles=_DECILES)
    for name, value in (("windows", windows), ("step", 1 if step is None else step)):
        if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not 1 <= value <= 100_000:
            raise OptionError(f"Cannot use {name}={value!r}: it must be a whole number from 1 to 100,000.")
    progress = Progress(quiet)
    data, own = stored_input(data._entity, progress) if isinstance(data, Model) else (data, {})
    given = open_input(data, own | options)
    with EngineLauncher(wants_ray(engine, given.source.rows, given.source), given.source, [], progress) as launcher:
        layout, points = given.layout(launcher), windows * given.source.rows
        plan, scattered, _ = scatter_input(given, layout, launcher, Store("memory://"), "", progress, None, points)
        priors = _priors(launcher.engine, scattered, plan, windows, step) if plan.borrows else {}
        work = functools.partial(_test_bucket, plan, priors, windows, step, query)
        found = list(filter(None, launcher.engine.gather(scattered, range(plan.buckets), work, "Backtesting")))
    for note in given.source.notes:
        progress.say(f"Note: {note}")
    table = pa.concat_tables(table for table, _ in found)
    sums = {name: table[name].to_numpy() for name in _SUMS}
    if not sums["points"].any():
        stock = " If the last windows were out of stock, ask for more windows." * bool(plan.columns.available)
        raise DataError(f"No series is long enough to hold out a window and still be fitted. Lower horizon.{stock}")
    metrics = _metrics(sums)
    ids = decode_keys(table["key"].combine_chunks(), plan.columns.ids)
    names = [name + "_" * (name in metrics) for name in plan.columns.id_names]
    per_series = to_frame(pa.table(dict(zip(names, ids.flatten(), strict=True)) | metrics))
    overall = _metrics({name: values.sum(keepdims=True) for name, values in sums.items()})
    for name in (name for name in metrics if "scaled" in name):
        overall[name] = np.array([per_series[name].mean()])  # each series counts once, as in the benchmarks
    tested = {"series": [int((sums["points"] > 0).sum())], "series_too_short": [int((sums["points"] == 0).sum())]}
    per_series = per_series.sort_values(names, ignore_index=True) if names else per_series
    by_horizon = _by_horizon([part for _, own in found for part in own])
    return Backtest(per_series, pd.DataFrame(tested | overall), by_horizon, plan.columns.features)


def _by_horizon(parts: list[pd.DataFrame]) -> pd.DataFrame:
    sums = pd.concat(parts).groupby(level=0).sum()
    errors = {OURS: sums["scaled"] / sums["scaled_points"], NAIVE: sums["naive_scaled"] / sums["scaled_points"]}
    return pd.DataFrame({"steps_ahead": sums.index + 1, "points": sums["points"].astype(int), **errors}).reset_index(
        drop=True
    )


def _metrics(sums: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    points, scaled = sums["points"], sums["scaled_points"]
    return {
        "windows": sums["windows"].astype(int),
        "points": points.astype(int),
        "mean_absolute_error": ratio(sums["absolute"], points),
        "root_mean_squared_error": np.sqrt(ratio(sums["squared"], points)),
        "mean_absolute_scaled_error": ratio(sums["scaled"], scaled),
        "root_mean_squared_scaled_error": np.sqrt(ratio(sums["scaled_squared"], scaled)),
        "bias": ratio(sums["error"], sums["size"]),
        "coverage": ratio(sums["covered"], points),
        "naive_mean_absolute_error": ratio(sums["naive"], points),
        "naive_mean_absolute_scaled_error": ratio(sums["naive_scaled"], scaled),
        "quantile_loss": ratio(sums["pinball"], points),
        "scaled_quantile_loss": ratio(sums["scaled_pinball"], scaled),
    }


def _priors(engine: Engine, scattered: Any, plan: Plan, windows: int, step: int | None) -> dict[int, Any]:
    """Return what the table lends in each window, from what came before its origins."""
    from ..stages.pooling.sample import Collection

    collections: dict[int, Collection] = defaultdict(Collection)
    work = functools.partial(_survey_bucket, plan, windows, step)
    for _, surveys in engine.stream(scattered, range(plan.buckets), work, "Finding donors"):
        for window, found in enumerate(surveys):
            collections[window].add(found.sample, found.wanted)
    return dict(zip(collections, pooled(engine, list(collections.values()), True), strict=True))


def _survey_bucket(plan: Plan, windows: int, step: int | None, bucket: int, parts: Sequence[pa.Table]) -> list[Any]:
    from .backtest_windows import Truth
    from .shard.survey import survey

    return [survey(laid, plan, ends) for laid, _, ends in Truth(parts, plan).windows(windows, step)] if parts else []


def _test_bucket(
    plan: Plan,
    priors: dict[int, Any],
    windows: int,
    step: int | None,
    query: Query,
    bucket: int,
    parts: Sequence[pa.Table],
) -> tuple[pa.Table, list[pd.DataFrame]] | None:
    """Return the sums of each series, and those of each step ahead."""
    from .backtest_windows import Truth
    from .shard.fitting import fit_series

    if not parts:
        return None
    truth = Truth(parts, plan)
    sums = {name: np.zeros(len(truth.rows.keys)) for name in _SUMS}
    by_step: list[pd.DataFrame] = []
    for window, (laid, numbers_of, _) in enumerate(truth.windows(windows, step)):
        done = 0
        for chunk in fit_series(laid, replace(plan, priors=priors.get(window, ())), RunSummary()):
            block = Block(plan.columns, pa.table(chunk[FORECAST]), pa.table(chunk[COMPONENTS]))
            own, done = numbers_of[done : done + block.size], done + block.size
            (series, ahead), terms = _score(block, truth, own, query)
            for name, values in terms.items():
                sums[name][own] += np.bincount(series, values, block.size)
            sums["windows"][own] += np.bincount(series, minlength=block.size) > 0
            steps = pd.DataFrame({name: np.bincount(ahead, terms[name]) for name in _BY_STEP})
            by_step = [pd.concat([*by_step, steps]).groupby(level=0).sum()]
    return pa.table({"key": truth.rows.keys, **sums}), by_step


def _score(block: Block, truth: Any, numbers_of: np.ndarray, query: Query) -> tuple[Points, dict[str, np.ndarray]]:
    """Return the steps of one window that have an actual value, and what each adds to the sums."""
    future = Points.runs(block["length"], block.horizons)
    actual, effects = truth.at(block, numbers_of, future)
    known = np.flatnonzero(~np.isnan(actual))
    points, actual = future.where(known), actual[known]
    effects = effects and effects.mapped(lambda row: row[known], len(known))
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
