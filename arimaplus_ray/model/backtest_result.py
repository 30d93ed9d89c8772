"""What a backtest found. It lives here so that a report can show it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

OURS, NAIVE = "mean_absolute_scaled_error", "naive_mean_absolute_scaled_error"
_LEVEL = 0.005  # a smaller gap rounds to no percent at all
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Backtest:
    """Errors by series, over all, and by steps ahead. `bias` is the forecast's excess as a share of the actuals.

    `covariates` are those whose true future values the forecasts were given.
    """

    per_series: pd.DataFrame
    overall: pd.DataFrame
    by_horizon: pd.DataFrame = field(default_factory=pd.DataFrame)
    covariates: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        """Whether the forecasts beat the naive ones, by how much, and what they were given."""
        if not self.covariates:
            return self._comparison()
        return (
            f"{self._comparison()} They were given the true future values of {', '.join(self.covariates)}: "
            "where those must be forecast too, expect larger errors."
        )

    def _comparison(self) -> str:
        overall, rival = self.overall.iloc[0], "repeating the last cycle"
        is_scaled = np.isfinite(overall[OURS])  # a history that repeats exactly has no scale
        names = [name if is_scaled else name.replace("scaled_", "") for name in (OURS, NAIVE)]
        (ours, naive), each = overall[names], self.per_series[names].dropna()
        figures = f"{'MASE' if is_scaled else 'MAE'} {ours:.3g} against {naive:.3g}"
        if len(each) > 1:
            figures += f"; better on {(each[names[0]] < each[names[1]]).sum():,} of {len(each):,} series"
        if abs(ours - naive) <= _LEVEL * naive + _ROUNDING:
            return f"The forecasts were as good as {rival}, and no better ({figures})."
        if not naive:
            return f"The forecasts lost to {rival}, which made no error ({figures})."
        outcome, way = ("beat", "less") if ours < naive else ("lost to", "more")
        return f"The forecasts {outcome} {rival}, with {abs(ours / naive - 1):.0%} {way} error ({figures})."

    def __repr__(self) -> str:
        figures = self.overall.iloc[0].to_string()
        return f"Backtest of {len(self.per_series):,} series (see .per_series)\n{figures}\n{self.verdict}"
