"""The tables of a model entity. README.md, beside this, explains each column."""

import functools
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ...components import HOLIDAY_EFFECT, RECONCILIATION, SPIKES_AND_DIPS, STANDARD, STEP_CHANGES, Component, Kind
from ...counts.series_counts import COUNT
from ...ingest.layout import Columns
from ...ingest.packed_rows import packed_schema
from .curves import CURVE

ENTITY_VERSION = 3
# Parts: fitted series, and the hierarchy totals that are summed from them.
SERIES, TOTALS = "series", "totals"
# Tables: what a forecast needs, what an explanation needs, and the input rows that an update needs.
FORECAST, COMPONENTS, ROWS = "forecast", "components", "rows"
# A reconciled model has a shard beside each of those, whose one table holds the final forecasts.
RECONCILED, RECONCILED_PARTS = "reconciled", {SERIES: "series_reconciled", TOTALS: "totals_reconciled"}
# Attachments: the holidays offered, the user's own, and the table's latest times if its series share a calendar.
HOLIDAYS, CUSTOM_HOLIDAYS, SHARED_TIMES = "holidays", "custom_holidays", "shared_times"
PRIORS = "priors"  # what its series learnt from each other, if anything
OFFERED_TO = "offered_to"  # a column of the holidays, where series have regions of their own

_KIND = b"component"
FLAGGED = (HOLIDAY_EFFECT, SPIKES_AND_DIPS, STEP_CHANGES)  # the components that have a `has_` column
FLOATS = pa.list_(pa.float64())
RECONCILED_SCHEMA = pa.schema([("key", pa.string()), ("value", FLOATS), (RECONCILIATION.name, FLOATS)])
RECONCILIATION_FIELD = pa.field(RECONCILIATION.name, FLOATS, metadata={_KIND: RECONCILIATION.kind.value})

CANDIDATE = pa.struct(
    [
        ("p", pa.int8()),
        ("d", pa.int8()),
        ("q", pa.int8()),
        ("has_drift", pa.bool_()),
        ("log_likelihood", pa.float64()),
        ("aic", pa.float64()),
        ("variance", pa.float64()),
        ("weight", pa.float64()),
    ]
)
IN_LOGARITHMS = ("smoothing of logarithms", "damped trend of logarithms")
METHODS = ("search", "theta", "smoothing with drift", "smoothing", "damped trend", *IN_LOGARITHMS)
MEMBER = pa.struct(
    [
        ("method", pa.string()),
        ("weight", pa.float64()),
        ("d", pa.int8()),
        ("ar_coefficients", FLOATS),
        ("ma_coefficients", FLOATS),
        ("intercept_or_drift", pa.float64()),
    ]
)
# A term of a covariate's effect; see `terms.py`. Entity version 1 has only the first four fields, and 2 those
# before `lag`. `latest` has a delayed term's covariate at the history's last points.
WEIGHT = pa.struct(
    [("feature", pa.int32()), ("category", pa.string()), ("weight", pa.float64()), ("mean", pa.float64())]
    + [(name, pa.int8()) for name in ("kind", "wave", "proportional")]
    + [(name, pa.float64()) for name in ("origin", "low", "high", "doubt")]
    + [("lag", pa.int8()), ("decay", pa.float64()), ("latest", FLOATS)]
    + [("borrowed_share", pa.float32()), ("source", pa.int8())]
)
HOLIDAY = pa.struct([("name", pa.string()), ("point", pa.int32()), ("effect", pa.float64())])
CHANGE = pa.struct([("begin", pa.int32()), ("end", pa.int32()), ("level", pa.float64()), ("slope", pa.float64())])
# A period beside the calendar's. `length` is in microseconds, and `values` cover the history and the future.
CYCLE = pa.struct([("name", pa.string()), ("length", pa.int64()), ("values", CURVE)])
UNEVEN_CALENDAR = pa.struct(
    [("kind", pa.int8()), ("marks", pa.int64()), ("origin", pa.int32()), ("month", pa.int32()), ("shift", pa.int16())]
)
RATIOS = pa.list_(pa.float32())
# The columns that an earlier entity version lacks. A reader takes them as null there.
LATER_FORECAST_COLUMNS = {
    "cycle_names": pa.list_(pa.string()),
    "median_offset": RATIOS,
    "spread_below": RATIOS,
    "spread_above": RATIOS,
    "profile_weight": pa.float64(),
    "young": pa.bool_(),
    "borrowed": pa.list_(pa.string()),
    "stopped": pa.bool_(),
    "children": pa.int64(),
    "failed_children": pa.int64(),
    "gap": FLOATS,
    "floor": pa.float64(),
    "holiday_region": pa.string(),
    "uneven": UNEVEN_CALENDAR,
    **dict.fromkeys(("pack_size", "demand_size", "demand_variation"), pa.float64()),
    **dict.fromkeys(("one_step_median_offset", "one_step_skew", "one_step_tail", "one_step_widening"), pa.float64()),
    **dict.fromkeys(("stop_probability", "jump_probability", "jump_size"), FLOATS),
    "reports_median": pa.bool_(),
    "error_persistence": pa.float64(),
    "last_features": pa.list_(pa.string()),
    "final_gap": pa.int64(),
}
# Only entity version 2 has this `pack_size`, which holds for its forecasts alone.
EARLIER_COLUMNS = {"grain": pa.float64()}
LATER_COMPONENT_COLUMNS = {"cycles": pa.list_(CYCLE), "noise": RATIOS}


