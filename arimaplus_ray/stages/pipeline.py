"""The paper's steps in order (section 3). Each takes a whole batch, and removes its component from what is left."""

import contextlib
import time
from collections.abc import Callable, Iterator

import numpy as np

from ..calendars.units import DAY, MONTH, WEEK, YEAR
from ..limit_transform import to_bounded, to_unbounded
from ..options import DEFAULT_MIN_TREND_WINDOW, DEFAULT_TREND_WINDOW, Options
from .batch import Batch
from .covariates.regression import regress
from .fit import RECIPES, Fit, Inputs, Recipe
from .holidays.effects import find_holiday_effects
from .intermittency.detection import find_intermittent
from .interpolation.gaps import interpolate
from .outliers.episodes import find_episodes
from .outliers.spikes import find_spikes
from .seasons.decomposition import Seasons, asked_of
from .steps.breaks import SERIES, find_steps
from .trend.arima import Orders, model_trends
from .trend.ensemble import SEARCHED, blend_trends
from .uncertainty.intervals import calibrate
from .uncertainty.medians import median_shifts


@contextlib.contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    """Add this thread's CPU time in the block to `seconds[stage]`."""
    start = time.thread_time()
    yield
    seconds[stage] = seconds.get(stage, 0.0) + time.thread_time() - start


def fit_batch(inputs: Inputs, options: Options, seconds: dict[str, float]) -> Fit:
    """Decompose and forecast every series of a batch."""
    batch, observed, recipe = inputs.batch, ~np.isnan(inputs.values), RECIPES[options.preset]
    spans = np.diff(batch.offsets)
    fit = Fit(*_choose_limits(inputs, options))
    plain = ~fit.transformed & (inputs.features is None)
    fit.intermittent = (
        find_intermittent(batch, inputs.values) & plain & (recipe.intermittent and not options.non_seasonal_order)
    )
    usable = observed & ~np.repeat(fit.intermittent, spans)  # a rare sale is neither a spike nor a step
    rest, ignored = (_rescale(to_unbounded, values, batch, fit) for values in (inputs.values, inputs.ignored))

    if inputs.features is not None and inputs.feature_columns is not None:
        with timed(seconds, "covariates"):
            seasonal = asked_of(options.seasonalities) * recipe.seasons_first
            found = regress(batch, rest, inputs.features, inputs.feature_columns, options.l2_reg, seasonal)
            fit.attributions, fit.weights, fit.intercepts = found
            rest, ignored = (values - fit.attributions.sum(axis=0) for values in (rest, ignored))

    with timed(seconds, "interpolation"):
        estimates, rest = interpolate(batch, rest, ignored)

    if inputs.calendar is not None:
        with timed(seconds, "holidays"):
            found = find_holiday_effects(batch, rest, observed, inputs.calendar)
            fit.holiday_effect, fit.single_holidays, fit.holidays_judged = found
            rest -= np.where(observed, fit.holiday_effect, 0.0)  # a filled point never had the effect
            estimates += np.where(observed, 0.0, fit.holiday_effect)

    if options.clean_spikes_and_dips:
        with timed(seconds, "spikes"):
            episodes = find_episodes(batch, rest, usable) if recipe.episodes else np.zeros(rest.size, bool)
            fit.spikes = find_spikes(batch, rest, usable, episodes)
            rest -= fit.spikes

    with timed(seconds, "seasonality"):
        seasons = Seasons(
            batch, rest, options.seasonalities, recipe.shrinkage, plain & ~fit.intermittent & recipe.multiplicative
        )
        adjusted = seasons.remove_from(rest)

    if options.adjust_step_changes:
        with timed(seconds, "steps"):
            ordinary = usable if fit.holiday_effect is None else usable & (fit.holiday_effect == 0)
            fit.steps, fit.changes = find_steps(batch, adjusted, ordinary, recipe.step_size)
            if len(fit.changes):
                # The seasons were estimated across the steps. Estimate them again without, and then the steps.
                stepped = np.bincount(fit.changes[:, SERIES].astype(int), minlength=spans.size) > 0
                seasons.estimate(rest, stepped, fit.steps)
                adjusted = seasons.remove_from(rest)
                fit.steps, fit.changes = find_steps(
                    batch, adjusted, ordinary & np.repeat(stepped, spans), recipe.step_size
                )
                adjusted -= fit.steps

    _model_trend(batch, adjusted, seasons, fit, options, recipe, seconds)

    with timed(seconds, "combination"):
        fit.has_season, fit.multiplicative, fit.factor = seasons.found, seasons.multiplicative, seasons.factor
        fit.seasonal = seasons.components(fit.trend if fit.steps is None else fit.trend + fit.steps)
        fit.expected = fit.trend + fit.seasonal[fit.has_season.any(axis=0)].sum(axis=0)
        fit.expected += 0.0 if fit.holiday_effect is None else fit.holiday_effect
        fit.sigma, fit.error = fit.error[batch.offsets[:-1]], fit.error * fit.factor
        estimates = np.where(np.isnan(estimates), fit.expected, estimates)
        fit.data = _complete_history(
            inputs, estimates if fit.attributions is None else estimates + fit.attributions.sum(axis=0), fit
        )
        if options.point_forecast == "median":
            fit.median_shift = median_shifts(
                batch, inputs.values, adjusted - fit.trend, fit.expected, fit.factor, fit.intermittent
            )
    return fit


