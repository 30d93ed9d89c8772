"""Plant problems among real series, and count how many lead the explorer's list of those that need a look.

Prints Markdown. Tune with --earlier, which ends the data some months sooner and draws other series.
"""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from arimaplus_ray import train
from arimaplus_ray.model.directory import Directory, Listing

from .accuracy import print_table
from .monash import require_data

SERIES, EACH, LEADING = 600, 10, 50
KINDS = ("step", "stopped", "silent", "spike")


class Table(NamedTuple):
    """A file, its ids, and the points that a planted step, stop or silence lasts."""

    path: str
    ids: list[str]
    lasting: int


TABLES = {
    "M5 items": Table("retail/m5.parquet", ["store_id", "item_id"], 14),
    "Walmart": Table("tasks/walmart.parquet", ["series_id"], 4),
}


def sample(table: Table, earlier: bool, random: np.random.Generator) -> pd.DataFrame:
    """Return a column for each of some series."""
    rows = pd.read_parquet(require_data(table.path), columns=[*table.ids, "ts", "value"])
    rows["id"] = rows.groupby(table.ids, observed=True).ngroup()
    rows = rows[rows["id"].isin(random.choice(rows["id"].max() + 1, SERIES, replace=False))]
    values = rows.pivot(index="ts", columns="id", values="value").astype(float)
    return values[: -5 * table.lasting] if earlier else values


def plant(values: pd.DataFrame, lasting: int, random: np.random.Generator) -> dict[int, str]:
    """Change the table's ends, and return each problem's kind by series. Spikes go to slow sellers, others to fast."""
    recent = values[-4 * lasting :].dropna(axis=1).mean().sort_values()
    slow, fast = recent.index[recent > 0][: len(recent) // 2], recent.index[-len(recent) // 4 :]
    chosen = [*random.choice(fast, 3 * EACH, replace=False), *random.choice(slow, EACH, replace=False)]
    planted, last = dict(zip(chosen, np.repeat(KINDS, EACH), strict=True)), values.index[-lasting:]
    for number, (series, kind) in enumerate(planted.items()):
        if kind == "spike":
            values.loc[last[-1], series] = np.ceil(10 * values[series].max())
        else:
            factor = {"step": (3.0, 0.25)[number % 2], "stopped": 0.0, "silent": np.nan}[kind]
            values.loc[last, series] = (factor * values.loc[last, series]).round()
    return planted


def measured(name: str, earlier: bool, seed: int) -> Iterator[object]:
    random = np.random.default_rng([seed, earlier])
    values = sample(TABLES[name], earlier, random)
    before = values[-4 * TABLES[name].lasting :].mean()
    planted = plant(values, TABLES[name].lasting, random)
    model = train(values.stack().dropna().rename("y").reset_index(), id_cols=["id"], horizon=14, quiet=True)
    rows = Directory(model._entity).page(Listing("concern"), 0, SERIES).to_pylist()
    found = [planted.get(int(row["series"]["id"])) for row in rows[:LEADING] if row["concern"]]
    spiked = [series for series, kind in planted.items() if kind == "spike"]
    growth = model.forecast(series=spiked).groupby("id")["forecast_value"].mean() / before[spiked]
    yield from (name, *(found.count(kind) for kind in KINDS), found.count(None))
    yield from (sum(bool(row["concern"]) for row in rows), f"{growth.median():.2f}", f"{growth.max():.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", action="store_true")
    earlier = parser.parse_args().earlier
    header = ["Data", *KINDS, f"Others in the first {LEADING}", "All flagged", "Forecast after a spike", "At most"]
    print_table([header, *([*map(str, measured(name, earlier, seed))] for name in TABLES for seed in range(3))])


if __name__ == "__main__":
    main()
