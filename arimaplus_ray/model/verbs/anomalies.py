"""`detect_anomalies`: how improbable each value is, given what the model expected (paper, section 3.10)."""

import numpy as np
import pyarrow as pa

from ...errors import OptionError
from ...tails import level_of
from ..derived.attribution import attribute
from ..derived.decomposition import expectation, require_components
from ..derived.outlook import Outlook
from ..monitoring.far_tails import far_half_widths, far_score
from ..monitoring.follow import follow
from ..new_rows import EXTRA, NewRows
from ..query import Query
from ..stored.block import Block, Result, nullable
from ..stored.entity import Entity


def detect_anomalies(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return the columns of ML.DETECT_ANOMALIES, and why any row could not be scored."""
    if rows is None:
        if query.sequential:
            raise OptionError(
                "sequential=True scores new points, so it needs data. The history is scored that way already."
            )
        return _in_history(entity, block, query)
    if query.sequential:
        require_components(entity, "score points in sequence")
    matched = rows.actuals(entity, block, query.sequential)
    matched.reason[matched.usable & np.isnan(matched.values)] = "missing value"
    usable = matched.usable
    scored = matched.where(usable)
    effects, notices = attribute(block, scored.points, scored.table)
    if query.sequential:
        outlook, records = follow(block, scored.points, scored.values, effects)
    else:
        outlook, records = Outlook.stored(block, scored.points, effects), None
    judged = np.full((3, len(usable)), np.nan)
    judged[:, usable] = _judge(outlook, scored.values, query.anomaly_prob_threshold, records)
    is_anomaly = pa.array(judged[2] > query.anomaly_prob_threshold, mask=~usable)
    result = _result(
        block, matched.points.series, matched.timestamps(block.columns.zone), matched.values, is_anomaly, judged
    )
    result.columns["unscored_reason"] = pa.array(matched.reason, pa.string())
    carried = {name: matched.table[f"feature_{number}"] for number, name in enumerate(block.columns.features)}
    carried |= {
        name.removeprefix(EXTRA): matched.table[name] for name in matched.table.column_names if name.startswith(EXTRA)
    }
    result.columns |= {Result.user(name): column for name, column in carried.items()}
    result.notices = notices
    return result


def _in_history(entity: Entity, block: Block, query: Query) -> Result:
    require_components(entity, "score the history")
    points = block.history()
    data, filled = block.lists("data")[1], block.lists("filled")[1].astype(bool)
    outlook = Outlook(block, points, expectation(block, points), block.noise(points), np.zeros(block.size))
    judged = _judge(outlook, data, query.anomaly_prob_threshold)
    judged[2, filled] = np.nan
    is_anomaly = pa.array(judged[2] > query.anomaly_prob_threshold)
    result = _result(block, points.series, block.timestamps(points), data, is_anomaly, judged)
    result.columns["unscored_reason"] = pa.array([None, "filled in, not observed"]).take(filled.view(np.int8))
    return result


def _judge(outlook: Outlook, values: np.ndarray, threshold: float, records: np.ndarray | None = None) -> np.ndarray:
    """Return the lower bound, the upper bound and the anomaly probability of each value."""
    block, series = outlook.block, outlook.points.series
    lower, upper, scores = block["lower"][series], block["upper"][series], outlook.scores(values)
    probability = level_of(outlook.tails, series, scores if records is None else far_score(scores, records))
    probability[(values < lower) | (values > upper)] = 1.0
    bounds = outlook.bounds(threshold) if records is None else outlook.within(far_half_widths(threshold, records))
    return np.array([*bounds, probability])


def _result(
    block: Block, series: np.ndarray, times: pa.Array, values: np.ndarray, is_anomaly: pa.Array, judged: np.ndarray
) -> Result:
    columns = {
        Result.user(block.columns.timestamp): times,
        Result.user(block.columns.value): nullable(values),
        "is_anomaly": is_anomaly,
    }
    names = ("lower_bound", "upper_bound", "anomaly_probability")
    return Result(series, columns | {name: nullable(row) for name, row in zip(names, judged, strict=True)})
