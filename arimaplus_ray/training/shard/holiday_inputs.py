"""The holidays of a batch's series, as the stages take them."""

import functools
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import offsets_of
from ...calendars.coverage import last_dates
from ...calendars.holidays import Offer, build_calendar
from ...calendars.rules import calendar_rules
from ...calendars.uneven import YEARS_OF_52_OR_53_WEEKS
from ...calendars.units import DAY, MONTH, WEEK
from ...counts.series_counts import SeriesCounts
from ...grids.gridding import Gridded
from ...stages.batch import Batch
from ...stages.holidays.windows import DAY_COUNT_NAMES, Calendar
from ...stages.recipes import RECIPES
from ..holiday_records import PAST_HOLIDAYS, year_count
from ..plan import Plan
from .period_inputs import lay_periods, presumed_lags


class _Dates(NamedTuple):
    """One offer's holidays: how many dates each has, all those dates, and each one's window and name."""

    counts: np.ndarray
    days: np.ndarray
    before: np.ndarray
    after: np.ndarray
    names: np.ndarray


_NO_DATES = _Dates._make([*np.zeros((4, 0), np.int64), np.zeros(0, object)])


def holiday_inputs(
    batch: Batch,
    gridded: Gridded,
    regions: pa.Array | None,
    chosen: np.ndarray,
    plan: Plan,
    series_counts: SeriesCounts,
) -> tuple[Calendar | None, pa.Array]:
    """Return the calendar of the `chosen` series, which have these `regions`, and the name of each holiday in it."""
    is_long = (batch.step > WEEK) & (batch.step <= 3 * MONTH) & RECIPES[plan.options.preset].period_effects
    if plan.has_holidays:
        has_periods, served = is_long, is_long | (batch.step <= WEEK)
        series_counts.add("series_too_coarse_for_holidays", ~served, chosen)
    else:  # a 53rd week needs no region
        has_periods = served = is_long & (gridded.grids.uneven["kind"][chosen] == YEARS_OF_52_OR_53_WEEKS)
    seeks_rules = RECIPES[plan.options.preset].calendar_rules and plan.options.seasonalities == ("AUTO",)
    has_rules, has_periods = seeks_rules & (DAY % batch.step == 0), has_periods | (seeks_rules & (batch.months == 1))
    if not (needed := served | has_rules | has_periods).any():
        return None, pa.array([], pa.string())
    encoded = (pa.repeat("", len(chosen)) if regions is None else regions.fill_null("")).dictionary_encode()
    numbers, labels = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
    ends = batch.clock[np.array([batch.offsets[:-1], batch.offsets[1:] - 1])]
    years = ends.view("datetime64[us]").astype("datetime64[Y]").astype(int) + 1970
    if plan.has_holidays:
        _count_years(years, np.where(served, numbers, -1), labels, chosen, series_counts)
        _count_limits(batch, served, regions, chosen, plan, series_counts)

    first, last = int(years[:, needed].min()) - 1, int(years[:, needed].max()) + 1
    offers = [plan.offer(label) for label in labels]
    rules = [_rule_dates(offer, first, last) if has_rules.any() else _NO_DATES for offer in offers]
    each = [part for offer, own in zip(offers, rules, strict=True) for part in (_dates(offer, first, last), own)]
    dates = _Dates(*map(np.concatenate, zip(*each, strict=True)))
    bounds = offsets_of(np.array([len(own.names) for own in each]))
    calendar = Calendar(
        offsets_of(dates.counts),
        dates.days,
        dates.before,
        dates.after,
        bounds[2 * numbers],
        bounds[2 * numbers + 1],
        bounds[2 * numbers + 1 + has_rules],
        np.zeros((len(chosen), 0), np.int64),
        *presumed_lags(batch, gridded, chosen, needed, plan),
        has_periods,
        lay_periods(batch, gridded, chosen, np.where(has_periods, numbers, -1), offers, plan.options.period_label),
    )
    return calendar, pa.array([*dates.names, *DAY_COUNT_NAMES], pa.string())


def _count_years(
    years: np.ndarray, numbers: np.ndarray, labels: list[str], chosen: np.ndarray, series_counts: SeriesCounts
) -> None:
    """Count the series of each region by the years in which they begin and end."""
    for number, label in enumerate(labels):
        own = numbers == number
        for year in np.unique(years[:, own]).tolist():
            series_counts.add(year_count(year, label), (years[:, own] == year).any(axis=0), chosen[own])


def _count_limits(
    batch: Batch,
    served: np.ndarray,
    regions: pa.Array | None,
    chosen: np.ndarray,
    plan: Plan,
    series_counts: SeriesCounts,
) -> None:
    """Count the series that lack a region or a year of history, and those past a custom holiday's last date."""
    if regions is not None and not plan.options.holiday_region:
        series_counts.add("series_without_a_region", served & regions.is_null().to_numpy(zero_copy_only=False), chosen)
    is_young = (batch.step <= WEEK) & (batch.time_seen() < 364 * DAY)
    series_counts.add("series_under_a_year_for_holidays", is_young, chosen)
    if len(custom := plan.custom_holidays):
        passed = np.searchsorted(last_dates(custom)[1], batch.clock[batch.offsets[:-1] + batch.fitted] // DAY) * served
        for number in np.unique(passed[passed > 0]).tolist():
            series_counts.add(f"{PAST_HOLIDAYS}:{number}", passed == number, chosen)


@functools.lru_cache(maxsize=32)
def _rule_dates(offer: Offer, first_year: int, last_year: int) -> _Dates:
    """Return the calendar rules in these years, in the form of holidays."""
    names, days = zip(*calendar_rules(offer.places, first_year, last_year), strict=True)
    counts = np.array([own.size for own in days])
    return _Dates(counts, np.concatenate(days), np.zeros_like(counts), np.zeros_like(counts), np.array(names, object))


@functools.lru_cache(maxsize=512)
def _dates(offer: Offer, first_year: int, last_year: int) -> _Dates:
    """Return the holidays' dates and windows in these years. Holidays of one name are merged across countries."""
    table = build_calendar(offer, first_year, last_year)
    order = [("holiday_name", "ascending"), ("primary_date", "ascending")]
    windows = [("preholiday_days", "max"), ("postholiday_days", "max")]
    table = table.group_by([name for name, _ in order]).aggregate(windows).sort_by(order).combine_chunks()
    runs = pc.run_end_encode(pa.concat_arrays([pa.array([], pa.string()), *table["holiday_name"].chunks]))
    offsets = np.append(0, runs.run_ends.to_numpy()).astype(np.int64)
    days = table["primary_date"].cast(pa.int32()).to_numpy().astype(np.int64)
    before, after = (table[f"{name}_max"].to_numpy()[offsets[:-1]] for name, _ in windows)
    return _Dates(np.diff(offsets), days, before, after, runs.values.to_numpy(zero_copy_only=False))
