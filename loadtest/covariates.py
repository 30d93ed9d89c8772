"""What covariates gain on the tasks that have them, and what useless ones cost on the Monash sets. Prints Markdown."""

import argparse
import dataclasses
import json
import tempfile
import warnings

import numpy as np
import pandas as pd

from arimaplus_ray import ArimaPlusWarning

from .accuracy import fitted, print_table
from .monash import Split, index, require_data
from .tasks import Task, compare

USELESS = [f"useless_{number}" for number in range(10)]


def real_covariates(earlier: bool) -> None:
    rows = [["Task", "MASE without", "With", "Ratio", "Quantile loss without", "With", "80% covers"]]
    for name, entry in json.loads((require_data("tasks") / "index.json").read_text()).items():
        if entry.get("covariates"):
            task = Task.load(entry)
            plain, informed = compare(dataclasses.replace(task, covariates=[]), earlier), compare(task, earlier)
            if plain and informed:
                mase, loss = ([each[score] for each in (plain, informed)] for score in ("MASE", "Quantile loss"))
                rows.append([name, *(f"{x:.3f}" for x in (*mase, mase[1] / mase[0], *loss, informed["80% covers"]))])
    print_table(rows)


def with_useless_columns(split: Split, walks: bool) -> Split:
    """Give every series ten columns of its own noise, or of its own random walks."""
    rows = pd.concat([split.train, split.test]).sort_index()
    rows[USELESS] = np.random.default_rng(0).normal(size=(len(rows), len(USELESS)))
    if walks:
        rows[USELESS] = rows.groupby("series_id")[USELESS].cumsum()
    return dataclasses.replace(split, train=rows.loc[split.train.index], test=rows.loc[split.test.index])


def useless_covariates(earlier: bool, root: str) -> None:
    rows = [["Set", "MASE", "With noise, relative", "With random walks, relative"]]
    for name in index():
        split = Split.load(name, int(earlier))
        plain, costs = split.mase(fitted(split, root).forecast()), []
        for walks in (False, True):
            own = with_useless_columns(split, walks)
            forecast = fitted(own, root, feature_cols=USELESS).forecast(data=own.test.drop(columns="value"))
            costs.append(split.mase(forecast) / plain)
        rows.append([name, *(f"{x:.3f}" for x in (plain, *costs))])
    print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", action="store_true", help="tune with this: score windows before the test")
    earlier = parser.parse_args().earlier
    with tempfile.TemporaryDirectory() as root, warnings.catch_warnings(action="ignore", category=ArimaPlusWarning):
        real_covariates(earlier)
        useless_covariates(earlier, root)


if __name__ == "__main__":
    main()
