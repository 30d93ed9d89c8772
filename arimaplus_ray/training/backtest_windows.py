"""Cut series at a forecast origin, and look up what really happened after it."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays.ragged import owners
from ..counts.run_summary import RunSummary
from ..counts.series_counts import SeriesCounts
from ..grids.gridding import lay_out
from ..grids.points import values_at_points
from ..ingest.packed_rows import SeriesRows
from ..model.derived.attribution import attribute
from ..model.stored.block import Block, Points
from .backtest_scores import Actuals
from .plan import Plan
from .shard.layout import LaidOut, in_time_order


class Truth:
    """The values that forecasts are judged by: all rows on their grids, less a last period with an incomplete sum."""

    def __init__(self, given: SeriesRows, plan: Plan) -> None:
        rows, self._plan = in_time_order(given), plan
        gridded = lay_out(rows, plan, SeriesCounts(len(rows.keys)))
        self.rows, self.lengths, self.horizons = rows, gridded.lengths - gridded.ends_partway, gridded.horizons
        self._grids, self._points, self._owners = gridded.grids, gridded.points, owners(rows.counts)
        merged = values_at_points(rows, gridded, plan, np.arange(len(rows.keys)), self.lengths, self.lengths)
        self._offsets, self._targets, self._values = merged.offsets, merged.targets, merged.values

    def windows(self, count: int, step: int | None) -> Iterator[tuple[LaidOut, np.ndarray]]:
        """Yield each `window` that has any rows."""
        for number in range(count):
            if (found := self.window(number, step)) is None:
                return
            yield found

    def window(self, number: int, step: int | None) -> tuple[LaidOut, np.ndarray] | None:
        """Return the training data before an origin, and the last times of its series. Number 0 is the latest."""
        cuts = self.lengths - self.horizons - number * (step or self.horizons)
        if (cuts < 1).all():
            return None
        kept = (self._targets >= 0) & (self._points < cuts[self._owners])
        numbers = np.unique(self._owners[kept])
        last_times = self._grids.times(numbers, cuts[numbers] - 1)
        return LaidOut.of(self.rows.where(kept), self._plan, RunSummary(), last_times), last_times

    def of(self, block: Block) -> Actuals:
        """Return the actual value (or NaN) at each of a block's future points, with the actual covariates' effects."""
        points = Points.runs(block["length"], block.horizons)
        numbers = pc.index_in(block.arrow("key"), self.rows.keys).to_numpy()
        series = numbers[points.series]
        index, exact = self._grids.locate(series, block.grids.times(*points))
        exact |= self._grids.uneven["kind"][series] > 0  # the forecast may not have foreseen a 53rd week
        exact &= self._grids.step[series] == block["step"][points.series]
        found = exact & (index >= 0) & (index < self.lengths[series])
        places = np.where(found, self._offsets[series] + index, 0)
        values = np.where(found, self._values[places], np.nan)
        if not block.columns.features:
            return Actuals(points, values, None)
        point_of = np.full(len(self._values) + 1, -1)
        point_of[places[found]] = np.flatnonzero(found)
        rows = np.flatnonzero(point_of[self._targets] >= 0)
        aimed = point_of[self._targets[rows]]
        features = pa.table(
            {f"feature_{number}": feature.take(rows) for number, feature in enumerate(self.rows.features)}
        )
        effects, counts = attribute(block, points.where(aimed), features)[0], np.bincount(aimed, minlength=len(values))
        assert effects is not None
        means = effects.mapped(lambda row: np.bincount(aimed, row, len(values)) / np.maximum(counts, 1), len(values))
        return Actuals(points, np.where(counts > 0, values, np.nan), means)
