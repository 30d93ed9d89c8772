"""Series as a matplotlib figure. Figures are not registered with pyplot, so none needs closing."""

import io
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import OptionError, printable
from .names import holiday_title
from .numbers import short_number
from .phases import Cycle, coming_cycles

try:
    import matplotlib.dates
    import matplotlib.ticker
    from matplotlib.figure import Figure
except ImportError:
    raise OptionError("Charts need matplotlib. Install it, or this package's 'plot' extra.") from None

_INK, BLUE, _RED, GREY = "#2b2f36", "#1f6fc4", "#d1402b", "#9aa3ad"
_LABELLED_HOLIDAYS = 12
_NARROW_INCHES = 3.6


class Chart(Figure):
    """A figure that a notebook shows by itself, without pyplot having been imported."""

    def picture(self, kind: str) -> bytes:
        """Return the figure as "png", "svg" or "pdf"."""
        image = io.BytesIO()
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about letters that the font lacks
            self.savefig(image, format=kind, dpi=110)
        return image.getvalue()

    def narrow(self) -> None:
        """Lay the figure out for a phone."""
        self.set_size_inches(_NARROW_INCHES, min(self.get_figheight(), 1.0 + 1.9 * len(self.axes)))
        for axes in self.axes:
            if isinstance(locator := axes.xaxis.get_major_locator(), matplotlib.dates.AutoDateLocator):
                locator.minticks, locator.maxticks = 2, dict.fromkeys(locator.maxticks, 5)
            elif isinstance(locator, matplotlib.ticker.FixedLocator):
                axes.tick_params(axis="x", labelrotation=45)
            if own := axes.get_legend():
                own.remove()
        if self.legends:
            old: Any = self.legends.pop()
            labels = [text.get_text() for text in old.get_texts()]
            self.legend(old.legend_handles, labels, loc="outside lower center", ncols=3, frameon=False, fontsize=8)

    def _repr_png_(self) -> bytes:
        return self.picture("png")


def _escaped(text: str) -> str:
    """Return text shortened for a label, with `$` escaped so that matplotlib does not read a formula."""
    return printable(text)[:110].replace("$", r"\$")


def _local_times(times: pd.Series) -> np.ndarray:
    return (times.dt.tz_localize(None) if times.dt.tz else times).to_numpy()


def style_axes(axes: Any, over_time: bool = True) -> None:
    """Give axes the look of all our charts."""
    if over_time:
        locator = matplotlib.dates.AutoDateLocator()
        axes.xaxis.set(major_locator=locator, major_formatter=matplotlib.dates.ConciseDateFormatter(locator))
    axes.yaxis.set_major_formatter(matplotlib.ticker.FuncFormatter(lambda value, _: short_number(round(value, 12), 9)))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e6e9ed")
    axes.set_axisbelow(True)
    axes.margins(x=0.01)
    axes.tick_params(labelsize=8)


class Panel(NamedTuple):
    """One series: its history (`time`, `value`, `filled`, `anomaly`) and a result of `forecast`."""

    title: str
    history: pd.DataFrame
    forecast: pd.DataFrame


