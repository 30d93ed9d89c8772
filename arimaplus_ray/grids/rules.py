"""What decides every series' grid in a run."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..calendars.uneven import is_sparse
from ..calendars.units import MONTH, SECOND
from ..ingest.layout import Columns
from ..options import Options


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

    def sharing(self, times: np.ndarray) -> Self:
        """Return the rules with `shared_times` set to `times`, or to None if they cannot affect any grid."""
        matter = self.options.shares_calendar or (self.allows_uneven and is_sparse(times))
        return replace(self, shared_times=times if matter else None)
