"""A method's arguments, checked."""

import numbers
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from ..errors import OptionError


class MethodArguments(TypedDict, total=False):
    """The fields of `Query`, as the keyword arguments of whatever runs a method by its name."""

    horizon: int | None
    confidence_level: float
    anomaly_prob_threshold: float
    sequential: bool
    perform_aggregation: bool
    show_all_candidate_models: bool


@dataclass(frozen=True)
class Query:
    """Every argument that any method has, beside `series` and `data`."""

    horizon: int | None = None
    confidence_level: float = 0.95
    anomaly_prob_threshold: float = 0.95
    sequential: bool = False
    perform_aggregation: bool = True
    show_all_candidate_models: bool = False

    def __post_init__(self) -> None:
        horizon = self.horizon
        if horizon is not None and not (_is(horizon, numbers.Integral) and horizon >= 1):
            raise OptionError(f"Cannot use horizon={horizon!r}: it must be a whole number of steps, 1 or more.")
        for name in ("confidence_level", "anomaly_prob_threshold"):
            level = getattr(self, name)
            if not (_is(level, numbers.Real) and 0 <= level < 1):
                raise OptionError(f"Cannot use {name}={level!r}: it must be at least 0 and below 1, such as 0.95.")
        for name in ("sequential", "perform_aggregation", "show_all_candidate_models"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise OptionError(f"Cannot use {name}={getattr(self, name)!r}: it must be True or False.")


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
