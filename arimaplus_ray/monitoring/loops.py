"""The two loops over rows: through a series' history, to learn what is usual, and through its new rows."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Record, kernel
from ..model.derived.members import Members
from .adaptation import adapt, learn_tails, normal_score
from .filters import observe, predict, skip
from .incidents import Rules, alert_score, short_pause, track
from .memory import NEVER, Watch
from .surprise import Row, surprise


class Past(NamedTuple):
    """Observed points of some histories, on the fitted scale. The fields are as in `Row`."""

    offsets: np.ndarray
    value: np.ndarray
    error: np.ndarray
    spread: np.ndarray
    departure: np.ndarray


class Arrivals(NamedTuple):
    """New rows by series and time, on the fitted scale, with their `Baseline`."""

    series: np.ndarray
    ahead: np.ndarray  # the point, counted from the forecast's first
    time: np.ndarray
    value: np.ndarray
    centre: np.ndarray
    factor: np.ndarray
    noise: np.ndarray
    unit: np.ndarray  # what a change of 1 is in the data's units


# What became of a row. Its `incident` is the time at which that began, or `NEVER`.
VERDICT = np.dtype(
    [(name, "f8") for name in ("centre", "spread", "stretch", "alert_score")]
    + [("incident", "i8"), ("kind", "i1"), ("is_alert", "?")],
    align=True,
)


@kernel
def replay(memories: np.ndarray, past: Past) -> None:
    """Run over each series' history, to learn its usual jumps, records and tails before any new row."""
    for i in range(memories.size):
        memory = memories[i]
        for t in range(past.offsets[i], past.offsets[i + 1]):
            score = normal_score(memory, past.error[t], past.value[t] - past.error[t], past.spread[t])
            learn_tails(memory, score)
            surprise(memory, Row(past.value[t], past.error[t], score, past.departure[t], 1.0))


@kernel
def _advance(
    members: Members, filters: np.ndarray, memory: Record, rows: Arrivals, t: int, scratch: np.ndarray
) -> None:
    """Predict a new point, then update the series' level, noise and Kalman filters with its first row."""
    series, departure = rows.series[t], (rows.value[t] - rows.centre[t]) / rows.factor[t]
    expected, memory.widening = predict(members, series, filters)
    memory.predicted, memory.position = expected + memory.offset, rows.ahead[t] + 1
    memory.spread = math.sqrt(memory.variance * memory.widening) * rows.noise[t]
    centre = rows.centre[t] + memory.predicted * rows.factor[t]
    is_outlier = adapt(memory, departure - memory.predicted, rows.noise[t], centre, rows.factor[t])
    observe(members, series, filters, math.nan if is_outlier else departure - memory.offset, scratch)


@kernel
def follow_rows(members: Members, watch: Watch, rows: Arrivals, steps: np.ndarray, rules: Rules) -> np.ndarray:
    """Return each row's `VERDICT`, given the rows before it. Further rows on one point meet the same prediction."""
    verdicts, scratch = np.zeros(rows.series.size, VERDICT), np.empty(members.ar.shape[1])
    for t in range(verdicts.size):
        memory, verdict, pause = watch.memory[rows.series[t]], verdicts[t], short_pause(steps[rows.series[t]])
        elapsed = max(rows.ahead[t] + 1 - memory.position, 0)
        waited = elapsed  # which a new version of the model would count from its own start
        if memory.position == 0 and memory.seen != NEVER:
            waited = min(elapsed, round((rows.time[t] - memory.seen) / steps[rows.series[t]]))
            if memory.incident != NEVER:  # the new version may have learnt the incident's level
                memory.calm = memory.calm_value - rows.centre[t]
        if elapsed > 1:
            skip(members, rows.series[t], watch.filters, elapsed - 1)
        if elapsed:
            _advance(members, watch.filters, memory, rows, t, scratch)
        verdict.centre = rows.centre[t] + memory.predicted * rows.factor[t]
        verdict.spread, verdict.stretch = memory.spread * rows.factor[t], memory.stretch

        error, slack = rows.value[t] - verdict.centre, math.sqrt(memory.widening) if elapsed > 1 else 1.0
        score = normal_score(memory, error, verdict.centre, verdict.spread)
        learn_tails(memory, score)
        row = Row(rows.value[t], error, score, rows.value[t] - rows.centre[t], slack)
        found = surprise(memory, row)
        verdict.alert_score = alert_score(memory, row, found, waited, pause)
        matters = found.change * rules.direction >= 0.0 and abs(found.change) * rows.unit[t] >= rules.smallest
        verdict.is_alert = matters and verdict.alert_score >= rules.threshold
        belongs = track(memory, row, found, verdict.is_alert, rows.time[t], waited, pause)
        verdict.incident, verdict.kind = memory.incident if belongs else NEVER, memory.kind
        memory.calm_value = rows.centre[t] + memory.calm
    return verdicts
