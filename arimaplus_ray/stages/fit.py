"""What goes into the pipeline, what comes out, and the recipes that the presets stand for."""

from dataclasses import dataclass, field

import numpy as np

from .batch import Batch
from .covariates.regression import Features
from .holidays.effects import Calendar


@dataclass(frozen=True)
class Recipe:
    """The additions to the paper's method. docs/benchmarks.md measures what each contributes."""

    multiplicative: bool = False  # seasons may grow with the level
    shrinkage: float = 0.0  # of seasonal patterns that few cycles support
    step_size: float = 2.0  # the smallest step to adjust, in standard deviations of the noise
    intermittent: bool = False
    ensemble: bool = False
    calibrated: bool = False
    episodes: bool = False  # runs of unusual weeks or months are cleaned like spikes
    seasons_first: bool = False  # covariates are weighed by what the seasons leave


RECIPES = {
    "paper": Recipe(),
    "auto": Recipe(
        multiplicative=True,
        shrinkage=1.5,
        step_size=3.0,
        intermittent=True,
        ensemble=True,
        calibrated=True,
        episodes=True,
        seasons_first=True,
    ),
}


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
    intermittent: np.ndarray = field(init=False)
    data: np.ndarray = field(init=False)
    expected: np.ndarray = field(init=False)  # trend, seasons and holidays together
    trend: np.ndarray = field(init=False)
    error: np.ndarray = field(init=False)
    sigma: np.ndarray = field(init=False)
    tails: np.ndarray = field(init=False)  # degrees of freedom of the forecast errors; 0 for normal ones
    candidates: np.ndarray = field(init=False)
    candidate_offsets: np.ndarray = field(init=False)
    members: np.ndarray = field(init=False)
    member_offsets: np.ndarray = field(init=False)
    seasonal: np.ndarray = field(init=False)
    has_season: np.ndarray = field(init=False)
    multiplicative: np.ndarray = field(init=False)
    factor: np.ndarray = field(init=False)  # by which the seasons multiply the trend and the noise; otherwise 1
    median_shift: np.ndarray | None = None  # what was added to each mean forecast to make it a median
    attributions: np.ndarray | None = None
    weights: np.ndarray = field(default_factory=_no_rows)
    intercepts: np.ndarray | None = None
    holiday_effect: np.ndarray | None = None
    single_holidays: np.ndarray = field(default_factory=_no_rows)
    holidays_judged: np.ndarray | None = None
    spikes: np.ndarray | None = None
    steps: np.ndarray | None = None
    changes: np.ndarray = field(default_factory=_no_rows)
