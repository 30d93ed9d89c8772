"""The two loops over rows: through a series' history, to learn what is usual, and through its new rows."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Record, kernel
from ..model.derived.members import Members
from .adaptation import adapt, learn_tails, normal_score
from .filters import observe, predict, skip
from .incidents import (
    NEW_NORMAL,
    ONGOING,
    OPENED,
    Rules,
    alert_score,
    change_version,
    is_back,
    leave_normal,
    track,
)
from .memory import DIP, LEVEL_SHIFT, NEVER, Watch
from .score import NORMAL_ROWS, Row, block_rows, distance_from_normal, learn, surprise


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
    forecast_error: np.ndarray
    unit: np.ndarray  # what a change of 1 is in the data's units


class Policy(NamedTuple):
    """Each series' step, and its `Rules`. The `smallest` change is in the data's units."""

    step: np.ndarray
    threshold: np.ndarray
    direction: np.ndarray
    smallest: np.ndarray
    lasting: np.ndarray
    anomalous: float


# What became of a row. Its `incident` is the time at which that first alerted, or `NEVER`.
VERDICT = np.dtype(
    [(name, "f8") for name in ("centre", "expected", "spread", "stretch", "alert_score")]
    + [("incident", "i8"), ("kind", "i1"), ("status", "i1"), ("is_alert", "?")],
    align=True,
)


@kernel
def replay(memories: np.ndarray, past: Past, steps: np.ndarray) -> None:
    """Run over each series' history, to learn its usual peaks, range, wandering and tails before any new row."""
    for i in range(memories.size):
        memory, first = memories[i], past.offsets[i]
        if first == past.offsets[i + 1]:
            continue
        block, level, lowest, highest = block_rows(steps[i]), 0.0, 0.0, 0.0
        for t in range(first, past.offsets[i + 1]):
            score = normal_score(memory, past.error[t], past.value[t] - past.error[t], past.spread[t])
            learn_tails(memory, score)
            learn(
                memory, Row(past.value[t], past.error[t], past.spread[t], score, 0.0, 1.0, 0.0), past.spread[t], block
            )
            level += (past.departure[t] - level) / NORMAL_ROWS
            lowest, highest = min(lowest, level), max(highest, level)
        memory.wander = highest - lowest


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
def _restart(members: Members, filters: np.ndarray, memory: Record, series: int, departure: float) -> None:
    """Have the filters forget where the series was while it was away, and go on from this departure."""
    for at in range(members.starts[members.offsets[series]], members.starts[members.offsets[series + 1]]):
        filters[at] = 0.0
    memory.offset, memory.bias, memory.outlier_run = departure, 0.0, 0.0


@kernel
def _judge(
    memory: Record, row: Row, forecast: float, time: int, rules: Rules, calm_spread: float, verdict: Record
) -> None:
    """Fill in a row's score, alert and incident. The `forecast` is the model's own."""
    found, was_open = surprise(memory, row, calm_spread), memory.opened != NEVER
    has_returned = was_open and is_back(memory, row, calm_spread)
    verdict.alert_score = alert_score(memory, row, found, has_returned)
    if not was_open and verdict.alert_score >= min(rules.threshold, 1.0):
        leave_normal(memory, row, found, time)
    elif was_open and memory.incident == NEVER and not has_returned:  # what began too small to alert may have grown
        grown = distance_from_normal(memory, row, calm_spread)
        if grown.ratio > verdict.alert_score:
            found, verdict.alert_score = grown, grown.ratio
    if memory.opened != NEVER:
        verdict.expected = forecast + memory.normal * row.factor
    matters = found.change * rules.direction >= 0.0 and abs(found.change) >= rules.smallest
    is_anomaly = found.kind > DIP or abs(row.score) >= rules.anomalous
    verdict.is_alert = matters and is_anomaly and verdict.alert_score >= rules.threshold
    if verdict.is_alert and found.kind == LEVEL_SHIFT:  # the prediction has followed the drift
        verdict.centre = verdict.expected
    is_first = verdict.is_alert and memory.incident == NEVER
    memory.incident = time if is_first else memory.incident
    is_lasting = was_open and not is_first and time - memory.opened >= rules.lasting
    status = track(memory, row, has_returned, is_lasting)
    verdict.incident, verdict.kind, verdict.status = (
        memory.incident,
        memory.kind,
        OPENED if is_first else max(status, ONGOING),
    )
    memory.incident = NEVER if status > ONGOING else memory.incident


@kernel
def follow_rows(members: Members, watch: Watch, rows: Arrivals, policy: Policy) -> np.ndarray:
    """Return each row's `VERDICT`, given the rows before it. Further rows on one point meet the same prediction."""
    verdicts, scratch = np.zeros(rows.series.size, VERDICT), np.empty(members.ar.shape[1])
    for t in range(verdicts.size):
        series, time, factor = rows.series[t], rows.time[t], rows.factor[t]
        memory, verdict, step = watch.memory[series], verdicts[t], policy.step[series]
        elapsed, is_new_version = max(rows.ahead[t] + 1 - memory.position, 0), memory.position == 0
        if elapsed > 1:
            skip(members, series, watch.filters, elapsed - 1)
        if elapsed:
            _advance(members, watch.filters, memory, rows, t, scratch)
        verdict.centre = verdict.expected = rows.centre[t] + memory.predicted * factor
        verdict.spread, verdict.stretch = memory.spread * factor, memory.stretch
        error, departure = rows.value[t] - verdict.centre, (rows.value[t] - rows.centre[t]) / factor
        score = normal_score(memory, error, verdict.centre, verdict.spread)
        row = Row(rows.value[t], error, verdict.spread, score, departure, factor, rows.forecast_error[t])
        calm_spread = math.sqrt(memory.calm_variance) * rows.noise[t] * factor
        was_away, smallest = memory.opened != NEVER, policy.smallest[series] / rows.unit[t]
        learnt_until = time - rows.ahead[t] * step
        if was_away and is_new_version and change_version(memory, row, learnt_until, policy.lasting[series]):
            verdict.incident, verdict.kind, verdict.status = memory.incident, memory.kind, NEW_NORMAL
            memory.opened = memory.incident = NEVER
        else:
            threshold, direction = policy.threshold[series], policy.direction[series]
            rules = Rules(threshold, direction, smallest, policy.lasting[series], policy.anomalous)
            _judge(memory, row, rows.centre[t], time, rules, calm_spread, verdict)
        if (
            was_away
            and memory.back_rows == 1.0
            and abs(memory.predicted - memory.normal) > abs(departure - memory.normal)
        ):
            _restart(members, watch.filters, memory, series, departure)
        if not was_away:
            learn_tails(memory, score)
        learn(memory, row, calm_spread, block_rows(step))
        memory.normal_value = rows.centre[t] + memory.normal * factor
    return verdicts
