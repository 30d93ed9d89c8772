"""New rows for a hierarchy's totals: the sums of their children's rows, and of what their covariates do."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..ingest.keys import are_totals
from .derived.attribution import SUMMED, Effects, attribute_rows
from .derived.distributions import forecast_distribution
from .new_rows import OUT_OF_STOCK, Matched, NewRows
from .stored.block import Block, Points
from .stored.entity import Entity

_BY = ["key", "time"]


def has_totals(entity: Entity) -> bool:
    """Tell whether a model has totals that know their number of children, as those of entity version 1 do not."""
    return bool(entity.options["hierarchy_cols"]) and "children" in entity.schema.names


def lacking_children(entity: Entity, block: Block) -> list[str]:
    """Return a notice if some of a block's totals leave out a child that could not be fitted."""
    if not entity.metadata["counts"].get("totals_missing_a_child"):
        return []
    if "failed_children" not in entity.schema.names:  # earlier versions did not store which
        return ["Some totals of this model leave out a child that could not be fitted."] * are_totals(
            block.arrow("key")
        ).any().item()
    if not (lacking := np.flatnonzero(block["failed_children"])).size:
        return []
    count, others = block["failed_children"][lacking[0]], ", and other totals lack some too" * (lacking.size > 1)
    return [
        f"The total {block.describe(lacking[0]).removeprefix('series ')} leaves out {count:,} series that could not be "
        f"fitted{others}. arima_evaluate says which and why."
    ]


def partial_sums(entity: Entity, rows: NewRows, are_actuals: bool) -> pa.Table | None:
    """Return what these rows add to each total at each time."""
    blocks = entity.lookup(rows.keys.to_pylist(), False, unknown_ok=True)
    matched = ((block, rows.actuals(entity, block, True) if are_actuals else rows.match(block)) for block in blocks)
    return add_up(table for block, own in matched for table in addends(entity, block, own))


def sums_schema(entity: Entity) -> pa.Schema:
    """Return the columns of partial sums."""
    count = len(entity.columns.features)
    effects = [*(f"{SUMMED}{number}" for number in range(count + 1)), "before", "after"] if count else []
    numbers = [(name, pa.float64()) for name in ("value", *effects, "children")]
    return pa.schema([("key", pa.string()), ("time", pa.int64()), *numbers])


def add_up(tables: Iterable[pa.Table | None]) -> pa.Table | None:
    """Merge partial sums."""
    if not (given := [table for table in tables if table]):
        return None
    names = given[0].column_names[len(_BY) :]
    sums = pa.concat_tables(given).group_by(_BY, use_threads=False).aggregate([(name, "sum") for name in names])
    return sums.select([*_BY, *(f"{name}_sum" for name in names)]).rename_columns([*_BY, *names])


def addends(entity: Entity, block: Block, matched: Matched) -> Iterator[pa.Table]:
    """Yield what a block's rows add to each level of totals."""
    matched = matched.where(matched.usable | (matched.reason == OUT_OF_STOCK))
    effects = attribute_rows(block, replace(matched, points=_within_horizon(block, matched.points)))[0]
    return point_addends(entity, block, matched.points, np.where(matched.usable, matched.values, np.nan), effects)


def _within_horizon(block: Block, points: Points) -> Points:
    return Points(points.series, np.minimum(points.at, (block["length"] + block.horizons - 1)[points.series]))


def point_addends(
    entity: Entity, block: Block, points: Points, values: np.ndarray, effects: Effects | None
) -> Iterator[pa.Table]:
    """Yield what some future points, with their values and their covariates' effects, add to each level of totals."""
    (series, at), edge, columns = points, _within_horizon(block, points), {"value": values}
    if effects:
        before, after = forecast_distribution(block, edge, None), forecast_distribution(block, edge, effects)
        parts, change = effects.attributions(block.take("value", block.ahead(edge))), after.mean() - before.mean()
        if block["transformed"].any():
            gain = np.divide(change, parts.sum(axis=0), out=np.zeros(len(change)), where=parts.sum(axis=0) != 0)
            parts = np.where(block["transformed"][series], parts * gain, parts)
        columns |= {f"{SUMMED}{number}": row for number, row in enumerate((*parts, change - parts.sum(axis=0)))}
        columns |= {"before": before.standard_error() ** 2, "after": after.standard_error() ** 2}
    first = (np.diff(series, prepend=-1) != 0) | (np.diff(at, prepend=-1) != 0)
    point = np.cumsum(first) - 1  # rows that share one are averaged
    sums = {name: np.bincount(point, values) / np.bincount(point) for name, values in columns.items()}
    sums |= {"children": np.ones(first.sum())}
    times = block.grids.times(series[first], at[first])
    for keys in entity.hierarchy.parent_keys(block.arrow("key")):
        yield pa.table({"key": keys.take(series[first]), "time": times, **sums})


def total_rows(entity: Entity, sums: pa.Table | None, absent_are_zeros: bool = True) -> pa.Table | None:
    """Return rows for the totals. A total has none where a child has none, unless absent rows are zeros."""
    return complete_totals(entity, sums, absent_are_zeros)[0]


def unscored_totals(sums: pa.Table | None, totals: pa.Table | None) -> list[str]:
    """Return a notice if some totals have a child with rows, but no time at which all their children have one."""
    if not sums or (totals and len(totals["key"].unique()) == len(sums["key"].unique())):
        return []
    return [
        "Some totals are not scored, since at no time do all their children have a row. If an item is no longer "
        "sold, give it rows of zero, or train with fill_gaps='zero'."
    ]


def complete_totals(
    entity: Entity, sums: pa.Table | None, absent_are_zeros: bool
) -> tuple[pa.Table | None, pa.Table | None]:
    """Return `total_rows`, and the sums that still lack a child. Absent rows are zeros only if the model agrees."""
    if sums is None:
        return None, None
    heads = pa.concat_tables(block.head for block in entity.lookup(sums["key"].unique().to_pylist(), False, True))
    children = heads["children"].take(pc.index_in(sums["key"], heads["key"])).fill_null(0).to_numpy()
    features, is_whole = entity.columns.features, sums["children"].to_numpy() == children
    if absent_are_zeros and entity.options["fill_gaps"] == "zero" and not features:
        is_whole[:] = True
    columns = {name: sums[name] for name in sums.column_names if name in (*_BY, "value") or name.startswith(SUMMED)}
    if features:
        kinds = (pa.string() if categorical else pa.float64() for categorical in entity.columns.categorical)
        columns |= {f"feature_{number}": pa.nulls(len(sums), kind) for number, kind in enumerate(kinds)}
        before, after = sums["before"].to_numpy(), sums["after"].to_numpy()
        widening = np.sqrt(np.divide(after, before, out=np.ones(len(before)), where=before > 0))
        columns[f"{SUMMED}{len(features) + 1}"] = widening - 1.0
    return pa.table(columns).filter(is_whole), sums.filter(~is_whole)
