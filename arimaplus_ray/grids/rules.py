"""What decides every series' grid in a run."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..calendars.uneven import is_sparse
from ..calendars.units import MONTH, SECOND
from ..counts.run_summary import RunSummary
from ..ingest.layout import Columns
from ..options import Options

_LEAP = 3.0  # times the longest gap between the table's other times
_THIN = 0.2  # of the rows that a time has on average


@dataclass(frozen=True)
class GridRules:
    """The inputs to grid inference. `shared_times` are the table's latest times, if they may set a calendar."""

    options: Options
    columns: Columns
    shared_times: np.ndarray | None

    @property
    def declared_spacing(self) -> tuple[int, int]:
        """The step that `data_frequency` declares, and its months; 0 for none."""
        seconds, months = self.options.declared_spacing
        return seconds * SECOND + months * MONTH, months

    @property
    def allows_uneven(self) -> bool:
        """Whether series may keep an uneven calendar."""
        return self.options.preset == "auto" and not self.declared_spacing[0]

    def sharing(self, read: RunSummary, rows: int) -> Self:
        """Return the rules with the times that were `read`, or with None if they cannot affect any grid.

        A new last time is left out if it is far ahead and has few of the table's `rows`: one mistyped date must not
        move every forecast.
        """
        times = read.latest_times
        if not (self.options.shares_calendar or (self.allows_uneven and is_sparse(times))):
            return replace(self, shared_times=None)
        gaps, is_new = np.diff(times), self.shared_times is None or times[-1] > self.shared_times[-1]
        is_far = self.options.shares_calendar and is_new and len(gaps) > 1 and gaps[-1] > _LEAP * gaps[:-1].max()
        is_stray = is_far and read.rows_at_end < _THIN * rows / len(times)
        return replace(self, shared_times=times[:-1] if is_stray else times)
