"""Holiday calendars: the built-in ones by region, joined with the user's own under BigQuery's five columns."""

import datetime as dt
import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from .days_off import SINGLE_DAYS, is_listed, observed_days, statutory_days
from .events import CUSTOMS, EVENTS
from .regions import enclosing, members, subdivisions

SCHEMA = pa.schema(
    [
        ("region", pa.string()),
        ("holiday_name", pa.string()),
        ("primary_date", pa.date32()),
        ("preholiday_days", pa.int64()),
        ("postholiday_days", pa.int64()),
    ]
)
YEARS = range(1900, 2101)
# Days before and after; any other holiday has one of each.
_WINDOWS = {
    "Christmas": (10, 1),
    "NewYear": (5, 3),
    "Thanksgiving": (3, 5),
    "EasterMonday": (8, 1),
    "MothersDay": (6, 1),
    "Valentine": (3, 1),
    "ChineseNewYear": (7, 7),
    "Diwali": (3, 2),
    "EidAlFitr": (2, 3),
    "EidAlAdha": (2, 3),
}
_EVE = (1, 0)  # the day after is the holiday itself


@dataclass(frozen=True)
class Offer:
    """The candidate holidays for some series. Unless `thorough`, built-in days off are the statutory ones only."""

    regions: tuple[str, ...]
    custom: pa.Table = field(hash=False)
    thorough: bool

    @property
    def places(self) -> list[str]:
        """The regions whose built-in holidays apply. Unless `thorough`, a custom label counts only if a country."""
        labels = () if self.thorough else self.custom["region"].unique().to_pylist()
        return [
            name for name in members(self.regions) if name not in labels or name in EVENTS or name in subdivisions()
        ]

    def within(self, regions: tuple[str, ...]) -> "Offer":
        """Return the candidates for a series in `regions`, leaving out the custom holidays of other regions."""
        regions = regions or self.regions
        if not len(self.custom):
            return Offer(regions, self.custom, self.thorough)
        holds = pc.is_in(pc.utf8_upper(self.custom["region"]), pa.array(enclosing(regions)))
        return Offer(regions, self.custom.filter(holds), self.thorough)


@functools.cache
def _built_in(region: str, year: int, thorough: bool) -> dict[str, list[dt.date]]:
    dates: dict[str, list[dt.date]] = {}
    if is_listed(region):
        for day in sorted((observed_days if thorough else statutory_days)(region, year)):
            dates.setdefault(day.name, []).append(day.date)
    country = region.partition("-")[0] if is_listed(region) else region
    for name, rule in (EVENTS.get(country, {}) | (CUSTOMS.get(country, {}) if thorough else {})).items():
        if name not in dates and (date := rule(year)):
            dates[name] = [date]
    return dates


def build_calendar(offer: Offer, first_year: int, last_year: int) -> pa.Table:
    """Return the holidays of these years. A custom holiday replaces a built-in one of the same name."""
    replaced = set(offer.custom["holiday_name"].to_pylist())
    rows: list[tuple[Any, ...]] = []
    for region in offer.places:
        for year in range(max(first_year, YEARS.start), min(last_year + 1, YEARS.stop)):
            for name, days in _built_in(region, year, offer.thorough).items():
                if name not in replaced:
                    rows += _occurrences(region, name, days, offer.thorough)
    if not (rows or len(offer.custom)):
        return offer.custom
    table = pa.concat_tables(
        [pa.Table.from_pylist([dict(zip(SCHEMA.names, row, strict=True)) for row in rows], SCHEMA), offer.custom]
    )
    return table.sort_by([(name, "ascending") for name in SCHEMA.names[:3]])


def _occurrences(region: str, name: str, days: list[dt.date], thorough: bool) -> Iterable[tuple[Any, ...]]:
    """Yield a holiday's calendar rows. If it lasts several days, each day past its window gets its own name."""
    if name in SINGLE_DAYS:
        yield from ((region, name, day, 0, 0) for day in days)
        return
    before, after = _WINDOWS.get(name, _EVE if thorough and re.search("Eve(?![a-z])", name) else (1, 1))
    start = days[0]
    for day in days:
        start = day if (day - start).days > 14 else start
        if day == start:
            yield region, name, day, before, after
        elif (day - start).days > after:
            yield region, f"{name}Day{(day - start).days + 1}", day, 0, 0
