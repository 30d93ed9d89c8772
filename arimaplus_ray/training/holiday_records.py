"""The holiday tables and notes stored with a version: its candidate holidays, and gaps in the calendars."""

from collections import defaultdict
from collections.abc import Iterator

import pyarrow as pa

from arimaplus_registry.manifest import Contents

from ..calendars.coverage import coverage_notes, last_dates, some_of
from ..calendars.holidays import SCHEMA, build_calendar
from ..counts.run_summary import RunSummary
from ..model.stored.entity import Entity
from ..model.stored.schema import OFFERED_TO
from .plan import Plan

PAST_HOLIDAYS = "past_holidays"  # `past_holidays:N` counts the series for which N custom holidays have run out
_YEAR = "year"


def year_count(year: int, region: str) -> str:
    """Return the name of the count of series that begin or end in `year`. `region` is their own, or empty."""
    return f"{_YEAR}:{year}:{region}"


def _years_by_region(summary: RunSummary) -> dict[str, range]:
    years = defaultdict(list)
    for member in summary.family(_YEAR):
        year, _, region = member.partition(":")
        years[region].append(int(year))
    return {region: range(min(own), max(own) + 1) for region, own in sorted(years.items())}


def offered_holidays(plan: Plan, summary: RunSummary) -> pa.Table:
    """Return the candidate holidays of the series' years. With per-series regions, `OFFERED_TO` names the region."""
    spans = _years_by_region(summary) or {"": range(1, 1)}
    tables = {region: build_calendar(plan.offer(region), span.start, span.stop - 1) for region, span in spans.items()}
    if not plan.columns.region:
        return tables[""]
    marked = [table.append_column(OFFERED_TO, pa.repeat(region, len(table))) for region, table in tables.items()]
    return pa.concat_tables(marked).sort_by([(name, "ascending") for name in SCHEMA.names[:3]])


def holiday_notes(plan: Plan, summary: RunSummary) -> Iterator[str]:
    """Yield notes on years that the calendars lack, and on custom holidays that are unused or have no future date."""
    if not (spans := _years_by_region(summary)):
        return
    years_of: dict[str, range] = {}
    reached = set()
    for region, span in spans.items():
        offer = plan.offer(region)
        reached |= set(offer.custom["region"].to_pylist())
        for place in offer.places:
            other = years_of.get(place, span)
            years_of[place] = range(min(span.start, other.start), max(span.stop, other.stop))
    yield from coverage_notes(years_of)
    if unreached := sorted(set(plan.custom_holidays["region"].to_pylist()) - reached):
        yield (
            f"No series is in {some_of(unreached)}, so the custom holidays of there were not used. Leave a custom "
            "holiday's region empty to give it to every series."
        )
    if passed := max(map(int, summary.family(PAST_HOLIDAYS)), default=0):
        names = some_of(sorted(last_dates(plan.custom_holidays)[0][:passed]))
        yield f"custom_holidays has no future date for {names}. To forecast a holiday, add its coming dates."


def vanished_holidays(base: Entity, updated: Contents) -> list[str]:
    """Return a note if another version of the `holidays` package has cost an update some columns of its results."""
    before, after = base.metadata, updated.metadata
    gone = sorted(set(before["holiday_names"]) - set(after["holiday_names"]))
    if not gone or before.get("holidays_version") == after["holidays_version"]:
        return []
    new = sorted(set(after["holiday_names"]) - set(before["holiday_names"]))
    return [
        f"With version {after['holidays_version']} of the holidays package, there is no holiday_effect_ column for "
        f"{some_of(gone)}{f', and a new one for {some_of(new)}' if new else ''}. Check any query that names them."
    ]
