"""`backtest`: rolling-origin evaluation, beside a seasonal naive forecast."""

import contextlib
import functools
import numbers
from collections import defaultdict
from collections.abc import Iterable, Sequence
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
from ..ingest.layout import Columns
from ..ingest.packed_rows import SeriesRows
from ..ingest.queries.queried import with_query
from ..interface.keywords import TrainingOptions
from ..interface.signatures import listing_options
from ..model.backtest_result import Backtest
from ..model.calls import warn_once
from ..model.output import to_frame
from ..model.query import Query
from ..model.stored.block import Result
from ..model.stored.workspace import workspace
from .backtest_rounds import Test, score_leaves, score_levels
from .backtest_scores import Scores
from .plan import Plan
from .preparation import open_input, scatter_input
from .rounds import pooled
from .score_tables import by_horizon, by_series, overall, overall_sums

_MOST_STORED_ROWS = 20_000_000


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
    query: str | None = None,
    **options: Unpack[TrainingOptions],
) -> Backtest:
    """Train on earlier and earlier parts of each series, and compare `horizon` forecasts with what followed.

    The last window ends with the series, and each other starts `step` points (default: the horizon) before the
    next. `data` and `options` are as for `train`; covariates take their actual values. Nothing is kept.
    A `Model` or its address as `data` stands for its own rows and options, which `options` may override.
    `quantile_loss` is twice the pinball loss, averaged over `quantiles` (default: the nine deciles).
    """
    check_engine(engine)
    scoring = Query(confidence_level=confidence_level, quantiles=quantiles)
    for name, value in (("windows", windows), ("step", 1 if step is None else step)):
        if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not 1 <= value <= 100_000:
            raise OptionError(f"Cannot use {name}={value!r}: it must be a whole number from 1 to 100,000.")
    progress = Progress(quiet)
    given = open_input(with_query(data, query), options, most_rows=_MOST_STORED_ROWS)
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
        test = Test(plan, priors, windows, step, scoring)
        leaves, totals = (score_levels if stores else score_leaves)(launcher.engine, scattered, test)
    for note in given.source.notes:
        progress.say(f"Note: {note}")
    return _result(plan, leaves, totals)


def _result(plan: Plan, leaves: Scores, totals: list[Scores]) -> Backtest:
    if not leaves.by_series["points"].to_numpy().any():
        stock = " If the last windows were out of stock, ask for more windows." * bool(plan.columns.available)
        raise DataError(f"No series is long enough to hold out a window and still be fitted. Lower horizon.{stock}")
    table = pa.concat_tables(each.by_series for each in (leaves, *totals))
    keys, per_series = table["key"].combine_chunks(), by_series(plan.columns, table)
    per_total = by_series(plan.columns, table.slice(len(leaves.by_series)))
    if totals and not (of_leaves := by_series(plan.columns, leaves.by_series)).dtypes.equals(per_series.dtypes):
        per_series = of_leaves  # a total's null ids would change the types that programs rely on
    by_level = pd.DataFrame()
    if plan.options.hierarchy_cols:
        levels = Hierarchy.of(plan.columns.id_names, plan.options.hierarchy_cols).level_names(keys)
        names = levels.unique().sort().to_pylist()
        by_level = overall([overall_sums(table.filter(pc.equal(levels, name))) for name in names])
        by_level.insert(0, "level", names)
        by_level = by_level.sort_values("level", key=_depths, kind="stable", ignore_index=True)
    of_leaves, forecasts = (
        overall([overall_sums(leaves.by_series)]),
        [t for each in (leaves, *totals) for t in each.forecasts],
    )
    rows = functools.partial(_forecast_rows, plan.columns, forecasts, int(table["points"].to_numpy().sum()))
    return Backtest(per_series, of_leaves, by_horizon(leaves.by_step), plan.columns.features, by_level, per_total, rows)


def _forecast_rows(roles: Columns, tables: list[pa.Table], points: int) -> pd.DataFrame:
    """Return `Backtest.forecasts`, of which there would be so many `points` if all had been kept."""
    table = pa.concat_tables(tables)
    if len(table) < points:
        warn_once([f"Only {len(table):,} of {points:,} forecasts were kept, of a fair sample of the series."], set())
    ids = decode_keys(table["key"].combine_chunks(), roles.ids).flatten()
    columns = {name: table[name] for name in table.column_names[1:]}
    named = pa.table(Result(np.zeros(0), columns).named(roles.id_names, ids))
    return to_frame(named.sort_by([(name, "ascending") for name in named.column_names[: len(ids) + 2]]))


def _depths(levels: pd.Series) -> pd.Series:
    """Return about how many ids each level has, so that the grand total comes first and the leaves last."""
    return levels.str.count(", ") + (levels != "total")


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

    return (
        [survey(laid, plan, ends) for laid, ends in Truth(SeriesRows.gather(parts), plan).windows(windows, step)]
        if parts
        else []
    )
