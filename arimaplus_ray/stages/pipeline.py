"""The paper's steps in order (section 3). Each takes a whole batch, and removes its component from what is left."""

from ..components import Component
from ..counts.run_summary import timed
from ..options import Options
from .combination import combine
from .events.break_stage import record_breaks, remove_changes_of_pattern, remove_changes_of_scale
from .events.final_zeros import allow_for_stops, skip_zero_runs
from .events.spike_stage import remove_outliers
from .events.step_stage import remove_steps
from .holidays.stage import remove_holidays
from .intermittency.stage import mark_intermittent
from .interpolation.stage import fill_gaps
from .limits import apply_limits
from .pooling.holidays import borrow_holidays
from .profiles.stage import blend_profiles
from .regression.attribution import attribute_covariates
from .regression.calendar_stage import attribute_period_effects, remove_period_effects
from .regression.stage import remove_covariates
from .restoration import restore_factors
from .seasons.cycles.stage import choose_cycles
from .seasons.off_season import remove_off_seasons
from .seasons.stage import remove_seasons, restore_seasons
from .seasons.young.forecast import use_young_forecast
from .seasons.young.stage import remove_young_seasons
from .state import Inputs, Stage, State
from .trend.stage import blend_members, fit_arima
from .uncertainty.stage import describe_errors

STAGES = [
    Stage("limits", apply_limits),
    Stage("steps", remove_changes_of_scale),
    Stage("covariates", remove_covariates),
    Stage("life cycle", skip_zero_runs),
    Stage("life cycle", remove_off_seasons),
    Stage("intermittency", mark_intermittent),
    Stage("holidays", remove_period_effects),
    Stage("steps", remove_changes_of_pattern),
    Stage("cycles", choose_cycles),
    Stage("interpolation", fill_gaps),
    Stage("holidays", remove_holidays),
    Stage("young seasons", remove_young_seasons),
    Stage("spikes", remove_outliers),
    Stage("seasonality", remove_seasons),
    Stage("steps", remove_steps),
    Stage("arima", fit_arima),
    Stage("ensemble", blend_members),
    Stage("seasonality", restore_seasons),
    Stage("profiles", blend_profiles),
    Stage("young seasons", use_young_forecast),
    Stage("combination", restore_factors),
    Stage("steps", record_breaks),
    Stage("holidays", borrow_holidays),
    Stage("holidays", attribute_period_effects),
    Stage("covariates", attribute_covariates),
    Stage("uncertainty", describe_errors),
    Stage("life cycle", allow_for_stops),
    Stage("combination", combine),
]


def added_components() -> tuple[Component, ...]:
    """Return the components that the stages make beyond the standard ones."""
    return tuple(component for stage in STAGES for component in stage.adds)


def fit_batch(inputs: Inputs, options: Options, seconds: dict[str, float], as_donors: bool = False) -> State:
    """Decompose and forecast every series of a batch, adding each stage's CPU time to `seconds`.

    With `as_donors`, it stops before the first stage that uses pooled seasonal shapes.
    """
    state = State.of(inputs, options)
    for stage in STAGES:
        if as_donors and stage.run is remove_young_seasons:
            break
        with timed(seconds, stage.name):
            state = stage.run(state)
    return state
