"""What decides every series' grid in a run."""

from dataclasses import dataclass

import numpy as np

from ..ingest.layout import Columns
from ..options import Options


@dataclass(frozen=True)
class GridRules:
    """`shared_times` are the table's latest distinct times, if all series are to keep its calendar."""

    options: Options
    columns: Columns
    shared_times: np.ndarray | None
