"""The terms that a covariate's effect is made of. Training and reading both evaluate them here.

A term is `weight * (basis - origin)`, added to the series or, if `proportional`, to its logarithm. Its basis is the
covariate, or 1 for its category and 0 for the others; held between `low` and `high`; taken as it is or as a logarithm;
and multiplied by a `wave` of the time of day. With a wave, it counts from the middle of those two.
Where the covariate is unknown, the basis is its training `mean`. A gate has no weight: it makes the series zero
wherever the covariate equals `low`. A term with a `lag` takes the mean of its basis from that many steps back to
`LAGS`, with weights that fall by `decay` at each.
"""

from collections.abc import Mapping

import numpy as np

from ...calendars.units import DAY

VALUE, LOGARITHM, SEGMENT, GATE = range(4)  # a term's kind
BORROWED = 2  # as `proportional`: the term is, and came from other series
WAVES = 4  # the cosine and sine of the day, and of half of it
LAGS = 14  # the most steps over which a delayed effect is spread
LARGEST_LOGARITHM = 4.0  # of all proportional effects together


def evaluate(terms: Mapping[str, np.ndarray], values: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Return the basis of each term at its own value and local time."""
    basis = np.clip(values, terms["low"], terms["high"])
    np.log(basis, out=basis, where=terms["kind"] == LOGARITHM)
    if (timed := np.flatnonzero(terms["wave"])).size:
        wave = terms["wave"][timed] - 1
        angle = 2.0 * np.pi * (clock[timed] % DAY / DAY * (wave // 2 + 1) - wave % 2 / 4.0)
        basis[timed] = (basis[timed] - (terms["low"][timed] + terms["high"][timed]) / 2.0) * np.cos(angle)
    return np.where(np.isnan(values), terms["mean"], basis)


def lag_weights(lags: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """Return a row for each delayed term, with the weights of lags 0 to `LAGS`. They add up to 1."""
    later = np.arange(LAGS + 1) - lags[:, None].astype(np.int64)
    weights = np.where(later >= 0, decays[:, None] ** np.maximum(later, 0), 0.0)
    return weights / weights.sum(axis=1, keepdims=True)


def attributions_on(level: np.ndarray, added: np.ndarray, logs: np.ndarray, closed: np.ndarray) -> np.ndarray:
    """Return what each covariate adds to `level`. The other arguments have a row for each.

    Proportional effects share their product as their logarithms do. A gate takes away the level, and all else.
    """
    total = logs.sum(axis=0)
    gain = np.divide(factor_of(logs) - 1.0, total, out=np.ones(len(level)), where=total != 0)
    gates = closed.sum(axis=0)
    return np.where(gates > 0, -level * closed / np.maximum(gates, 1), added + logs * gain * level)


def factor_of(logs: np.ndarray) -> np.ndarray:
    """Return what the proportional effects multiply by together."""
    return np.exp(logs.sum(axis=0).clip(-2 * LARGEST_LOGARITHM, LARGEST_LOGARITHM))
