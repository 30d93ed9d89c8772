"""The delayed terms of covariates, on new rows: each needs the rows before it, or the end of the history."""

import numpy as np

from ...arrays.ragged import unpack
from ..stored.block import Block, Points
from ..stored.terms import LAGS, lag_weights


def delayed_bases(
    block: Block, terms: dict[str, np.ndarray], which: np.ndarray, points: Points, undelayed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bases of the terms `which` at the `points`, and the share of each one's causes that is unknown.

    `undelayed` are their bases at those points themselves.
    """
    distinct, numbers = np.unique(which, return_inverse=True)
    latest = unpack(block.records("weights")[1].field("latest").take(distinct))[1].to_numpy().reshape(-1, LAGS)
    latest = latest.clip(terms["low"][distinct, None], terms["high"][distinct, None])
    steps = LAGS + block.ahead(points)[1]
    width = steps.max() + 1
    places = numbers * width + steps
    past = (np.arange(distinct.size)[:, None] * width + np.arange(LAGS)).ravel()
    known, groups = np.unique(np.append(past, places), return_inverse=True)
    values = np.bincount(groups, np.append(latest, undelayed)) / np.bincount(groups)
    weights, bases, unknown = (
        lag_weights(terms["lag"][distinct], terms["decay"][distinct]),
        0.0 * undelayed,
        0.0 * undelayed,
    )
    for lag in range(1, LAGS + 1):
        at = known.searchsorted(places - lag)
        is_known = known[at] == places - lag
        bases += weights[numbers, lag] * np.where(is_known & ~np.isnan(values[at]), values[at], terms["mean"][which])
        unknown += weights[numbers, lag] * ~is_known
    return bases, unknown
