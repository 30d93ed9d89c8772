"""Made-up data for the manual's guides. No real shop or server is behind any of it."""

import itertools

import numpy as np
import pandas as pd

_STORES = {"Harbour": ("coast", 1.0), "Lighthouse": ("coast", 0.6), "Market": ("inland", 1.4), "Mill": ("inland", 0.8)}
_ITEMS = {"bread": (60.0, 0.0), "ice cream": (25.0, 0.6), "soup": (15.0, -0.5), "candles": (0.8, -0.3)}  # mean, summer
_WEEK = np.array([0.9, 0.85, 0.9, 1.0, 1.2, 1.4, 0.75])


def request_rates() -> pd.DataFrame:
    """Return 15 days of requests a second, every five minutes, for six hosts in two regions.

    On the last day, the hosts in Europe lose half of their traffic from 10:00 to 13:00.
    """
    random, times = (
        np.random.default_rng(0),
        pd.date_range(end="2025-03-17", periods=15 * 288 + 1, freq="5min", tz="UTC")[:-1],
    )
    usual = 1.0 + 2.0 * np.exp(-(((times.hour + times.minute / 60 - 13) / 4) ** 2))
    is_down = (times.date == times[-1].date()) & (times.hour >= 10) & (times.hour < 13)
    tables = []
    for region, number in itertools.product(("eu", "us"), (1, 2, 3)):
        rate = 100 * number * usual * random.normal(1, 0.02, len(times)) * np.where(is_down & (region == "eu"), 0.5, 1)
        tables.append(pd.DataFrame({"region": region, "host": f"web-{number}", "timestamp": times, "value": rate}))
    return pd.concat(tables, ignore_index=True)


def shop_sales() -> pd.DataFrame:
    """Return three years of daily sales of four items in four stores, with seasons, promotions and Christmas."""
    random, dates = np.random.default_rng(0), pd.date_range("2022-01-01", "2024-12-31")
    summer = -np.cos((dates.dayofyear - 15) * 2 * np.pi / 365.25)
    christmas = np.where(dates.month == 12, np.select([dates.day == 25, dates.day.isin([22, 23, 24])], [0, 1.7], 1), 1)
    calendar = _WEEK[dates.dayofweek] * christmas * np.exp(random.normal(0, 0.006, len(dates)).cumsum())
    tables = []
    for (store, (region, size)), (item, (mean, swing)) in itertools.product(_STORES.items(), _ITEMS.items()):
        promotion = np.repeat(random.random(len(dates) // 7 + 1) < 0.12, 7)[: len(dates)]
        units = random.poisson(size * mean * calendar * np.exp(swing * summer) * (1 + 0.4 * promotion))
        ids = {"region": region, "store": store, "item": item}
        tables.append(pd.DataFrame(ids | {"date": dates, "promotion": promotion, "units": units}))
    return pd.concat(tables, ignore_index=True)
