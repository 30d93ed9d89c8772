"""New rows for a stored version, read and set beside it: the start of an update, and of a fit on demand."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from arimaplus_registry.store import Store

from .._version import __version__
from ..counts.run_summary import RunSummary
from ..engines.launcher import EngineLauncher
from ..engines.progress import Progress
from ..ingest.files.sources import Source
from ..ingest.inference import layout_for_model, layout_for_update
from ..ingest.layout import Layout
from ..model.stored.entity import Entity
from ..model.stored.schema import CUSTOM_HOLIDAYS, SHARED_TIMES
from ..options import Options
from .plan import Plan
from .preparation import OpenedInput, scatter_input


class Revision(NamedTuple):
    """New rows in buckets, with what reading counted, the layout to store, and the plan that fits them."""

    plan: Plan
    scattered: Any
    read: RunSummary
    layout: Layout
    moves_calendar: bool  # whether they change the calendar that all series share


def stored_plan(base: Entity, store: Store, run: str) -> Plan:
    """Return the plan by which a version's series are fitted, but for its priors."""
    from ..stages.pipeline import added_components

    stored, options = base.snapshot, Options.parse(base.training_options)
    has_times = SHARED_TIMES in stored.contents.attachments
    times = stored.attachment(SHARED_TIMES)["time"].to_numpy() if has_times else None
    custom = stored.attachment(CUSTOM_HOLIDAYS)
    return Plan(options, base.columns, times, custom, stored.contents.buckets, store, run, added_components())


def changed_software(base: Entity, plan: Plan) -> str | None:
    """Name the package, if any, whose version is not the one that fitted `base`. Its fits may then differ."""
    if base.metadata.get("holidays_version") != plan.holidays_version:
        return f"the calendars of version {plan.holidays_version} of the holidays package"
    return None if base.metadata["library_version"] == __version__ else f"version {__version__} of arimaplus-ray"


def read_revision(
    base: Entity, before: Plan, source: Source, spelled: Mapping[str, Any], launcher: EngineLauncher, progress: Progress
) -> Revision:
    """Read new rows into the buckets of the plan that held `before` them."""
    layout = layout_for_update(layout_for_model(source, base.layout, spelled, launcher.survey, True), source)
    given = OpenedInput(before.options, before.custom_holidays, source, trained=base.layout)
    on_workers = base.metadata["counts"]["rows_stored"] * (launcher.engine.name != "local")
    _, scattered, read = scatter_input(
        given, layout, launcher, before.store, before.run, progress, before.buckets, on_workers
    )
    if before.shared_times is None:
        return Revision(before, scattered, read, given.to_store(layout), False)
    from ..grids.shared_calendar import shared_calendar

    read.see_times(before.shared_times)
    after = before.sharing(read, read.counts["rows"] + base.metadata["counts"]["rows_stored"])
    has_moved = not np.array_equal(np.hstack(shared_calendar(before)), np.hstack(shared_calendar(after)))
    return Revision(after, scattered, read, given.to_store(layout), has_moved)
