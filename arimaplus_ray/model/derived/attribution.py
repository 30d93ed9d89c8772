"""What covariates add to a forecast: each stored weight times the value in a new row."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...ragged import plain
from ..stored.block import Block


def attribute(block: Block, series: np.ndarray, table: pa.Table) -> tuple[np.ndarray, list[str]]:
    """Return each feature's attribution on each row, and notices. An unknown value counts as the training mean."""
    columns = block.columns
    owner, records = block.records("weights")
    feature_of, weights, means = (records.field(name).to_numpy() for name in ("feature", "weight", "mean"))
    result, notices = np.empty((len(columns.features), len(series))), []
    for number, name in enumerate(columns.features):
        own = np.flatnonzero(feature_of == number)
        given = plain(table[f"feature_{number}"])
        average = np.bincount(owner[own], weights[own] * means[own], block.size)[series]
        if columns.categorical[number]:
            known = records.field("category").take(own)
            found = pc.index_in(_paired(series, given), _paired(owner[own], known)).fill_null(-1).to_numpy()
            values = np.append(weights[own], np.nan)[found]
            missing = given.is_null().to_numpy(zero_copy_only=False)
            if (unseen := (found < 0) & ~missing).any():
                first = int(unseen.argmax())
                notices.append(
                    f"The feature {name!r} has a category that was unseen in training, {given[first].as_py()!r} for "
                    f"{block.describe(series[first])}. Such rows get the feature's average effect."
                )
        else:
            values = given.to_numpy(zero_copy_only=False)
            missing = ~np.isfinite(values)
            values = np.where(missing, np.nan, values) * np.bincount(owner[own], weights[own], block.size)[series]
        if missing.any():
            notices.append(
                f"The feature {name!r} has missing values in the new rows. Those count as its training mean."
            )
        result[number] = np.where(np.isnan(values), average, values)
    return result, notices


def _paired(series: np.ndarray, categories: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(pa.array(series).cast(pa.string()), categories, ":")
