"""A model's stored rows and options, as the input of another training."""

from typing import Any

import pyarrow as pa

from ..engines.progress import Progress
from ..model.stored.entity import Entity
from ..model.stored.input_rows import input_rows
from ..model.stored.schema import CUSTOM_HOLIDAYS
from ..options import SPELLING_OPTIONS

_MAX_ROWS = 20_000_000


def stored_input(entity: Entity, progress: Progress) -> tuple[pa.Table, dict[str, Any]]:
    """Return a model's training rows and options. Past `_MAX_ROWS`, later shards are left out: a fair sample."""
    tables, rows, roles = [], 0, entity.columns
    for table in input_rows(entity):
        if rows >= _MAX_ROWS:
            progress.say(f"Note: The model is large, so a sample of its series is used, with {rows:,} rows.")
            break
        tables.append(table)
        rows += len(table)
    options = {name: value for name, value in entity.options.items() if name not in (*SPELLING_OPTIONS, "wide")}
    options |= {"timestamp_col": roles.timestamp, "data_col": roles.value, "id_cols": roles.id_names}
    custom = entity.snapshot.attachment(CUSTOM_HOLIDAYS)
    return pa.concat_tables(tables), options | {"custom_holidays": custom if len(custom) else None}
