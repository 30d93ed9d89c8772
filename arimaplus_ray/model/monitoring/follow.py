"""Monitoring: predict each new point from the stored model and the new points before it, without refitting.

An ARIMA model is linear, so its prediction is the stored forecast plus what it makes of the new points' departures
from that forecast. Each member's filter therefore starts at rest, and needs only its coefficients.
"""

import numpy as np

from ...ragged import owners, unpack
from ..readings.outlook import Outlook
from ..readings.tails import KNEE, LOWEST_RECORD
from ..stored.block import Block, Points
from ..stored.schema import SEASONAL_COLUMNS

_CONFIRMATIONS = 2  # outliers in a row on one side, after which they are the new level
_SCALE_RATE = 0.002
_SCALE_CLIP = 3.0
_SCALE_FLOOR = 0.7  # of the stored standard error
_RECORD_DECAY = 0.985
_RECORD_GROWTH = 4.0
_BIAS_RATE = 0.1
_BIAS_LIMIT = 1.2  # standard errors; about five times the spread of the running mean of unbiased errors
_CROWD_RATE = 0.05
_CROWD_LIMIT = 0.4  # the running share of outliers beyond which it is the scale that is wrong
_SEASON_DAYS = (1, 7, 30.436875, 91.310625, 365.2425)
_DAY = 86_400e6


