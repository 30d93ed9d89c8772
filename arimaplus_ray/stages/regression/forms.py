"""The functional forms of a covariate's effect, as sets of terms; and closure flags, at which a series is zero."""

import math

import numpy as np

from ...calendars.units import DAY
from ...kernels.jit import Record, kernel
from ...kernels.numerics import extremes, quantile
from ...model.stored.terms import GATE, LOGARITHM, SEGMENT, VALUE, WAVES
from ..evidence import IMPROBABLE, LEVEL_POINTS, MANY_ZEROS
from .delays import delay

LINEAR, ELASTIC, CURVED, TIMED, CURVED_AND_TIMED, DELAYED = (1 << bit for bit in range(6))
FORMS = 6
_KNOTS = np.array([0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0])
MOST_TERMS = 3 + WAVES + (len(_KNOTS) - 1) * (1 + WAVES)  # of one numeric covariate
_POINTS_A_SEGMENT = 12
DAYS_FOR_WAVES = 14
_FEWEST_KNOWN = 0.5
_NEARLY_ALWAYS = 0.97
_ROUNDING = 2.5e-7


@kernel
def basis(term: Record, column: np.ndarray, clock: np.ndarray, result: np.ndarray) -> None:
    """Write a term's basis function at each point, as `terms.evaluate` does, but NaN where the covariate is unknown."""
    for t in range(result.size):
        result[t] = column[t] if math.isnan(column[t]) else min(max(column[t], term.low), term.high)
        if term.kind == LOGARITHM:
            result[t] = math.log(result[t])
        if term.wave:
            turns = clock[t] % DAY / DAY * ((term.wave - 1) // 2 + 1) - (term.wave - 1) % 2 / 4.0
            result[t] = (result[t] - (term.low + term.high) / 2.0) * math.cos(2.0 * math.pi * turns)
    if term.lag:
        delay(term, result)


@kernel
def varies(low: float, high: float) -> bool:
    """Tell whether a covariate with this range varies by more than the rounding of 32-bit floats."""
    return high - low > _ROUNDING * max(abs(low), abs(high))


@kernel
def is_often_zero(column: np.ndarray) -> bool:
    """Tell whether a covariate is often zero, like a promotion, so that its effect is measured from zero."""
    zeros = 0
    for t in range(column.size):
        zeros += column[t] == 0.0
    return zeros > MANY_ZEROS * column.size


@kernel
def _add(terms: np.ndarray, count: int, plain: Record, kind: int, span: tuple[float, float], forms: tuple) -> int:
    """Append a term of `forms[0]`, and its time-of-day Fourier terms if `forms[1]` is set; return the new count."""
    for wave in range(1 + WAVES * (forms[1] != 0)):
        terms[count] = plain
        term = terms[count]
        term.kind, term.wave, term.low, term.high = kind, wave, span[0], span[1]
        term.forms = forms[1] | (forms[0] if wave == 0 else 0)
        count += 1
    return count


@kernel
def candidate_terms(
    design: np.ndarray, plain: np.ndarray, target: np.ndarray, step: int, has_slope: np.ndarray, terms: np.ndarray
) -> int:
    """Fill `terms` with those of every form that the history can test, and return how many.

    A feature that `has_slope` gets no form that is only a slope.
    """
    count, seen = 0, np.empty(target.size)
    for j in range(plain.size):
        known = total = inner = 0
        for t in range(target.size):
            seen[t] = math.nan if math.isnan(target[t]) else design[j, t]
            known, total = known + (not math.isnan(seen[t])), total + (not math.isnan(target[t]))
        low, high = extremes(seen)
        if known < _FEWEST_KNOWN * total or not varies(low, high):
            continue
        for t in range(target.size):
            inner += low < seen[t] < high
        timed, reach = step < DAY and known * step >= DAYS_FOR_WAVES * DAY, high - low  # of an extrapolation
        is_free = not has_slope[plain[j].feature]
        count = _add(
            terms,
            count,
            plain[j],
            VALUE,
            (low - reach, high + reach),
            (LINEAR * is_free, TIMED * (timed and plain[j].category < 0)),
        )
        if plain[j].category < 0 and inner and low > 0.0 and is_free:
            count = _add(terms, count, plain[j], LOGARITHM, (low / 2.0, high + reach), (ELASTIC, 0))
        edge = low - reach / 4.0
        for k in range(1, _KNOTS.size if plain[j].category < 0 and inner >= _POINTS_A_SEGMENT * _KNOTS.size else 0):
            knot = quantile(seen, _KNOTS[k], False) if k < _KNOTS.size - 1 else high + reach / 4.0
            if knot > max(edge, low) and knot != high:
                count, edge = (
                    _add(terms, count, plain[j], SEGMENT, (edge, knot), (CURVED, CURVED_AND_TIMED * timed)),
                    knot,
                )
    return count


@kernel
def _closed_points(column: np.ndarray, value: float, target: np.ndarray) -> int:
    """Return how many points have this value, if the series is nearly always zero there, beyond chance; else 0."""
    points = zeros = others = other_zeros = 0
    for t in range(target.size):
        if not math.isnan(target[t]):
            points, zeros = points + (column[t] == value), zeros + (column[t] == value and target[t] == 0.0)
            others, other_zeros = others + (column[t] != value), other_zeros + (column[t] != value and target[t] == 0.0)
    is_sure = zeros >= _NEARLY_ALWAYS * points and ((other_zeros + 0.5) / (others + 1.0)) ** zeros < IMPROBABLE
    return points if is_sure and others >= LEVEL_POINTS else 0


@kernel
def find_closure_flags(design: np.ndarray, plain: np.ndarray, target: np.ndarray, terms: np.ndarray) -> int:
    """Write the closure flags to `terms`, the commonest first, and return how many. Closed targets become NaN."""
    for count in range(plain.size):
        best, column, value = 0, 0, 0.0
        for j in range(plain.size):
            for side in (1.0, 0.0):
                points = _closed_points(design[j], side, target) if side or plain[j].category < 0 else 0
                best, column, value = (points, j, side) if points > best else (best, column, value)
        if best == 0:
            return count
        _add(terms, count, plain[column], GATE, (value, value), (0, 0))
        for t in range(target.size):
            target[t] = math.nan if design[column, t] == value else target[t]
    return plain.size
