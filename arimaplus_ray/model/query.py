"""A method's arguments, checked."""

import itertools
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypedDict, cast

import numpy as np

from ..calendars.periods import Period
from ..calendars.units import SECOND
from ..errors import OptionError
from ..ingest.durations import duration
from ..options import spacing_of
from .alert_rules import SETTINGS, checked_periods, read_rules

MAX_QUANTILES, MAX_PATHS = 200, 10_000
DIRECTIONS = {"both": 0, "up": 1, "down": -1}
ALERT_ARGUMENTS = (*SETTINGS, "accept_after", "ignore_periods", "alert_rules")


class MethodArguments(TypedDict, total=False):
    """The keyword arguments of whatever runs a method by its name: the fields of `Query`, and two on its rows."""

    horizon: int | None
    confidence_level: float
    anomaly_prob_threshold: float
    sequential: bool
    perform_aggregation: bool
    show_all_candidate_models: bool
    quantiles: Iterable[float] | float | None
    alert_threshold: float
    direction: str
    min_change: float
    accept_after: Any
    ignore_periods: Any
    alert_rules: Any
    output_time_series: bool
    cumulative: bool
    period: str | None
    n: int
    seed: int
    by: str | Iterable[str] | None
    observations: Any
    query: str | None


@dataclass(frozen=True)
class Query:
    """Every argument that any method has, beside `series` and `data`."""

    horizon: int | None = None
    confidence_level: float = 0.95
    anomaly_prob_threshold: float = 0.95
    sequential: bool = False
    perform_aggregation: bool = True
    show_all_candidate_models: bool = False
    quantiles: Iterable[float] | float | None = None
    alert_threshold: float = 1.0
    direction: str = "both"
    min_change: float = 0.0
    accept_after: Any = None
    ignore_periods: Any = None
    alert_rules: Any = None
    output_time_series: bool = False
    cumulative: bool = False
    period: str | None = None
    n: int = 100
    seed: int = 0
    by: str | Iterable[str] | None = None

    @property
    def shares(self) -> tuple[float, ...]:
        """The checked `quantiles`."""
        return cast(tuple[float, ...], self.quantiles)

    @property
    def calendar_period(self) -> Period | None:
        """The checked `period`."""
        seconds, months = spacing_of(self.period.strip().upper()) if isinstance(self.period, str) else (0, 0)
        return Period(seconds * SECOND, months) if seconds or months else None

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantiles", _checked_quantiles(self.quantiles))
        horizon = self.horizon
        if horizon is not None and not (_is(horizon, numbers.Integral) and horizon >= 1):
            raise OptionError(f"Cannot use horizon={horizon!r}: it must be a whole number of steps, 1 or more.")
        for name in ("confidence_level", "anomaly_prob_threshold"):
            level = getattr(self, name)
            if not (_is(level, numbers.Real) and 0 <= level < 1):
                raise OptionError(f"Cannot use {name}={level!r}: it must be at least 0 and below 1, such as 0.95.")
        for name in (
            "sequential",
            "perform_aggregation",
            "show_all_candidate_models",
            "output_time_series",
            "cumulative",
        ):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise OptionError(f"Cannot use {name}={getattr(self, name)!r}: it must be True or False.")
        self._check_sums_and_paths()
        self._check_alerts()

    def _check_sums_and_paths(self) -> None:
        if self.period is not None and self.calendar_period is None:
            raise OptionError(
                f"Cannot use period={repr(self.period)[:60]}: it must be HOURLY, DAILY, WEEKLY, MONTHLY, QUARTERLY, "
                "YEARLY, or a length such as 15min or 14d."
            )
        if not (_is(self.n, numbers.Integral) and 1 <= self.n <= MAX_PATHS):
            raise OptionError(f"Cannot use n={self.n!r}: it must be a number of paths from 1 to {MAX_PATHS:,}.")
        if not (_is(self.seed, numbers.Integral) and 0 <= self.seed < 1 << 32):
            raise OptionError(f"Cannot use seed={self.seed!r}: it must be a whole number from 0 to 2**32 - 1.")

    def _check_alerts(self) -> None:
        """The arguments are kept in the form in which they travel to a server."""
        if self.accept_after is not None:
            seconds = duration(self.accept_after, "accept_after") // SECOND
            object.__setattr__(self, "accept_after", f"{seconds // 86_400}d{seconds % 86_400}s")
        if self.ignore_periods is not None:
            object.__setattr__(self, "ignore_periods", checked_periods(self.ignore_periods))
        if self.alert_rules is not None:
            object.__setattr__(self, "alert_rules", read_rules(self.alert_rules))
        for rule in (dict[str, Any](), *(self.alert_rules or ())):
            _check_settings(*(rule.get(name, getattr(self, name)) for name in SETTINGS))
        for name in ALERT_ARGUMENTS:
            if not self.sequential and getattr(self, name) != getattr(Query, name):
                raise OptionError(
                    f"Cannot use {name} here: only rows that are scored in sequence have alerts. Add sequential=True."
                )


def _check_settings(threshold: Any, direction: Any, change: Any) -> None:
    if not (_is(threshold, numbers.Real) and 0 < threshold < 1e300):
        raise OptionError(f"Cannot use alert_threshold={threshold!r}: it must be above 0, such as 1.5.")
    if not (_is(change, numbers.Real) and 0 <= change < 1e300):
        raise OptionError(f"Cannot use min_change={change!r}: it must be a size of 0 or more.")
    if not (isinstance(direction, str) and direction in DIRECTIONS):
        raise OptionError(f"Cannot use direction={direction!r}: it must be 'up', 'down' or 'both'.")


def _checked_quantiles(given: Any) -> tuple[float, ...]:
    """Return the distinct shares in their order, without the noise that `arange(0.1, 1, 0.1)` leaves in them."""
    if given is None:
        return ()
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes) and getattr(given, "ndim", 1) > 0
    shares = []
    for share in itertools.islice(given, MAX_QUANTILES + 1) if several else [given]:
        shares.append(
            round(float(f"{share:.7g}" if isinstance(share, np.float32) else share), 12)
            if _is(share, numbers.Real) and 0 < share < 1
            else 0.0
        )
        if not 0 < shares[-1] < 1:
            raise OptionError(
                f"Cannot use {repr(share)[:60]} among quantiles: each must be above 0 and below 1, as in [0.1, 0.9]."
            )
    if len(shares) > MAX_QUANTILES:
        raise OptionError(f"Cannot give more than {MAX_QUANTILES} quantiles at once. Ask for fewer.")
    return tuple(dict.fromkeys(shares))


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
