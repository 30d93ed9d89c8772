"""Made-up data for the manual's guides. No real shop or server is behind any of it."""

import itertools

import numpy as np
import pandas as pd

_STORES = {"Harbour": ("coast", 1.0), "Lighthouse": ("coast", 0.6), "Market": ("inland", 1.4), "Mill": ("inland", 0.8)}
_ITEMS = {"bread": (60.0, 0.0), "ice cream": (25.0, 0.6), "soup": (15.0, -0.5), "candles": (0.8, -0.3)}  # mean, summer
_WEEK = np.array([0.9, 0.85, 0.9, 1.0, 1.2, 1.4, 0.75])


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
