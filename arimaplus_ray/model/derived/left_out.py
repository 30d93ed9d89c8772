"""Tell the user when a forecast ignores a covariate that they vary."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import plain
from ..stored.block import Block
from .attribution import stored_terms


def left_out_notices(block: Block, series: np.ndarray, table: pa.Table) -> list[str]:
    """Return a notice for each covariate that has no effect on some series, and whose rows for it differ.

    They may differ from each other, or from the last row of the history. `series` is each row's, ascending.
    """
    terms, notices = stored_terms(block), []
    for number, name in enumerate(block.columns.features):
        has_effect = np.bincount(terms["series"][terms["feature"] == number], minlength=block.size) > 0
        rows = np.flatnonzero(~has_effect[series])
        given, own = plain(table[f"feature_{number}"]).take(rows), series[rows]
        first = given.take(np.searchsorted(own, own))
        last_seen = pc.list_element(block.arrow("last_features"), number).cast(given.type).take(own)
        if (_differ(given, first) | _differ(given, last_seen)).any():
            notices.append(
                f"The feature {name!r} varies, but the model has left it out for some or all of these series, so it "
                "does not change their forecasts. Training found no effect of it there; arima_coefficients says where."
            )
    return notices


def _differ(one: pa.Array, other: pa.Array) -> np.ndarray:
    """Tell where both have a value, and not the same."""
    known = pc.invert(pc.or_(one.is_null(nan_is_null=True), other.is_null(nan_is_null=True)))
    return pc.and_kleene(known, pc.not_equal(one, other)).to_numpy(zero_copy_only=False)
