"""Put into words whatever a run dropped, merged, filled or skipped."""

from .tally import Tally

_SENTENCES = {
    "rows_dropped_for_timestamp": "{n:,} rows were dropped for a missing or unreadable timestamp{example}.",
    "rows_dropped_for_null_id": "{n:,} rows were dropped for a null id. Give them one to forecast them.",
    "lines_outside_the_table": "{n:,} lines with a single field, such as remarks, were skipped.",
    "rows_with_too_few_fields": "{n:,} rows had fewer fields than the header; the last ones were read as empty.",
    "rows_merged_as_duplicates": "{n:,} rows repeated a timestamp of their series, and were merged by {duplicates}.",
    "rows_pooled_into_periods": "{n:,} rows shared a period with another, and were merged by {duplicates}.",
    "rows_moved_to_the_grid": "{n:,} rows lay off their series' regular grid, and moved to its nearest point.",
    "rows_replaced": "{n:,} stored rows were replaced by new ones at the same time.",
    "values_missing": "{n:,} values were missing.",
    "values_infinite": "{n:,} infinite values were treated as missing.",
    "values_marked_missing": "{n:,} values were in missing_values, and were treated as missing.",
    "values_ignored": "{n:,} values fell in ignore_periods, and were treated as missing.",
    "values_beyond_limits": "{n:,} values lay beyond a forecast limit. They were kept; forecasts stay inside.",
    "feature_values_missing": "{n:,} covariate values were missing, and took their series' mean.",
    "points_filled": "{n:,} points had no value, and were filled by interpolation.",
    "points_filled_with_zero": "{n:,} points had no row, and were filled with zero.",
    "series_with_closed_slots": "{n:,} series never occur at some times of the week, such as weekends, and are not "
    "forecast for them. Use fill_gaps='zero' if those are zeros.",
    "series_ending_in_a_part_period": "{n:,} series end partway through a period, so their last sum is too low. "
    "Remove those rows, or list the period in ignore_periods.",
    "series_too_short_for_seasonality": "{n:,} series are shorter than two cycles, so seasonality was skipped.",
    "series_too_coarse_for_holidays": "Holidays do not apply to {n:,} series, which are coarser than weekly.",
    "series_under_a_year_for_holidays": "{n:,} series span less than a year, so holidays that they have "
    "not seen get no effect.",
    "series_without_holidays_to_learn_from": "Holidays do not apply to {n:,} series: their history holds no holiday, "
    "or too few other days to compare with.",
    "totals_failed": "{n:,} totals could not be built{example}.",
    "totals_missing_a_child": "{n:,} totals leave out a child that could not be fitted.",
}
_MANY_DUPLICATES = 0.2


def plain_counts(tally: Tally) -> dict[str, int]:
    """Return the counts that users see; the main ones are always there."""
    counts = {name: int(n) for name, n in sorted(tally.counts.items()) if ":" not in name and n}
    always = (
        "rows",
        "series",
        "series_fitted",
        "series_failed",
        "points",
        "points_filled",
        "rows_merged_as_duplicates",
    )
    failed = tally.counts["series"] - tally.counts["series_fitted"]
    return dict.fromkeys(always, 0) | counts | {"series_failed": failed}


def write_notes(tally: Tally, duplicates: str, unused_columns: list[str]) -> list[str]:
    """Return a sentence for each thing that deserves one, the gravest first."""
    counts, notes = tally.counts, []
    for kind, n in tally.family("failure").items():
        notes.append(f"{n:,} series could not be fitted ({kind}), for example: {tally.examples.get('failure:' + kind)}")
    if counts["rows_merged_as_duplicates"] > _MANY_DUPLICATES * counts["rows_stored"] and duplicates == "mean":
        hint = f" The table also has {', '.join(map(repr, unused_columns[:8]))}." if unused_columns else ""
        notes.append(f"Many timestamps are duplicates. If an id column tells them apart, name it in id_cols.{hint}")
    for name, sentence in _SENTENCES.items():
        if counts[name]:
            example = f", such as {tally.examples[name]!r}" if name in tally.examples else ""
            notes.append(sentence.format(n=counts[name], example=example, duplicates=duplicates))
    for season, n in tally.family("skipped").items():
        notes.append(
            f"The {season} seasonality was skipped for {n:,} series, which are too coarse or too short for it."
        )
    return notes
