"""The rounds on workers that add the totals to a version. The driver sees only the shards' descriptions."""

import functools
import itertools

from arimaplus_registry.manifest import Shard

from ...counts.run_summary import RunSummary
from ...engines.contract import Engine
from ...model.stored.schema import FORECAST
from ..contents import Stored, open_draft
from ..plan import Plan
from ..shard.compiling import reporting_compilation
from .reconciling import deal_steps, reconcile_steps, store_reconciled
from .records import store_totals
from .sums import sum_shard

BYTES_A_TASK = 200_000_000  # of stored forecasts, which one task reconciles


def with_totals(engine: Engine, plan: Plan, leaves: Stored) -> list[tuple[Shard, RunSummary]]:
    """Return the shards of the leaves, of their totals and, if that is asked for, of the reconciled forecasts."""
    buckets = range(plan.buckets)
    sums = engine.scatter(_shards(leaves), functools.partial(sum_shard, open_draft(plan, leaves)), "Summing")
    fit = functools.partial(reporting_compilation, store_totals, plan)
    stored = [*leaves, *filter(None, engine.gather(sums, buckets, fit, "Fitting totals"))]
    del sums
    if not plan.options.reconciles:
        return stored
    draft, shards = open_draft(plan, stored), _shards(stored)
    tasks = 1 + sum(shard.tables[FORECAST].size for shard in shards) // BYTES_A_TASK
    steps = engine.scatter(shards, functools.partial(deal_steps, draft, tasks), "Dealing steps")
    solved = engine.regroup(steps, range(tasks), functools.partial(reconcile_steps, draft), "Reconciling")
    del steps
    written = engine.gather(solved, buckets, functools.partial(store_reconciled, plan, tasks), "Storing")
    return [*stored, *itertools.chain(*written)]


def _shards(stored: Stored) -> list[Shard]:
    return [shard for shard, _ in stored]
