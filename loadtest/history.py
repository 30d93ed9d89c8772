"""The space that thirty nightly updates of 20,000 daily series take, when older versions are thinned."""

import argparse
import tempfile
import time

import pandas as pd

from arimaplus_ray import Registry, track, train, update
from arimaplus_registry.store import Store

from .monash import COLUMNS
from .synthetic import make_table

DAYS, NIGHTS = 730, 30


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=20_000)
    rows: pd.DataFrame = make_table(0, parser.parse_args().series, DAYS + NIGHTS, "D").to_pandas()
    nights = rows["ts"].unique()[-NIGHTS:]
    with tempfile.TemporaryDirectory() as root:
        model = train(rows[rows["ts"] < nights[0]], f"{root}/m", horizon=28, engine="local", quiet=True, **COLUMNS)
        for night in nights:
            model = update(model.uri, rows[rows["ts"] == night], engine="local", quiet=True)
            Registry(root).gc(keep_whole=1)
        stored, one = sum(entry.size for entry in Store(root).files("m")), model.info["bytes"]
        print(
            f"One version: {one / 1e6:,.0f} MB. After {NIGHTS} nights: {stored / 1e6:,.0f} MB, {stored / one:.2f} times"
        )
        started, tracked = time.monotonic(), track(model.uri, quiet=True)
        print(f"Tracking {(tracked['points'] > 0).sum()} versions: {time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    main()
