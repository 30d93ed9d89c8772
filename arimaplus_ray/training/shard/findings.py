"""Count what the stages found in each series, and what they had to skip."""

import numpy as np
import pyarrow.compute as pc

from ...calendars.units import DAY, WEEK
from ...components import CALENDAR_SEASONS, HOLIDAY_EFFECT, SEASONS, SPIKES_AND_DIPS, STEP_CHANGES
from ...counts.series_counts import SeriesCounts
from ...stages.events.final_zeros import Stops
from ...stages.holidays.stage import Holidays
from ...stages.intermittency.stage import Demand
from ...stages.regression.stage import Regression
from ...stages.state import State
from .cycle_records import found_cycles
from .stage_inputs import Prepared

_COUNTED = {"holiday_effects": HOLIDAY_EFFECT, "spikes": SPIKES_AND_DIPS, "step_changes": STEP_CHANGES}


def count_findings(prepared: Prepared, state: State, series_counts: SeriesCounts) -> None:
    """Add to the counts of the series that were fitted together."""
    counts = {f"series_with_{name}": state.series_with(component) for name, component in _COUNTED.items()}
    counts |= {"series_intermittent": state[Demand].intermittent} | _of_seasons(state) | _of_holidays(prepared, state)
    borrowed = np.zeros(len(prepared.chosen), bool)
    for loan in state.loans:
        borrowed[loan.series] = True
    counts |= {"series_that_borrowed": borrowed}
    if stops := state.get(Stops):
        counts["series_stopped"] = stops.stopped
    counts["series_launched_after_zeros"] = prepared.launches > 0
    if regression := state.get(Regression):
        moves = np.logical_or.reduceat(regression.attributions != 0, state.batch.offsets[:-1], axis=1)
        name = "series_with_an_idle_covariate" if state.options.plain_regression else "series_leaving_out_a_covariate"
        counts[name] = moves.sum(axis=0) < len(moves)
    for name, flags in counts.items():
        series_counts.add(name, flags, prepared.chosen)


def _of_seasons(state: State) -> dict[str, np.ndarray]:
    counts, asked, step = {}, state.options.seasonalities, state.batch.step
    for name, component in zip(SEASONS, CALENDAR_SEASONS, strict=True):
        found = counts[f"series_with_{name}_seasonality"] = state.series_with(component)
        counts[f"skipped:{name}"] = ~found & (name.upper() in asked)
    cycles = found_cycles(state)
    for name in {*cycles.names.unique().to_pylist(), *state.options.named_periods.values()}:
        own = cycles.series[pc.equal(cycles.names, name).to_numpy(zero_copy_only=False)]
        found = counts[f"cycle:{name}"] = np.bincount(own, minlength=len(step)) > 0
        counts[f"skipped:{name}"] = ~found & (name.upper() in asked)
    if asked == ("AUTO",):
        usual = np.select([step < DAY, step < WEEK], [DAY, WEEK], 364 * DAY)
        seasonless = ~np.any([state.series_with(season) for season in CALENDAR_SEASONS], axis=0)
        short = (state.batch.time_seen() < 2 * usual) & (2 * step < usual)
        counts["series_too_short_for_seasonality"] = short & seasonless
    return counts


def _of_holidays(prepared: Prepared, state: State) -> dict[str, np.ndarray]:
    if (holidays := state.get(Holidays)) is None:
        return {}
    step, singles, by_end = state.batch.step, holidays.singles, holidays.calendar.lag > 0
    unjudged = ~holidays.judged & (holidays.calendar.stop_holiday > holidays.calendar.first_holiday)
    counts = {
        "series_without_holidays_to_learn_from": unjudged & (step <= WEEK),
        "series_without_years_for_moving_holidays": unjudged & holidays.calendar.has_periods,
    }
    if state.inputs.calendar and (inferred := state.inputs.calendar.lag_is_uncertain).any():
        counts["series_dated_by_period_end"] = inferred & by_end
        counts["series_dated_by_period_start"] = inferred & ~by_end & (state.inputs.calendar.lag > 0)
    for number in np.flatnonzero(np.bincount(singles["holiday"])):
        moved = np.bincount(singles["series"][singles["holiday"] == number], minlength=len(prepared.chosen)) > 0
        name = f"holiday:{state.inputs.holiday_names[number].as_py()}"  # which several regions may have
        counts[name] = moved | counts.get(name, False)
    return counts