def _filters(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each member's series and weight, and its state-space transition and gain, differencing included."""
    owner, members = block.records("members")
    polynomials = []
    for name, sign in (("ar_coefficients", -1.0), ("ma_coefficients", 1.0)):
        offsets, values = unpack(members.field(name))
        rows = owners(np.diff(offsets))
        polynomial = np.zeros((len(owner), 8))
        polynomial[:, 0] = 1.0
        polynomial[rows, 1 + np.arange(len(rows)) - offsets[rows]] = sign * values.to_numpy()
        polynomials.append(polynomial)
    (ar, ma), d = polynomials, members.field("d").to_numpy()
    for times in (1, 2):
        ar[d >= times, 1:] -= ar[d >= times, :-1]
    size = max(int(np.flatnonzero((ar != 0).any(axis=0) | (ma != 0).any(axis=0)).max(initial=1)), 1)
    transition = np.tile(np.eye(size, k=1), (len(owner), 1, 1))
    transition[:, :, 0] = -ar[:, 1 : size + 1]
    return owner, members.field("weight").to_numpy(), transition, (ma - ar)[:, 1 : size + 1]


def _lasting_slopes(block: Block, series: np.ndarray, last_slopes: np.ndarray) -> np.ndarray:
    """Return the members' drift. The trend's last step may be a fading echo, and lasts only if differenced twice."""
    owner, members = block.records("members")
    d, weight, drift = (members.field(name).to_numpy() for name in ("d", "weight", "intercept_or_drift"))
    drifts, twice = (np.bincount(owner, terms, block.size)[series] for terms in (weight * drift * (d == 1), d == 2))
    return np.where((twice > 0) & (block.horizons[series] > 1), last_slopes, drifts)


def baseline(block: Block, points: Points, attributions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the stored forecast and its seasonal factor. Past the horizon, the trend runs on and seasons repeat."""
    series, last = points.series, (block["length"] + block.horizons - 1)[points.series]
    within = Points(series, np.minimum(points.at, last))
    centre, factor = Outlook.stored(block, within, attributions).centre, block.take("factor", within)
    if (beyond := np.flatnonzero(points.at > last)).size:
        far, edge = points.where(beyond), within.where(beyond)
        steps, slots = far.at - edge.at, np.diff(block.lists("open_slots")[0])[far.series]
        slope = block.take("trend", edge) - block.take("trend", Points(far.series, edge.at - 1))
        change = _lasting_slopes(block, far.series, slope) * steps - np.nan_to_num(block.take("holiday_effect", edge))
        for name, days in zip(SEASONAL_COLUMNS, _SEASON_DAYS, strict=True):
            period = np.maximum(
                np.where(slots > 0, slots * max(days, 7) / 7, days * _DAY / block["step"][far.series]), 1.0
            )
            alike = Points(
                far.series, np.maximum(far.at - np.rint(np.ceil(steps / period) * period).astype(np.int64), 0)
            )
            change += np.nan_to_num(block.take(name, alike) - block.take(name, edge))
            if days == _SEASON_DAYS[1]:
                factor[beyond] = block.take("factor", alike)
        centre[beyond] += np.nan_to_num(change)
    return centre, np.nan_to_num(factor, nan=1.0)


def follow(block: Block, points: Points, values: np.ndarray, attributions: np.ndarray) -> tuple[Outlook, np.ndarray]:
    """Return the outlook for each point given the earlier ones, and the record score that it has to be seen against.

    Points are in order of series and time. The record is the largest recent score, fading; see `tails.far_score`.
    """
    series, ahead = block.ahead(points)
    centre, factor = baseline(block, points, attributions)
    departures = (block.fitted_scale(values, series) - centre) / factor
    owner, weight, transition, gain = _filters(block)
    everyone = np.arange(block.size)
    first = Points(everyone, np.zeros(block.size, np.int64))
    stored = block.take("standard_error", first) / np.nan_to_num(
        block.take("factor", Points(everyone, block["length"])), nan=1.0
    )

    # `doubt` is the covariance of a member's state, in units of the one-step variance: what unseen points add.
    state, doubt = np.zeros(gain.shape), np.zeros(transition.shape)
    shock = gain[:, :, None] * gain[:, None, :]
    position, variance = np.zeros(block.size, np.int64), stored**2
    offset, run, bias, crowd = np.zeros((4, block.size))
    (predicted, spread, records), record = np.empty((3, len(series))), np.full(block.size, LOWEST_RECORD)
    starts, counts = np.searchsorted(series, everyone), np.bincount(series, minlength=block.size)
    for rank in range(counts.max(initial=0)):
        live = np.flatnonzero(counts > rank)
        rows = starts[live] + rank
        gaps = np.zeros(block.size, np.int64)
        gaps[live] = ahead[rows] - position[live]
        _skip(np.maximum(gaps, 0)[owner], transition, shock, state, doubt)
        predicted[rows] = (np.bincount(owner, weight * state[:, 0], block.size) + offset)[live]
        widening = 1.0 + np.bincount(owner, weight * doubt[:, 0, 0], block.size)[live]
        spread[rows], records[rows] = np.sqrt(variance[live] * widening), record[live]

        # Of several rows on one point, all are scored alike and the last moves the filter on.
        is_last = (rank + 1 == counts[live]) | (ahead[np.minimum(rows + 1, len(ahead) - 1)] > ahead[rows])
        position[live] = ahead[rows] + is_last
        live, rows, widening = live[is_last], rows[is_last], widening[is_last]
        error = departures[rows] - predicted[rows]
        outlying = np.abs(error) > KNEE * spread[rows]  # such a point teaches the filter nothing
        run[live] = np.where(outlying, np.where(run[live] * error > 0, run[live], 0) + np.sign(error), 0)
        score = np.abs(error) / np.maximum(spread[rows], np.abs(error) * 1e-12 + 1e-300)
        faded = LOWEST_RECORD + _RECORD_DECAY * (record[live] - LOWEST_RECORD)
        record[live] = np.maximum(faded, np.minimum(score, _RECORD_GROWTH * record[live]))
        shifted = np.abs(run[live]) >= _CONFIRMATIONS
        offset[live] += error * shifted
        run[live] *= ~shifted
        # A model that takes its level as known for good would never follow a change too small to be an outlier.
        bias[live] += _BIAS_RATE * (error * ~outlying - bias[live])
        biased = live[np.abs(bias[live]) > _BIAS_LIMIT * spread[rows]]
        offset[biased], bias[biased] = offset[biased] + bias[biased], 0.0
        crowd[live] += _CROWD_RATE * (outlying - crowd[live])
        variance[live] = np.maximum(variance[live], (crowd[live] > _CROWD_LIMIT) * (error / KNEE) ** 2 / widening)
        clipped = np.minimum(error**2 / widening, _SCALE_CLIP**2 * variance[live])
        variance[live] = np.maximum(
            variance[live] + _SCALE_RATE * (clipped - variance[live]), (_SCALE_FLOOR * stored[live]) ** 2
        )

        seen, moving = np.full(block.size, np.nan), np.zeros(block.size, bool)
        seen[live], moving[live] = np.where(outlying & ~shifted, np.nan, departures[rows] - offset[live]), True
        _update(moving[owner], seen[owner], transition, gain, shock, state, doubt)
    return Outlook(block, points, centre + predicted * factor, spread * factor, np.zeros(block.size)), records


def _update(
    moving: np.ndarray,
    seen: np.ndarray,
    transition: np.ndarray,
    gain: np.ndarray,
    shock: np.ndarray,
    state: np.ndarray,
    doubt: np.ndarray,
) -> None:
    """Take one Kalman step for the moving members; where `seen` is NaN, without an observation."""
    at = np.flatnonzero(moving)
    step, known = transition[at], ~np.isnan(seen[at])
    carried = step @ doubt[at]
    joint = (carried[:, :, 0] + gain[at]) * known[:, None]
    kalman = joint / (1.0 + doubt[at, 0, 0])[:, None]
    error = np.where(known, seen[at] - state[at, 0], 0.0)
    state[at] = (step @ state[at, :, None])[:, :, 0] + kalman * error[:, None]
    doubt[at] = carried @ step.transpose(0, 2, 1) + shock[at] - kalman[:, :, None] * joint[:, None, :]


def _skip(gaps: np.ndarray, transition: np.ndarray, shock: np.ndarray, state: np.ndarray, doubt: np.ndarray) -> None:
    """Move each member over its number of unobserved points, by repeated doubling."""
    at = np.flatnonzero(gaps)
    gaps, step, added = gaps[at], transition[at], shock[at]
    while gaps.any():
        odd = (gaps & 1) > 0
        state[at[odd]] = (step[odd] @ state[at[odd], :, None])[:, :, 0]
        doubt[at[odd]] = step[odd] @ doubt[at[odd]] @ step[odd].transpose(0, 2, 1) + added[odd]
        gaps, step, added = gaps >> 1, step @ step, step @ added @ step.transpose(0, 2, 1) + added
