"""The days that each point covers, in data coarser than daily."""

from collections.abc import Sequence

import numpy as np

from ...arrays.ragged import owners, ranges
from ...calendars.holidays import Offer
from ...calendars.labels import ends_months, ends_weeks
from ...calendars.uneven import MONTH_DAYS, first_days, months_of
from ...calendars.units import DAY, WEEK
from ...calendars.working_days import count_working_days
from ...grids.gridding import Gridded
from ...grids.stored import POOLED
from ...stages.batch import Batch
from ...stages.holidays.windows import PERIOD
from ...stages.recipes import RECIPES
from ..plan import Plan

_LATE_MARK = 27  # a calendar with a date so many days into the month is dated by its ends
_BY_END = np.array([0, 1])[:, None, None]


def presumed_lags(
    batch: Batch, gridded: Gridded, chosen: np.ndarray, served: np.ndarray, plan: Plan
) -> tuple[np.ndarray, np.ndarray]:
    """Return each timestamp's presumed offset from its period's start, and whether the data may overrule it."""
    label, step, uneven = plan.options.period_label, batch.step, gridded.grids.uneven[chosen]
    has_labels = served & (step > DAY) & (gridded.placement[chosen] != POOLED)
    inferred = has_labels & (label == "auto") & RECIPES[plan.options.preset].end_labels
    days, in_months = gridded.grids.clock(chosen, np.zeros_like(chosen)) // DAY, uneven["kind"] == MONTH_DAYS
    is_monthly, is_fiscal = (batch.months > 0) & (uneven["kind"] == 0), step > 2 * WEEK
    usually_ends = np.select(
        [is_monthly, in_months, (step % WEEK == 0) | (uneven["kind"] > 0)],
        [ends_months(days, batch.months), uneven["marks"] >> _LATE_MARK > 0, ends_weeks(days, is_fiscal)],
        False,
    )
    by_end = has_labels & np.where(inferred, usually_ends, label == "end")
    return (step - DAY) * by_end, inferred & ~is_monthly & ~in_months


def lay_periods(
    batch: Batch, gridded: Gridded, chosen: np.ndarray, numbers: np.ndarray, offers: Sequence[Offer], label: str
) -> np.ndarray:
    """Return each point's first day, length and working days. `numbers` index `offers`; -1 skips a series."""
    series = np.flatnonzero(numbers >= 0)
    periods = np.zeros((2, batch.clock.size if series.size else 0), PERIOD)
    spans, own, grids = np.diff(batch.offsets)[series], chosen[series], gridded.grids
    places, owner = ranges(batch.offsets[series], spans), owners(spans)
    points = ranges(gridded.lengths[own] + gridded.horizons[own] - spans, spans)
    before, day, after = (grids.clock(own[owner], points + later) // DAY for later in (-1, 0, 1))
    edges = np.array([[day, after], [before + 1, day + 1]])
    if label == "auto":  # a row that is dated anywhere in a month stands for all of it
        monthly = ((grids.months[own] > 0) & (grids.uneven["kind"][own] == 0))[owner]
        edges[..., monthly] = first_days(months_of(edges[..., monthly] - _BY_END) + _BY_END)
    first, lengths = edges[:, 0], edges[:, 1] - edges[:, 0]
    periods["first_day"][:, places], periods["days"][:, places] = first, lengths
    for number in np.unique(numbers[series]).tolist():
        served = numbers[series][owner] == number
        working = count_working_days(offers[number].places, first[:, served], lengths[:, served])
        periods["working_days"][:, places[served]] = working
    return periods
