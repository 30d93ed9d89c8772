"""How often `causal_effect` finds an effect in untouched series, and in series with a planted one. Prints Markdown."""

import argparse
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from arimaplus_ray import ArimaPlusWarning, train

from .accuracy import print_table
from .monash import COLUMNS, DATA, Split, index, require_data

PRESETS = ("auto", "paper")
WEEK = np.array([3.0, 5.0, 4.0, 2.0, 6.0, -9.0, -11.0])
LEVEL = 0.05
# The method was chosen on these, on rossmann_1d, hierarchical_sales_1d, walmart, ett_1h and epf_de among the tasks, and
# on the simulated families with the seed 1.
CHOSEN_ON = (
    "m1_monthly",
    "m1_quarterly",
    "m1_yearly",
    "tourism_quarterly",
    "nn5_weekly",
    "electricity_weekly",
    "carparts",
)
FEWEST_SERIES = 100  # in a set whose share is worth reporting
Family = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
FAMILIES: dict[str, Family] = {
    "White noise": lambda random, shape: 100 + random.normal(size=shape),
    "AR(1), 0.7": lambda random, shape: 100 + lfilter([1], [1, -0.7], random.normal(size=shape)),
    "Random walk": lambda random, shape: 100 + random.normal(size=shape).cumsum(axis=1),
    "Weekly season": lambda random, shape: 100 + np.resize(WEEK, shape[1]) + random.normal(size=shape),
    "Trend": lambda random, shape: 100 + 0.1 * np.arange(shape[1]) + random.normal(size=shape),
    "Counts, mean 5": lambda random, shape: random.poisson(5.0, shape),
    "Counts, mean 0.3": lambda random, shape: random.poisson(0.3, shape),
}


def simulated(family: Family, series: int, history: int, after: int, seed: int) -> Split:
    """Return daily series of one family, cut after `history` points."""
    values = family(np.random.default_rng(seed), (series, history + after)).astype(float)
    days = pd.date_range("2022-01-03", periods=history + after)
    rows = {"series_id": np.repeat(np.arange(series), len(days)), "ts": np.tile(days, series), "value": values.ravel()}
    return Split.of(pd.DataFrame(rows), after, 1)


def with_covariate(series: int, history: int, after: int, seed: int) -> Split:
    """Return noise around the effect of a price, which wanders."""
    split = simulated(FAMILIES["White noise"], series, history, after, seed)
    price = FAMILIES["AR(1), 0.7"](np.random.default_rng(seed + 1), (series, history + after)).ravel() - 100
    rows = pd.concat([split.train, split.test]).sort_index()
    return Split.of(rows.assign(price=price, value=rows["value"] - 2 * price), after, 1)


def in_threes(split: Split) -> Split:
    """Put each series in a group with two others."""
    train_rows, test_rows = (rows.assign(group=rows["series_id"] // 3) for rows in (split.train, split.test))
    return Split(train_rows, test_rows, split.horizon, split.lag)


def shares_found(
    splits: Sequence[Split], preset: str, cases: Sequence[tuple[int, float]], **options: Any
) -> list[float]:
    """Return the share of series with p below `LEVEL` in each case: so many points, raised by so many units.

    A unit is the root mean square of the history's steps over the root of 2, which for white noise is its deviation.
    """
    found: list[list[pd.Series]] = [[] for _ in cases]
    for split in splits:
        model = train(split.train, horizon=split.horizon, preset=preset, quiet=True, **(COLUMNS | options))
        step = split.test.groupby("series_id").cumcount()
        unit = split.test["series_id"].map(np.sqrt(split.scales(2, 1) / 2)).fillna(0.0)
        for results, (points, lift) in zip(found, cases, strict=True):
            effects = model.causal_effect(split.test.assign(value=split.test["value"] + lift * unit)[step < points])
            is_wanted = effects["series_id"].isna() == ("hierarchy_cols" in options)
            results.append(effects["p_value"][is_wanted].dropna())
    return [float((pd.concat(results) < LEVEL).mean()) for results in found]


def _cell(shares: Sequence[float]) -> str:
    return " / ".join(f"{100 * share:.1f}" for share in shares)


def on_simulations(series: int, seed: int) -> None:
    """Print each family's false alarms after 60 and 365 days, and the default's power after 365."""
    totals = {"id_cols": ["group", "series_id"], "hierarchy_cols": ["group", "series_id"]}
    kinds: dict[str, tuple[Callable[[int], Split], dict[str, Any]]] = {
        name: (functools.partial(simulated, family, series, after=60, seed=seed), {})
        for name, family in FAMILIES.items()
    }
    kinds["A covariate"] = (lambda days: with_covariate(series, days, 60, seed), {"feature_cols": ["price"]})
    for name in ("White noise", "Random walk"):
        kinds[f"Totals of three: {name.lower()}"] = (
            lambda days, name=name: in_threes(simulated(FAMILIES[name], 3 * series, days, 60, seed)),  # type: ignore[misc]
            totals,
        )
    rows = [["% after 7 / 60 points", *(f"{p}, {days} days" for p in PRESETS for days in (60, 365)), "Power"]]
    for name, (make, options) in kinds.items():
        cases = [(7, 0.0), (60, 0.0), (7, 2.0), (60, 2.0)]
        shares = [shares_found([make(days)], p, cases, **options) for p in PRESETS for days in (60, 365)]
        rows.append([name, *(_cell(each[:2]) for each in shares), _cell(shares[1][2:])])
    print_table(rows)


def on_real_data(names: Sequence[str], series: int) -> None:
    """Print each set's false alarms over its last three horizons, and the default's power."""
    rows, means = [["% after a quarter / all of the horizon", "Points", *PRESETS, "Power"]], []
    for name in names:
        splits = [Split.load(name, earlier).sample(series) for earlier in range(3)]
        spans = (max(splits[0].horizon // 4, 2), splits[0].horizon)
        cases = [(points, lift) for lift in (0.0, 2.0) for points in spans]
        auto, paper = (shares_found(splits, preset, cases) for preset in PRESETS)
        means.append([auto[:2], paper[:2], auto[2:]])
        rows.append([name, f"{spans[0]} / {spans[1]}", *map(_cell, means[-1])])
    print_table([*rows, ["Mean", "", *map(_cell, np.mean(means, axis=0))]])


def held_out_sets() -> list[str]:
    """Return the Monash sets that had no part in choosing the method, if they have enough series."""
    sizes = {name: pd.read_parquet(DATA / "monash" / f"{name}.parquet")["series_id"].nunique() for name in index()}
    return [name for name, size in sizes.items() if name not in CHOSEN_ON and size >= FEWEST_SERIES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000, help="in each family, and at most in each set")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--chosen-on", action="store_true", help="use the sets on which the method was chosen")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ArimaPlusWarning)
    on_simulations(arguments.series, arguments.seed)
    require_data("monash")
    on_real_data(CHOSEN_ON if arguments.chosen_on else held_out_sets(), arguments.series)


if __name__ == "__main__":
    main()
