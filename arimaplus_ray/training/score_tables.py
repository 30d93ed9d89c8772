"""The tables of a backtest and of `track`, from sums of errors."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from ..ingest.keys import decode_keys
from ..ingest.layout import Columns
from ..model.backtest_result import NAIVE, OURS
from ..model.output import to_frame
from ..model.verbs.evaluate import ratio
from .backtest_scores import SUMS


def _sums_of(table: pa.Table) -> dict[str, np.ndarray]:
    return {name: table[name].to_numpy() for name in SUMS}


def _metrics(sums: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    points, scaled = sums["points"], sums["scaled_points"]
    return {
        "windows": sums["windows"].astype(int),
        "points": points.astype(int),
        "mean_absolute_error": ratio(sums["absolute"], points),
        "root_mean_squared_error": np.sqrt(ratio(sums["squared"], points)),
        "mean_absolute_scaled_error": ratio(sums["scaled"], scaled),
        "root_mean_squared_scaled_error": np.sqrt(ratio(sums["scaled_squared"], scaled)),
        "bias": ratio(sums["error"], sums["size"]),
        "coverage": ratio(sums["covered"], points),
        "naive_mean_absolute_error": ratio(sums["naive"], points),
        "naive_mean_absolute_scaled_error": ratio(sums["naive_scaled"], scaled),
        "quantile_loss": ratio(sums["pinball"], points),
        "scaled_quantile_loss": ratio(sums["scaled_pinball"], scaled),
    }


def by_series(roles: Columns, table: pa.Table) -> pd.DataFrame:
    """Return each series' figures, in order of id."""
    metrics = _metrics(_sums_of(table))
    names = [name + "_" * (name in metrics) for name in roles.id_names]
    ids = dict(zip(names, decode_keys(table["key"].combine_chunks(), roles.ids).flatten(), strict=True))
    frame = to_frame(pa.table(ids | metrics))
    return frame.sort_values(names, ignore_index=True) if names else frame


def overall_sums(table: pa.Table | None = None) -> pd.Series:
    """Return what some series add to a row of `overall`: their `SUMS`, their scaled figures, and their number."""
    sums = {name: np.zeros(0) for name in SUMS} if table is None else _sums_of(table)
    own = {name: values for name, values in _metrics(sums).items() if "scaled" in name}
    counts = {
        "series": sums["points"] > 0,
        "series_too_short": sums["points"] == 0,
        "scales": sums["scaled_points"] > 0,
    }
    return pd.Series({name: float(np.nansum(values)) for name, values in (sums | own | counts).items()})


def overall(rows: Sequence[pd.Series]) -> pd.DataFrame:
    """Return a row for each of some `overall_sums`. In a scaled error each series counts once, as in the benchmarks."""
    sums = {str(name): column.to_numpy() for name, column in pd.DataFrame(rows).items()}
    figures = {
        name: ratio(sums[name], sums["scales"]) if name in sums and "scaled" in name else values
        for name, values in _metrics(sums).items()
    }
    return pd.DataFrame({name: sums[name].astype(int) for name in ("series", "series_too_short")} | figures)


def by_horizon(by_step: pd.DataFrame) -> pd.DataFrame:
    """Return the figures for each number of steps ahead."""
    figures = _metrics({name: by_step[name].to_numpy() for name in SUMS})
    shown = {name: figures[name] for name in ("points", OURS, NAIVE, "mean_absolute_error", "bias", "coverage")}
    return pd.DataFrame({"steps_ahead": np.arange(len(by_step)) + 1} | shown)
