"""BigQuery's public table of holidays, and its names for the columns of their effects."""

import functools
import re
from collections.abc import Iterable

import pyarrow as pa
from sqlglot import exp

from ...calendars.holidays import SCHEMA, Offer, build_calendar
from ...calendars.regions import BIGQUERY_REGIONS, members

_TABLE = "ml_datasets.holidays_and_events_for_forecasting"
_YEARS = (1990, 2050)
_EFFECT = re.compile(r"holiday_effect_(\w+)", re.IGNORECASE)


def is_holiday_table(name: str) -> bool:
    """Tell whether a name is that of the public table."""
    return name in (_TABLE, f"bigquery-public-data.{_TABLE}")


@functools.cache
def _calendar(region: str) -> pa.Table:
    if members((region,)) != [region]:  # a group of countries
        rows = pa.concat_tables(map(_calendar, members((region,)))).drop_columns("region")
        rows = rows.group_by(rows.column_names, use_threads=False).aggregate([])
        return rows.add_column(0, SCHEMA.field("region"), pa.repeat(region, len(rows)))
    return build_calendar(Offer((region,), SCHEMA.empty_table(), thorough=True), *_YEARS)


def public_holidays(table: exp.Table, only_columns: bool) -> pa.Table:
    """Return the holiday table. Building all regions takes seconds, so a filter on one region builds only that."""
    regions = [] if only_columns else [region for region in BIGQUERY_REGIONS if region in _filtered_regions(table)]
    return pa.concat_tables([SCHEMA.empty_table(), *map(_calendar, regions)])


def _filtered_regions(table: exp.Table) -> Iterable[str]:
    select = table.parent_select
    if select and not select.args.get("joins") and (where := select.args.get("where")):
        for term in where.this.flatten() if isinstance(where.this, exp.And) else [where.this]:
            is_region = isinstance(term.this, exp.Column) and term.this.name.lower() == "region"
            if isinstance(term, exp.EQ) and is_region and term.expression.is_string:
                return [term.expression.name]
    return BIGQUERY_REGIONS


def mentioned_effects(script: str) -> set[str]:
    """Return the holidays whose effect a script's text names."""
    return set(_EFFECT.findall(script))


def with_mentioned_effects(explained: pa.Table, mentioned: Iterable[str], offered: pa.Table) -> pa.Table:
    """Add the `mentioned` holiday columns that only BigQuery has: country-prefixed names, and zero effects."""
    holidays = {name.lower() for name in offered["holiday_name"].unique().to_pylist()}
    for name in sorted(mentioned):
        columns = {column.lower(): column for column in explained.column_names}
        region, _, rest = name.partition("_")
        has_prefix = name.lower() not in holidays and region.upper() in BIGQUERY_REGIONS
        holiday = (rest if has_prefix else name).lower()
        if holiday in holidays and f"holiday_effect_{name}".lower() not in columns:
            ours = columns.get(f"holiday_effect_{holiday}")
            values = explained[ours] if ours else pa.repeat(0.0, len(explained))
            explained = explained.append_column(f"holiday_effect_{name}", values)
    return explained
