"""The stages that give each future step a distribution: a median, and a spread on either side of it."""

from typing import NamedTuple

import numpy as np

from ...components import TREND
from ...distribution.tails import freedom_for, half_widths
from ..intermittency.detection import RECENT
from ..seasons.estimate import Seasons
from ..state import State
from ..trend.ensemble import Blend
from ..trend.stage import Candidates, TrendErrors
from .noise import phase_noise
from .skew import median_gaps, residual_skews
from .standard_errors import calibrate

DECILES = 0.8  # the level of the interval between the first and the ninth
_SKEW_DOUBT = 4.0  # about four times the variance of a measured skew, times the number of independent errors
_MOST_SKEW = 0.9
# Past errors and the trend model's own count alike at this many cases of a lead, or this many points of history.
_EVEN_CASES, _EVEN_POINTS = 3.0, 100.0
_LEFT_TO_THE_TREND = 0.4  # however many cases there are, if it made the whole forecast
_UNSEEN = 1.08  # the future is wider than the errors that chose the model, and its tails wider again
_NORMAL_TAILS = 1.7  # 95% of normal errors seldom lie more than this much wider than 80%


class Errors(NamedTuple):
    """The standard error over every span, and for each series its residuals' deviation and its degrees of freedom."""

    spread: np.ndarray
    sigma: np.ndarray
    tails: np.ndarray  # 0 for normal errors


class Noise(NamedTuple):
    """Each point's noise relative to its series' usual, and the series for which that varies."""

    values: np.ndarray
    present: np.ndarray


class Shape(NamedTuple):
    """For each point of `State.future`: the median less the mean, and the spread on either side in standard errors."""

    gap: np.ndarray
    below: np.ndarray
    above: np.ndarray


def measure_errors(state: State) -> State:
    """Turn the trend's standard errors into the forecast's: allow for what was estimated, and for the phase."""
    (spread, tails), seasons, trend = state[TrendErrors], state[Seasons], state.parts[TREND].values
    if (blend := state.get(Blend)) and state.recipe.calibrated:
        spread = spread.copy()
        tails = calibrate(state.batch, state.rest, trend, state[Candidates].windows, seasons.cost(), blend, spread)
    errors = Errors(spread * seasons.factor, spread[state.batch.offsets[:-1]], np.round(np.minimum(tails, 200.0), 1))
    if not (state.recipe.shaped and seasons.found.any()):
        return state.having(errors)
    lengths = seasons.lengths * (seasons.found & (errors.sigma > 0)[:, None])
    noise = Noise(*phase_noise(state.batch, state.rest - trend, state.usable, seasons.total, lengths))
    return state.having(errors._replace(spread=errors.spread * noise.values), noise)


def measure_skew(state: State) -> State:
    """Let each step lean as the residuals do. The lean stays as it is while the errors of further steps add up."""
    if not (state.recipe.shaped or state.options.point_forecast == "median"):
        return state
    (future, series), errors, noise = state.future, state[Errors], state.get(Noise)
    residuals, scale = state.rest - state.parts[TREND].values, state[Seasons].factor[future]
    if noise:
        residuals, scale = residuals / noise.values, scale * noise.values[future]
    gap, skew = median_gaps(state.batch, residuals)[series] * scale, np.zeros(len(future))
    if state.recipe.shaped:
        skews = _credible(residual_skews(state.batch, residuals), np.minimum(state.batch.fitted, RECENT))
        first = errors.spread[state.batch.offsets[:-1] + state.batch.fitted] / scale[np.diff(series, prepend=-1) > 0]
        skew = (skews * first)[series] * scale / np.maximum(errors.spread[future], 1e-300)
        skew = skew.clip(-_MOST_SKEW, _MOST_SKEW)
    return state.having(Shape(gap, 1.0 - skew, 1.0 + skew))


def with_backtest_errors(state: State, steps: np.ndarray, widths: np.ndarray) -> State:
    """Move each step's distribution towards the errors of past forecasts, as far as there were enough of them.

    `steps` and `widths` are the results of `forecast_by_profiles`.
    """
    if not state.recipe.shaped:
        return state
    (future, series), errors, shape = state.future, state[Errors], state[Shape]
    tails, cases = np.where(widths > 0, freedom_for(_unseen_tails(widths), DECILES), errors.tails), steps["cases"]
    measured = (steps["below"] + steps["above"]) / 2.0
    trust = _trust(cases, steps["share"], state.batch.fitted[series]) * (measured > 0)
    implied = errors.spread[future] * half_widths(errors.tails, series, DECILES)
    blended = (_UNSEEN * measured) ** trust * implied ** (1.0 - trust) / half_widths(tails, series, DECILES)
    spread = errors.spread.copy()
    spread[future] = np.where(cases > 0, blended, spread[future])

    skew, lean = shape.above - 1.0, (steps["above"] - steps["below"]) / np.maximum(2.0 * measured, 1e-300)
    skew += _credible(lean - skew, np.minimum(cases, RECENT) * (measured > 0))
    gap, skew = np.where(cases > 0, steps["gap"], shape.gap), skew.clip(-_MOST_SKEW, _MOST_SKEW)
    sides = (np.where(cases > 0, new, old) for new, old in ((1.0 - skew, shape.below), (1.0 + skew, shape.above)))
    return state.having(Errors(spread, errors.sigma, tails), Shape(gap, *sides))


def _unseen_tails(widths: np.ndarray) -> np.ndarray:
    """Tails that were heavy in the history are heavier still after it."""
    return _UNSEEN * widths + np.maximum(widths - _NORMAL_TAILS, 0.0)


def _trust(cases: np.ndarray, shares: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the weight of past errors. What the trend model implies counts more, the more of the forecast it made."""
    evidence = cases / np.maximum(cases + _EVEN_CASES * (1.0 - shares) + _EVEN_POINTS * cases / lengths, 1e-300)
    return evidence * (1.0 - _LEFT_TO_THE_TREND * (1.0 - shares))


def _credible(skews: np.ndarray, independent: np.ndarray) -> np.ndarray:
    """Shrink skews by their sampling variance, and to nothing within it."""
    return skews * np.maximum(1.0 - _SKEW_DOUBT / np.maximum(independent * skews**2, 1e-300), 0.0)
