"""Put into words whatever a run dropped, merged, filled or skipped."""

import re
from collections.abc import Mapping

from .run_summary import RunSummary

# In brackets: the words for a count of one, and for any other.
_SENTENCES = {
    "rows_dropped_for_timestamp": "{n:,} [row was|rows were] dropped for a missing or unreadable timestamp{example}.",
    "rows_dropped_for_null_id": "{n:,} [row was|rows were] dropped for a null id. Only rows with an id are forecast.",
    "lines_outside_the_table": "{n:,} [line|lines] with a single field, such as a remark, [was|were] skipped.",
    "rows_with_too_few_fields": "{n:,} [row|rows] had fewer fields than the header; the last ones were read as empty.",
    "rows_merged_as_duplicates": "{n:,} [row|rows] repeated a timestamp of [its|their] series, and [was|were] merged "
    "by {duplicates}.",
    "rows_pooled_into_periods": "{n:,} [row|rows] shared a period with another, and [was|were] merged by {duplicates}.",
    "rows_moved_to_the_grid": "{n:,} [row|rows] lay off the regular grid, and moved to its nearest point.",
    "rows_replaced": "{n:,} stored [row was|rows were] replaced by [a new one|new ones] at the same time.",
    "values_missing": "{n:,} [value was|values were] missing.",
    "values_infinite": "{n:,} infinite [value was|values were] treated as missing.",
    "values_marked_missing": "{n:,} [value was|values were] in missing_values, and treated as missing.",
    "values_in_per_cent": "{n:,} [value has|values have] a percent sign, and [was|were] read in per cent: 4% as 4.",
    "values_below_a_bound": "{n:,} [value|values] such as <1 [was|were] read as half of that bound.",
    "values_above_a_bound": "{n:,} [value|values] such as >100 [was|were] read as that bound.",
    "values_with_a_flag": "{n:,} [value has|values have] a flag, such as p for provisional, which was ignored.",
    "values_spelled_as_missing": "{n:,} [value is|values are] a word such as 'unavailable', and [was|were] read as "
    "missing.",
    "rows_after_the_table": "{n:,} [row is|rows are] dated far ahead of all others, and will be used only once those "
    "reach that date. Check it.",
    "values_ignored": "{n:,} [value|values] fell in ignore_periods, and [was|were] treated as missing.",
    "values_in_incomplete_periods": "{n:,} [value|values] fell in a period that the rows fill only in part, whose sum "
    "would be too low, and [was|were] treated as missing.",
    "values_beyond_limits": "{n:,} [value|values] lay beyond a forecast limit, and [was|were] kept; forecasts stay "
    "inside.",
    "feature_values_missing": "{n:,} covariate [value was|values were] missing, and took [its|their] series' mean.",
    "points_filled": "{n:,} [point|points] had no value, and [was|were] filled by interpolation.",
    "points_out_of_stock": "{n:,} [point was|points were] out of stock, and only [sets|set] a lower limit on demand.",
    "series_never_in_stock": "{n:,} series [has|have] under three points in stock, so [its|their] sales were taken for "
    "the whole demand. Check that available_col is true where the item was in stock.",
    "series_mostly_filled": "{n:,} series [is|are] mostly filled in. If the rows are unevenly spaced, a coarser "
    "data_frequency pools them; if an absent row is a zero, use fill_gaps='zero'.",
    "series_ending_after_a_long_gap": "{n:,} series [ends|end] with one row after a long gap, and [is|are] forecast "
    "from there. Check that row's date.",
    "series_with_an_idle_covariate": "{n:,} series [has|have] a covariate without effect, as happens if it never "
    "varies. An empty cell counts as missing, so write 0 or a word such as 'none' for 'no promotion'.",
    "series_leaving_out_a_covariate": "{n:,} series [leaves|leave] out a covariate that does not help to predict "
    "[it|them]; arima_coefficients says which. An empty cell counts as missing, so write 0 for 'no promotion'.",
    "points_filled_with_zero": "{n:,} [point|points] had no row, and [was|were] filled with zero.",
    "points_without_covariates": "{n:,} of those zeros [has|have] no covariates, which hides their effects on items "
    "that sell little. Give rows with the prices of the days without sales too.",
    "rows_at_closed_times": "{n:,} [row lies|rows lie] at times of the week that the last three or more weeks lack. "
    "Those times count as closed, and are neither fitted nor forecast. If sales there are zero, use fill_gaps='zero'.",
    "series_with_closed_slots": "{n:,} series never [occurs|occur] at some times of the week, such as weekends, and "
    "[is|are] not forecast for them. Use fill_gaps='zero' if those are zeros.",
    "series_on_fiscal_periods": "{n:,} series [follows|follow] a fiscal calendar of whole weeks, which forecasts keep.",
    "series_without_a_53rd_week": "{n:,} series [has|have] no 53-week year in [its|their] history, and so none in the "
    "forecast. The dates after one would be a week early.",
    "series_too_short_for_seasonality": "{n:,} series [is|are] shorter than two cycles, and [shows|show] no season.",
    "series_that_borrowed": "{n:,} series borrowed from others; arima_evaluate says what. Use "
    "borrow='off' to keep every series to itself.",
    "series_launched_after_zeros": "{n:,} series [begins|begin] with zeros before a launch, which were left out.",
    "series_stopped": "{n:,} series [ends|end] in zeros that [its|their] past does not explain, and [has|have] "
    "probably stopped. If those rows are gaps, leave them empty or name them in ignore_periods.",
    "series_too_coarse_for_holidays": "Holidays do not apply to {n:,} series, which [is|are] coarser than quarterly, "
    "or than weekly under preset='paper'.",
    "series_without_years_for_moving_holidays": "Holidays do not apply to {n:,} series coarser than weekly, which "
    "[needs|need] three years of values (five of quarters), with few gaps and zeros.",
    "series_dated_by_period_end": "The timestamps of {n:,} series were taken as the last day of each week or period, "
    "which decides where holidays fall. If they are the first, use period_label='start'.",
    "series_dated_by_period_start": "The timestamps of {n:,} series were taken as the first day of each week or "
    "period, which decides where holidays fall. If they are the last, use period_label='end'.",
    "series_without_a_region": "{n:,} series [has|have] nothing in holiday_region_col, and so no built-in holidays. "
    "Name a holiday_region for such series.",
    "series_under_a_year_for_holidays": "{n:,} series [spans|span] less than a year, so holidays that "
    "[it has|they have] not seen get no effect, unless one is borrowed.",
    "series_without_holidays_to_learn_from": "Holidays do not apply to {n:,} series: [its|their] history holds no "
    "holiday, or too few other days to compare with.",
    "totals_failed": "{n:,} [total|totals] could not be built, for a reason that arima_evaluate gives.",
    "totals_missing_a_child": "{n:,} [total leaves|totals leave] out a child that could not be fitted.",
}
_SKIPPED = "The {season} seasonality was skipped for {n:,} series, which [is|are] too coarse or too short for it."
_MANY_DUPLICATES = 0.2
_MOST_READING_NOTES = 5


