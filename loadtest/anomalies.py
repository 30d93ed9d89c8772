"""Anomaly detection on the Numenta Anomaly Benchmark: windows hit and points flagged outside them, by threshold."""

import json
import tempfile

import numpy as np
import pandas as pd

from arimaplus_ray import train

from .monash import require_data

TRAINING_SHARE = 0.15  # the benchmark's own probationary period
FALSE_ALARM_BUDGET = 0.0026


def score_files() -> dict[str, list[tuple[pd.DataFrame, list[list[str]]]]]:
    """Return every file's scored points and labelled windows, for each way of scoring."""
    folder, scored = require_data("nab"), {"sequential": [], "history": []}
    with tempfile.TemporaryDirectory() as root:
        for name, windows in json.loads((folder / "windows.json").read_text()).items():
            data = pd.read_csv(folder / name, parse_dates=["timestamp"])
            cut = int(TRAINING_SHARE * len(data))
            early, whole = (train(rows, f"{root}/model", quiet=True) for rows in (data[:cut], data))
            scored["sequential"].append((early.detect_anomalies(data[cut:], sequential=True), windows))
            scored["history"].append((whole.detect_anomalies(), windows))
    return scored


def main() -> None:
    for mode, files in score_files().items():
        peaks, outside = [], []
        for rows, windows in files:
            probability, inside = rows["anomaly_probability"].dropna(), np.zeros(len(rows), bool)
            for start, end in windows:
                within = rows["timestamp"].between(start, end)
                peaks.append(probability[within].max())
                inside |= within
            outside.append(probability[~inside[probability.index]])
        normal, peaks = np.concatenate(outside), np.nan_to_num(peaks)
        tightest = float(np.quantile(normal, 1 - FALSE_ALARM_BUDGET, method="higher"))
        print(f"{mode}: {len(normal):,} points outside {len(peaks)} windows")
        for threshold in sorted({0.999, 0.99999, 0.9999999, 0.99999995, tightest}):
            print(
                f"  threshold {threshold:<20.15g} hits {(peaks > threshold).sum()} windows, "
                f"flags {(normal > threshold).mean():.3%} outside"
            )


if __name__ == "__main__":
    main()
