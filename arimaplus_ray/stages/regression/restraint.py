"""Keep an effect that rests on few points, or is carried beyond what was seen, from running away."""

import math

import numpy as np

from ...kernels.jit import Record, kernel
from ...kernels.numerics import add_scaled, dot, extremes
from ...model.stored.terms import LOGARITHM, VALUE

_RISE_FOR_EACH_POINT = 2.0  # an effect that was seen on m points multiplies the level by at most 1 + 2 m
MOST_BEYOND = math.log(2.0)  # what a proportional effect may add beyond the range that was seen


@kernel
def points_behind(effect: np.ndarray) -> float:
    """Return on how many points an effect rests: (sum of e^2)^2 / sum of e^4, which is m for m equal peaks."""
    squares, fourth = dot(effect, effect), 0.0
    for t in range(effect.size):
        fourth += (effect[t] ** 2 / squares) ** 2
    return 1.0 / fourth


@kernel
def _limit_reach(term: Record, basis: np.ndarray, room: float) -> None:
    """Stop a straight term where it has risen by `room` beyond what its centred `basis` has shown."""
    if term.kind in (VALUE, LOGARITHM) and not term.wave and not term.lag and term.category < 0:
        beyond = room / (abs(term.weight) + 1e-300)
        low, high = term.mean + extremes(basis)[0] - beyond, term.mean + extremes(basis)[1] + beyond
        low, high = (math.exp(low), math.exp(min(high, 700.0))) if term.kind == LOGARITHM else (low, high)
        slack = 1e-9 * max(abs(term.low), abs(term.high))  # so that a value that was seen stays inside
        if term.weight > 0.0:
            term.high = min(term.high, high + slack)
        else:
            term.low = max(term.low, low - slack)


@kernel
def restrain(terms: np.ndarray, raw: np.ndarray, active: np.ndarray, level: float) -> None:
    """Lower the weights and the reach of a positive series' `terms`, whose centred bases are `raw[active]`."""
    for first in range(terms.size):
        feature, effect = terms[first].feature, np.zeros(raw.shape[1])
        if first and terms[first - 1].feature == feature:
            continue
        for k in range(terms.size):
            add_scaled(effect, raw[active[k]], terms[k].weight * (terms[k].feature == feature))
        peak, rise = extremes(effect)[1], _RISE_FOR_EACH_POINT * points_behind(effect)
        allowed = math.log1p(rise) if terms[first].proportional else rise * level
        room = max(allowed - peak, 0.0)
        for k in range(terms.size):
            if terms[k].feature == feature:
                terms[k].weight *= allowed / peak if peak > allowed else 1.0
                _limit_reach(terms[k], raw[active[k]], min(room, MOST_BEYOND) if terms[k].proportional else room)