def has_many_duplicates(counts: Mapping[str, int]) -> bool:
    """Tell whether so many rows repeat a time that they may be different series."""
    return counts["rows_merged_as_duplicates"] > _MANY_DUPLICATES * counts["rows_stored"]


def mixed_periods(summary: RunSummary) -> list[str]:
    """Return a warning if the rows of a year may have been merged with those of its first quarter or month."""
    counts = summary.counts
    dated = counts["rows"] - counts["rows_dropped_for_timestamp"]
    if not counts["rows_merged_as_duplicates"] or all(rows >= dated for rows in summary.family("period").values()):
        return []
    return [
        "The dates mix years, quarters or months, and rows that begin on one day were merged. Keep the rows of one "
        "kind, or tell them apart with an id column."
    ]


def plain_counts(summary: RunSummary) -> dict[str, int]:
    """Return the counts that users see; the main ones are always there."""
    counts = {name: int(n) for name, n in sorted(summary.counts.items()) if ":" not in name and n}
    always = (
        "rows",
        "series",
        "series_fitted",
        "series_failed",
        "points",
        "points_filled",
        "rows_merged_as_duplicates",
    )
    failed = summary.counts["series"] - summary.counts["series_fitted"]
    return dict.fromkeys(always, 0) | counts | {"series_failed": failed}


def _fill(sentence: str, n: int, **words: str) -> str:
    return re.sub(r"\[(.*?)\|(.*?)\]", r"\1" if n == 1 else r"\2", sentence).format(n=n, **words)


def write_notes(summary: RunSummary, duplicates: str, unused_columns: list[str]) -> list[str]:
    """Return a sentence for each thing that deserves one, the gravest first."""
    counts, notes = summary.counts, []
    for kind, n in summary.family("failure").items():
        notes.append(
            f"{n:,} series could not be fitted ({kind}), for example: {summary.examples.get('failure:' + kind)}"
        )
    if empty := sorted(summary.family("empty_file")):
        notes.append(_fill("{n:,} [file has|files have] no rows, such as {name!r}.", len(empty), name=empty[0]))
    notes += list(summary.family("note"))[:_MOST_READING_NOTES]
    if has_many_duplicates(counts) and duplicates == "mean":
        hint = f" The table also has {', '.join(map(repr, unused_columns[:8]))}." if unused_columns else ""
        notes.append(f"Many timestamps are duplicates. If an id column tells them apart, name it in id_cols.{hint}")
    for name, sentence in _SENTENCES.items():
        if counts[name]:
            example = f", such as {summary.examples[name]!r}" if name in summary.examples else ""
            notes.append(_fill(sentence, counts[name], example=example, duplicates=duplicates))
    return notes + [_fill(_SKIPPED, n, season=season) for season, n in summary.family("skipped").items()]
