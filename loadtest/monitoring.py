"""The speed of monitoring: one long series, and rounds of one new point for each of many. Prints Markdown.

On a release without `Model.monitor`, a round is one `detect_anomalies` with that round's rows alone.
"""

import argparse
import functools
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from arimaplus_ray import Model, train

from .accuracy import print_table

HISTORY, ROUNDS = 200, 5


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def metrics(count: int, first: int, length: int) -> pd.DataFrame:
    """Return these hours of some series with a daily pattern."""
    hours = np.tile(np.arange(first, first + length), count)
    values = 100 + 20 * np.sin(hours * np.pi / 12) + np.random.default_rng(first).normal(0, 2, len(hours))
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")
    return pd.DataFrame({"host": np.repeat(np.arange(count), length), "ts": times, "value": values})


def one_series(root: str) -> Iterator[list[str]]:
    model, rows = train(metrics(1, 0, 2000), f"{root}/one", id_cols=["host"], quiet=True), metrics(1, 2000, 20_000)
    taken = statistics.median(seconds(lambda: model.detect_anomalies(rows, sequential=True)) for _ in range(ROUNDS))
    yield ["One series, 20,000 points", f"{taken / len(rows) * 1e6:.2f} µs a point"]


def many_series(root: str, count: int) -> Iterator[list[str]]:
    model = train(metrics(count, 0, HISTORY), f"{root}/many", id_cols=["host"], horizon=24, engine="local", quiet=True)
    monitor = model.monitor() if hasattr(model, "monitor") else None
    observe = monitor.observe if monitor else functools.partial(model.detect_anomalies, sequential=True)

    def rounds(first: int, number: int) -> str:
        taken = [seconds(functools.partial(observe, metrics(count, first + k, 1))) for k in range(number)]
        return f"{statistics.median(taken) / count * 1e6:.1f} µs a series"

    def restarted(hour: int) -> str:
        rows, started = metrics(count, hour, 1), time.perf_counter()
        again = Model.load(model.uri).monitor(path)
        again.observe(rows)
        again.save(path)
        return f"{(time.perf_counter() - started) / count * 1e6:.1f} µs a series"

    yield [f"The first round of {count:,} series, which reads the model and replays it", rounds(HISTORY, 1)]
    yield ["A later round", rounds(HISTORY + 1, ROUNDS)]
    if monitor:
        monitor.save(path := f"{root}/state")
        yield ["The saved state", f"{os.path.getsize(path) / count:.0f} bytes a series"]
        yield ["A round that also reads the model and the state, and saves", restarted(HISTORY + 1 + ROUNDS)]
    yield ["A round a year after training", rounds(HISTORY + 8760, ROUNDS)]
    if monitor:
        monitor.save(path)
        yield ["A single run then, which must fit every series again", restarted(HISTORY + 8760 + ROUNDS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=100_000)
    with tempfile.TemporaryDirectory() as root:
        print_table([["What", "Takes"], *one_series(root), *many_series(root, parser.parse_args().series)])


if __name__ == "__main__":
    main()
