"""The paper's steps in order (section 3). Each takes a whole batch, and removes its component from what is left."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..limits import to_bounded, to_unbounded
from ..options import DEFAULT_MIN_TREND_WINDOW, DEFAULT_TREND_WINDOW, SEASON_NAMES, Options
from .arima import Orders, model_trends
from .batch import Batch
from .covariates import Features, regress
from .holidays import Calendar, find_holiday_effects
from .interpolation import interpolate
from .seasonality import FORCED, OFF, TESTED, extract_seasons
from .slots import SEASONS
from .spikes import find_spikes
from .steps import SERIES, find_steps


@dataclass(frozen=True)
class Inputs:
    """A batch with its data. `values` is NaN where nothing is known; `ignored` holds the values of ignored periods."""

    batch: Batch
    values: np.ndarray
    ignored: np.ndarray
    features: Features | None = None
    feature_columns: np.ndarray | None = None
    calendar: Calendar | None = None


def _no_rows() -> np.ndarray:
    return np.empty((0, 5))


@dataclass
class Fit:
    """What the stages found. Flat arrays cover every span, and those of a stage that did not run are None.

    Where a series is `transformed`, everything but `data` is on the scale of `limits.to_unbounded`.
    """

    lower: np.ndarray
    upper: np.ndarray
    transformed: np.ndarray
    data: np.ndarray = field(init=False)
    expected: np.ndarray = field(init=False)  # trend, seasons and holidays together
    trend: np.ndarray = field(init=False)
    error: np.ndarray = field(init=False)
    candidates: np.ndarray = field(init=False)
    candidate_offsets: np.ndarray = field(init=False)
    seasonal: np.ndarray = field(init=False)
    has_season: np.ndarray = field(init=False)
    attributions: np.ndarray | None = None
    weights: np.ndarray = field(default_factory=_no_rows)
    intercepts: np.ndarray | None = None
    holiday_effect: np.ndarray | None = None
    single_holidays: np.ndarray = field(default_factory=_no_rows)
    holidays_judged: np.ndarray | None = None
    spikes: np.ndarray | None = None
    steps: np.ndarray | None = None
    changes: np.ndarray = field(default_factory=_no_rows)


@contextlib.contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    """Add this thread's CPU time in the block to `seconds[stage]`."""
    start = time.thread_time()
    yield
    seconds[stage] = seconds.get(stage, 0.0) + time.thread_time() - start


def fit_batch(inputs: Inputs, options: Options, seconds: dict[str, float]) -> Fit:
    """Decompose and forecast every series of a batch."""
    batch, observed = inputs.batch, ~np.isnan(inputs.values)
    fit = Fit(*_choose_limits(inputs, options))
    rest, ignored = (_rescale(to_unbounded, values, batch, fit) for values in (inputs.values, inputs.ignored))

    if inputs.features is not None and inputs.feature_columns is not None:
        with timed(seconds, "covariates"):
            found = regress(batch, rest, inputs.features, inputs.feature_columns, options.l2_reg)
            fit.attributions, fit.weights, fit.intercepts = found
    explained = 0.0 if fit.attributions is None else fit.attributions.sum(axis=0)

    with timed(seconds, "interpolation"):
        estimates, rest = interpolate(batch, rest - explained, ignored - explained)

    if inputs.calendar is not None:
        with timed(seconds, "holidays"):
            found = find_holiday_effects(batch, rest, observed, inputs.calendar)
            fit.holiday_effect, fit.single_holidays, fit.holidays_judged = found
            rest -= np.where(observed, fit.holiday_effect, 0.0)  # a filled point never had the effect
            estimates += np.where(observed, 0.0, fit.holiday_effect)

    if options.clean_spikes_and_dips:
        with timed(seconds, "spikes"):
            fit.spikes = find_spikes(batch, rest, observed)
            rest -= fit.spikes

    with timed(seconds, "seasonality"):
        asked = _asked_seasons(options)
        fit.seasonal, fit.has_season = np.zeros((SEASONS, rest.size)), np.zeros((batch.fitted.size, SEASONS), bool)
        extract_seasons(batch, rest, asked, np.ones(batch.fitted.size, bool), fit.seasonal, fit.has_season)
        seasonal = _all_seasons(fit)

    if options.adjust_step_changes:
        with timed(seconds, "steps"):
            ordinary = observed if fit.holiday_effect is None else observed & (fit.holiday_effect == 0)
            fit.steps, fit.changes = find_steps(batch, rest - seasonal, ordinary)
            if len(fit.changes):
                # The seasons were estimated across the steps. Estimate them again without, and then the steps.
                stepped = np.bincount(fit.changes[:, SERIES].astype(int), minlength=batch.fitted.size) > 0
                extract_seasons(batch, rest - fit.steps, asked, stepped, fit.seasonal, fit.has_season)
                seasonal = _all_seasons(fit)
                fit.steps, fit.changes = find_steps(batch, rest - seasonal, ordinary)
            rest -= fit.steps

    with timed(seconds, "trend"):
        found_trend = model_trends(batch, rest - seasonal, _trend_windows(batch, options), _orders(options))
        fit.trend, fit.error, fit.candidates, fit.candidate_offsets = found_trend

    fit.expected = fit.trend + seasonal + (0.0 if fit.holiday_effect is None else fit.holiday_effect)
    fit.data = _complete_history(inputs, np.where(np.isnan(estimates), fit.expected, estimates) + explained, fit)
    return fit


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


def _asked_seasons(options: Options) -> np.ndarray:
    if options.seasonalities == ("AUTO",):
        return np.full(SEASONS, TESTED)
    return np.array([FORCED if name in options.seasonalities else OFF for name in SEASON_NAMES])


def _all_seasons(fit: Fit) -> np.ndarray:
    return fit.seasonal[fit.has_season.any(axis=0)].sum(axis=0)


def _trend_windows(batch: Batch, options: Options) -> np.ndarray:
    if options.time_series_length_fraction is None:
        return np.minimum(batch.fitted, options.max_time_series_length or DEFAULT_TREND_WINDOW)
    share = np.ceil(batch.fitted * options.time_series_length_fraction - 1e-9).astype(np.int64)
    return np.minimum(batch.fitted, np.maximum(share, options.min_time_series_length or DEFAULT_MIN_TREND_WINDOW))


def _orders(options: Options) -> Orders:
    p, d, q = options.non_seasonal_order or (0, -1, 0)
    return Orders(options.auto_arima_min_order, options.auto_arima_max_order, p, d, q, options.include_drift)
