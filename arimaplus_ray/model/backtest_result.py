"""What a backtest found. It lives here so that a report can show it."""

import html
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from arimaplus_registry.forks import cached_property

OURS, NAIVE = "mean_absolute_scaled_error", "naive_mean_absolute_scaled_error"
_LEVEL = 0.005  # a smaller gap rounds to no percent at all
_ROUNDING = 1e-12
_WORST_SHOWN = 5
_SHOWN = {
    OURS: ("MASE", "{:.3g}"),
    NAIVE: ("Seasonal Naive's", "{:.3g}"),
    "mean_absolute_error": ("MAE", "{:,.6g}"),
    "bias": ("Bias", "{:+.1%}"),
    "coverage": ("Coverage", "{:.0%}"),
}


@dataclass(frozen=True)
class Backtest:
    """Errors by series, over all, and by steps ahead. `bias` is the forecast's excess as a share of the actuals.

    `covariates` are those whose true future values the forecasts were given. In a hierarchy, `by_level` has a
    row like `overall` for each level, and `per_total` one for each total. `per_series` holds those too, unless a
    summed id is a whole number or a flag, which cannot be null there. The other two are about the leaves.
    """

    per_series: pd.DataFrame
    overall: pd.DataFrame
    by_horizon: pd.DataFrame = field(default_factory=pd.DataFrame)
    covariates: tuple[str, ...] = ()
    by_level: pd.DataFrame = field(default_factory=pd.DataFrame)
    per_total: pd.DataFrame = field(default_factory=pd.DataFrame)
    _make_forecasts: Callable[[], pd.DataFrame] = field(default=pd.DataFrame, compare=False)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """Every forecast beside its `actual` value and its `origin`, the last time that it was trained on."""
        return self._make_forecasts()

    @property
    def verdict(self) -> str:
        """Whether the forecasts beat the naive ones, by how much, and what they were given."""
        sentences = [self._comparison()]
        if len(totals := self.by_level.iloc[:-1]):
            scored = totals[totals["series"] > 0]
            wins = (scored["mean_absolute_error"] < scored["naive_mean_absolute_error"]).sum()
            sentences.append(
                f"That is for the leaves. The totals beat it on {wins} of their {len(scored)} levels; see by_level."
            )
            if unscored := totals["series_too_short"].sum():
                sentences.append(
                    f"Totals that lack a child's values in every window, here {unscored:,}, are not scored."
                )
        if self.covariates:
            sentences.append(
                f"The forecasts were given the true future values of {', '.join(self.covariates)}: "
                "where those must be forecast too, expect larger errors."
            )
        return " ".join(sentences)

    @property
    def _leaves(self) -> pd.DataFrame:
        """The rows of `per_series` that have every id."""
        return self.per_series.dropna(subset=self.per_series.columns[: self.per_series.columns.get_loc("windows")])

    def _comparison(self) -> str:
        overall, rival = self.overall.iloc[0], "repeating the last cycle"
        is_scaled = np.isfinite(overall[OURS])  # a history that repeats exactly has no scale
        names = [name if is_scaled else name.replace("scaled_", "") for name in (OURS, NAIVE)]
        (ours, naive), each = overall[names], self._leaves[names].dropna()
        figures = f"{'MASE' if is_scaled else 'MAE'} {ours:.3g} against {naive:.3g}"
        if len(each) > 1:
            figures += f"; better on {(each[names[0]] < each[names[1]]).sum():,} of {len(each):,} series"
        if abs(ours - naive) <= _LEVEL * naive + _ROUNDING:
            return f"The forecasts were as good as {rival}, and no better ({figures})."
        if not naive:
            return f"The forecasts lost to {rival}, which made no error ({figures})."
        outcome, way = ("beat", "less") if ours < naive else ("lost to", "more")
        return f"The forecasts {outcome} {rival}, with {abs(ours / naive - 1):.0%} {way} error ({figures})."

    def __repr__(self) -> str:
        figures = self.overall.iloc[0].to_string()
        return f"Backtest of {len(self.per_series):,} series (see .per_series)\n{figures}\n{self.verdict}"

    def _repr_html_(self) -> str:
        figures = self.by_level if len(self.by_level) else self.overall
        worst = self._leaves.sort_values(OURS, ascending=False, kind="stable").head(_WORST_SHOWN)
        ids = list(worst.columns[: worst.columns.get_loc("windows")])
        parts = [f"<p><strong>{html.escape(self.verdict)}</strong></p>", _html(figures, ["level", "series"])]
        parts += ["<p>The largest errors:</p>", _html(worst, ids)] if len(self.per_series) > 1 else []
        more = "<p>More is in <code>per_series</code>, <code>by_horizon</code> and <code>forecasts</code>.</p>"
        return f"<div>{''.join(parts)}{more}</div>"


def _html(figures: pd.DataFrame, labels: list[str]) -> str:
    """Return the main figures as a table, after those of the `labels` that it has."""
    shown = {name: figures[name] for name in labels if name in figures}
    shown |= {title: figures[name].map(style.format, na_action="ignore") for name, (title, style) in _SHOWN.items()}
    return pd.DataFrame(shown).to_html(index=False, border=0, na_rep="")
