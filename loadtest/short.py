"""MASE on histories that were cut to under two cycles, and on new series among old ones. Prints Markdown."""

import argparse
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from arimaplus_ray import train

from .accuracy import print_table
from .monash import Split, require_data


class Case(NamedTuple):
    """Every `every`-th series of a split keeps only its last `points`, and only those series are scored."""

    name: str
    split: Split
    points: int
    every: int = 1
    ids: tuple[str, ...] = ("series_id",)


def cases(earlier: int) -> Iterator[Case]:
    def monash(name: str, period: int) -> Split:
        return Split.of(pd.read_parquet(require_data("monash") / f"{name}.parquet"), period, period, earlier)

    sales = pd.read_parquet(require_data("tasks") / "walmart.parquet", columns=["series_id", "ts", "value"])
    sales[["store", "department"]] = sales["series_id"].str.split("_", expand=True)
    for name in ("tourism_monthly", "m3_monthly", "m1_monthly"):
        yield from (Case(name, monash(name, 12), points) for points in (13, 18, 23, 24))
    yield from (Case("m4_hourly", monash("m4_hourly", 24), points) for points in (30, 47, 48))
    christmas = Split.of(sales[sales["ts"] < "2012-02-01"], 13, 52, earlier)
    yield from (Case("Walmart, over Christmas", christmas, points) for points in (60, 91))
    yield Case("Walmart, a fifth new", Split.of(sales, 39, 52, earlier), 13, 5, ("store", "department"))
    yield Case("tourism_monthly, a fifth new", monash("tourism_monthly", 12), 6, 5)


def scores(case: Case) -> list[float]:
    """Return the MASE of Seasonal Naive, of us, and of us without borrowing. The whole history gives the scale."""
    split, past, ids = case.split, case.split.train, list(case.ids)
    names = np.sort(past["series_id"].unique())[:: case.every]
    is_recent = past.groupby("series_id").cumcount(ascending=False) < case.points
    given, whole = past[is_recent | ~past["series_id"].isin(names)], pd.concat([past, split.test])
    test = split.test.assign(naive=whole.groupby("series_id")["value"].shift(split.lag))
    test = test[test["series_id"].isin(names)].dropna(subset="naive")
    found = [split.scaled_mean(test, (test["naive"] - test["value"]).abs())]
    for borrow in ("auto", "off"):
        with tempfile.TemporaryDirectory() as root:
            model = train(
                given[[*ids, "ts", "value"]], root, id_cols=ids, horizon=split.horizon, borrow=borrow, quiet=True
            )
            pairs = test.merge(model.forecast().rename(columns={"forecast_timestamp": "ts"}), "left", [*ids, "ts"])
        found.append(split.scaled_mean(pairs, (pairs["forecast_value"].fillna(0.0) - pairs["value"]).abs()))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", type=int, default=0, help="tune with this: score that many horizons earlier")
    rows = [[c.name, str(c.points), *(f"{s:.3f}" for s in scores(c))] for c in cases(parser.parse_args().earlier)]
    print_table([["Set", "Points", "Seasonal Naive", "Default", '`borrow="off"`'], *rows])


if __name__ == "__main__":
    main()
