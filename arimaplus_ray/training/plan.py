"""Everything that a worker needs to know about a run."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from arimaplus_registry.store import Store

from ..calendars.days_off import package_version
from ..calendars.holidays import Offer
from ..components import Component
from ..grids.rules import GridRules
from ..model.stored.fit_limits import NO_LIMITS, FitLimits
from ..model.stored.schema import schemas
from ..stages.recipes import RECIPES

if TYPE_CHECKING:
    from ..stages.pooling.topics import Priors

ROWS_PER_BUCKET = 1_000_000
_SMALLEST_BUCKET = 50_000
_AMPLE_BUCKET = 500_000  # rows; in a smaller one, its files and Python's own work begin to count


@dataclass(frozen=True)
class Plan(GridRules):
    """A run: its options and columns, and where its shards go."""

    custom_holidays: pa.Table
    buckets: int
    store: Store
    run: str
    added: tuple[Component, ...] = ()  # the components beyond the standard ones
    priors: "Priors" = ()  # what the table lends, once that is known
    earlier_runs: tuple[str, ...] = ()  # whose finished shards may be taken over
    limits: FitLimits = NO_LIMITS  # on one bucket

    @property
    def borrows(self) -> bool:
        """Whether any series could borrow from another."""
        return self.options.borrow == "auto" and self.options.preset == "auto" and bool(self.columns.id_names)

    @property
    def has_holidays(self) -> bool:
        """Whether any series may have holidays."""
        return bool(self.options.holiday_region or self.columns.region or len(self.custom_holidays))

    @property
    def holidays_version(self) -> str | None:
        """The version of the `holidays` package, if the run takes anything from it."""
        return package_version() if self.options.holiday_region or self.columns.region else None

    def offer(self, region: str) -> Offer:
        """Return the holidays for series with this region of their own, which may be empty."""
        offer = Offer(self.options.holiday_region, self.custom_holidays, RECIPES[self.options.preset].thorough_holidays)
        return offer.within((region,) if region else ()) if self.columns.region else offer

    @property
    def schemas(self) -> dict[str, pa.Schema]:
        """Every table's schema."""
        return schemas(self.columns, self.added)


def count_buckets(rows: float, cpus: int) -> int:
    """Return enough buckets to bound a worker's memory and keep every core busy, but no tiny ones."""
    for_balance = min(math.ceil(rows / _AMPLE_BUCKET), 16)  # and for a cluster that is yet to grow
    for_cores = min(math.ceil(rows / _SMALLEST_BUCKET), max(for_balance, cpus))
    return max(math.ceil(rows / ROWS_PER_BUCKET), for_cores + (for_cores % 2 if for_cores > 1 else 0), 1)