def forecast_schema(columns: Columns) -> pa.Schema:
    """Return the schema of the small table that every method reads."""
    return pa.schema(
        [
            ("key", pa.string()),
            ("ids", columns.ids),
            ("error", pa.string()),
            ("start", pa.int64()),
            ("step", pa.int64()),
            ("months", pa.int64()),
            ("anchor", pa.int64()),
            ("on_local_clock", pa.bool_()),
            ("open_slots", pa.list_(pa.int64())),
            ("placement", pa.int8()),
            ("lead_allowance", pa.int64()),
            ("tail_allowance", pa.int64()),
            ("known_share", pa.float64()),
            ("length", pa.int64()),
            ("value", FLOATS),
            ("standard_error", FLOATS),
            ("median_shift", FLOATS),
            ("tail", pa.float64()),
            ("sigma", pa.float64()),
            ("lower", pa.float64()),
            ("upper", pa.float64()),
            ("transformed", pa.bool_()),
            ("seasons", pa.int8()),
            ("multiplicative", pa.bool_()),
            ("intermittent", pa.bool_()),
            *((f"has_{name}", pa.bool_()) for name, _ in FLAGGED),
            *CANDIDATE,
            ("members", pa.list_(MEMBER)),
            ("concern", pa.string()),
            ("concern_score", pa.float64()),
            ("weights", pa.list_(WEIGHT)),
            ("intercept", pa.float64()),
            *LATER_FORECAST_COLUMNS.items(),
        ]
    )


def components_schema(columns: Columns, added: Sequence[Component]) -> pa.Schema:
    """Return the schema of the history and its decomposition. The field of an `added` component says its kind."""
    return pa.schema(
        [
            ("key", pa.string()),
            ("data", CURVE),
            ("filled", pa.list_(pa.bool_())),
            *((component.name, CURVE) for component in STANDARD),
            *(pa.field(name, CURVE, metadata={_KIND: kind.value}) for name, kind in added),
            ("factor", CURVE),
            *((f"attribution_{number}", CURVE) for number in range(len(columns.features))),
            ("holidays", pa.list_(HOLIDAY)),
            ("changes", pa.list_(CHANGE)),
            ("candidates", pa.list_(CANDIDATE)),
            *LATER_COMPONENT_COLUMNS.items(),
        ]
    )


def components_of(schema: pa.Schema) -> list[Component]:
    """Return the components in a stored table, in the order of an explanation: by kind, and long seasons first."""
    added = [Component(field.name, Kind(field.metadata[_KIND].decode())) for field in schema if field.metadata]
    return sorted([*reversed(STANDARD), *added], key=lambda component: list(Kind).index(component.kind))


@functools.lru_cache(maxsize=16)
def schemas(columns: Columns, added: tuple[Component, ...]) -> dict[str, pa.Schema]:
    """Return every table's schema."""
    rows = packed_schema(columns).append(pa.field("counts", pa.list_(COUNT)))
    return {FORECAST: forecast_schema(columns), COMPONENTS: components_schema(columns, added), ROWS: rows}


def season_bits(present: Sequence[np.ndarray]) -> np.ndarray:
    """Return the `seasons` column, from which series have each calendar season."""
    return np.sum([flags << bit for bit, flags in enumerate(present)], axis=0).astype(np.int8)


def assemble(schema: pa.Schema, given: dict[str, object], count: int) -> pa.RecordBatch:
    """Build `count` rows from the given columns; any other is null."""
    arrays = [given[field.name] if field.name in given else _nulls(count, field.type) for field in schema]
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


@functools.lru_cache(maxsize=64)
def _nulls(count: int, kind: pa.DataType) -> pa.Array:
    """Arrow's own null lists of records hold a buffer for all `count` rows, which every stored slice would repeat."""
    nulls = pa.nulls(count, kind)
    if not pa.types.is_list(kind):
        return nulls
    return pa.Array.from_buffers(kind, count, nulls.buffers()[:2], count, children=[pa.array([], kind.value_type)])
