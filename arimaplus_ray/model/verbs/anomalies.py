"""`detect_anomalies`: how improbable each value is, given what the model expected (paper, section 3.10)."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...distribution.forecast import ForecastDistribution
from ...errors import OptionError
from ..derived.attribution import Effects, attribute_rows
from ..derived.decomposition import expectation, require_components
from ..derived.distributions import forecast_distribution, one_step_distribution
from ..new_rows import EXTRA, Matched, NewRows
from ..query import Query
from ..stored.block import Block, Result, flags, no_text, nullable
from ..stored.entity import Entity

# Gives the distribution of some new rows, and any further columns for them.
Predictor = Callable[[Matched, Effects | None], tuple[ForecastDistribution, dict[str, pa.Array]]]


def detect_anomalies(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return the columns of ML.DETECT_ANOMALIES, and why any row could not be scored."""
    if rows is None:
        if query.sequential:
            raise OptionError(
                "sequential=True scores new points, so it needs data. The history is scored that way already."
            )
        return _in_history(entity, block, query)
    if not query.sequential:
        return score_rows(block, rows.actuals(entity, block), query)
    from ...monitoring.follow import score_in_sequence

    require_components(entity, "score points in sequence")
    return score_in_sequence(entity, block, query, rows)


def score_rows(block: Block, matched: Matched, query: Query, predictor: Predictor | None = None) -> Result:
    """Score new rows against the stored forecast, or against what a `predictor` makes of them."""
    matched.reason[matched.usable & np.isnan(matched.values)] = "missing value"
    usable = matched.usable
    scored, scores = matched if usable.all() else matched.where(usable), np.full((3, len(usable)), np.nan)
    effects, notices = attribute_rows(block, scored)
    distribution, alerts = (
        predictor(scored, effects) if predictor else (forecast_distribution(block, scored.points, effects), {})
    )
    scores[:, usable] = _bounds_and_probability(distribution, scored.values, query)
    is_odd = scores[2] > query.anomaly_prob_threshold
    if alerts:  # a stuck value may well lie inside its bounds
        is_odd[usable] |= alerts["is_alert"].to_numpy(zero_copy_only=False)
    is_anomaly = pa.array(is_odd, mask=~usable)
    result = _result(
        block, matched.points.series, matched.timestamps(block.columns.zone), matched.values, is_anomaly, scores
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
    distribution = one_step_distribution(block, points.series, expectation(block, points), block.noise(points))
    scores = _bounds_and_probability(distribution, data, query)
    scores[2][filled] = np.nan
    is_anomaly = flags(scores[2] > query.anomaly_prob_threshold)
    result = _result(block, points.series, block.timestamps(points), data, is_anomaly, scores)
    reasons = no_text(len(data), pa.string())
    if filled.any():
        reasons = pc.if_else(flags(filled), "filled in, not observed", reasons)
    result.columns["unscored_reason"] = reasons
    return result


def _bounds_and_probability(distribution: ForecastDistribution, values: np.ndarray, query: Query) -> list[np.ndarray]:
    return [*distribution.central_interval(query.anomaly_prob_threshold), distribution.anomaly_probability(values)]


def _result(
    block: Block,
    series: np.ndarray,
    times: pa.Array,
    values: np.ndarray,
    is_anomaly: pa.Array,
    scores: Iterable[np.ndarray],
) -> Result:
    columns = {
        Result.user(block.columns.timestamp): times,
        Result.user(block.columns.value): nullable(values),
        "is_anomaly": is_anomaly,
    }
    names = ("lower_bound", "upper_bound", "anomaly_probability")
    return Result(series, columns | {name: nullable(row) for name, row in zip(names, scores, strict=True)})
