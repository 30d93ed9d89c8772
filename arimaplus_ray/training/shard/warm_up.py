"""Compile kernels ahead of a job, by fitting small series."""

import dataclasses
from typing import Any

import numpy as np
import pyarrow as pa

from arimaplus_registry.store import Store

from ...calendars.holidays import SCHEMA
from ...calendars.units import DAY
from ...counts.run_summary import RunSummary
from ...grids.frequency import period_numbers
from ...grids.opening_hours import open_slots
from ...ingest.layout import Columns
from ...ingest.packed_rows import SeriesRows
from ...options import Options
from ...stages.batch import Batch
from ...stages.pipeline import fit_batch
from ...stages.pooling.reduction import pool_priors
from ...stages.state import Inputs
from ..plan import Plan
from ..totals.sums import add_runs
from .fitting import fit_series
from .layout import LaidOut
from .survey import survey


def compile_usual() -> None:
    """Compile what a plain daily series needs."""
    days = np.arange(60)
    _fit(days * DAY, np.sin(days) + days % 7, {}, SCHEMA.empty_table())


def _fit(times: np.ndarray, values: np.ndarray, options: dict[str, Any], holiday: pa.Table) -> None:
    rows = SeriesRows(pa.array([""]), np.array([0, len(times)]), times, values, [])
    columns = Columns("time", "value", pa.struct([]), (), (), None, None)
    plan = Plan(Options.parse(options), columns, None, holiday, 1, Store("memory://"), "")
    list(fit_series(LaidOut.of(rows, plan, RunSummary()), plan, RunSummary()))


def _exercise_steps_and_zeros() -> None:
    """Fit a series with a step, and an intermittent one."""
    days, pair = np.arange(47), np.ones(2, np.int64)
    batch = Batch(
        np.arange(3) * 47, 40 * pair, DAY * pair, 0 * pair, np.tile(days * DAY, 2), np.zeros((2, 0), np.int64)
    )
    values = np.where(days < 40, [np.sin(days) + 50 * (days > 20), days % 5 == 0], np.nan).ravel()
    fit_batch(Inputs(batch, values, np.full(values.size, np.nan)), Options.parse({"clean_spikes_and_dips": False}), {})


def _exercise_borrowing(holiday: pa.Table) -> None:
    """Fit two old series, a summer product, and a new series that borrows from them."""
    weeks, keys = np.tile(np.arange(110), 4), pa.array(["0", "1", "2", "3"])
    values = (2.0 + np.sin(weeks / 8.3) + (weeks == 2)) * np.where(np.arange(440) // 110 == 2, weeks % 52 < 20, 1)
    rows = SeriesRows(
        keys,
        np.array([0, 110, 220, 330, 333]),
        (weeks[:333] * 7 - 7 * (np.arange(333) >= 330) * 2) * DAY,
        values[:333],
        [],
    )
    columns = Columns("time", "value", pa.struct([("id", pa.string())]), (), (), None, None)
    _fit_borrowing(rows, Plan(Options.parse({}), columns, None, holiday, 1, Store("memory://"), ""))


def _exercise_effects() -> None:
    """Fit two series whose covariate acts two days later, and that learn from each other."""
    days = np.tile(np.arange(60), 2)
    spend = 1.0 * (days**2 % 7 + days % 11 < 4)
    values = 9.0 + 5.0 * np.roll(spend, 2) + 3.0 * spend + np.sin(np.arange(120) ** 2)
    rows = SeriesRows(pa.array(["0", "1"]), np.array([0, 60, 120]), days * DAY, values, [pa.array(spend)])
    columns = Columns("time", "value", pa.struct([("id", pa.string())]), ("spend",), (False,), None, None)
    _fit_borrowing(rows, Plan(Options.parse({}), columns, None, SCHEMA.empty_table(), 1, Store("memory://"), ""))


def _fit_borrowing(rows: SeriesRows, plan: Plan) -> None:
    laid = LaidOut.of(rows, plan, RunSummary())
    priors = pool_priors(survey(laid, plan).sample, False)
    list(fit_series(laid, dataclasses.replace(plan, priors=priors), RunSummary()))


def compile_all() -> None:
    """Fit small series that between them need every stage."""
    days = np.arange(40)[::-1]
    features, available = [pa.array(np.cos(days))], days != 20
    rows = SeriesRows(pa.array([""]), np.array([0, len(days)]), days * DAY, np.sin(days), features, None, available)
    holiday = pa.table([["CUSTOM"], ["Day"], pa.array([20], pa.date32()), [1], [1]], schema=SCHEMA)
    columns = Columns("time", "value", pa.struct([]), ("feature",), (False,), None, None, available="in stock")
    for preset in ("auto", "paper"):
        plan = Plan(
            Options.parse({"preset": preset, "point_forecast": "median"}),
            columns,
            None,
            holiday,
            1,
            Store("memory://"),
            "",
        )
        list(fit_series(LaidOut.of(rows, plan, RunSummary()), plan, RunSummary()))
    compile_usual()
    _fit(days * 28 * DAY, 2 + np.sin(days), {}, holiday)
    _fit(days[days % 7 > 1] * DAY, np.sin(days[days % 7 > 1]), {}, SCHEMA.empty_table())
    _fit(days[::-1] * DAY, 1.0 * (days > 9), {}, SCHEMA.empty_table())
    _exercise_steps_and_zeros()
    _exercise_borrowing(holiday)
    _exercise_effects()
    no_runs = np.zeros(0, np.int64)
    add_runs(np.zeros(1), no_runs, no_runs, no_runs, np.zeros(1))
    period_numbers(days * DAY, DAY, 0)
    open_slots(days[::-1] * DAY, DAY)
