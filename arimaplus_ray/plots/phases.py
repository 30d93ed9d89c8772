"""One cycle of each seasonal component, labelled with weekdays, hours or months."""

import calendar
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..components import SEASON_PREFIX

_DAY = pd.Timedelta(days=1)
_SHORTEST_MONTH = 27 * _DAY
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_UNITS = {"d": ("day", _DAY), "h": ("hour", _DAY / 24), "min": ("minute", _DAY / 1440), "s": ("second", _DAY / 86400)}


class Cycle(NamedTuple):
    """A season's values in order of their place in the cycle. `ticks` name some places, and `labels` every one.

    Those that are `is_ahead` lie in the forecast.
    """

    name: str
    places: np.ndarray
    values: np.ndarray
    labels: list[str]
    ticks: dict[float, str]
    is_ahead: np.ndarray


class _CycleAxis(NamedTuple):
    length: pd.Timedelta | pd.DateOffset
    start: Callable[[pd.DatetimeIndex], pd.DatetimeIndex]
    unit: pd.Timedelta
    label: Callable[[pd.Timestamp, float], str]
    ticks: dict[float, str]


def _start_of(period: str) -> Callable[[pd.DatetimeIndex], pd.DatetimeIndex]:
    return lambda times: times.to_period(period).start_time


def _numbered(word: str, count: int) -> tuple[Callable[[pd.Timestamp, float], str], dict[float, str]]:
    ticks = {float(place): f"{word} {place + 1}" for place in range(0, count, -(-count // 7))}
    return lambda time, place: f"{word} {int(place) + 1}", ticks


def _cycle_axis(name: str, step: pd.Timedelta) -> _CycleAxis | None:
    if name == "daily":
        hours = {float(hour): f"{hour:02d}:00" for hour in range(0, 24, 3)}
        return _CycleAxis(_DAY, _start_of("D"), _DAY / 24, lambda time, _: f"{time:%H:%M}", hours)
    if name == "weekly":
        spelling = "%A" if step >= _DAY * 0.9 else "%A %H:%M"
        days = dict(zip(map(float, range(7)), calendar.day_abbr, strict=True))
        return _CycleAxis(7 * _DAY, _start_of("W"), _DAY, lambda time, _: time.strftime(spelling), days)
    if name == "yearly":
        months = dict(zip(map(float, _MONTH_STARTS), calendar.month_abbr[1:], strict=True))
        by_day = step < _SHORTEST_MONTH
        return _CycleAxis(
            pd.DateOffset(years=1), _start_of("Y"), _DAY, lambda t, _: f"{t.day} " * by_day + f"{t:%B}", months
        )
    if name in ("monthly", "quarterly"):
        count = 1 if name == "monthly" else 3
        return _CycleAxis(pd.DateOffset(months=count), _start_of(name[0].upper()), _DAY, *_numbered("day", 31 * count))
    if not (spelled := re.fullmatch(r"(\d+)(d|h|min|s)", name)):
        return None
    length = int(spelled[1]) * _UNITS[spelled[2]][1]
    word, unit = next((each for each in _UNITS.values() if length > 2 * each[1] or step >= each[1]), _UNITS["s"])
    return _CycleAxis(length, lambda times: times.floor(length), unit, *_numbered(word, int(np.ceil(length / unit))))


def local_times(times: pd.Series) -> pd.DatetimeIndex:
    """Return local times, without their zone."""
    return pd.DatetimeIndex(times).tz_localize(None)


def coming_cycles(explained: pd.DataFrame) -> dict[str, Cycle]:
    """Return each season's next cycle, by column, from one series' result of `explain_forecast`.

    What the forecast lacks of that comes from the end of the history.
    """
    times, cycles = local_times(explained["time_series_timestamp"]), {}
    step, is_ahead = times.to_series().diff().median(), (explained["time_series_type"] == "forecast").to_numpy()
    if step > 28 * _DAY:  # a month or a quarter may be dated by its last day
        times = _start_of("M")(times)
    for column in explained.columns[explained.columns.get_loc("trend") :]:
        name = column.removeprefix(SEASON_PREFIX)
        if name != column and explained[column].notna().any() and (axis := _cycle_axis(name, step)):
            last = max(min(times[~is_ahead][-1] + axis.length, times[-1]), times[0] + axis.length - step / 2)
            within = (times > last - axis.length) & (times <= last) & explained[column].notna().to_numpy()
            places = ((times[within] - axis.start(times[within])) / axis.unit).to_numpy()
            order = np.argsort(places, kind="stable")
            labels = [axis.label(time, place) for time, place in zip(times[within][order], places[order], strict=True)]
            values, ahead = (each[within][order] for each in (explained[column].to_numpy(), is_ahead))
            cycles[column] = Cycle(name, places[order], values, labels, axis.ticks, ahead)
    return cycles
