"""The Monash data sets, split and scored as the paper's authors did."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("ARIMAPLUS_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
COLUMNS = {"timestamp_col": "ts", "data_col": "value", "id_cols": ["series_id"]}
LEFT_OUT_OF_HEADLINE = "sunspot"  # its test window is almost all zeros, so its ratio would swamp the others


def require_data(folder: str) -> Path:
    """Return a part of the benchmark data, or end with the reason why nothing was measured."""
    if not (DATA / folder).exists():
        print(f"Skipped: {DATA / folder} is absent. Point ARIMAPLUS_DATA at the data (see docs/benchmarks.md).")
        raise SystemExit(0)
    return DATA / folder


def index() -> dict[str, dict[str, Any]]:
    """Return each set's horizon, MASE lag, and published scores."""
    return json.loads((require_data("monash") / "index.json").read_text())


@dataclass(frozen=True)
class Split:
    """A training part, and the `horizon` points of each series that follow it."""

    train: pd.DataFrame
    test: pd.DataFrame
    horizon: int
    lag: int

    @classmethod
    def of(cls, frame: pd.DataFrame, horizon: int, lag: int, earlier: int = 0) -> "Split":
        """Hold out the last `horizon` points; with `earlier`, the window that many horizons before them."""
        frame = frame.sort_values(["series_id", "ts"], ignore_index=True)
        groups = frame.groupby("series_id")
        from_end = groups.cumcount(ascending=False) - earlier * horizon
        long_enough = groups["ts"].transform("size") >= (earlier + 1) * horizon + (8 if earlier else 0)
        return cls(
            frame[long_enough & (from_end >= horizon)],
            frame[long_enough & from_end.between(0, horizon - 1)],
            horizon,
            lag,
        )

    @classmethod
    def load(cls, name: str, earlier: int = 0) -> "Split":
        """Split one of the sets."""
        facts = index()[name]
        return cls.of(
            pd.read_parquet(DATA / "monash" / f"{name}.parquet"), facts["horizon"], facts["mase_lag"], earlier
        )

    def sample(self, size: int) -> "Split":
        """Return at most `size` series, evenly spread through the set."""
        names = self.train["series_id"].unique()
        chosen = names[np.unique(np.linspace(0, len(names) - 1, size).round().astype(int))]
        return Split(
            *(rows[rows["series_id"].isin(chosen)] for rows in (self.train, self.test)), self.horizon, self.lag
        )

    def scales(self, power: int = 1, lag: int | None = None) -> pd.Series:
        """Return each series' mean absolute (or squared) seasonal naive error in training; NaN where that is zero."""
        groups, lag = self.train.groupby("series_id")["value"], lag or self.lag
        errors = groups.diff(lag).where(groups.transform("size") > lag, groups.diff(1)).abs() ** power
        return errors.groupby(self.train["series_id"]).mean().replace(0.0, np.nan)

    def paired(self, forecast: pd.DataFrame) -> pd.DataFrame:
        """Join a forecast to the held-out values by series and time; every one must have a forecast."""
        pairs = self.test.merge(forecast.rename(columns={"forecast_timestamp": "ts"}), on=["series_id", "ts"])
        if len(pairs) != len(self.test):
            raise ValueError(f"Only {len(pairs)} of {len(self.test)} held-out points have a forecast.")
        return pairs

    def scaled_mean(self, pairs: pd.DataFrame, losses: pd.Series) -> float:
        """Return the mean over series of their mean loss divided by their scale."""
        return float((losses.groupby(pairs["series_id"]).mean() / self.scales()).mean())

    def mase(self, forecast: pd.DataFrame) -> float:
        """Return the set's mean absolute scaled error."""
        pairs = self.paired(forecast)
        return self.scaled_mean(pairs, (pairs["value"] - pairs["forecast_value"]).abs())

    def interval_scores(self, forecast: pd.DataFrame, level: float) -> tuple[float, float]:
        """Return the share of values inside the intervals, and the mean scaled interval score."""
        pairs = self.paired(forecast)
        lower, upper = pairs["prediction_interval_lower_bound"], pairs["prediction_interval_upper_bound"]
        miss = (lower - pairs["value"]).clip(lower=0) + (pairs["value"] - upper).clip(lower=0)
        return float((miss == 0).mean()), self.scaled_mean(pairs, upper - lower + 2 / (1 - level) * miss)


def headline(ratios: dict[str, float]) -> float:
    """Return the geometric mean of our MASE over the paper's."""
    return float(np.exp(np.mean([np.log(ratio) for name, ratio in ratios.items() if name != LEFT_OUT_OF_HEADLINE])))
