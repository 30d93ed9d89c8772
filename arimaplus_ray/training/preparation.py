"""The first steps of training and of a backtest: check the options, open the input, and cut it into buckets."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from arimaplus_registry.store import Store

from ..calendars.regions import check_regions
from ..counts.notes import write_notes
from ..counts.run_summary import RunSummary
from ..engines.launcher import EngineLauncher
from ..engines.progress import Progress
from ..errors import DataError
from ..ingest.buckets import Packer
from ..ingest.custom_holidays import read_custom
from ..ingest.files.pieces import FileSettings
from ..ingest.files.sources import Source, open_source
from ..ingest.inference import file_settings, infer_layout
from ..ingest.layout import Layout
from ..ingest.queries.queried import Queried
from ..options import LONG_NAMES, SPELLING_OPTIONS, Options
from .plan import Plan, count_buckets
from .stored_input import as_model, stored_options, stored_source


@dataclass(frozen=True)
class OpenedInput:
    """Checked options, and data that has been found but not yet read."""

    options: Options
    custom_holidays: pa.Table
    source: Source
    infers_ids: bool = False
    trained: Layout | None = None  # of the model whose rows these are, or that they are added to
    started: float = field(default_factory=time.monotonic)
    names_ids: bool = True  # whether the user did, if only as an empty list

    def with_layout(self, launcher: EngineLauncher) -> tuple["OpenedInput", Layout]:
        """Infer the columns' roles and formats. The input is returned as if any ids that were found had been named."""
        options = self.options.model_dump() | (dict.fromkeys((*SPELLING_OPTIONS, "wide")) if self.trained else {})
        layout = infer_layout(self.source, options, launcher.survey, self.infers_ids)
        if self.trained:
            flags = tuple(name for name in layout.columns.features if name in self.trained.columns.flags)
            layout = replace(layout, columns=replace(layout.columns, flags=flags))
        if not self.infers_ids:
            return self, layout
        ids = tuple(name for name in layout.columns.id_names if name in layout.wanted)
        return replace(self, options=self.options.model_copy(update={"id_cols": ids})), layout

    def to_store(self, layout: Layout) -> Layout:
        """Return the layout by which later rows will be read: that of the model's first training."""
        if (first := self.trained) is None:
            return layout
        decimal = layout.sure_decimal or first.sure_decimal
        return replace(layout, wide=first.wide, date_style=first.date_style, sure_decimal=decimal)


def _regions_of(custom_holidays: pa.Table) -> frozenset[str]:
    return frozenset(custom_holidays["region"].to_pylist())


def open_input(
    data: Any, given: Mapping[str, Any], infers_ids: bool = False, most_rows: float = math.inf
) -> OpenedInput:
    """Check the options, and look at the data. Of a model's stored rows, about `most_rows` are taken."""
    started, model = time.monotonic(), as_model(data)
    given = given if model is None else stored_options(model) | dict(given)
    source = open_source(data, FileSettings()) if isinstance(data, Queried) else None  # whose columns options may name
    options = Options.parse(given := _with_roles(given, source.roles if source else {}))
    expected = (
        options.timestamp_col,
        options.data_col,
        *options.id_cols,
        *options.feature_cols,
        options.holiday_region_col,
        options.available_col,
    )
    settings = file_settings(options.model_dump(), expected)
    custom = read_custom(options.custom_holidays, settings, options.timestamp_format)
    checked = {"holiday_region": check_regions(options.holiday_region, _regions_of(custom)), "custom_holidays": None}
    options = options.model_copy(update=checked)
    if model is not None:
        return OpenedInput(options, custom, stored_source(model, most_rows), False, model.layout, started)
    names_ids, source = "id_cols" in _named(given), source or open_source(data, settings)
    return OpenedInput(options, custom, source, infers_ids and not names_ids, None, started, names_ids)


def _named(given: Mapping[str, Any]) -> set[str]:
    return {LONG_NAMES.get(name, name) for name, value in given.items() if value is not None}


def _with_roles(given: Mapping[str, Any], roles: Mapping[str, Any]) -> dict[str, Any]:
    return {**given, **{name: value for name, value in roles.items() if name not in _named(given)}}


def _prepare_kernels(points: float, engine: str) -> None:
    """Have a large job compile at once. For Ray, do it here: workers would compile out of sight, and wait."""
    from ..kernels.jit import allowance, is_compiled
    from .shard.compiling import USUAL
    from .shard.warm_up import compile_usual

    allowance.expect(points)
    if engine != "local" and allowance.seconds <= 0.0 and not all(map(is_compiled, USUAL)):
        compile_usual()


def scatter_input(
    given: OpenedInput,
    layout: Layout,
    launcher: EngineLauncher,
    store: Store,
    run: str,
    progress: Progress,
    buckets: int | None = None,
    points_to_fit: float = 0.0,
) -> tuple[Plan, Any, RunSummary]:
    """Read all rows into buckets. Returns the plan for fitting them, the buckets, and what reading counted.

    Give `points_to_fit` if the job fits more than these rows once.
    """
    from ..stages.pipeline import added_components
    from .shard.compiling import compiling

    launcher.enter_context(compiling(progress))
    _prepare_kernels(max(points_to_fit, given.source.rows), launcher.engine.name)
    source, shared = given.source, given.options.shares_calendar
    buckets = buckets or count_buckets(source.rows, launcher.engine.cpus)
    packer = Packer(layout, buckets, shared, _regions_of(given.custom_holidays))
    scattered, read = launcher.engine.scatter_blocks(source, layout.wanted, packer)
    if read.counts["rows"] <= read.counts["rows_dropped_for_timestamp"] + read.counts["rows_dropped_for_null_id"]:
        reasons = " ".join(write_notes(read, "mean", [])) or "It is empty."
        raise DataError(f"There is no row with an id and a timestamp in {source.description}. {reasons}")
    plan = Plan(given.options, layout.columns, None, given.custom_holidays, buckets, store, run, added_components())
    return plan.sharing(read, read.counts["rows"]), scattered, read
