"""The additive components of a series: the columns of an explanation, and what readers do with each."""

import enum
from typing import NamedTuple


class Kind(enum.Enum):
    """What a component is to a reader. Explanations show the kinds in this order."""

    TREND = "trend"
    SEASON = "season"  # is forecast, and repeats past the stored horizon
    EFFECT = "effect"  # is forecast, as far as the stored horizon
    OUTLIER = "outlier"  # lies in the history only, and counts as a surprise
    SHIFT = "shift"  # lies in the history only, and is no surprise

    @property
    def is_forecast(self) -> bool:
        """Whether such a component goes on into the future."""
        return self not in (Kind.OUTLIER, Kind.SHIFT)


class Component(NamedTuple):
    """A column of explanations, of the stored components, of totals and of charts."""

    name: str
    kind: Kind


SEASONS = ("daily", "weekly", "monthly", "quarterly", "yearly")
SEASON_PREFIX = "seasonal_period_"
OTHER_PERIODS = "other"  # the one column for the rarest periods of a model that has very many
TREND = Component("trend", Kind.TREND)
CALENDAR_SEASONS = tuple(Component(SEASON_PREFIX + season, Kind.SEASON) for season in SEASONS)
HOLIDAY_EFFECT = Component("holiday_effect", Kind.EFFECT)
SPIKES_AND_DIPS = Component("spikes_and_dips", Kind.OUTLIER)
STEP_CHANGES = Component("step_changes", Kind.SHIFT)
RECONCILIATION = Component("reconciliation", Kind.EFFECT)  # only a reconciled hierarchy has it, apart from the others
# Every model has these columns. Any other component is declared by its stage, and named in the stored schema.
STANDARD = (TREND, *CALENDAR_SEASONS, HOLIDAY_EFFECT, SPIKES_AND_DIPS, STEP_CHANGES)
