"""The one step that turns what the stages know of their errors into the parameters of the forecast distribution."""

from typing import NamedTuple

import numpy as np

from ...components import SPIKES_AND_DIPS
from ...distribution.allowances import drift_variance, fitting_inflation, sample_degrees_of_freedom
from ...distribution.limits import Limits
from ...distribution.student import degrees_of_freedom_for, standard_quantile
from ..combination import expected_values
from ..evidence import RECENT
from ..intermittency.stage import Demand
from ..limits import is_proportional
from ..profiles.stage import ProfileErrors
from ..restoration import Scaling
from ..seasons.estimate import Seasons
from ..seasons.young.forecast import YoungForecast
from ..state import State
from ..trend.ensemble import Blend
from ..trend.stage import Candidates, TrendFit
from .noise import phase_noise
from .shape import MOST_SKEW, ErrorShapes, error_shapes, shrunk_skew
from .standard_errors import Allowances, calibrate
from .values import ValueFacts, describe_values

_MOST_UPSIDE = 0.3


class FutureErrors(NamedTuple):
    """The errors at each point of `State.future`, as in `ErrorShapes`; the degrees of freedom are by series."""

    standard_error: np.ndarray
    median_offset: np.ndarray
    skew: np.ndarray
    degrees_of_freedom: np.ndarray


class OneStepErrors(NamedTuple):
    """The history's errors. A point's standard deviation is its series' `sigma`, times its `noise` and `Scaling`."""

    sigma: np.ndarray
    noise: np.ndarray
    has_noise: np.ndarray  # the series in which that is not 1 throughout
    shapes: ErrorShapes


def describe_errors(state: State) -> State:
    """Estimate the one-step and forecast error distributions: `OneStepErrors`, `FutureErrors` and `ValueFacts`."""
    (points, _), standard_errors, degrees = state.future, *_trend_errors(state)
    one_step = _one_step_errors(state, standard_errors[state.batch.offsets[:-1]])
    future = _model_based_errors(state, one_step, standard_errors[points], degrees)
    if backtest := state.get(ProfileErrors):
        future = _with_backtest(state, future, backtest)
    scale = future.standard_error
    if young := state.get(YoungForecast):  # whose errors replace the others where it leads, and are a floor elsewhere
        scale = np.maximum(scale * ~young.leads[state.future[1]], young.standard_error)
    factor = state[Scaling].values[points] / state[Seasons].factor[points]
    future = future._replace(standard_error=scale * factor, median_offset=future.median_offset * factor)
    if not state.recipe.shaped:
        return state.having(one_step, future)
    return state.having(one_step, _with_upside(state, future), _value_facts(state))


def _trend_errors(state: State) -> tuple[np.ndarray, np.ndarray]:
    """Return the trend's standard error over every span, and each series' degrees of freedom."""
    (trend, errors), n = state[TrendFit], state[Candidates].windows
    if not ((blend := state.get(Blend)) and state.recipe.calibrated):
        return errors, np.zeros(n.size)
    errors, cost = errors.copy(), np.minimum(state[Seasons].cost(), 0.5)
    allowances = Allowances(fitting_inflation(n), drift_variance(n), 2.0 * cost / (1.0 - cost), is_proportional(state))
    by_kurtosis = calibrate(state.batch, state.rest, trend, n, allowances, blend, errors)
    return errors, np.round(np.minimum(by_kurtosis, sample_degrees_of_freedom(n - 1)).clip(max=200.0), 1)


