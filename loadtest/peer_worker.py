"""Forecast with one peer, inside the peers' environment, and print its CPU seconds a series.

Only fitting and forecasting are timed, after a warm-up, on arrays that are already in memory.
"""

import os
import sys
import warnings

import numpy as np
import pandas as pd

PERIODS = {"hourly": [24, 168], "daily": [7], "weekly": [52], "monthly": [12], "quarterly": [4], "yearly": []}
LONGEST_FOR_ETS = 24  # AutoETS drops seasonality above this period, or takes minutes over it


def forecast(peer: str, past: pd.DataFrame, future: pd.DataFrame, periods: list[int], intervals: bool) -> np.ndarray:
    """Return rows of forecast, lower bound and upper bound."""
    y, horizon = past["value"].to_numpy(float), len(future)
    periods = [period for period in periods if len(y) > 2 * period]
    if peer == "augurs":
        import augurs

        model = augurs.MSTL.ets(periods)
        model.fit(y)
        return np.tile(model.predict(horizon).point(), (3, 1))
    if peer == "Prophet":
        from prophet import Prophet

        model = Prophet(uncertainty_samples=0).fit(past.rename(columns={"ts": "ds", "value": "y"}))
        return np.tile(model.predict(future.rename(columns={"ts": "ds"}))["yhat"], (3, 1))

    from statsforecast.models import MSTL, AutoARIMA, AutoETS, AutoTheta

    season = periods[0] if periods else 1
    if peer == "MSTL + AutoARIMA":
        model = MSTL(periods, trend_forecaster=AutoARIMA(seasonal=False, max_p=2, max_q=2, max_order=2))
    else:
        model = AutoETS(season if season <= LONGEST_FOR_ETS else 1) if peer == "AutoETS" else AutoTheta(season)
    found = model.forecast(y, horizon, level=[95] if intervals else None)
    return np.array([found[name if intervals else "mean"] for name in ("mean", "lo-95", "hi-95")])


def main() -> None:
    warnings.simplefilter("ignore")
    folder, peer, frequency, *flags = sys.argv[1:]
    past, future = (pd.read_parquet(f"{folder}/{name}.parquet") for name in ("train", "future"))
    pairs = [
        (rows, later)
        for (_, rows), (_, later) in zip(past.groupby("series_id"), future.groupby("series_id"), strict=True)
    ]
    forecast(peer, *pairs[0], PERIODS[frequency], bool(flags))
    before = sum(os.times()[:4])  # children count too: Prophet fits in one
    found = [forecast(peer, *pair, PERIODS[frequency], bool(flags)) for pair in pairs]
    seconds = sum(os.times()[:4]) - before
    future[["forecast_value", "prediction_interval_lower_bound", "prediction_interval_upper_bound"]] = np.hstack(
        found
    ).T
    future.to_parquet(f"{folder}/forecast.parquet")
    print(seconds / len(pairs))


if __name__ == "__main__":
    main()
