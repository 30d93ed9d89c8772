"""How much one call may have fitted."""

import math
from typing import NamedTuple

from ...errors import TooLargeError


class FitLimits(NamedTuple):
    """The most that one call may have fitted: series, and points of history and forecast."""

    series: float = math.inf
    points: float = math.inf

    def check(self, series: int, points: int = 0) -> None:
        """Refuse more."""
        for count, most, what in ((series, self.series, "series"), (points, self.points, "points")):
            if count > most:
                raise TooLargeError(
                    f"This would fit {count:,} {what}, and a request may fit {most:,}. Send or select fewer series "
                    "or steps. A total needs all its children, so choose a lower level with by."
                )


NO_LIMITS = FitLimits()
