"""What planners decide from: totals, sums over time, prices and orders. Prints Markdown."""

import argparse
import time
import warnings
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from arimaplus_ray import ArimaPlusWarning, Model, train

from .accuracy import print_table
from .monash import require_data

DECILES = np.arange(1, 10) / 10
M5_TREES = [["state_id", "store_id"], ["cat_id", "dept_id", "item_id"]]
M5_SHARES = np.array([0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995])
# The published scores scale by five years of history, and ours by 447 days. These factors make them comparable.
M5_CORRECTIONS = np.array([1.115, 1.115, 1.131, 1.023, 1.111, 1.116, 1.125, 1.031, 1.107, 1.110, 1.117, 1.038])
HIERARCHIES = {
    "tourismlarge": ([["state", "zone", "region"], ["purpose"]], 12),
    "labour": ([["state"], ["gender"], ["employment"]], 12),
    "wiki2": ([["language", "access", "agent", "article"]], 7),
}
HOLDING_COST, LEAD_WEEKS, ORDER_WEEKS = 0.2, 2, 8  # VN2's rules; a lost sale costs 1


def retail(name: str) -> pd.DataFrame:
    return pd.read_parquet(require_data("retail") / f"{name}.parquet")


def fitted(rows: pd.DataFrame, ids: list[str], horizon: int, **options: Any) -> Model:
    columns = {"timestamp_col": "ts", "data_col": "value", "id_cols": ids}
    return train(rows, horizon=horizon, engine="local", quiet=True, **columns, **options)


def splits(rows: pd.DataFrame, horizon: int, count: int, earlier: bool) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Yield the past and the future at the last `count` origins, or at as many before those."""
    steps_to_go = rows["ts"].rank(method="dense", ascending=False)
    for window in range(count * earlier, count * (1 + earlier)):
        start = (window + 1) * horizon
        yield rows[steps_to_go > start], rows[steps_to_go.between(start - horizon + 1, start)]


def levels_of(trees: list[list[str]]) -> list[list[str]]:
    if not trees:
        return [[]]
    return [trees[0][:depth] + rest for depth in range(len(trees[0]) + 1) for rest in levels_of(trees[1:])]


def table_of(rows: pd.DataFrame, level: list[str], column: str) -> np.ndarray:
    """Return a column summed to a level, with a row for each series in order of id, and a column for each time."""
    times = rows["ts" if "ts" in rows else "forecast_timestamp"]
    sums = rows[column].astype(float).groupby([np.zeros(len(rows)), *(rows[name] for name in level), times]).sum()
    return sums.unstack(fill_value=0.0).to_numpy()


def pinball(actual: np.ndarray, quantiles: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the mean loss over the last axis of `quantiles`."""
    misses = actual[..., None] - quantiles
    return (misses * (shares - (misses < 0))).mean(axis=-1)


def m5(earlier: bool) -> None:
    """Print WRMSSE and WSPL of one model of all twelve levels, and of its leaves when they are only added up."""
    ids, rows, options = [*M5_TREES[0], *M5_TREES[1]], retail("m5"), {"holiday_region": "US", "feature_cols": ["snap"]}
    ((past, future),) = splits(rows.astype(dict.fromkeys(ids, str)), 28, 1, earlier)
    dollars = future[ids].drop_duplicates().merge(retail("m5_weights").astype({"dollars": float})).assign(ts=0)
    models, seconds = [], []
    for trees in ([], M5_TREES):
        started = time.monotonic()
        models.append(fitted(past, ids, 28, hierarchy_cols=trees, **options))
        seconds.append(time.monotonic() - started)
    plain, every = (model.forecast(data=future.drop(columns="value"), quantiles=M5_SHARES) for model in models)
    scores = []
    for level in levels_of(M5_TREES):
        own = every[every[ids].notna().eq([name in level for name in ids]).all(axis=1)]
        history, actual = table_of(past, level, "value"), table_of(future, level, "value")
        changes = np.where(np.maximum.accumulate(history, axis=1)[:, :-1] > 0, np.diff(history), np.nan)
        squared, absolute = (pd.DataFrame(each).mean(axis=1).to_numpy() for each in (changes**2, np.abs(changes)))
        weights = table_of(dollars, level, "dollars")[:, 0] * (squared > 0)
        quantiles = np.stack([table_of(own, level, f"quantile_{share:g}") for share in M5_SHARES], axis=-1)
        errors = [((table_of(each, level, "forecast_value") - actual) ** 2).mean(axis=1) for each in (plain, own)]
        losses = [
            *np.sqrt(errors / squared.clip(1e-300)),
            pinball(actual, quantiles, M5_SHARES).mean(axis=1) / absolute.clip(1e-300),
        ]
        scores.append([np.average(loss[weights > 0], weights=weights[weights > 0]) for loss in losses])
    summed, reconciled, quantile_loss = np.array(scores).T
    figures = [f"{(errors * M5_CORRECTIONS).mean():.3f}" for errors in (summed, reconciled)]
    print_table(
        [
            ["M5", "WRMSSE", "WSPL", "Training, s"],
            ["The 30,490 leaves, added up", figures[0], "", f"{seconds[0]:.0f}"],
            ["All 42,840 series, reconciled", figures[1], f"{quantile_loss.mean():.3f}", f"{seconds[1]:.0f}"],
        ]
    )


