"""A series' key: its id values as text, joined by `|`.

`%` and `|` in a value become `%25` and `%7C`. That leaves `%T` free to mark a column that a hierarchy total sums
over, and `%M` to mark a missing id, so neither can be mistaken for the other or for a user's text.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

TOTAL = "%T"
MISSING = "%M"


def encode_keys(columns: Sequence[pa.Array], null: str) -> pa.Array:
    """Return the key of each row of one or more id columns, with `null` for their nulls."""
    parts = [
        pc.replace_substring(pc.replace_substring(column.cast(pa.string()), "%", "%25"), "|", "%7C").fill_null(null)
        for column in columns
    ]
    return parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, "|")


def encode_key(texts: Sequence[str | None]) -> str:
    """Return one key from ids that are text already; None selects a total."""
    return "|".join(TOTAL if text is None else text.replace("%", "%25").replace("|", "%7C") for text in texts)


def decode_keys(keys: pa.Array, id_type: pa.StructType) -> pa.Array:
    """Return the typed ids that `keys` stand for, as a struct column."""
    if not id_type.num_fields:
        return pa.repeat(pa.scalar({}, id_type), len(keys))
    parts = pc.split_pattern(keys, "|")
    columns = []
    for number, field in enumerate(id_type):
        text = pc.list_element(parts, number)
        text = pc.if_else(pc.is_in(text, pa.array([TOTAL, MISSING])), pa.scalar(None, pa.string()), text)
        columns.append(pc.replace_substring(pc.replace_substring(text, "%7C", "|"), "%25", "%").cast(field.type))
    return pa.StructArray.from_arrays(columns, fields=list(id_type))


def has_missing_id(keys: pa.Array) -> np.ndarray:
    """Tell for each key whether any of its ids is missing."""
    return pc.match_substring(keys, MISSING).to_numpy(zero_copy_only=False)


def are_totals(keys: pa.Array) -> np.ndarray:
    """Tell which keys are those of totals."""
    return pc.match_substring(keys, TOTAL).to_numpy(zero_copy_only=False)


def name_groups(ids: pa.StructArray, columns: np.ndarray) -> pa.Array:
    """Name each series' group in one of its id columns, as in "department=7". The column -1 is the whole table."""
    names = pa.repeat("the whole table", len(ids))
    for column in np.unique(columns[columns >= 0]).tolist():
        own = pc.binary_join_element_wise(ids.type[column].name, ids.field(column).cast(pa.string()), "=")
        names = pc.if_else(pa.array(columns == column), own, names)
    return names
