"""ML.FEATURE_INFO and ML.TRAINING_INFO, from what a model stores."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...model.stored.entity import Entity
from ...model.stored.input_rows import input_rows

_NUMBERS = ("min", "max", "mean", "median", "stddev")
_FEATURE_INFO = pa.schema(
    [("input", pa.string())]
    + [(name, pa.float64()) for name in _NUMBERS]
    + [(name, pa.int64()) for name in ("category_count", "null_count", "dimension")]
)


def training_info(entity: Entity) -> pa.Table:
    """Return the one row of ML.TRAINING_INFO."""
    duration = round(entity.metadata["timings"]["wall_seconds"] * 1000)
    return pa.table({"training_run": [0], "iteration": [0], "duration_ms": [duration]})


def feature_info(entity: Entity) -> pa.Table:
    """Describe each training column, over the rows that the model stores."""
    rows = pa.concat_tables(input_rows(entity))
    described = [{"input": name, **_column_statistics(rows[name])} for name in rows.column_names]
    return pa.Table.from_pylist(described, _FEATURE_INFO)


def _column_statistics(column: pa.ChunkedArray) -> dict[str, Any]:
    known = column.filter(pc.invert(pc.is_null(column, nan_is_null=True)))
    facts = {"null_count": len(column) - len(known)}
    if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        return facts | {"category_count": len(known.unique())}
    known = known.cast(pa.float64(), safe=False)
    numbers = (pc.min(known), pc.max(known), pc.mean(known), pc.quantile(known)[0], pc.stddev(known, ddof=1))
    return facts | {name: number.as_py() for name, number in zip(_NUMBERS, numbers, strict=True)}
