"""`backtest`: rolling-origin evaluation, beside a seasonal naive forecast."""

import contextlib
import functools
import numbers
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.store import Store

from ..engines.contract import Engine
from ..engines.launcher import EngineLauncher, EngineName, check_engine, wants_ray
from ..engines.progress import Progress
from ..errors import DataError, OptionError
from ..hierarchy.levels import Hierarchy
from ..ingest.keys import decode_keys
from ..interface.keywords import TrainingOptions
from ..interface.signatures import listing_options
from ..model.backtest_result import NAIVE, OURS, Backtest
from ..model.output import to_frame
from ..model.query import Query
from ..model.stored.workspace import workspace
from ..model.verbs.evaluate import ratio
from .backtest_rounds import Test, score_leaves, score_levels
from .backtest_scores import SUMS, Scores
from .plan import Plan
from .preparation import open_input, scatter_input
from .rounds import pooled

_MOST_STORED_ROWS = 20_000_000
_DECILES = tuple(share / 10 for share in range(1, 10))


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
    next. `data` and `options` are as for `train`; covariates take their actual values. Nothing is kept.
    A `Model` or its address as `data` stands for its own rows and options, which `options` may override.
    `quantile_loss` is twice the pinball loss, averaged over `quantiles` (default: the nine deciles).
    """
    check_engine(engine)
    query = Query(confidence_level=confidence_level, quantiles=quantiles)
    query = query if query.shares else replace(query, quantiles=_DECILES)
    for name, value in (("windows", windows), ("step", 1 if step is None else step)):
        if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not 1 <= value <= 100_000:
            raise OptionError(f"Cannot use {name}={value!r}: it must be a whole number from 1 to 100,000.")
    progress = Progress(quiet)
    given = open_input(data, options, most_rows=_MOST_STORED_ROWS)
    with contextlib.ExitStack() as stack:
        # Totals are built from stored shards, so a hierarchy's windows are stored for a while.
        stores = [stack.enter_context(workspace("backtest"))] if given.options.hierarchy_cols else []
        use_ray = wants_ray(engine, given.source.rows, given.source)
        launcher = stack.enter_context(EngineLauncher(use_ray, given.source, stores, progress))
        (given, layout), store = given.with_layout(launcher), next(iter(stores), Store("memory://"))
        plan, scattered, _ = scatter_input(
            given, layout, launcher, store, "", progress, None, windows * given.source.rows
        )
        priors = _priors(launcher.engine, scattered, plan, windows, step) if plan.borrows else {}
        test = Test(plan, priors, windows, step, query)
        leaves, totals = (score_levels if stores else score_leaves)(launcher.engine, scattered, test)
    for note in given.source.notes:
        progress.say(f"Note: {note}")
    return _result(plan, leaves, totals)


def _result(plan: Plan, leaves: Scores, totals: list[Scores]) -> Backtest:
    if not leaves.by_series["points"].to_numpy().any():
        stock = " If the last windows were out of stock, ask for more windows." * bool(plan.columns.available)
        raise DataError(f"No series is long enough to hold out a window and still be fitted. Lower horizon.{stock}")
    table = pa.concat_tables(each.by_series for each in (leaves, *totals))
    keys, per_series = table["key"].combine_chunks(), _by_series(plan, table)
    per_total = _by_series(plan, table.slice(len(leaves.by_series)))
    if totals and not (of_leaves := _by_series(plan, leaves.by_series)).dtypes.equals(per_series.dtypes):
        per_series = of_leaves  # a total's null ids would change the types that programs rely on
    by_level = pd.DataFrame()
    if plan.options.hierarchy_cols:
        levels = Hierarchy.of(plan.columns.id_names, plan.options.hierarchy_cols).level_names(keys)
        rows = (_overall(table.filter(pc.equal(levels, name)), level=[name.as_py()]) for name in levels.unique().sort())
        by_level = pd.concat(rows).sort_values("level", key=_depths, kind="stable", ignore_index=True)
    return Backtest(
        per_series, _overall(leaves.by_series), _by_horizon(leaves.by_step), plan.columns.features, by_level, per_total
    )


def _by_series(plan: Plan, table: pa.Table) -> pd.DataFrame:
    metrics = _metrics(_sums_of(table))
    names = [name + "_" * (name in metrics) for name in plan.columns.id_names]
    ids = dict(zip(names, decode_keys(table["key"].combine_chunks(), plan.columns.ids).flatten(), strict=True))
    frame = to_frame(pa.table(ids | metrics))
    return frame.sort_values(names, ignore_index=True) if names else frame


def _depths(levels: pd.Series) -> pd.Series:
    """Return about how many ids each level has, so that the grand total comes first and the leaves last."""
    return levels.str.count(", ") + (levels != "total")


def _sums_of(table: pa.Table) -> dict[str, np.ndarray]:
    return {name: table[name].to_numpy() for name in SUMS}


def _overall(table: pa.Table, **labels: list[str]) -> pd.DataFrame:
    """Return one row for some series. In a scaled error each counts once, as in the benchmarks."""
    sums = _sums_of(table)
    overall = _metrics({name: values.sum(keepdims=True) for name, values in sums.items()})
    overall |= {name: np.array([pd.Series(each).mean()]) for name, each in _metrics(sums).items() if "scaled" in name}
    tested = {"series": [int((sums["points"] > 0).sum())], "series_too_short": [int((sums["points"] == 0).sum())]}
    return pd.DataFrame(labels | tested | overall)


def _by_horizon(sums: pd.DataFrame) -> pd.DataFrame:
    errors = {OURS: sums["scaled"] / sums["scaled_points"], NAIVE: sums["naive_scaled"] / sums["scaled_points"]}
    steps = {"steps_ahead": sums.index + 1, "points": sums["points"].astype(int)}
    return pd.DataFrame(steps | errors).reset_index(drop=True)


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

    return [survey(laid, plan, ends) for laid, ends in Truth(parts, plan).windows(windows, step)] if parts else []
