"""Report the years of the data that a holiday calendar does not cover."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from .days_off import is_listed, package_calendar, quiet_calendar, worked_weekends
from .holidays import YEARS

_BRIDGE_YEARS_IN_A_ROW = 3  # after this many years with bridge days, a region is expected to announce more
_MAX_NAMES_LISTED = 6
_REMEDY = "Add the missing dates with custom_holidays."


def some_of(names: Sequence[str]) -> str:
    """Join the first few names for a message, ending in "and N more" if there are others."""
    more = len(names) - _MAX_NAMES_LISTED
    return ", ".join(names[:_MAX_NAMES_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def _is_covered(region: str, year: int) -> bool:
    if year not in YEARS or not is_listed(region):
        return year in YEARS
    with warnings.catch_warnings(record=True, action="always") as caught:
        listed = package_calendar(region, year)
    return bool(listed) and not any(warning.category is UserWarning for warning in caught)


def _format_year_ranges(years: Iterable[int]) -> str:
    runs = [[year for _, year in run] for _, run in itertools.groupby(enumerate(years), lambda pair: pair[1] - pair[0])]
    return " and ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _last_bridge_year(region: str, until: int) -> int | None:
    """Return the last year up to `until` with bridge days, or None unless the two before it had them too."""
    if not (is_listed(region) and quiet_calendar(region, until).has_substituted_holidays):
        return None
    last = next((year for year in range(until, YEARS.start, -1) if worked_weekends(region, year)), until)
    return last if all(worked_weekends(region, last - back) for back in range(_BRIDGE_YEARS_IN_A_ROW)) else None


def coverage_notes(years_of: dict[str, range]) -> Iterator[str]:
    """Yield notes on the years in `years_of` for which a region's calendar lacks holidays or bridge days."""
    gaps, unannounced = [], []
    for region, years in sorted(years_of.items()):
        if missing := [year for year in years if not _is_covered(region, year)]:
            gaps.append(f"{region} in {_format_year_ranges(missing)}")
        elif (last := _last_bridge_year(region, years[-1])) and last < years[-1]:
            unannounced.append(f"{region} after {last}")
    if gaps:
        yield f"The holiday calendar does not cover {some_of(gaps)}, so holidays are missing there. {_REMEDY}"
    if unannounced:
        yield f"The holiday calendar has no bridge days for {some_of(unannounced)}. A newer holidays package may."


def last_dates(custom: pa.Table) -> tuple[list[str], np.ndarray]:
    """Return the custom holidays' names and last dates (in days since 1970), sorted by last date."""
    last = custom.group_by("holiday_name").aggregate([("primary_date", "max")])
    last = last.sort_by([("primary_date_max", "ascending"), ("holiday_name", "ascending")])
    return last["holiday_name"].to_pylist(), last["primary_date_max"].cast(pa.int32()).to_numpy()
