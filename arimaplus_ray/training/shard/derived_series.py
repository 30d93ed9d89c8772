"""Series that are made from others, such as totals and increments. They are fitted on the grids of those."""

import dataclasses

import numpy as np

from ...arrays.ragged import offsets_of
from ...counts.series_counts import SeriesCounts
from ...grids.gridding import Gridded
from ...ingest.packed_rows import SeriesRows
from ...model.stored.block import Block
from ..plan import Plan
from .layout import LaidOut

_SHARPNESS = 20.0
# The options that were about the original rows.
_OF_THE_ROWS = {"feature_cols": (), "l2_reg": None, "ignore_periods": (), "fill_gaps": "interpolate"}
_OF_THE_ROWS |= dict.fromkeys(("forecast_limit_lower_bound", "forecast_limit_upper_bound"))


def plan_for_derived(plan: Plan) -> Plan:
    """Return the plan without covariates, limits and regions by series; and without holidays, if it had those."""
    columns = dataclasses.replace(plan.columns, features=(), categorical=(), flags=(), region=None, available=None)
    if plan.columns.region:
        options = plan.options.model_copy(update={"holiday_region": ()})
        plan = dataclasses.replace(plan, options=options, custom_holidays=plan.custom_holidays[:0])
    return dataclasses.replace(plan, options=plan.options.model_copy(update=_OF_THE_ROWS), columns=columns)


def weight_by_errors(errors: np.ndarray, rival_errors: np.ndarray) -> np.ndarray:
    """Return the weight of a fit beside a rival, from their past errors: 1 / (1 + ratio^20)."""
    ratios = np.divide(errors, rival_errors, out=np.where(errors > 0, np.inf, 1.0), where=rival_errors > 0)
    return 1.0 / (1.0 + np.minimum(ratios, 10.0) ** _SHARPNESS)


def laid_on_grids(block: Block, horizons: np.ndarray, values: np.ndarray, plan: Plan) -> LaidOut:
    """Lay out a value for each point of a block's histories. The first of each must be known."""
    points, lengths = block.history(), block["length"]
    rows = SeriesRows(block.arrow("key"), offsets_of(lengths), block.grids.times(*points), values, [])
    no_errors, ignored, partway = np.full(block.size, None), np.full(len(values), np.nan), np.zeros(block.size, bool)
    gridded = Gridded(
        block.grids, lengths, horizons, no_errors, points.at, values, ignored, block["placement"], {}, partway
    )
    return LaidOut.on_grids(rows, gridded, SeriesCounts(block.size), plan)
