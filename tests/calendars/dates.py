"""The dates of uneven calendars, from pandas' offsets."""

import itertools

import numpy as np
import pandas as pd
from pandas.tseries.offsets import FY5253


def fiscal(weeks, month=1, weekday=5, variation="nearest", label="start", longer=-1):
    """Return the periods of 2008 to 2035. The year ends on a weekday at a month's end; a 53rd week goes to `longer`."""
    ends = pd.date_range("2008", "2036", freq=FY5253(weekday=weekday, startingMonth=month, variation=variation))
    dates = []
    for before, end in itertools.pairwise(ends):
        lengths = np.resize(weeks, 52 * len(weeks) // sum(weeks))
        lengths[longer] += (end - before).days // 7 - 52
        days = 7 * np.cumsum(lengths) if label == "end" else 7 * (np.cumsum(lengths) - lengths) + 1
        dates += list(before + pd.to_timedelta(days, "D"))
    return pd.DatetimeIndex(dates)


def month_days(*days):
    months = pd.date_range("2008", "2036", freq="MS")
    return pd.DatetimeIndex([month.replace(day=min(day, month.days_in_month)) for month in months for day in days])
