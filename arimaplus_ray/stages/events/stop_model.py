"""How long an unexplained run of zeros goes on: it is a pause, of a log-logistic length, or a stop for good.

In this mixture cure model, with lengths x in units of a usual time, the share of runs that last x is in proportion to
S(x) = 1 + odds * (1 + m^a) / (x^a + m^a). The `odds` are on a pause after the usual time, and m is a pause's median.
The prior on a, m and the odds is a grid, which past runs of zeros reweigh.
"""

import numpy as np

from ...calendars.units import DAY
from .zero_runs import FEWEST_POINTS

_POWERS, _MEDIANS, _MULTIPLES = (
    grid.ravel() for grid in np.meshgrid([0.5, 1.0, 2.0, 4.0], [0.0, 1.0, 2.5], 4.0 ** np.arange(-2, 5))
)  # the odds are a multiple to the power a
LOG_PRIOR = -2.0 * np.abs(np.log2(_POWERS / 2.0)) - 3.0 * (_MEDIANS > 0) - np.abs(np.log2(_MULTIPLES))
_EVEN_ODDS_TIME, _EVEN_ODDS_TIME_BELOW_DAILY = 10 * DAY, 4 * DAY  # the usual time


def _survival(lengths: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return S for runs of these lengths and steps, with a column for each cell of the grid."""
    usual = np.maximum(np.where(step < DAY, _EVEN_ODDS_TIME_BELOW_DAILY, _EVEN_ODDS_TIME) / step, FEWEST_POINTS)
    odds, delay = _MULTIPLES**_POWERS, _MEDIANS**_POWERS
    return 1.0 + odds * (1.0 + delay) / ((lengths / usual)[:, None] ** _POWERS + delay)


def log_likelihoods(runs: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return each `ZERO_RUN`'s log-likelihood in each cell of the grid, given that it reached `noticed_at`."""
    lasted = _survival(runs["length"], step) - runs["has_ended"][:, None] * _survival(runs["length"] + 1, step)
    return np.log(np.maximum(lasted, 1e-300) / _survival(runs["noticed_at"], step))


def chance_of_lasting(
    log_weights: np.ndarray, lengths: np.ndarray, step: np.ndarray, runs: np.ndarray, more: np.ndarray | float
) -> np.ndarray:
    """Return the probability that each of `runs` lasts `more` points. The other arguments have a row for each run."""
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True) * _survival(lengths, step)
    return (weights[runs] * _survival(lengths[runs] + more, step[runs])).sum(axis=1)
