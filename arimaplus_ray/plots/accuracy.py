"""Charts of past forecasts' errors."""

from typing import Any

import pandas as pd

from ..errors import OptionError
from .charts import BLUE, GREY, Chart, style_axes

_RIVALS = (("this model", "", BLUE), ("Seasonal Naive", "naive_", GREY))
_MARKED_POINTS = 60


def _draw_errors(axes: Any, figures: pd.DataFrame, along: str) -> None:
    for name, prefix, colour in _RIVALS:
        _draw_line(axes, figures[along], figures[f"{prefix}mean_absolute_scaled_error"], color=colour, label=name)
    axes.set(ylabel="error (MASE)", ylim=(0, 1.1 * axes.get_ylim()[1]))


def _draw_line(axes: Any, along: pd.Series, values: pd.Series, **style: Any) -> None:
    axes.plot(along, values, linewidth=1.4, marker="." if len(along) < _MARKED_POINTS else "", **style)
    axes.set_xlabel(str(along.name).replace("_", " "))
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    style_axes(axes, over_time=False)


def horizon_chart(by_horizon: pd.DataFrame) -> Chart:
    """Draw the MASE of this model and of the seasonal naive forecast against the number of steps ahead."""
    chart = Chart(figsize=(10, 3.0), layout="constrained")
    _draw_errors(chart.subplots(), by_horizon, "steps_ahead")
    chart.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    return chart


def tracking_chart(versions: pd.DataFrame, by_horizon: pd.DataFrame, level: float) -> Chart:
    """Draw each version's error, bias and coverage, and the error by steps ahead."""
    if not len(scored := versions[versions["points"] > 0]):
        raise OptionError("No version has later rows to be judged by yet, so there is nothing to draw. Update first.")
    chart = Chart(figsize=(10, 5.6), layout="constrained")
    (errors, ahead), (bias, coverage) = chart.subplots(2, 2)
    _draw_errors(errors, scored, "version")
    _draw_errors(ahead, by_horizon, "steps_ahead")
    for axes, name, ideal, label in ((bias, "bias", 0.0, "% of actual values"), (coverage, "coverage", level, "%")):
        axes.axhline(100 * ideal, color=GREY, linewidth=1.0, linestyle="--")
        _draw_line(axes, scored["version"], 100 * scored[name], color=BLUE)
        axes.set_ylabel(label)
    titles = ("Error of each version", "Error by steps ahead", "Bias: above zero, forecasts were too high")
    for axes, title in zip(chart.axes, (*titles, f"Values inside the {100 * level:g}% interval"), strict=True):
        axes.set_title(title, loc="left", fontsize=10)
    chart.legend(*errors.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    return chart