def hierarchies(earlier: bool) -> None:
    """Print each level's summed RMSE over that of bottom-up, as a geometric mean, and the totals' coverage."""
    table = [["Set", "Error over bottom-up's", "The totals' 80% intervals cover"]]
    for name, (trees, horizon) in HIERARCHIES.items():
        ids, levels = [column for tree in trees for column in tree], levels_of(trees)
        errors, covered = np.zeros((2, len(levels))), []
        for past, future in splits(retail(name).astype(dict.fromkeys(ids, str)), horizon, 4, earlier):
            plain, model = fitted(past, ids, horizon).forecast(), fitted(past, ids, horizon, hierarchy_cols=trees)
            for number, level in enumerate(levels):
                own, actual = model.forecast(confidence_level=0.8, by=level), table_of(future, level, "value")
                misses = np.array([table_of(each, level, "forecast_value") - actual for each in (own, plain)])
                errors[:, number] += np.sqrt((misses**2).mean(axis=2)).sum(axis=1)
                lower, upper = (
                    table_of(own, level, f"prediction_interval_{side}_bound") for side in ("lower", "upper")
                )
                if level != ids:
                    covered.append(((lower <= actual) & (actual <= upper)).mean())
        table.append([name, f"{np.exp(np.log(errors[0] / errors[1]).mean()):.3f}", f"{np.mean(covered):.0%}"])
    print_table(table)


def _sets_to_sum() -> Iterator[tuple[str, pd.DataFrame, int, list[str]]]:
    for name, file, ids in (("departments", "store_dept", ["store_id", "dept_id"]), ("items", "items_sample", ["id"])):
        sales = pd.read_csv(require_data("cases") / f"m5_{file}_daily.csv", parse_dates=["date"])
        columns = {"series_id": sales[ids].agg("".join, axis=1), "ts": sales["date"], "value": sales["quantity_sold"]}
        yield f"M5 {name}", pd.DataFrame(columns), 14, ["US"]
    for name, horizon in (("nn5_daily", 14), ("m4_hourly", 24), ("tourism_monthly", 6)):
        rows = pd.read_parquet(require_data("monash") / f"{name}.parquet")
        series = rows.groupby("series_id")
        longest = series.get_group(series.size().idxmax())["ts"].to_numpy()[::-1]
        yield name, rows.assign(ts=longest[series.cumcount(ascending=False)]), horizon, []  # all end together


def sums(earlier: bool) -> None:
    """Print how the deciles of the horizon's sum do, beside adding the steps' deciles or their variances."""
    table = [["Set", "Steps", "Under the 0.9 quantile", "Loss over added quantiles'", "Over added variances'"]]
    names, scores = [f"quantile_{share:g}" for share in DECILES], np.array([NormalDist().inv_cdf(p) for p in DECILES])
    for name, rows, horizon, region in _sets_to_sum():
        losses, under = [], []
        for past, future in splits(rows, horizon, 6, earlier):
            model = fitted(past, ["series_id"], horizon, holiday_region=region)
            steps = model.forecast(quantiles=DECILES).assign(variance=lambda each: each["standard_error"] ** 2)
            actual = future.groupby("series_id")["value"].sum(min_count=horizon).dropna()
            steps = steps.groupby("series_id")[[*names, "forecast_value", "variance"]].sum()
            steps = steps.join(actual, how="inner").join(past.groupby("series_id")["value"].std().rename("scale"))
            ours = (
                model.forecast(quantiles=DECILES, cumulative=True).groupby("series_id")[names].last().loc[steps.index]
            )
            normal = (steps[["forecast_value"]].to_numpy() + np.outer(steps["variance"] ** 0.5, scores)).clip(min=0.0)
            rivals, varies = (ours.to_numpy(), steps[names].to_numpy(), normal), steps["scale"] > 0
            losses.append(
                [(pinball(steps["value"].to_numpy(), q, DECILES) / steps["scale"])[varies].mean() for q in rivals]
            )
            under.append((steps["value"] <= ours[names[-1]] + 1e-9).mean())
        own, *shortcuts = np.mean(losses, axis=0)
        table.append([name, str(horizon), f"{np.mean(under):.1%}", *(f"{own / other:.3f}" for other in shortcuts)])
    print_table(table)


