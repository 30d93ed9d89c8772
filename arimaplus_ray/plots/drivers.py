"""One or two plain sentences on what a forecast does, and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .numbers import short_number
from .phases import last_cycles, local_times

_UNITS = (
    ("year", 360),
    ("quarter", 89),
    ("month", 28),
    ("week", 7),
    ("day", 1),
    ("hour", 1 / 24),
    ("minute", 1 / 1440),
)
_WORTH_NAMING = 0.2  # of the largest driver's swing
_FLAT = 0.005  # of the level


def _span(times: pd.DatetimeIndex) -> str:
    """Name the time from the first of these to the last: by its steps if each is a day or a month, else roughly."""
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


def _level(explained: pd.DataFrame, steps: int) -> str:
    values, times = explained["time_series_data"].to_numpy(), local_times(explained["time_series_timestamp"])
    earlier = values[:-steps][1:][-steps:] if len(values) > steps + 1 else values[:1]
    ahead, before = values[-steps:].mean(), earlier.mean()
    if abs(ahead - before) <= _FLAT * np.abs(earlier).mean():
        comparison = "the same as over"
    else:
        is_share = earlier.min() >= 0 and 0 < ahead < 10 * before
        gap = f"{abs(ahead / before - 1):.0%}" if is_share else short_number(abs(ahead - before))
        comparison = f"{gap} {'above' if ahead > before else 'below'}"
    past = times[:-steps][-len(earlier) - 1 :]
    spans = _span(times[-steps - 1 :]), _span(past if len(past) > 1 else times[:2])
    return f"Over the next {spans[0]} the forecast averages {short_number(ahead)}, {comparison} the last {spans[1]}."


def _holidays(future: pd.DataFrame) -> Iterator[tuple[float, str]]:
    """Yield the peak of each holiday. Those that meet on one point are named together, and once."""
    singles = future.filter(regex="^holiday_effect_").fillna(0).rename(columns=lambda name: name.split("_", 2)[2])
    effects, times = future["holiday_effect"].fillna(0).to_numpy(), local_times(future["time_series_timestamp"])
    named: set[str] = set()
    for at in np.argsort(-np.abs(effects))[: np.count_nonzero(effects)]:
        sizes = singles.iloc[at] * np.sign(effects[at])
        names = sorted(sizes.index[sizes > _WORTH_NAMING * abs(effects[at])])
        if names and named.isdisjoint(names):
            named.update(names)
            amount = f"{'+' if effects[at] > 0 else '-'}{short_number(abs(effects[at]), 2)}"
            yield abs(effects[at]), f"{' with '.join(names)} ({amount} on {times[at].day} {times[at]:%B})"


def _movers(explained: pd.DataFrame, steps: int) -> Iterator[tuple[float, str]]:
    """Yield how far each component moves the forecast, and a phrase for it."""
    future, cycles = explained.iloc[-steps:], last_cycles(explained)
    change = future["trend"].iloc[-1] - future["trend"].iloc[0]
    yield from _holidays(future)
    yield abs(change), f"the trend ({'up' if change > 0 else 'down'} by {short_number(abs(change), 2)})"
    for column in explained.columns[explained.columns.get_loc("trend") :]:
        values = future[column].fillna(0).to_numpy(float)
        if cycle := cycles.get(column):
            high, low = cycle.labels[cycle.values.argmax()], cycle.labels[cycle.values.argmin()]
            yield np.ptp(values), f"the {cycle.name} pattern (highest: {high}; lowest: {low})"
        elif column.startswith("attribution_"):
            yield (
                np.ptp(values),
                f"{column.removeprefix('attribution_')} (up to {short_number(np.ptp(values), 2)})",
            )


def describe_forecast(explained: pd.DataFrame) -> list[str]:
    """Return the sentences for one series' result of `explain_forecast`; none if that has no forecast."""
    if not (steps := int((explained["time_series_type"] == "forecast").sum())):
        return []
    movers = sorted(_movers(explained, steps), reverse=True)
    least = max(_WORTH_NAMING * movers[0][0], _FLAT * explained["time_series_data"].iloc[-steps:].abs().mean())
    if not (named := [phrase for swing, phrase in movers[:2] if swing > least]):
        return [_level(explained, steps), *["No trend, season or holiday moves it much."] * (steps > 1)]
    return [_level(explained, steps), f"It is driven most by {', and then by '.join(named)}."]