def forecast_chart(label: str, panels: Sequence[Panel]) -> Chart:
    """Draw each series below the one before, with one legend."""
    chart = Chart(figsize=(10, max(3.8, 0.4 + 2.2 * len(panels))), layout="constrained")
    legend: dict[str, Any] = {}
    for axes, panel in zip(chart.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        _draw_panel(axes, label, *panel)
        legend |= {name: handle for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    chart.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=5, frameon=False, fontsize=8)
    return chart


def _draw_panel(axes: Any, label: str, title: str, history: pd.DataFrame, forecast: pd.DataFrame) -> None:
    past, future = _local_times(history["time"]), _local_times(forecast["forecast_timestamp"])
    axes.plot(
        past,
        history["value"].mask(history["filled"]),
        color=_INK,
        linewidth=0.9,
        label="history",
        marker="." if len(past) < 40 else "",
    )
    if history["filled"].any():
        beside = np.convolve(history["filled"], np.ones(3), "same") > 0
        axes.plot(past, history["value"].where(beside), color=GREY, linewidth=0.9, linestyle=":", label="filled in")
    if len(forecast):
        axes.plot(
            future,
            forecast["forecast_value"],
            color=BLUE,
            linewidth=1.2,
            label="forecast",
            marker="." if len(future) < 4 else "",
        )
        bounds = (forecast[f"prediction_interval_{side}_bound"] for side in ("lower", "upper"))
        axes.fill_between(
            future,
            *bounds,
            color=BLUE,
            alpha=0.18,
            linewidth=0,
            label=f"{100 * forecast['confidence_level'].iloc[0]:g}% interval",
        )
    if (flagged := history["anomaly"].to_numpy(bool)).any():
        axes.scatter(
            past[flagged],
            history["value"][flagged],
            s=32,
            facecolors="none",
            edgecolors=_RED,
            zorder=3,
            label="anomaly",
        )
    axes.set_title(_escaped(title), loc="left", fontsize=11)
    axes.set_ylabel(_escaped(label))
    style_axes(axes)


def components_chart(title: str, explained: pd.DataFrame, first: int) -> Chart:
    """Draw a result of `explain_forecast`: the data and each component from row `first` on, and each season's cycle."""
    cycles, explained = coming_cycles(explained), explained.iloc[first:]
    names = explained.columns[explained.columns.get_loc("trend") :]
    singles = [name for name in names if name.startswith("holiday_effect_") and explained[name].fillna(0).any()]
    panels = [
        "time_series_data",
        *(name for name in names if not name.startswith("holiday_effect_") and explained[name].notna().any()),
    ]
    chart = Chart(figsize=(10, 0.6 + 1.4 * len(panels)), layout="constrained")
    times, is_future = (
        _local_times(explained["time_series_timestamp"]),
        (explained["time_series_type"] == "forecast").to_numpy(),
    )
    top = None
    for axes, name in zip(chart.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        if name in cycles:
            _draw_cycle(axes, cycles[name])
        else:
            if (top := top or axes) is not axes:
                axes.sharex(top)
            for chosen, colour in ((~is_future, _INK), (is_future, BLUE)):
                axes.plot(times[chosen], explained[name][chosen], color=colour, linewidth=0.7)
        heading = (
            name.replace("seasonal_period_", "seasonality: ")
            .replace("attribution_", "covariate: ")
            .replace("time_series_", "")
        )
        axes.set_title(_escaped(heading.replace("_", " ")), loc="left", fontsize=9, pad=2)
        style_axes(axes, over_time=name not in cycles)
        if name == "holiday_effect":
            _label_holidays(axes, times, explained[singles].fillna(0))
    chart.suptitle(_escaped(title), x=0.01, ha="left", fontsize=11)
    return chart


def _draw_cycle(axes: Any, cycle: Cycle) -> None:
    axes.plot(cycle.places, cycle.values, color=BLUE, linewidth=1.2, marker="." if len(cycle.places) < 32 else "")
    axes.set_xticks(list(cycle.ticks), list(cycle.ticks.values()))


def total_chart(title: str, label: str, total: pd.DataFrame) -> Chart:
    """Draw a sum of series from `time`, `value` and `is_future`. It has no interval, since their errors are related."""
    chart = Chart(figsize=(10, 3.8), layout="constrained")
    axes = chart.subplots()
    for name, rows, colour in (
        ("history", total[~total["is_future"]], _INK),
        ("forecast", total[total["is_future"]], BLUE),
    ):
        if len(rows):
            axes.plot(_local_times(rows["time"]), rows["value"], color=colour, linewidth=1.0, label=name)
    axes.set_title(_escaped(title), loc="left", fontsize=11)
    axes.set_ylabel(_escaped(label))
    chart.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    style_axes(axes)
    return chart


def _label_holidays(axes: Any, times: np.ndarray, effects: pd.DataFrame) -> None:
    """Mark the peak of each occurrence of the largest holidays, and list them beside the panel."""
    for number, name in enumerate(effects.abs().max().nlargest(_LABELLED_HOLIDAYS).index):
        values = effects[name].to_numpy()
        moved = np.flatnonzero(values)
        peaks = [run[np.abs(values[run]).argmax()] for run in np.split(moved, np.flatnonzero(np.diff(moved) > 10) + 1)]
        label = _escaped(holiday_title(name.removeprefix("holiday_effect_"))).lstrip("_")
        axes.scatter(
            times[peaks], values[peaks], s=16, color=f"C{number % 10}", marker="os"[number // 10], zorder=3, label=label
        )
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=7, ncols=2, columnspacing=0.5)
