"""The tables of a model entity. docs/model-format.md explains each column."""

import pyarrow as pa

from ...counts.series_counts import COUNT
from ...ingest.layout import Columns
from ...ingest.packed_rows import packed_schema

ENTITY_VERSION = 1
# Parts: fitted series, and the hierarchy totals that are summed from them.
SERIES, TOTALS = "series", "totals"
# Tables: what a forecast needs, what an explanation needs, and the input rows that an update needs.
FORECAST, COMPONENTS, ROWS = "forecast", "components", "rows"
# Attachments: the holidays offered, the user's own, and the table's latest times if its series share a calendar.
HOLIDAYS, CUSTOM_HOLIDAYS, SHARED_TIMES = "holidays", "custom_holidays", "shared_times"

SEASONS = ("daily", "weekly", "monthly", "quarterly", "yearly")
SEASONAL_COLUMNS = tuple(f"seasonal_period_{season}" for season in SEASONS)
FLOATS = pa.list_(pa.float64())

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
METHODS = ("search", "theta", "smoothing with drift", "smoothing")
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
WEIGHT = pa.struct(
    [("feature", pa.int32()), ("category", pa.string()), ("weight", pa.float64()), ("mean", pa.float64())]
)
HOLIDAY = pa.struct([("name", pa.string()), ("point", pa.int32()), ("effect", pa.float64())])
CHANGE = pa.struct([("begin", pa.int32()), ("end", pa.int32()), ("level", pa.float64()), ("slope", pa.float64())])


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
            ("has_holiday_effect", pa.bool_()),
            ("has_spikes_and_dips", pa.bool_()),
            ("has_step_changes", pa.bool_()),
            *CANDIDATE,
            ("members", pa.list_(MEMBER)),
            ("concern", pa.string()),
            ("concern_score", pa.float64()),
            ("weights", pa.list_(WEIGHT)),
            ("intercept", pa.float64()),
        ]
    )


def components_schema(columns: Columns) -> pa.Schema:
    """Return the schema of the history and its decomposition."""
    parts = ("trend", *SEASONAL_COLUMNS, "holiday_effect", "spikes_and_dips", "step_changes", "factor")
    return pa.schema(
        [
            ("key", pa.string()),
            ("data", FLOATS),
            ("filled", pa.list_(pa.bool_())),
            *((name, FLOATS) for name in parts),
            *((f"attribution_{number}", FLOATS) for number in range(len(columns.features))),
            ("holidays", pa.list_(HOLIDAY)),
            ("changes", pa.list_(CHANGE)),
            ("candidates", pa.list_(CANDIDATE)),
        ]
    )


def schemas(columns: Columns) -> dict[str, pa.Schema]:
    """Return every table's schema."""
    rows = packed_schema(columns).append(pa.field("counts", pa.list_(COUNT)))
    return {FORECAST: forecast_schema(columns), COMPONENTS: components_schema(columns), ROWS: rows}


def assemble(schema: pa.Schema, given: dict[str, object], count: int) -> pa.RecordBatch:
    """Build `count` rows from the given columns; any other is null."""
    arrays = [given[field.name] if field.name in given else _nulls(count, field.type) for field in schema]
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


def _nulls(count: int, kind: pa.DataType) -> pa.Array:
    """Arrow's own null lists of records hold a buffer for all `count` rows, which every stored slice would repeat."""
    nulls = pa.nulls(count, kind)
    if not pa.types.is_list(kind):
        return nulls
    return pa.Array.from_buffers(kind, count, nulls.buffers()[:2], count, children=[pa.array([], kind.value_type)])
