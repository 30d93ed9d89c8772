"""Turn a run's shards into the contents of a version: totals, attachments, counts and notes."""

import dataclasses
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from arimaplus_registry.manifest import Contents, Shard
from arimaplus_registry.shard_writer import write_table

from .._version import __version__
from ..counts.notes import mixed_periods, plain_counts, write_notes
from ..counts.run_summary import RunSummary
from ..engines.contract import Engine
from ..errors import DataError
from ..ingest.files.sources import Source
from ..ingest.layout import Layout
from ..ingest.names import find_column
from ..model.stored.schema import CUSTOM_HOLIDAYS, HOLIDAYS, PRIORS, SHARED_TIMES
from .contents import contents_of, named_cycles, stored_summary
from .holiday_records import holiday_notes, offered_holidays
from .plan import Plan
from .rounds import Rounds

if TYPE_CHECKING:
    from ..stages.pooling.topics import Topic


@dataclass(frozen=True)
class Run:
    """What a run holds on the driver."""

    source: Source
    layout: Layout
    plan: Plan
    engine: Engine
    started: float


def describe_version(run: Run, rounds: Rounds, read: RunSummary) -> Contents:
    """Describe the version that the fitted shards make, adding any hierarchy totals."""
    plan, results = run.plan, [result for result in rounds.fitted if result]
    if rounds.seconds:
        read.seconds["borrowing"] = rounds.seconds
    stored = stored_summary(results)
    if not plan.columns.id_names and not stored.counts["series_fitted"]:
        raise DataError(f"Cannot fit {run.source.description}. {next(iter(stored.examples.values()))}")
    if plan.options.hierarchy_cols:
        from .totals.building import with_totals

        results = with_totals(run.engine, plan, results)
    contents = _described(run, results, read, rounds.topics)

    tables = {
        HOLIDAYS: offered_holidays(plan, stored),
        CUSTOM_HOLIDAYS: plan.custom_holidays,
        **({} if plan.shared_times is None else {SHARED_TIMES: pa.table({"time": plan.shared_times})}),
    }
    if plan.priors:
        from .stored_priors import priors_to_table

        tables[PRIORS] = priors_to_table(plan.priors)
    files = {name: write_table(plan.store, f"data/{plan.run}/{name}.arrow", table) for name, table in tables.items()}
    return dataclasses.replace(contents, attachments=files)


def _described(
    run: Run, results: Sequence[tuple[Shard, RunSummary]], read: RunSummary, topics: set["Topic"]
) -> Contents:
    from ..stages.pooling.reduction import digests
    from ..stages.pooling.topics import label_of

    plan, source, work = run.plan, run.source, RunSummary.of(summary for _, summary in results)
    summary = RunSummary.of([read, stored_summary(results)])
    for name in ("series_refitted", "rows_replaced"):
        summary.count(name, work.counts[name])
    names = source.sample.column_names
    used = {find_column(names, name) for name in run.layout.wanted}
    unused = [name for at, name in enumerate(names) if at not in used]
    seconds = {stage: round(spent, 4) for stage, spent in (read.seconds | work.seconds).items()}
    cycles = named_cycles(plan, summary)
    metadata = {
        "library_version": __version__,
        "holidays_version": plan.holidays_version,
        "lending": digests(plan.priors),
        "pooled_topics": sorted(map(label_of, topics)),
        "date_style": run.layout.date_style,
        "decimal": run.layout.sure_decimal,
        "wide": run.layout.wide,
        "input": source.description,
        "input_snapshots": source.snapshots,
        "engine": run.engine.name,
        "timings": {"wall_seconds": round(time.monotonic() - run.started, 3), "cpu_seconds_by_stage": seconds},
        "counts": plain_counts(summary) | {f"series_with_{name}_seasonality": n for name, n in cycles.items()},
        "frequencies": summary.family("frequency"),
        "warnings": mixed_periods(summary),
        "notes": [*source.notes, *write_notes(summary, plan.options.duplicates, unused), *holiday_notes(plan, summary)],
    }
    return contents_of(plan, results, metadata)
