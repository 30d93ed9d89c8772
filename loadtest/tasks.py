"""MASE, quantile loss and coverage on fev-bench and GIFT-Eval tasks, relative to Seasonal Naive. Prints Markdown."""

import argparse
import json
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from arimaplus_ray import ArimaPlusWarning, train

from .accuracy import print_table
from .monash import COLUMNS, require_data

DECILES = [share / 10 for share in range(1, 10)]
QUANTILES = [f"quantile_{share}" for share in DECILES]
LONGEST_HISTORY = 20_000
RIVALS = ("Chronos-2", "TimesFM-2.5")


class Window(NamedTuple):
    """Every series' rows before one origin, and the horizon after it."""

    past: pd.DataFrame
    future: pd.DataFrame


class Score(NamedTuple):
    mase: float
    quantile_loss: float
    covered: float  # by the 80% interval


@dataclass(frozen=True)
class Task:
    """An entry of `tasks/index.json`, with its rows in order."""

    rows: pd.DataFrame
    benchmark: str
    horizon: int
    windows: int
    step: int
    mase_lag: int
    naive_lag: int
    covariates: list[str]
    published: dict[str, list[float]]

    @classmethod
    def load(cls, entry: dict) -> "Task":
        rows = pd.read_parquet(require_data("tasks") / entry["file"])
        facts = {name: entry[name] for name in cls.__annotations__ if name not in ("rows", "covariates")}
        return cls(
            rows.sort_values(["series_id", "ts"], ignore_index=True), covariates=entry.get("covariates", []), **facts
        )

    def split(self, earlier: bool) -> Iterator[Window]:
        """Yield the test windows, the last of which ends with the data; or as many that end before they begin."""
        series = self.rows.groupby("series_id")["ts"]
        from_end, sizes = series.cumcount(ascending=False), series.transform("size")
        tested = self.horizon + (self.windows - 1) * self.step
        for number in range(self.windows):
            held_back = tested * (1 + earlier) - number * self.step
            rows = self.rows[sizes - held_back >= (self.horizon if earlier else 1)]
            ahead = held_back - from_end[rows.index]
            if len(rows):
                yield Window(rows[ahead <= 0], rows[ahead.between(1, self.horizon)])


Forecaster = Callable[[Task, Window], np.ndarray]  # gives a row of deciles for each future row


def seasonal_naive(task: Task, window: Window) -> np.ndarray:
    """Repeat the last cycle, with normal errors that grow as a walk of cycles would."""
    scores, deciles = np.array([NormalDist().inv_cdf(share) for share in DECILES]), []
    for _, series in window.past.groupby("series_id")["value"]:
        values = series.ffill().fillna(0.0)
        lag = task.naive_lag if len(values) >= task.naive_lag else 1
        cycles, phases = np.divmod(np.arange(task.horizon), lag)
        variance = np.nan_to_num((values.diff(lag) ** 2).mean())
        deciles.append(values.to_numpy()[phases - lag, None] + np.outer(np.sqrt(variance * (cycles + 1)), scores))
    return np.concatenate(deciles)


def ours(task: Task, window: Window) -> np.ndarray:
    """Train on the window alone. A row without a forecast takes the naive one, so that no series drops out."""
    past, keys = window.past.groupby("series_id").tail(LONGEST_HISTORY), ["series_id", "ts"]
    settings = {"horizon": task.horizon, "feature_cols": task.covariates, "point_forecast": "median", **COLUMNS}
    with tempfile.TemporaryDirectory() as root, warnings.catch_warnings(action="ignore", category=ArimaPlusWarning):
        model = train(past, f"{root}/model", engine="local", quiet=True, **settings)
        found = model.forecast(data=window.future.drop(columns="value") if task.covariates else None, quantiles=DECILES)
    found = window.future[keys].merge(found.rename(columns={"forecast_timestamp": "ts"}), how="left", on=keys)
    deciles = found[QUANTILES].to_numpy()
    return np.where(np.isnan(deciles), seasonal_naive(task, window), deciles) if np.isnan(deciles).any() else deciles


def _losses(task: Task, window: Window, deciles: np.ndarray) -> pd.DataFrame:
    """Return the losses of each future row that has a value."""
    history, ids, actual = window.past.groupby("series_id")["value"], window.future["series_id"], window.future["value"]
    changes = history.diff(task.mase_lag)
    if task.benchmark == "gift":
        changes = changes.where(history.transform("size") > task.mase_lag, history.diff())
    scale = ids.map(changes.abs().groupby(window.past["series_id"]).mean().replace(0.0, np.nan))
    misses = actual.to_numpy()[:, None] - deciles
    pinball = 2.0 * (misses * (np.array(DECILES) - (misses < 0))).mean(axis=1)
    columns = {
        "target": ids.str.partition("|")[2],
        "mase": np.abs(misses[:, 4]) / scale,
        "scaled_pinball": pinball / scale,
        "pinball": pinball,
        "size": actual.abs(),
        "covered": (misses[:, 0] >= 0) & (misses[:, -1] <= 0),
    }
    return pd.DataFrame(columns)[actual.notna()]


def score(task: Task, forecaster: Forecaster, earlier: bool) -> Score | None:
    """fev-bench takes the mean over windows and targets. GIFT-Eval pools all rows, and weighs them by their size."""
    parts = [_losses(task, w, forecaster(task, w)).assign(window=k) for k, w in enumerate(task.split(earlier))]
    if not parts:
        return None
    losses = pd.concat(parts)
    if task.benchmark == "fev":
        return Score(*losses.groupby(["window", "target"])[["mase", "scaled_pinball", "covered"]].mean().mean())
    return Score(losses["mase"].mean(), losses["pinball"].sum() / losses["size"].sum(), losses["covered"].mean())


def compare(task: Task, earlier: bool) -> dict[str, float] | None:
    """Return our figures, and on the test windows our rivals', relative to Seasonal Naive."""
    if (own := score(task, ours, earlier)) is None:
        return None
    naive = np.array(score(task, seasonal_naive, True)[:2] if earlier else task.published["Seasonal Naive"])
    figures = {"MASE": own.mase / naive[0], "Quantile loss": own.quantile_loss / naive[1], "80% covers": own.covered}
    for rival in () if earlier else RIVALS:
        figures[f"{rival} MASE"], figures[f"{rival} quantile loss"] = task.published[rival] / naive
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="score only the tasks whose names hold one of these")
    parser.add_argument("--earlier", action="store_true", help="tune with this: score windows before the test")
    arguments = parser.parse_args()
    entries = json.loads((require_data("tasks") / "index.json").read_text())
    chosen = [name for name in entries if any(part in name for part in arguments.names or [""])]
    found = {name: compare(Task.load(entries[name]), arguments.earlier) for name in chosen}
    table = pd.DataFrame({name: figures for name, figures in found.items() if figures}).T
    for benchmark, own in table.groupby(lambda name: entries[name]["benchmark"]):
        means = np.exp(np.log(own).mean())
        means["80% covers"] = own["80% covers"].mean()
        table.loc[f"**{benchmark}, {len(own)} tasks**"] = means
    print_table([["Task", *table], *([name, *(f"{x:.3f}" for x in row)] for name, row in table.iterrows())])


if __name__ == "__main__":
    main()
