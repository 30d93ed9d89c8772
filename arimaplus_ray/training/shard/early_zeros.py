"""Prepend the zeros before a launch, which were left out of the fit, to the stored results."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...arrays.ragged import as_lists, offsets_of, owners, ranges, unpack

_NEUTRAL = {"factor": 1, "noise": 1}
_POINTS = ("point", "begin", "end")


def with_early_zeros(
    head: dict[str, Any], components: dict[str, Any], launches: np.ndarray
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return both tables' columns, for histories that begin `launches` points earlier."""
    longer = {name: _moved(column, launches, _NEUTRAL.get(name, 0)) for name, column in components.items()}
    return head | {"length": head["length"] + launches}, longer


def _moved(column: pa.Array, launches: np.ndarray, filler: int) -> pa.Array:
    """Return a list column with `launches` fillers in front; in a list of records, shift the point indices too."""
    (offsets, values), present = unpack(column), column.is_valid().to_numpy(zero_copy_only=False)
    counts = np.diff(offsets)
    if pa.types.is_struct(values.type):
        own, fields = launches[owners(counts)], dict(zip(values.type.names, values.flatten(), strict=True))
        for name, field in fields.items():
            if name in _POINTS:
                fields[name] = pa.array(field.to_numpy() + own, field.type)
            elif pa.types.is_list(field.type):
                fields[name] = _moved(field, own, filler)
        return as_lists(pa.StructArray.from_arrays(list(fields.values()), fields=list(values.type)), counts, present)
    known, sizes = values.to_numpy(zero_copy_only=False), counts + launches * present
    padded = np.full(sizes.sum(), filler, known.dtype)
    padded[ranges(offsets_of(sizes)[1:] - counts, counts)] = known
    return as_lists(padded, sizes, present)
