"""The features that each preset switches on."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    """The additions to the paper's method. docs/benchmarks.md measures what each contributes."""

    multiplicative: bool = False  # seasons may grow with the level
    shrinkage: float = 0.0  # of seasonal patterns that few cycles support
    step_size: float = 2.0  # the smallest step to adjust, in standard deviations of the noise
    brief_step_size: float = math.inf  # likewise in a short series, or in the last few points
    log_step_size: float = 0.0  # likewise in logarithms; 0 leaves them untested
    breaks: bool = False  # a step may be a factor, and a pattern may change at once
    intermittent: bool = False
    ensemble: bool = False
    calibrated: bool = False
    cycles: bool = False  # periods beside the calendar's are searched for
    profiles: bool = False  # a regression on recent levels and cycles shares the forecast
    shaped: bool = False  # errors may be skewed, and have a seasonal variance
    young_seasons: bool = False  # a season is estimated from under two cycles, and from other series
    life_cycles: bool = False  # launches, off-seasons and stops are recognised
    episodes: bool = False  # runs of unusual weeks or months are cleaned like spikes
    seasons_first: bool = False  # covariates are fitted on seasonally adjusted data
    thorough_holidays: bool = False  # customary, regional and bridge days count as well as a country's statutory ones
    end_labels: bool = False  # the data may show that weeks are dated by their last day
    calendar_rules: bool = False  # such as the second Tuesday, or the Fridays in a month
    running_totals: bool = False  # a series that never falls is forecast through its increments
    period_effects: bool = False  # rows of over a week get moving holidays and working days


RECIPES = {
    "paper": Recipe(),
    "auto": Recipe(
        multiplicative=True,
        shrinkage=1.5,
        step_size=3.0,
        brief_step_size=12.0,
        log_step_size=1.5,
        breaks=True,
        intermittent=True,
        ensemble=True,
        calibrated=True,
        cycles=True,
        profiles=True,
        shaped=True,
        young_seasons=True,
        life_cycles=True,
        episodes=True,
        seasons_first=True,
        thorough_holidays=True,
        end_labels=True,
        calendar_rules=True,
        running_totals=True,
        period_effects=True,
    ),
}
