"""The stored parameters of a series' or a total's forecast distribution."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...arrays.ragged import as_lists, offsets_of
from ...model.stored.curves import within
from ...options import Options
from ...stages.recipes import RECIPES
from ...stages.uncertainty.shape import ErrorShapes
from ...stages.uncertainty.stage import FutureErrors


def distribution_columns(
    options: Options, horizons: np.ndarray, future: FutureErrors, sigma: np.ndarray, one_step: ErrorShapes
) -> dict[str, Any]:
    """Return the columns that describe the errors. Under the paper's preset, they are normal about the mean."""
    errors, is_median = future.standard_error, options.point_forecast == "median"
    columns = {"standard_error": as_lists(errors, horizons), "sigma": sigma, "tail": future.degrees_of_freedom}
    if not RECIPES[options.preset].shaped:
        return columns | ({"median_shift": as_lists(future.median_offset, horizons)} if is_median else {})
    offset = _ratio(future.median_offset, errors).clip(-1e30, 1e30).astype(np.float32)
    return columns | {
        "median_offset": up_to_last_nonzero(offset, horizons),
        "spread_below": up_to_last_nonzero(-future.skew.astype(np.float32), horizons, 1),
        "spread_above": up_to_last_nonzero(future.skew.astype(np.float32), horizons, 1),
        "reports_median": np.full(len(horizons), is_median),
        "error_persistence": one_step.persistence,
        **one_step_columns(sigma, one_step),
    }


def one_step_columns(sigma: np.ndarray, shapes: ErrorShapes) -> dict[str, Any]:
    """Return the columns that describe the shape of the history's errors."""
    return {
        "one_step_median_offset": _ratio(shapes.median_offset, sigma),
        "one_step_skew": shapes.skew,
        "one_step_widening": shapes.widening,
        "one_step_tail": shapes.degrees_of_freedom,
    }


def up_to_last_nonzero(values: np.ndarray, lengths: np.ndarray, added: int = 0) -> pa.Array:
    """Return a list for each series, of its values plus `added`, which ends at its last value that is not 0."""
    offsets, ends = offsets_of(lengths), np.append(0, np.flatnonzero(values) + 1)
    kept = np.maximum(ends[np.searchsorted(ends, offsets[1:], "right") - 1] - offsets[:-1], 0)
    return as_lists(values[within(len(values), offsets[:-1], kept)] + added, kept, kept > 0)


def _ratio(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return np.divide(values, scales, out=np.zeros(len(values)), where=scales > 0)
