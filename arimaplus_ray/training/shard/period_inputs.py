"""The days that each point covers, in data coarser than daily."""

from collections.abc import Sequence

import numpy as np

from ...arrays.ragged import offsets_of, owners, ranges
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
    series, spans, grids = np.flatnonzero(numbers >= 0), np.diff(batch.offsets), gridded.grids
    if not series.size:
        return np.zeros((2, 0), PERIOD)
    is_uneven = grids.uneven["kind"][chosen] > 0
    traits = [batch.clock[batch.offsets[:-1]], spans, batch.step, grids.anchor[chosen], numbers]
    kinds = np.column_stack([*traits, is_uneven * (1 + np.arange(len(chosen)))])  # most series share their periods
    as_bytes = kinds.view(f"S{kinds.itemsize * kinds.shape[1]}")  # which sort far quicker than rows
    _, firsts, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    sizes = spans[firsts] * (numbers[firsts] >= 0)
    distinct = np.zeros((2, sizes.sum() + spans.max()), PERIOD)  # the spare ones at the end serve the series skipped
    distinct[:, : sizes.sum()] = _periods(gridded, chosen[firsts], sizes, numbers[firsts], offers, label)
    starts = np.where(sizes > 0, offsets_of(sizes)[:-1], sizes.sum())
    return distinct.take(ranges(starts[which.ravel()], spans), axis=1)


def _periods(
    gridded: Gridded, own: np.ndarray, spans: np.ndarray, numbers: np.ndarray, offers: Sequence[Offer], label: str
) -> np.ndarray:
    """Return the periods of the last `spans` points of the series `own`."""
    periods, owner, grids = np.zeros((2, spans.sum()), PERIOD), owners(spans), gridded.grids
    points = ranges(gridded.lengths[own] + gridded.horizons[own] - spans, spans)
    before, day, after = (grids.clock(own[owner], points + later) // DAY for later in (-1, 0, 1))
    edges = np.array([[day, after], [before + 1, day + 1]])
    if label == "auto":  # a row that is dated anywhere in a month stands for all of it
        monthly = ((grids.months[own] > 0) & (grids.uneven["kind"][own] == 0))[owner]
        edges[..., monthly] = first_days(months_of(edges[..., monthly] - _BY_END) + _BY_END)
    first, lengths = edges[:, 0], edges[:, 1] - edges[:, 0]
    periods["first_day"], periods["days"] = first, lengths
    for number in np.unique(numbers[spans > 0]).tolist():
        served = numbers[owner] == number
        working = count_working_days(offers[number].places, first[:, served], lengths[:, served])
        periods["working_days"][:, served] = working
    return periods
