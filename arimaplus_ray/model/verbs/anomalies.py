"""`detect_anomalies`: how improbable each value is, given what the model expected (paper, section 3.10)."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...distribution.tails import level_of
from ...errors import OptionError
from ...monitoring.memory import Watch
from ..derived.attribution import attribute
from ..derived.decomposition import expectation, require_components
from ..derived.members import Members, members_of
from ..derived.outlook import Outlook
from ..new_rows import EXTRA, Matched, NewRows
from ..query import Query
from ..stored.block import Block, Result, flags, no_text, nullable
from ..stored.entity import Entity

Judged = Sequence[np.ndarray] | np.ndarray  # each value's lower bound, upper bound and anomaly probability


def detect_anomalies(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return the columns of ML.DETECT_ANOMALIES, and why any row could not be scored."""
    if rows is None:
        if query.sequential:
            raise OptionError(
                "sequential=True scores new points, so it needs data. The history is scored that way already."
            )
        return _in_history(entity, block, query)
    if not query.sequential:
        return judge_rows(block, rows.actuals(entity, block), query, None)
    from ...monitoring.follow import begin  # which imports numba

    require_components(entity, "score points in sequence")
    members = members_of(block)
    return judge_rows(block, rows.actuals(entity, block, True), query, (members, begin(block, members)))


def judge_rows(block: Block, matched: Matched, query: Query, watched: tuple[Members, Watch] | None) -> Result:
    """Score new rows against the stored forecast; or, if their series are `watched`, each given those before it."""
    matched.reason[matched.usable & np.isnan(matched.values)] = "missing value"
    usable = matched.usable
    scored, judged = matched if usable.all() else matched.where(usable), np.full((3, len(usable)), np.nan)
    effects, notices = attribute(block, scored.points, scored.table)
    found: Judged
    if watched:
        from ...monitoring.follow import follow

        found, alerts = follow(block, *watched, scored, effects, query)
    else:
        found, alerts = _judge(Outlook.stored(block, scored.points, effects), scored.values, query), {}
    judged[:, usable] = _certain_outside_limits(block, scored.points.series, scored.values, found)
    is_anomaly = pa.array(judged[2] > query.anomaly_prob_threshold, mask=~usable)
    result = _result(
        block, matched.points.series, matched.timestamps(block.columns.zone), matched.values, is_anomaly, judged
    )
    result.columns["unscored_reason"] = pa.array(matched.reason, pa.string())
    places = pa.array(np.cumsum(usable) - 1, mask=~usable)
    result.columns |= {name: column.take(places) for name, column in alerts.items()}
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
    data, filled = block.lists("data")[1], block.lists("filled")[1].astype(bool, copy=False)
    outlook = Outlook(block, points, expectation(block, points), block.noise(points), np.zeros(block.size))
    judged = _certain_outside_limits(block, points.series, data, _judge(outlook, data, query))
    judged[2][filled] = np.nan
    is_anomaly = flags(judged[2] > query.anomaly_prob_threshold)
    result = _result(block, points.series, block.timestamps(points), data, is_anomaly, judged)
    reasons = no_text(len(data), pa.string())
    if filled.any():
        reasons = pc.if_else(flags(filled), "filled in, not observed", reasons)
    result.columns["unscored_reason"] = reasons
    return result


def _judge(outlook: Outlook, values: np.ndarray, query: Query) -> Judged:
    probability = level_of(outlook.tails, outlook.points.series, outlook.scores(values))
    return [*outlook.bounds(query.anomaly_prob_threshold), probability]


def _certain_outside_limits(block: Block, series: np.ndarray, values: np.ndarray, judged: Judged) -> Judged:
    judged[2][(values < block.at("lower", series)) | (values > block.at("upper", series))] = 1.0
    return judged


def _result(
    block: Block, series: np.ndarray, times: pa.Array, values: np.ndarray, is_anomaly: pa.Array, judged: Judged
) -> Result:
    columns = {
        Result.user(block.columns.timestamp): times,
        Result.user(block.columns.value): nullable(values),
        "is_anomaly": is_anomaly,
    }
    names = ("lower_bound", "upper_bound", "anomaly_probability")
    return Result(series, columns | {name: nullable(row) for name, row in zip(names, judged, strict=True)})
