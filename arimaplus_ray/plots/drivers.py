"""One or two plain sentences on what a forecast does, and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .names import holiday_title
from .numbers import short_number
from .phases import coming_cycles, local_times

_UNITS = (
    ("year", 360),
    ("quarter", 89),
    ("month", 28),
    ("week", 7),
    ("day", 1),
    ("hour", 1 / 24),
    ("minute", 1 / 1440),
)
_MIN_DRIVER_SHARE = 0.2  # a driver is named if its range exceeds this share of the largest one's
_FLAT = 0.005  # a change below this share of the level counts as none


def _describe_span(times: pd.DatetimeIndex) -> str:
    """Describe the span of `times`, such as "12 months": in steps if each is one unit, else rounded."""
    gaps, steps = np.diff(times) / np.timedelta64(1, "D"), len(times) - 1
    for unit, days in _UNITS:
        is_each = (
            days <= gaps.min() and gaps.max() <= 1.11 * days and (unit != "month" or gaps.max() > days or steps == 1)
        )
        if is_each and (steps <= 120 or days >= 1):
            return f"{steps:,} {unit}s" if steps > 1 else unit
    whole = gaps.sum()
    unit, days = next((each for each in _UNITS[3 + (whole < 60) :] if whole >= 2 * each[1]), ("second", 1 / 86400))
    return f"{round(whole / days):,} {unit}s"


def _level_sentence(explained: pd.DataFrame, steps: int, filled: np.ndarray) -> str:
    values, times = explained["time_series_data"].to_numpy(), local_times(explained["time_series_timestamp"])
    earlier = values[:-steps][1:][-steps:] if len(values) > steps + 1 else values[:1]
    past, known = times[:-steps][-len(earlier) - 1 :], ~filled[-len(earlier) :]
    spans = _describe_span(times[-steps - 1 :]), _describe_span(past if len(past) > 1 else times[:2])
    start = f"Over the next {spans[0]} the forecast averages {short_number(ahead := values[-steps:].mean())}"
    if not known.any():
        return f"{start}. There is no value from the last {spans[1]}."
    before = (earlier := earlier[known]).mean()
    if abs(ahead - before) <= _FLAT * np.abs(earlier).mean():
        comparison = "the same as over"
    else:
        is_share = earlier.min() >= 0 and 0 < ahead < 10 * before
        gap = f"{abs(ahead / before - 1):.0%}" if is_share else short_number(abs(ahead - before))
        comparison = f"{gap} {'above' if ahead > before else 'below'}"
    return f"{start}, {comparison} the {'' if known.all() else 'known values of the '}last {spans[1]}."


def _holiday_drivers(future: pd.DataFrame) -> Iterator[tuple[float, str]]:
    """Yield the size of each holiday's peak effect and a phrase for it. Coinciding holidays share a phrase."""
    singles = future.filter(regex="^holiday_effect_").fillna(0).rename(columns=lambda name: name.split("_", 2)[2])
    effects, times = future["holiday_effect"].fillna(0).to_numpy(), local_times(future["time_series_timestamp"])
    named: set[str] = set()
    for at in np.argsort(-np.abs(effects))[: np.count_nonzero(effects)]:
        sizes = singles.iloc[at] * np.sign(effects[at])
        names = sorted(sizes.index[sizes > _MIN_DRIVER_SHARE * abs(effects[at])])
        if names and named.isdisjoint(names):
            named.update(names)
            amount = f"{'+' if effects[at] > 0 else '-'}{short_number(abs(effects[at]), 2)}"
            yield (
                abs(effects[at]),
                f"{' with '.join(map(holiday_title, names))} ({amount} on {times[at].day} {times[at]:%B})",
            )


def _drivers(explained: pd.DataFrame, steps: int) -> Iterator[tuple[float, str]]:
    """Yield how far each component moves the forecast, and a phrase for it."""
    future, cycles = explained.iloc[-steps:], coming_cycles(explained)
    change = future["trend"].iloc[-1] - future["trend"].iloc[0]
    yield from _holiday_drivers(future)
    yield abs(change), f"the trend ({'up' if change > 0 else 'down'} by {short_number(abs(change), 2)})"
    for column in explained.columns[explained.columns.get_loc("trend") :]:
        values = future[column].fillna(0).to_numpy(float)
        if (cycle := cycles.get(column)) and cycle.is_ahead.any():
            ahead = np.where(cycle.is_ahead, cycle.values, np.nan)
            high, low = cycle.labels[np.nanargmax(ahead)], cycle.labels[np.nanargmin(ahead)]
            yield np.ptp(values), f"the {cycle.name} pattern (highest: {high}; lowest: {low})"
        elif column.startswith("attribution_"):
            yield (
                np.ptp(values),
                f"{column.removeprefix('attribution_')} (up to {short_number(np.ptp(values), 2)})",
            )


def describe_forecast(explained: pd.DataFrame, filled: np.ndarray) -> list[str]:
    """Return the sentences for one series' result of `explain_forecast`; none if that has no forecast.

    `filled` tells which points of its history had no value.
    """
    if not (steps := int((explained["time_series_type"] == "forecast").sum())):
        return []
    drivers = sorted(_drivers(explained, steps), reverse=True)
    least = max(_MIN_DRIVER_SHARE * drivers[0][0], _FLAT * explained["time_series_data"].iloc[-steps:].abs().mean())
    if not (named := [phrase for swing, phrase in drivers[:2] if swing > least]):
        return [
            _level_sentence(explained, steps, filled),
            *["No trend, season or holiday moves it much."] * (steps > 1),
        ]
    return [_level_sentence(explained, steps, filled), f"It is driven most by {', and then by '.join(named)}."]