def prices(earlier: bool) -> None:
    """Print the errors with the real discounts over those without, on the days that never ran out of stock."""
    ids, errors = ["store_id", "first_category_id", "product_id"], np.zeros((2, 2))
    for past, future in splits(retail("fresh"), 7, 4, earlier):
        informed = fitted(past, ids, 7, feature_cols=["discount"]).forecast(data=future.drop(columns="value"))
        for row, forecast in zip(errors, (informed, fitted(past, ids, 7).forecast()), strict=True):
            pairs = future.query("stockout_hours == 0").merge(forecast.rename(columns={"forecast_timestamp": "ts"}))
            misses = (pairs["forecast_value"] - pairs["value"]).abs()
            row += (misses**2).mean(), misses.mean()
    squared, absolute = errors[0] / errors[1]
    print_table([["With discounts", "RMSE", "MAE"], ["Over that without", f"{squared**0.5:.3f}", f"{absolute:.3f}"]])


def _order_costs(earlier: bool, levels: np.ndarray) -> np.ndarray:
    """Return VN2's cost at each service level. An order covers what the paths leave unmet when it arrives."""
    ids, rows = ["store", "product"], retail("vn2")
    sales = rows.set_index([*ids, "ts"])["value"].unstack()
    start = pd.read_csv(require_data("retail") / "vn2_stock.csv").set_index(ids).loc[sales.index].to_numpy(float).T
    stock, *under_way = np.repeat(start[:, None], len(levels), axis=1)
    costs = np.zeros(len(levels))
    for week, date in enumerate(sales.columns[-ORDER_WEEKS * (1 + earlier) :][:ORDER_WEEKS]):
        model = fitted(rows[rows["ts"] < date], ids, LEAD_WEEKS + 1, available_col="in_stock")
        demand = model.sample_paths(500)["value"].to_numpy().reshape(len(sales), LEAD_WEEKS + 1, -1)
        left = stock[..., None]
        for ahead, arriving in enumerate(under_way):
            left = (left + arriving[..., None] - demand[:, ahead]).clip(min=0.0)
        unmet = demand[:, -1] - left
        orders = np.array([np.quantile(each, level, axis=1) for each, level in zip(unmet, levels, strict=True)])
        balance = stock + under_way[0] - sales[date].to_numpy()
        stock, under_way = balance.clip(min=0.0), [*under_way[1:], orders.clip(min=0.0).round()]
        costs += (week >= LEAD_WEEKS) * (HOLDING_COST * stock + (stock - balance)).sum(axis=1)
    return costs


def orders(earlier: bool) -> None:
    """Print VN2's cost by service level, on the weeks before the test and, unless `earlier`, on the test."""
    levels = np.array([0.5, 0.6, 0.65, 0.7, 0.75, 0.8, 0.833])
    weeks = {"The eight weeks before": True} | ({} if earlier else {"The test": False})
    rows = ([name, *(f"{cost:,.0f}" for cost in _order_costs(flag, levels))] for name, flag in weeks.items())
    print_table([["Service level", *map(str, levels)], *rows])


def main() -> None:
    parts = {part.__name__: part for part in (m5, hierarchies, sums, prices, orders)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="default: all")
    parser.add_argument("--earlier", action="store_true", help="tune with this: score windows before the test")
    arguments = parser.parse_args()
    with warnings.catch_warnings(action="ignore", category=ArimaPlusWarning):
        for name in [arguments.part] if arguments.part else parts:
            parts[name](arguments.earlier)


if __name__ == "__main__":
    main()
