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
from ..options import spacing_of

MAX_QUANTILES, MAX_PATHS = 200, 10_000
DIRECTIONS = {"both": 0, "up": 1, "down": -1}
ALERT_ARGUMENTS = ("alert_threshold", "direction", "min_change")


class MethodArguments(TypedDict, total=False):
    """The fields of `Query`, and `observations`, as the keyword arguments of whatever runs a method by its name."""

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
    output_time_series: bool
    cumulative: bool
    period: str | None
    n: int
    seed: int
    by: str | Iterable[str] | None
    observations: Any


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
        if not (_is(self.alert_threshold, numbers.Real) and 0 < self.alert_threshold < 1e300):
            raise OptionError(f"Cannot use alert_threshold={self.alert_threshold!r}: it must be above 0, such as 1.5.")
        if not (_is(self.min_change, numbers.Real) and 0 <= self.min_change < 1e300):
            raise OptionError(f"Cannot use min_change={self.min_change!r}: it must be a size of 0 or more.")
        if not (isinstance(self.direction, str) and self.direction in DIRECTIONS):
            raise OptionError(f"Cannot use direction={self.direction!r}: it must be 'up', 'down' or 'both'.")
        for name in ALERT_ARGUMENTS:
            if not self.sequential and getattr(self, name) != getattr(Query, name):
                raise OptionError(
                    f"Cannot use {name} here: only rows that are scored in sequence have alerts. Add sequential=True."
                )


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
