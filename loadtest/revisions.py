"""How far one more day moves the forecast of M5's items, beside simple exponential smoothing. Prints Markdown."""

import argparse
import warnings

import numpy as np
import pandas as pd

from arimaplus_ray import ArimaPlusWarning, train

from .accuracy import print_table
from .monash import require_data

HORIZON = 28
ORIGINS = 29
LEVEL_DAYS = 91
SMOOTHING_RATE = 0.1


def ours(sales: pd.DataFrame) -> np.ndarray:
    """Return the forecasts, as a row for each day and a column for each item, like `sales`."""
    rows = sales.stack().dropna().rename("value").reset_index()
    with warnings.catch_warnings(action="ignore", category=ArimaPlusWarning):
        model = train(rows, timestamp_col="date", id_cols=["id"], horizon=HORIZON, engine="local", quiet=True)
        return model.forecast().pivot(index="forecast_timestamp", columns="id", values="forecast_value").to_numpy()


def smoother(sales: pd.DataFrame) -> np.ndarray:
    return np.tile(sales.ewm(alpha=SMOOTHING_RATE, adjust=False).mean().iloc[-1], (HORIZON, 1))


def revisions(forecasts: np.ndarray) -> np.ndarray:
    """Return the change from each origin to the next in the mean forecast of the days that both cover."""
    return np.abs(forecasts[1:, :-1].mean(axis=1) - forecasts[:-1, 1:].mean(axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", type=int, default=0, help="tune with this: end that many days earlier")
    items = pd.read_csv(require_data("cases") / "m5_items_sample_daily.csv", parse_dates=["date"])
    sales = items.pivot(index="date", columns="id", values="quantity_sold")
    last = len(sales) - parser.parse_args().earlier
    sales = sales.loc[:, sales[: last - ORIGINS].count() >= HORIZON]
    histories = [sales[:end] for end in range(last + 1 - ORIGINS, last + 1)]
    levels = np.array([history[-LEVEL_DAYS:].mean() for history in histories[:-1]])
    rows = [["Forecaster", "Items", "Median", "90th percentile", "99th percentile"]]
    for name, forecaster in (("Default", ours), ("Smoother", smoother)):
        moves = revisions(np.array([forecaster(history) for history in histories]))
        for label, least in (("all that sell", 0.0), ("over one a day", 1.0)):
            shares = moves[levels > least] / levels[levels > least]
            rows.append([name, label, *(f"{share:.1%}" for share in np.quantile(shares, [0.5, 0.9, 0.99]))])
    print_table(rows)


if __name__ == "__main__":
    main()
