"""Score the series that a user should review. Each shard's worst go into the manifest, for quick reports."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import ranges
from ...counts.run_summary import NOTABLE, RunSummary
from ...distribution.limits import Limits
from ...stages.combination import Forecast
from ...stages.events.final_zeros import FinalZeros
from ...stages.events.step_stage import Changes
from ...stages.intermittency.stage import Demand
from ...stages.regression.stage import Regression
from ...stages.restoration import Scaling
from ...stages.state import State
from ...stages.uncertainty.stage import OneStepErrors
from .stage_inputs import Prepared

_LAST_POINTS = 3
_LARGE_ERROR = 4.0  # standard deviations
_RECENT_SHARE = 0.1
_FILLED_SHARE = 0.3
_REASONS = pa.array(
    [
        "One of its last values is far from what was expected.",
        "Its level changed recently.",
        "Much of its history had to be filled in.",
        "Its forecast leaves the range of its history far behind.",
    ]
)


def concern_columns(prepared: Prepared, state: State) -> dict[str, object]:
    """Return each series' most serious warning and its score. A score under 1 gives no warning."""
    known = np.add.reduceat(~np.isnan(state.inputs.values), state.batch.offsets[:-1], dtype=np.int64)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        filled = (1 - known / prepared.lengths) / _FILLED_SHARE
        scores = np.array([_last_error_score(state), _recent_shift_score(state), filled, _out_of_range_score(state)])
    scores = np.nan_to_num(scores, posinf=1e6).clip(max=1e6)
    return {
        "concern": _REASONS.take(pa.array(scores.argmax(axis=0), mask=scores.max(axis=0) < 1)),
        "concern_score": scores.max(axis=0),
    }


def _last_error_score(state: State) -> np.ndarray:
    forecast, regression, errors = state[Forecast], state.get(Regression), state[OneStepErrors]
    ends = state.batch.offsets[:-1] + (final.ends if (final := state.get(FinalZeros)) else state.batch.fitted)
    last = ranges(ends - _LAST_POINTS, np.full(len(ends), _LAST_POINTS))
    expected = forecast.expected[last] + (regression.attributions[:, last].sum(axis=0) if regression else 0.0)
    usual = np.repeat(errors.sigma, _LAST_POINTS) * errors.noise[last] * state[Scaling].values[last]
    misses = np.abs(state.inputs.values[last] - expected) / (usual + 1e-9 * np.abs(expected))
    judged = ~state[Limits].transformed & ~state[Demand].intermittent
    return np.fmax.reduce(misses.reshape(-1, _LAST_POINTS), axis=1) / _LARGE_ERROR * judged


def _recent_shift_score(state: State) -> np.ndarray:
    scores = np.zeros(state.batch.fitted.size)
    if changes := state.get(Changes):
        series = changes.records["series"]
        scores[series[changes.records["end"] > (1 - _RECENT_SHARE) * state.batch.fitted[series]]] = 2.0
    return scores


def _out_of_range_score(state: State) -> np.ndarray:
    values, offsets, limits = state.inputs.values, state.batch.offsets, state[Limits]
    lowest, highest = np.fmin.reduceat(values, offsets[:-1]), np.fmax.reduceat(values, offsets[:-1])
    final = np.clip(state[Forecast].expected[offsets[1:] - 1], limits.lower, limits.upper)
    beyond = np.maximum(final - highest, lowest - final) / (highest - lowest)
    return np.where(state[Demand].plain & (highest > lowest), np.minimum(beyond / 2.0, 3.0), 0.0)


def note_worst(head: pa.RecordBatch, summary: RunSummary) -> None:
    """Record in `summary` the first failed series and those with the highest warning scores."""
    worst = head.select(["concern_score", "key"]).filter(head["concern"].is_valid())
    worst = worst.take(pc.array_sort_indices(worst["concern_score"], "descending")[:NOTABLE])
    concerning = [[-row["concern_score"], row["key"]] for row in worst.to_pylist()]
    summary.notice(
        {
            "concerning": concerning,
            "failed": [[0, key] for key in head["key"].filter(head["error"].is_valid())[:NOTABLE].to_pylist()],
        }
    )
