"""MASE and interval coverage on the Monash sets, beside the paper and its rivals. Prints Markdown."""

import argparse
import dataclasses
import tempfile
from typing import Any

import numpy as np
import pandas as pd

from arimaplus_ray import Model, train

from .monash import COLUMNS, LEFT_OUT_OF_HEADLINE, Split, headline, index, require_data
from .peers import run_peers

SETTINGS: dict[str, dict[str, Any]] = {
    "paper preset": {"preset": "paper"},
    "default": {},
    "median": {"point_forecast": "median"},
}
PEER_SAMPLE = 30


def fitted(split: Split, root: str, **options: Any) -> Model:
    return train(split.train, f"{root}/model", horizon=split.horizon, quiet=True, **COLUMNS, **options)


def print_table(rows: list[list[str]]) -> None:
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def per_set(splits: dict[str, Split], root: str) -> None:
    """Print each setting's MASE on each set, and the default's coverage."""
    ratios: dict[str, dict[str, float]] = {name: {} for name in SETTINGS}
    rows, coverage = [["Set", "Paper", "Best rival", *SETTINGS, "median / paper", "80% covers", "95% covers"]], []
    for name, split in splits.items():
        facts, models = index()[name], {label: fitted(split, root, **options) for label, options in SETTINGS.items()}
        scores = {label: split.mase(model.forecast()) for label, model in models.items()}
        for label, score in scores.items():
            ratios[label][name] = score / facts["paper_mase"]
        coverage.append(
            [split.interval_scores(models["default"].forecast(confidence_level=p), p)[0] for p in (0.8, 0.95)]
        )
        rival = min(facts["rivals"].items(), key=lambda item: item[1]) if facts["rivals_comparable"] else None
        figures = [
            *(f"{score:.3f}" for score in scores.values()),
            f"{ratios['median'][name]:.2f}",
            *(f"{c:.0%}" for c in coverage[-1]),
        ]
        rows.append([name, f"{facts['paper_mase']:g}", f"{rival[1]:g} ({rival[0]})" if rival else "", *figures])
    overall = [
        *(f"**{headline(ratio):.3f}**" for ratio in ratios.values()),
        "",
        *(f"**{c:.1%}**" for c in np.mean(coverage, axis=0)),
    ]
    print_table([*rows, ["**Headline**", "1", "", *overall]])


def additions(splits: dict[str, Split], root: str) -> None:
    """Print the default's figures with each addition taken away."""
    from arimaplus_ray.stages.recipes import RECIPES

    full, rows = RECIPES["auto"], [["Without", "Headline", "95% covers", "Interval score, relative"]]
    variants = {"nothing": (full, {}), "non_negative": (full, {"non_negative": False})}
    variants |= {
        name: (dataclasses.replace(full, **{name: value}), {}) for name, value in vars(RECIPES["paper"]).items()
    }
    base = None
    for label, (RECIPES["auto"], options) in variants.items():
        kept = {name: split for name, split in splits.items() if name != LEFT_OUT_OF_HEADLINE}
        forecasts = {name: fitted(split, root, engine="local", **options).forecast() for name, split in kept.items()}
        ratio = headline(
            {name: kept[name].mase(found) / index()[name]["paper_mase"] for name, found in forecasts.items()}
        )
        covered, score = np.array([kept[name].interval_scores(found, 0.95) for name, found in forecasts.items()]).T
        base = score if base is None else base
        rows.append([label, f"{ratio:.3f}", f"{covered.mean():.1%}", f"{np.exp(np.log(score / base).mean()):.3f}"])
    RECIPES["auto"] = full
    print_table(rows)


def intermittent(root: str) -> None:
    """Print bias, RMSSE and MASE on the intermittent sets."""
    items = pd.read_csv(require_data("cases") / "m5_items_sample_daily.csv", parse_dates=["date"])
    splits = {
        "carparts": Split.load("carparts"),
        "M5 items": Split.of(items.set_axis(["series_id", "ts", "value"], axis=1), 28, 1),
    }
    rows = [["Set", "Setting", "Total forecast / actual", "RMSSE", "MASE"]]
    for name, split in splits.items():
        for label, options in SETTINGS.items():
            forecast = fitted(split, root, **options).forecast()
            pairs = split.paired(forecast)
            squared = ((pairs["value"] - pairs["forecast_value"]) ** 2).groupby(pairs["series_id"]).mean()
            figures = (
                pairs["forecast_value"].sum() / pairs["value"].sum(),
                np.sqrt(squared / split.scales(2, 1)).mean(),
                split.mase(forecast),
            )
            rows.append([name, label, *(f"{figure:.3f}" for figure in figures)])
    print_table(rows)


def intervals(splits: dict[str, Split], root: str) -> None:
    """Print coverage and scaled interval score beside AutoETS, on a sample of each set."""
    rows, figures = [["Set", "Our coverage", "AutoETS's", "Our interval score", "AutoETS's"]], []
    for name, split in splits.items():
        sample = split.sample(PEER_SAMPLE)
        theirs = run_peers(sample, index()[name]["frequency"], {"AutoETS": PEER_SAMPLE}, intervals=True)["AutoETS"][1]
        (ours, our_score), (its, its_score) = (
            sample.interval_scores(f, 0.95) for f in (fitted(sample, root).forecast(), theirs)
        )
        rows.append([name, f"{ours:.0%}", f"{its:.0%}", f"{our_score:.2f}", f"{its_score:.2f}"])
        figures.append((ours, its, np.log(our_score), np.log(its_score)))
    means = np.mean(figures, axis=0)
    print_table(
        [
            *rows,
            ["Mean (geometric for scores)", *(f"{m:.1%}" for m in means[:2]), *(f"{m:.2f}" for m in np.exp(means[2:]))],
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=["sets", "additions", "intermittent", "intervals"], default="sets")
    parser.add_argument(
        "--earlier", type=int, default=0, help="tune with this: score the window that many horizons before the test"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        if arguments.table == "intermittent":
            intermittent(root)
        else:
            splits = {name: Split.load(name, arguments.earlier) for name in index()}
            {"sets": per_set, "additions": additions, "intervals": intervals}[arguments.table](splits, root)


if __name__ == "__main__":
    main()
