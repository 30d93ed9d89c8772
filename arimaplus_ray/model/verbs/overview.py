"""One series at a glance: what drives its forecast, and each season over one cycle."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from ...ingest.keys import TOTAL
from ...plots.drivers import describe_forecast
from ...plots.phases import Cycle, coming_cycles
from ..calls import Call
from ..output import to_frame
from ..query import Query
from ..stored.block import Block, Points
from ..stored.entity import Entity
from ..stored.input_rows import input_rows_of
from ..summed_rows import lacking_children
from .evaluate import seasonal_lags

_MOST_CYCLES_BACK = 200


@dataclass(frozen=True)
class Overview:
    """`assumed` has the future covariates that the sentences rest on, if the model needs any."""

    sentences: list[str]
    cycles: dict[str, Cycle] = field(default_factory=dict)
    assumed: pa.Table | None = None


def own_result(entity: Entity, block: Block, method: str, query: Query, data: object) -> pd.DataFrame:
    """Return a method's own columns for one series. Without the covariates that it needs, a forecast has no rows."""
    call = Call(method, query)
    if method != "detect_anomalies" and entity.columns.features and data is None:
        block = Block(block.columns, block.head, block.components)
        block.horizons, call = np.zeros(1, np.int64), Call(method, Query())
    (answer,) = call.answers(entity, call.read(entity, data), [block])
    return to_frame(answer.table()).iloc[:, len(entity.columns.id_names) :]


def repeated_covariates(entity: Entity, block: Block) -> pa.Table | None:
    """Return future rows that repeat the covariates of the last whole cycles. A total has none of its own."""
    if not entity.columns.features or TOTAL in (key := block.arrow("key")[0].as_py()):
        return None
    rows, roles = input_rows_of(entity, key), entity.columns
    length, steps, lag = int(block["length"][0]), int(block.horizons[0]), int(seasonal_lags(block)[0])
    back, own = min(-(-steps // lag), length // lag) * lag, np.zeros(steps, np.int64)
    times, nearest = rows[roles.timestamp].cast(pa.int64()).to_numpy(), np.full(steps, -1)
    for before in range(0, min(length - back, _MOST_CYCLES_BACK * lag) + 1, lag):  # past any gap, a cycle at a time
        at = length - back - before + np.arange(steps) % back
        places = np.searchsorted(times, block.grids.times(own, at)).clip(max=len(rows) - 1)
        has_row = times[places] < block.grids.times(own, at + 1)
        nearest = np.where((nearest < 0) & has_row, places, nearest)
        if (nearest >= 0).all():
            break
    nearest %= len(rows)
    future = rows.select([*roles.id_names, *roles.features]).take(nearest)
    return future.append_column(roles.timestamp, block.timestamps(Points(own, length + np.arange(steps))))


def overview(entity: Entity, block: Block, data: object = None) -> Overview:
    """Describe one series. `data` has its future covariates, unless those are to be assumed."""
    if error := block.arrow("error")[0].as_py():
        return Overview([f"There is no model for this series. {error}"])
    assumed = repeated_covariates(entity, block)
    if not entity.options["decompose_time_series"]:
        return Overview(["This model was trained without components."], assumed=assumed)
    explained, filled = (
        own_result(entity, block, "explain_forecast", Query(), data or assumed),
        block.lists("filled")[1],
    )
    sentences = describe_forecast(explained, filled) or [
        "A total's forecast needs the future covariates of all its children."
    ]
    if count := filled.sum():
        is_total = TOTAL in block.arrow("key")[0].as_py()
        how = (
            "were mostly filled in, for parts without a value"
            if is_total
            else "had no usable value, and were filled in"
        )
        sentences.append(f"{count:,} of its {len(filled):,} points {how}.")
    return Overview([*sentences, *lacking_children(entity, block)], coming_cycles(explained), assumed)
