"""Alerts on the Numenta Anomaly Benchmark and on labelled service metrics, and how well probabilities are calibrated.

Prints Markdown.
"""

import json
import tempfile
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from arimaplus_ray import ArimaPlusWarning, train

from .accuracy import print_table
from .monash import require_data

PROBATION_SHARE, LONGEST_PROBATION = 0.15, 750
FALSE_ALARM = 0.11  # the cost in NAB's standard profile, where a missed window costs 1
ONE_ALARM = 10  # rows within which false alarms on a service metric count once
METRICS = ("kpis.parquet", "metrics/aiops.parquet", "metrics/mscloud.parquet")
Scorer = Callable[[list[pd.DataFrame], float], float]


def followed(rows: pd.DataFrame, cut: int, **options: object) -> pd.DataFrame:
    """Train on the first rows, and return the others with their scores."""
    with tempfile.TemporaryDirectory() as root:
        model = train(rows[["ts", "value"]][:cut], f"{root}/model", quiet=True, **options)
        scored = model.detect_anomalies(rows[cut:].assign(row=range(len(rows) - cut)), sequential=True)
    return scored.sort_values("row", ignore_index=True).fillna({"alert_score": 0.0})


def _falling(position: np.ndarray) -> np.ndarray:
    """NAB's weight of a place, in windows' lengths from a window's end: nearly 1 at its start, and -1 far after it."""
    return np.where(position > 3.0, -1.0, -np.tanh(2.5 * position))


def nab_files() -> Iterator[pd.DataFrame]:
    """Yield each file's scored rows, with the `event` that each lies in and what an alarm on it is `worth`."""
    folder = require_data("nab")
    for name, windows in sorted(json.loads((folder / "windows.json").read_text()).items()):
        rows = pd.read_csv(folder / name, parse_dates=["timestamp"]).rename(columns={"timestamp": "ts"})
        place, event, worth = np.arange(len(rows)), np.full(len(rows), -1), np.full(len(rows), -FALSE_ALARM)
        for number, window in enumerate(windows):
            inside = place[rows["ts"].between(*window)]
            later = place[inside[-1] + 1 :]
            worth[later] = FALSE_ALARM * _falling((later - inside[-1]) / (len(inside) - 1))
            event[inside], worth[inside] = number, _falling((inside - inside[-1] - 1) / len(inside)) / np.tanh(2.5)
        yield followed(rows.assign(event=event, worth=worth), min(int(PROBATION_SHARE * len(rows)), LONGEST_PROBATION))


def kpi_series(file: str) -> Iterator[pd.DataFrame]:
    """Yield each metric's second half, in which an `event` is a run of labelled rows."""
    for _, rows in pd.read_parquet(require_data(file)).groupby("series_id"):
        event = np.where(rows["label"] == 1, (rows["label"].diff() != 0).cumsum(), -1)
        yield followed(rows.assign(event=event), len(rows) // 2, horizon=1440)


def nab_score(files: list[pd.DataFrame], threshold: float) -> float:
    """Only a window's first alarm earns. Silence scores 0, and an alarm at the start of each window 100."""
    earned = windows = 0
    for rows in files:
        alarms = rows[rows["alert_score"] >= threshold]
        hits = alarms[alarms["event"] >= 0].groupby("event")["worth"].max()
        earned += (hits + 1.0).sum() + alarms["worth"][alarms["event"] < 0].sum()
        windows += len(set(rows["event"]) - {-1})
    return 50.0 * earned / windows


def incident_f1(series: list[pd.DataFrame], threshold: float) -> float:
    found = events = false = 0
    for rows in series:
        event, alarms = rows["event"].to_numpy(), np.flatnonzero(rows["alert_score"] >= threshold)
        found, events = found + len(set(event[alarms]) - {-1}), events + len(np.unique(event[event >= 0]))
        false += ((event[alarms] < 0) & (np.diff(alarms, prepend=-np.inf) > ONE_ALARM)).sum()
    return 2.0 * found / (found + events + false)


def figures(name: str, scorer: Scorer, series: list[pd.DataFrame]) -> list[str]:
    best, threshold = max((scorer(series, each), each) for each in np.arange(60, 150) / 100)
    rare = pd.concat(series).query("event < 0")["anomaly_probability"].fillna(0.0).gt(0.999).mean()
    return [name, f"{len(series)}", f"{scorer(series, 1.0):.3g}", f"{best:.3g}", f"{threshold:.2f}", f"{rare:.2%}"]


def halved() -> list[str]:
    """Halve each service metric for three hours of its second half."""
    counts = np.zeros(3, int)
    for _, rows in pd.read_parquet(require_data("kpis.parquet")).groupby("series_id"):
        first = len(rows) // 2 + 1500
        rows = rows[: first + 240].assign(value=rows["value"][: first + 240] * np.repeat([1, 0.5, 1], [first, 180, 60]))
        scored = followed(rows, len(rows) - 1740, horizon=1440)[1500:]
        if scored["is_alert"][:10].any():
            counts += [
                1,
                scored["incident_id"].iloc[179] == scored["incident_id"].iloc[9],
                scored["is_alert"][180:].any(),
            ]
    return list(map(str, counts))


def simulated() -> Iterator[list[str]]:
    """Follow 200 hourly series for 1,500 points, after 500 of history."""
    random, shape = np.random.default_rng(0), (200, 2000)
    day = 1.0 + 0.5 * np.sin(np.arange(shape[1]) * np.pi / 12)
    kinds = {"Gaussian": random.normal(100, 5, shape), "Gaussian, seasonal": random.normal(100 * day, 5, shape)}
    kinds |= {f"Poisson, mean {mean}": random.poisson(mean, shape) for mean in (0.2, 1, 5, 50)}
    kinds |= {"Poisson, seasonal": random.poisson(10 * day, shape)}
    times = pd.date_range("2024-01-01", periods=shape[1], freq="h")
    for name, values in kinds.items():
        rows = pd.DataFrame(values, columns=times).reset_index(names="id").melt("id", var_name="ts")
        with tempfile.TemporaryDirectory() as root:
            model = train(rows[rows["ts"] < times[500]], f"{root}/model", id_cols=["id"], quiet=True)
            scored = model.detect_anomalies(rows[rows["ts"] >= times[500]], sequential=True)
        shares = [(scored["anomaly_probability"] > level).mean() for level in (0.95, 0.99, 0.999)]
        yield [
            name,
            *(f"{share:.2%}" for share in shares),
            f"{scored['incident_id'].nunique() / len(scored) * 1e5:.1f}",
        ]


def main() -> None:
    warnings.simplefilter("ignore", ArimaPlusWarning)
    rows = [["Set", "Series", "At the default", "Best", "At the threshold", "Unlabelled rows above 0.999"]]
    rows += [figures(f"{file}, incident F1", incident_f1, list(kpi_series(file))) for file in METRICS]
    print_table([*rows, figures("NAB, standard score", nab_score, list(nab_files()))])
    print_table([["Alert within ten minutes", "Still open at the end", "Alert on recovery"], halved()])
    print_table([["Simulated", "Above 0.95", "0.99", "0.999", "Incidents in 100,000 rows"], *simulated()])


if __name__ == "__main__":
    main()