def _one_step_errors(state: State, sigma: np.ndarray) -> OneStepErrors:
    batch, seasons, residuals = state.batch, state[Seasons], state.rest - state[TrendFit].values
    noise, has_noise = np.ones(residuals.size), np.zeros(sigma.size, bool)
    if not (state.recipe.shaped or state.options.point_forecast == "median"):
        return OneStepErrors(sigma, noise, has_noise, ErrorShapes(*np.zeros((len(ErrorShapes._fields), sigma.size))))
    if state.recipe.shaped and seasons.found.any():
        lengths = seasons.lengths * (seasons.found & (sigma > 0)[:, None])
        noise, has_noise = phase_noise(batch, residuals, state.usable, seasons.total, lengths)
    spikes = state.parts[SPIKES_AND_DIPS].values / state[Scaling].values if SPIKES_AND_DIPS in state.parts else 0.0
    shapes = error_shapes(batch.offsets[:-1], batch.fitted, sigma, residuals / noise, spikes / noise)
    return OneStepErrors(sigma, noise, has_noise, shapes)


def _model_based_errors(state: State, one_step: OneStepErrors, errors: np.ndarray, degrees: np.ndarray) -> FutureErrors:
    """Return the model-based forecast errors: the trend's standard error, and a one-step skew that fades with lead."""
    (points, series), shapes = state.future, one_step.shapes
    phase, first = state[Seasons].factor[points] * one_step.noise[points], errors[np.diff(series, prepend=-1) > 0]
    skew = ((shapes.skew * first)[series] / np.maximum(errors, 1e-300)).clip(-MOST_SKEW, MOST_SKEW)
    return FutureErrors(errors * phase, shapes.median_offset[series] * phase, skew, degrees)


def _with_backtest(state: State, implied: FutureErrors, backtest: ProfileErrors) -> FutureErrors:
    """Blend the model-based errors with the backtest's at each lead; a longer history gives the backtest more weight.

    They also count more where the profile regression made more of the forecast, and the trend model less.
    """
    series, (steps, tail_ratios) = state.future[1], backtest
    cases, measured = steps["cases"], (steps["below"] + steps["above"]) / 2.0
    degrees = np.where(tail_ratios > 0, degrees_of_freedom_for(tail_ratios, 0.975, 0.9), implied.degrees_of_freedom)

    lengths = state.batch.fitted[series]
    weight = lengths / (lengths + RECENT) * (1.0 + 2.0 * steps["share"]) / 3.0 * (measured > 0)
    ninth_decile = implied.standard_error * standard_quantile(0.9, implied.degrees_of_freedom[series])
    blended = measured**weight * ninth_decile ** (1.0 - weight) / standard_quantile(0.9, degrees[series])

    measured_skew = (steps["above"] - steps["below"]) / np.maximum(2.0 * measured, 1e-300)
    skew = implied.skew + shrunk_skew(measured_skew - implied.skew, np.minimum(cases, RECENT) * (measured > 0))
    return FutureErrors(
        np.where(cases > 0, blended, implied.standard_error),
        np.where(cases > 0, steps["median_offset"], implied.median_offset),
        skew.clip(-MOST_SKEW, MOST_SKEW),
        degrees,
    )


def _with_upside(state: State, errors: FutureErrors) -> FutureErrors:
    """Widen the upper side of a series that is never negative, by h / n: such series more often boom than vanish.

    That counts in full where the standard error is a tenth of the forecast, and less where it is smaller.
    """
    (points, series), batch = state.future, state.batch
    ahead = points + 1 - (batch.offsets[:-1] + batch.fitted)[series]
    relative = errors.standard_error / np.maximum(expected_values(state, points), 10.0 * errors.standard_error + 1e-300)
    half = np.minimum(ahead / batch.fitted[series], _MOST_UPSIDE) * 5.0 * relative
    half *= is_proportional(state)[series]
    return errors._replace(
        standard_error=errors.standard_error * (1.0 + half), skew=(errors.skew + half) / (1.0 + half)
    )


def _value_facts(state: State) -> ValueFacts:
    batch = state.batch
    values, spikes = state.inputs.values, state.parts.get(SPIKES_AND_DIPS)
    believed = values if spikes is None else values - spikes.values
    facts = describe_values(batch.offsets[:-1], batch.fitted, values, believed, state[Demand].intermittent)
    return facts._replace(pack_size=facts.pack_size * ~state[Limits].transformed)