def _model_trend(
    batch: Batch,
    adjusted: np.ndarray,
    seasons: Seasons,
    fit: Fit,
    options: Options,
    recipe: Recipe,
    seconds: dict[str, float],
) -> None:
    """Fit auto-ARIMA and then, unless the user fixed the order, let an ensemble improve on it."""
    windows, fit.tails = _trend_windows(batch, options), np.zeros(batch.fitted.size)
    with timed(seconds, "arima"):
        found = model_trends(batch, adjusted, windows, _orders(options), fit.intermittent)
        fit.trend, fit.error, fit.candidates, fit.candidate_offsets = found
    if options.non_seasonal_order or not recipe.ensemble:
        best = fit.candidates[fit.candidate_offsets[:-1]]
        fit.members, fit.member_offsets = (
            np.column_stack([best, np.tile([SEARCHED, 1, 0], (len(best), 1))]),
            np.arange(len(best) + 1),
        )
        return
    with timed(seconds, "ensemble"):
        # The backtest looks about as far ahead as people forecast such data. It must not depend on `horizon`.
        step = batch.step
        steps_ahead = np.select(
            [step < DAY, step < WEEK, step < MONTH, step < 3 * MONTH, step < YEAR], [48, 28, 13, 18, 8], 6
        )
        blend = blend_trends(
            batch, adjusted, windows, steps_ahead, fit.intermittent, fit.candidates, fit.candidate_offsets, fit.trend
        )
        fit.members, fit.member_offsets = blend.members, blend.offsets
        if recipe.calibrated:
            fit.tails = calibrate(batch, adjusted, fit.trend, windows, seasons.cost(), blend, fit.error)


def _choose_limits(inputs: Inputs, options: Options) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each series' limits, and whether it is fitted on the transformed scale rather than clipped.

    The transform is undefined on a limit, and a logarithm turns a mean into a median and a line into an
    exponential. So it needs data strictly inside, and outside the paper's preset two limits.
    """
    starts = inputs.batch.offsets[:-1]
    lowest, highest = np.fmin.reduceat(inputs.values, starts), np.fmax.reduceat(inputs.values, starts)
    low, high = options.forecast_limit_lower_bound, options.forecast_limit_upper_bound
    lower, upper = (
        np.full(starts.size, -np.inf if low is None else low),
        np.full(starts.size, np.inf if high is None else high),
    )
    wanted = (low is not None) + (high is not None) >= (1 if options.preset == "paper" else 2)
    transformed = wanted & (lowest > lower) & (highest < upper)
    non_negative = options.preset == "auto" if options.non_negative is None else options.non_negative
    if non_negative and low is None:
        lower[(lowest >= 0) & (upper > 0) & ~transformed] = 0.0
    return lower, upper, transformed


def _rescale(transform: Callable[..., np.ndarray], values: np.ndarray, batch: Batch, fit: Fit) -> np.ndarray:
    if not fit.transformed.any():
        return values
    lower, upper, chosen = (np.repeat(a, np.diff(batch.offsets)) for a in (fit.lower, fit.upper, fit.transformed))
    return np.where(chosen, transform(values, lower, upper), values)


def _complete_history(inputs: Inputs, estimates: np.ndarray, fit: Fit) -> np.ndarray:
    """Return the observed values as they are, and estimates within the limits everywhere else."""
    spans = np.diff(inputs.batch.offsets)
    estimates = _rescale(to_bounded, estimates, inputs.batch, fit)
    estimates = np.clip(estimates, np.repeat(fit.lower, spans), np.repeat(fit.upper, spans))
    return np.where(np.isnan(inputs.values), estimates, inputs.values)


def _trend_windows(batch: Batch, options: Options) -> np.ndarray:
    if options.time_series_length_fraction is None:
        return np.minimum(batch.fitted, options.max_time_series_length or DEFAULT_TREND_WINDOW)
    share = np.ceil(batch.fitted * options.time_series_length_fraction - 1e-9).astype(np.int64)
    return np.minimum(batch.fitted, np.maximum(share, options.min_time_series_length or DEFAULT_MIN_TREND_WINDOW))


def _orders(options: Options) -> Orders:
    p, d, q = options.non_seasonal_order or (0, -1, 0)
    return Orders(options.auto_arima_min_order, options.auto_arima_max_order, p, d, q, options.include_drift)
