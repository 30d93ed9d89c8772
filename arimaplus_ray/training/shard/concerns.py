"""Which series deserve a look. The worst of each shard go into the manifest, so that a report reads no others."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...counts.run_summary import NOTABLE, RunSummary
from ...ragged import ranges
from ...stages.fit import Fit
from ...stages.steps import breaks as steps
from .stage_inputs import Prepared

_LAST_POINTS = 3
_SURPRISE = 4.0  # standard deviations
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


def concern_columns(prepared: Prepared, fit: Fit) -> dict[str, object]:
    """Return each series' gravest concern, and its score: 1 is just worth a mention."""
    batch, values = prepared.inputs.batch, prepared.inputs.values
    starts, ends = batch.offsets[:-1], batch.offsets[:-1] + batch.fitted
    last = ranges(ends - _LAST_POINTS, np.full(len(ends), _LAST_POINTS))
    expected = fit.expected[last] + (0.0 if fit.attributions is None else fit.attributions[:, last].sum(axis=0))
    scores, plain = np.zeros((len(_REASONS), len(starts))), ~fit.transformed
    lowest, highest = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        misses = np.abs(values[last] - expected) / (fit.error[last] + 1e-9 * np.abs(expected))
        scores[0] = np.fmax.reduce(misses.reshape(-1, _LAST_POINTS), axis=1) / _SURPRISE * (plain & ~fit.intermittent)
        final = np.clip(fit.expected[batch.offsets[1:] - 1], fit.lower, fit.upper)
        beyond = np.maximum(final - highest, lowest - final) / (highest - lowest)
        scores[3] = np.where(
            plain & (highest > lowest) & (fit.attributions is None), np.minimum(beyond / 2.0, 3.0), 0.0
        )
    changed = fit.changes[:, steps.SERIES].astype(int)
    scores[1, changed[fit.changes[:, steps.END] > (1 - _RECENT_SHARE) * batch.fitted[changed]]] = 2.0
    scores[2] = (1 - np.add.reduceat(~np.isnan(values), starts, dtype=np.int64) / prepared.lengths) / _FILLED_SHARE
    scores = np.nan_to_num(scores, posinf=1e6).clip(max=1e6)
    return {
        "concern": _REASONS.take(pa.array(scores.argmax(axis=0), mask=scores.max(axis=0) < 1)),
        "concern_score": scores.max(axis=0),
    }


def note_worst(head: pa.RecordBatch, summary: RunSummary) -> None:
    """Remember the first failed series and the most concerning ones among these rows."""
    worst = head.select(["concern_score", "key"]).filter(head["concern"].is_valid())
    worst = worst.take(pc.array_sort_indices(worst["concern_score"], "descending")[:NOTABLE])
    concerning = [[-row["concern_score"], row["key"]] for row in worst.to_pylist()]
    summary.notice(
        {
            "concerning": concerning,
            "failed": [[0, key] for key in head["key"].filter(head["error"].is_valid())[:NOTABLE].to_pylist()],
        }
    )
