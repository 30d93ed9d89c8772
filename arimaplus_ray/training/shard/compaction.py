"""Compress the stored components, by rounding some of them within a tolerance."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...arrays.ragged import as_lists, unpack
from ...components import Kind
from ...model.stored.curves import CURVE
from ...model.stored.schema import CYCLE, components_of
from .curve_writer import as_curves

_ROUNDING = 5e-5  # of a series' noise; the most by which a stored trend or season may differ from the fitted one
_FACTOR_ROUNDING = 1e-6


def tolerances_of(sigma: pa.Array, data: pa.Array) -> np.ndarray:
    """Return each series' rounding tolerance: a tiny share of its sigma, or of its positive minimum if less."""
    (offsets, values), scales = unpack(data), sigma.fill_null(0.0).to_numpy().copy()
    fitted = np.flatnonzero(offsets[1:] > offsets[:-1])
    lowest = np.minimum.reduceat(values.to_numpy(), offsets[fitted])
    scales[fitted] = np.minimum(scales[fitted], np.where(lowest > 0, lowest, np.inf))
    return _ROUNDING * np.where(np.isfinite(scales), scales, 0.0)


def compacted(schema: pa.Schema, columns: dict[str, Any], tolerances: np.ndarray) -> dict[str, Any]:
    """Turn lists into the curves that the schema asks for. Only the trend, the seasons and the factor are rounded."""
    allowed = {name: tolerances for name, kind in components_of(schema) if kind in (Kind.TREND, Kind.SEASON)}
    allowed["factor"], exact = _FACTOR_ROUNDING * (tolerances > 0), np.zeros(len(tolerances))
    curves = {
        name: as_curves(lists, allowed.get(name, exact))
        for name, lists in columns.items()
        if schema.field(name).type == CURVE
    }
    if "cycles" in columns:
        curves["cycles"] = _compacted_cycles(columns["cycles"], tolerances)
    return columns | curves


def _compacted_cycles(cycles: pa.Array, tolerances: np.ndarray) -> pa.Array:
    offsets, records = unpack(cycles)
    counts, (names, lengths, lists) = np.diff(offsets), records.flatten()
    curves = as_curves(lists, np.repeat(tolerances, counts))
    return as_lists(pa.StructArray.from_arrays([names, lengths, curves], fields=list(CYCLE)), counts)
