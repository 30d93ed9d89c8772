"""What decides every series' grid in a run."""

from dataclasses import dataclass

import numpy as np

from ..calendars.units import MONTH, SECOND
from ..ingest.layout import Columns
from ..options import Options


@dataclass(frozen=True)
class GridRules:
    """`shared_times` are the table's latest distinct times, if all series are to keep its calendar."""

    options: Options
    columns: Columns
    shared_times: np.ndarray | None

    @property
    def declared_spacing(self) -> tuple[int, int]:
        """The step that `data_frequency` declares, and its months; 0 for none."""
        seconds, months = self.options.declared_spacing
        return seconds * SECOND + months * MONTH, months
