"""What goes into the pipeline, and what passes from stage to stage."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from ..arrays.ragged import owners, ranges
from ..components import Component
from ..options import Options
from .batch import Batch
from .events.zero_runs import LifeCycle
from .holidays.windows import Calendar
from .pooling.topics import Borrowing, Loan, Topic
from .recipes import RECIPES, Recipe
from .regression.design import Features

Finding = TypeVar("Finding")


@dataclass(frozen=True)
class Inputs:
    """A batch with its data. `values` is NaN where nothing is known; `ignored` holds the values of ignored periods."""

    batch: Batch
    values: np.ndarray
    ignored: np.ndarray
    features: Features | None = None
    feature_columns: np.ndarray | None = None
    calendar: Calendar | None = None
    holiday_names: pa.Array = field(default_factory=lambda: pa.array([], pa.string()))
    life_cycle: LifeCycle | None = None
    borrowing: Borrowing | None = None
    feature_names: tuple[str, ...] = ()
    categories: tuple[pa.Array, ...] = ()  # the names that each feature's codes stand for
    final_stock_outs: np.ndarray | None = None  # how many points without stock or a value end each history

    @functools.cached_property
    def lowest(self) -> np.ndarray:
        """Each series' smallest value."""
        return np.fmin.reduceat(self.values, self.batch.offsets[:-1])

    @functools.cached_property
    def future(self) -> tuple[np.ndarray, np.ndarray]:
        """The places of all points that are forecast, and the series of each."""
        horizons = np.diff(self.batch.offsets) - self.batch.fitted
        return ranges(self.batch.offsets[1:] - horizons, horizons), owners(horizons)


class Part(NamedTuple):
    """A component's values over every span, and which series have it."""

    values: np.ndarray
    present: np.ndarray


@dataclass(frozen=True)
class State:
    """What one stage hands to the next. Flat arrays cover every span of the batch.

    Where a series is fitted on a transformed scale, all but `inputs` is on that scale.
    """

    inputs: Inputs
    options: Options
    rest: np.ndarray  # the values less what the stages have taken out; NaN in the future
    ignored: np.ndarray  # likewise the values of ignored periods, until the gaps are filled
    usable: np.ndarray  # which points may show a spike or a step
    parts: Mapping[Component, Part] = field(default_factory=dict)
    findings: Mapping[type, Any] = field(default_factory=dict)  # what else the stages found, each under its own type
    loans: tuple[Loan, ...] = ()

    @classmethod
    def of(cls, inputs: Inputs, options: Options) -> "State":
        """Return the state before the first stage."""
        return cls(inputs, options, inputs.values, inputs.ignored, ~np.isnan(inputs.values))

    @property
    def batch(self) -> Batch:
        """The series' layout."""
        return self.inputs.batch

    @property
    def recipe(self) -> Recipe:
        """The preset's additions to the paper's method."""
        return RECIPES[self.options.preset]

    @property
    def future(self) -> tuple[np.ndarray, np.ndarray]:
        """See `Inputs.future`."""
        return self.inputs.future

    def priors(self, topic: Topic, wanting: np.ndarray) -> list[tuple[Any, np.ndarray]]:
        """Return each pooled prior on a topic, with those of the `wanting` series that use it."""
        return list(self.inputs.borrowing.priors_for(topic, wanting)) if self.inputs.borrowing else []

    def groups(self, series: np.ndarray) -> np.ndarray:
        """Return the `groups_of` some series that borrow."""
        assert self.inputs.borrowing is not None
        return self.inputs.borrowing.groups[:, series]

    def with_loans(self, *loans: Loan) -> "State":
        """Return the state with a record of these uses of pooled priors."""
        return replace(self, loans=self.loans + loans)

    def __getitem__(self, kind: type[Finding]) -> Finding:
        """Return what an earlier stage found."""
        return self.findings[kind]

    def get(self, kind: type[Finding]) -> Finding | None:
        """Return what an earlier stage found, or None if it had nothing to do."""
        return self.findings.get(kind)

    def having(self, *findings: object, **arrays: Any) -> "State":
        """Return the state with these findings, and with any of `rest`, `ignored` and `usable` replaced."""
        return replace(self, findings={**self.findings, **{type(found): found for found in findings}}, **arrays)

    def without(self, points: np.ndarray) -> "State":
        """Return the state with these points treated as missing."""
        return self.having(rest=np.where(points, np.nan, self.rest), usable=self.usable & ~points)

    def with_part(self, component: Component, values: np.ndarray, present: np.ndarray | None = None) -> "State":
        """Return the state with a component. By default, a series has it if it is anywhere not zero."""
        if present is None:
            present = np.logical_or.reduceat(values != 0, self.batch.offsets[:-1])
        return replace(self, parts={**self.parts, component: Part(values, present)})

    def taking_out(self, component: Component, values: np.ndarray, present: np.ndarray | None = None) -> "State":
        """Return the state with a component added to `parts` and subtracted from `rest`."""
        return self.with_part(component, values, present).having(rest=self.rest - values)

    def series_with(self, component: Component) -> np.ndarray:
        """Tell which series have a component."""
        return self.parts[component].present if component in self.parts else np.zeros(self.batch.fitted.size, bool)

    def by_point(self, by_series: np.ndarray) -> np.ndarray:
        """Repeat each series' value over its span."""
        return np.repeat(by_series, np.diff(self.batch.offsets))


class Stage(NamedTuple):
    """A step of the pipeline. Its CPU time is reported under `name`; `adds` are its components beyond the standard."""

    name: str
    run: Callable[[State], State]
    adds: tuple[Component, ...] = ()
