"""What `track` found."""

from typing import TYPE_CHECKING, ClassVar

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Tracking(pd.DataFrame):
    """A row for each version: how its forecasts did. The figures are those of a backtest's `overall`.

    `by_horizon` has the errors of all versions by steps ahead, and `per_series` each series', the worst first.
    Whatever is derived from this frame is a plain one.
    """

    _metadata: ClassVar[list[str]] = ["by_horizon", "per_series", "confidence_level"]

    by_horizon: pd.DataFrame
    per_series: pd.DataFrame
    confidence_level: float

    def chart(self) -> "Figure":
        """Return a matplotlib figure: error, bias and coverage by version, and error by steps ahead."""
        from ..plots.accuracy import tracking_chart

        return tracking_chart(self, self.by_horizon, self.confidence_level)
