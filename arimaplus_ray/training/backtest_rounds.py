"""The work of a backtest: fit and score each window, and for a hierarchy build and score its totals too."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.manifest import Shard

from ..counts.run_summary import RunSummary
from ..engines.contract import Engine
from ..ingest.buckets import split_by_bucket
from ..ingest.packed_rows import SeriesRows
from ..model.derived.attribution import attribute
from ..model.new_rows import NewRows
from ..model.query import Query
from ..model.stored.block import Block
from ..model.stored.entity import Entity
from ..model.stored.schema import COMPONENTS, FORECAST, SERIES, TOTALS
from ..model.summed_rows import add_up, point_addends, total_rows
from .backtest_scores import Actuals, Scores, score
from .contents import open_draft
from .plan import Plan

if TYPE_CHECKING:
    from .backtest_windows import Truth


MOST_FORECASTS = 5_000_000  # rows that come to the driver


def _first_rows(table: pa.Table, most: int) -> pa.Table:
    return table if len(table) <= most else table.take(np.arange(most))


class Test(NamedTuple):
    """A backtest's plan, the priors of each of its windows, and the arguments of its scores."""

    plan: Plan
    priors: dict[int, Any]
    windows: int
    step: int | None
    query: Query

    def score(self, block: Block, actuals: Actuals, earlier: Sequence[Scores] = ()) -> Scores:
        """Return a block's scores, with its forecasts until a window has its bucket's share of `MOST_FORECASTS`."""
        kept = sum(len(table) for scores in earlier for table in scores.forecasts)
        room = MOST_FORECASTS // (self.plan.buckets * self.windows) - kept
        scores = score(block, actuals, self.query, keeps_forecasts=room > 0)
        return scores._replace(forecasts=tuple(_first_rows(table, room) for table in scores.forecasts))

    def plan_for(self, window: int) -> Plan:
        """Return the plan of one window."""
        return replace(self.plan, priors=self.priors.get(window, ()), run=f"window-{window}")

    def truth(self, parts: Sequence[pa.Table]) -> "Truth":
        """Return a bucket's actual values. This loads the kernels, which only a worker should."""
        from .backtest_windows import Truth

        return Truth(SeriesRows.gather(parts), self.plan)


def score_leaves(engine: Engine, scattered: Any, test: Test) -> tuple[Scores, list[Scores]]:
    """Return the scores of a table without totals. Each bucket is fitted and scored in memory."""
    found = engine.gather(scattered, range(test.plan.buckets), functools.partial(_test_bucket, test), "Backtesting")
    return Scores.added(list(filter(None, found))), []


def _test_bucket(test: Test, bucket: int, parts: Sequence[pa.Table]) -> Scores | None:
    from .shard.fitting import fit_series

    if not parts:
        return None
    truth = test.truth(parts)
    scores = Scores.of_nothing(truth.rows.keys)
    for window, (laid, _) in enumerate(truth.windows(test.windows, test.step)):
        chunks = fit_series(laid, test.plan_for(window), RunSummary())
        blocks = (Block(test.plan.columns, pa.table(each[FORECAST]), pa.table(each[COMPONENTS])) for each in chunks)
        own = list[Scores]()
        for block in blocks:
            own.append(test.score(block, truth.of(block), own))
        scores = Scores.added([scores, *own])
    return scores


def score_levels(engine: Engine, scattered: Any, test: Test) -> tuple[Scores, list[Scores]]:
    """Return the scores of a hierarchy's leaves and of its totals. Each window is stored, as in a training."""
    from .totals.building import with_totals

    buckets, leaves, totals = range(test.plan.buckets), list[Scores](), list[Scores]()
    for window in range(test.windows):
        plan, fit = test.plan_for(window), functools.partial(_store_window, test, window)
        outcomes = sorted(engine.stream(scattered, buckets, fit, "Backtesting"), key=lambda pair: pair[0])
        stored = [shard for _, shard in outcomes if shard]
        draft = open_draft(plan, with_totals(engine, plan, stored) if stored else [])
        scored = engine.regroup(scattered, buckets, functools.partial(_score_children, test, draft), "Scoring")
        for own, summed in engine.gather(
            scored, buckets, functools.partial(_score_totals, test, draft), "Scoring totals"
        ):
            leaves, totals = [*leaves, *own], [*totals, *summed]
        leaves, totals = [Scores.added(leaves)], [Scores.added(totals)] if totals else []
        for entry in list(plan.store.files(f"data/{plan.run}")):
            plan.store.remove(entry.path)
        if not stored:
            break
    return leaves[0], totals


def _store_window(test: Test, window: int, bucket: int, parts: Sequence[pa.Table]) -> tuple[Shard, RunSummary] | None:
    from .shard.fitting import fit_series, store_shard

    if not parts or not (cut := test.truth(parts).window(window, test.step)):
        return None
    plan, summary = test.plan_for(window), RunSummary()
    return store_shard(plan, SERIES, bucket, fit_series(cut[0], plan, summary), summary)


def _blocks(draft: Entity, part: str, bucket: int) -> Iterator[Block]:
    return draft.scan(True, [shard] if (shard := draft.snapshot.shard(part, bucket)) else [])


def _score_children(
    test: Test, draft: Entity, bucket: int, parts: Sequence[pa.Table]
) -> Iterator[tuple[int, pa.Table]]:
    """Yield what a bucket's actual values add to the totals; and, for the same bucket, the tables of its scores."""
    if not parts:
        return
    truth = test.truth(parts)
    scores, addends = [Scores.of_nothing(truth.rows.keys)], list[pa.Table]()
    for block in _blocks(draft, SERIES, bucket):
        actuals = truth.of(block).known()
        scores.append(test.score(block, actuals, scores))
        addends += point_addends(draft, block, *actuals)
    by_series, by_step, forecasts = Scores.added(scores)
    yield from (
        (bucket, table) for table in (by_series, pa.Table.from_pandas(by_step, preserve_index=False), *forecasts)
    )
    if sums := add_up(addends):
        yield from split_by_bucket(sums, test.plan.buckets)


def _score_totals(
    test: Test, draft: Entity, bucket: int, parts: Sequence[pa.Table]
) -> tuple[list[Scores], list[Scores]]:
    """Return the scores of a bucket's leaves, which are among its parts, and those of its totals."""
    own = [part for part in parts if "time" not in part.column_names]
    summed = total_rows(draft, add_up(part for part in parts if "time" in part.column_names), absent_are_zeros=False)
    totals = []
    for block in _blocks(draft, TOTALS, bucket):
        if not summed:
            totals.append(Scores.of_nothing(block.arrow("key")))
            continue
        rows = NewRows(summed.filter(pc.is_in(summed["key"], block.arrow("key")))).match(block)
        rows = rows.where(rows.usable & ~np.isnan(rows.values))
        actuals = Actuals(rows.points, rows.values, attribute(block, rows.points, rows.table)[0])
        totals.append(test.score(block, actuals, totals))
    return [Scores(own[0], own[1].to_pandas(), tuple(own[2:]))] if own else [], totals
